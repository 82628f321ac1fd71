"""Writes a simulation as a software radio would: 100 kS/s with the echo on a tone at 10 kHz, as a SigMF pair."""

import json
from pathlib import Path

import numpy as np
from scipy import interpolate

from rangevital import schema
from rangevital.simulation.files import Progress, Writer
from rangevital.simulation.scene import Simulation

_SAMPLE_RATE_HZ, _TONE_HZ = 100_000, 10_000
_BLOCK_FRAMES, _MARGIN_FRAMES = 500, 16
_OSCILLATOR_LEAK = 1.0  # at 0 Hz, where the chest's echo is 1


def _write(simulation: Simulation, paths: list[Path], progress: Progress) -> None:
    iq, factor = simulation.recording[schema.IQ][:, 0, 0], round(_SAMPLE_RATE_HZ / simulation.radar.frame_rate_hz)
    peak = _OSCILLATOR_LEAK + sum(abs(echo.amplitude) for echo in simulation.echoes) + 6 * simulation.noise
    with paths[1].open("wb") as file:
        for start in range(0, len(iq), _BLOCK_FRAMES):
            stop = min(start + _BLOCK_FRAMES, len(iq))
            near = np.arange(max(0, start - _MARGIN_FRAMES), min(len(iq), stop + _MARGIN_FRAMES))
            sample = np.arange(start * factor, stop * factor)
            echo = interpolate.CubicSpline(near * factor, iq[near[0] : near[-1] + 1].values)(sample)
            stream = _OSCILLATOR_LEAK + echo * np.exp(
                2j * np.pi * (sample * _TONE_HZ % _SAMPLE_RATE_HZ) / _SAMPLE_RATE_HZ
            )
            file.write(np.clip(stream.view(float) * 30_000 / peak, -32767, 32767).round().astype("<i2").tobytes())
            progress(stop / len(iq))
    head = {"core:datatype": "ci16_le", "core:sample_rate": _SAMPLE_RATE_HZ, "core:version": "1.2.0"}
    capture = {"core:sample_start": 0, "core:frequency": simulation.radar.carrier_hz}
    paths[0].write_text(
        json.dumps({"global": head, "captures": [capture], "annotations": []}, indent=2), encoding="ascii"
    )


WRITER = Writer((".sigmf-meta", ".sigmf-data"), _write, radar="cw")

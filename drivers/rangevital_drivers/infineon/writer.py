"""Writes a simulation as a Distance2Go's `.raw.bin`, whose header holds all its settings."""

from pathlib import Path

import numpy as np

from rangevital.simulation.files import Progress, Writer
from rangevital.simulation.scene import Simulation
from rangevital_drivers.fmcw_writer import beat_counts
from rangevital_drivers.infineon.settings import BINARY_HEADER, BLOCKS

_CHIRPS, _SAMPLES, _CHIRP_S, _CHIRP_PERIOD_S = 2, 64, 1.5e-3, 5e-3


def _write(simulation: Simulation, paths: list[Path], progress: Progress) -> None:
    radar = simulation.radar
    assert radar.bandwidth_hz is not None
    sweep_hz = radar.carrier_hz + radar.bandwidth_hz * (np.arange(_SAMPLES + 1) / _SAMPLES - 0.5)
    antennas, up_chirps = (1, 1, 1, 1, 0), (1, 0)
    radio_khz = sweep_hz[0] / 1e3, sweep_hz[-1] / 1e3, _SAMPLES / _CHIRP_S / 1e3
    samples = 12, 1, BLOCKS, _CHIRPS, _SAMPLES, 2 * _CHIRPS * _SAMPLES
    times_s = _CHIRP_S, _CHIRP_PERIOD_S, 1 / radar.frame_rate_hz
    with paths[0].open("wb") as file:
        file.write(
            BINARY_HEADER.pack(
                b"IFRB", 1, BINARY_HEADER.size - 12, *antennas, *up_chirps, *radio_khz, *samples, *times_s
            )
        )
        blocks = beat_counts(
            simulation, sweep_hz[:-1], progress, chirps=_CHIRPS, chirp_period_s=_CHIRP_PERIOD_S, full_scale=2047
        )
        for number, beat in enumerate(frame for block in blocks for frame in block):
            values = (np.stack([beat.real, beat.imag], axis=-2) + 2048) / 4095
            file.write(number.to_bytes(4, "big") + values.astype(">f4").tobytes())


WRITER = Writer((".raw.bin",), _write, radar="distance2go")

"""Writes a simulation as an IWR6843's raw ADC samples, with their `.cfg`."""

from pathlib import Path

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import LIGHT_M_S
from rangevital.errors import SettingsError
from rangevital.simulation.files import Progress, Writer
from rangevital.simulation.radars import RADARS
from rangevital.simulation.scene import Simulation
from rangevital_drivers.ti.settings import parse_cfg

# 3.7 GHz from 60.645 GHz in 64 us, as in Table 1 of Mercuri et al. (2022), at half their sample rate.
_CFG = """\
% A simulated IWR6843 capture. These lines describe the samples; a board needs more.
dfeDataOutputMode 1
channelCfg 15 1 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 60.298125 7 6 71 0 0 57.8125 1 128 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
frameCfg 0 0 2 0 50 1 0
"""
_CHEST_COUNTS = 300.0
_FULL_SCALE = 32767
_BLOCK_FRAMES = 256


def _write(simulation: Simulation, paths: list[Path], progress: Progress) -> None:
    if simulation.radar != RADARS["iwr6843"]:
        raise SettingsError("Only the radar iwr6843 can be written as a .bin file. Use .npz or .nc for the others.")
    data_path, cfg_path = paths
    cfg_path.write_text(_CFG, encoding="ascii")
    settings, frames = parse_cfg(_CFG), simulation.recording.sizes[schema.TIME]
    shape, rng = settings.shape, np.random.default_rng(simulation.seed)
    sweep_hz = settings.start_hz + settings.slope_hz_s * np.arange(shape.samples) / settings.sample_rate_hz
    # The FFT under a Hann window (1.5 bins wide) and the mean over loops bring this down to the noise of one cell.
    noise = simulation.noise * np.sqrt(shape.samples * shape.loops / 1.5 / 2)
    # Like a receiver's gain, this is turned down where the echoes and six deviations of noise would clip.
    counts = min(_CHEST_COUNTS, _FULL_SCALE / (sum(abs(echo.amplitude) for echo in simulation.echoes) + 6 * noise))
    with data_path.open("wb") as file:
        for start in range(0, frames, _BLOCK_FRAMES):
            block = slice(start, min(start + _BLOCK_FRAMES, frames))
            beat = np.zeros((block.stop - start, 1, shape.receivers, shape.samples), dtype=complex)
            for echo in simulation.echoes:  # The mixer's phase is the sent frequency times the round trip.
                tone = np.exp(4j * np.pi * sweep_hz * echo.at(block) / LIGHT_M_S)
                beat[:, 0] += echo.steering(shape.receivers).conj() * tone[:, np.newaxis]
            pairs = beat.reshape(*beat.shape[:3], -1, 2)
            words = np.repeat(np.concatenate([pairs.imag, pairs.real], axis=-1), shape.loops, axis=1)  # Q first
            words = counts * (words + rng.normal(0, noise, words.shape))
            file.write(np.clip(words.round(), -_FULL_SCALE, _FULL_SCALE).astype("<i2").tobytes())
            progress(block.stop / frames)


WRITER = Writer((".bin", ".cfg"), _write)

"""Writes a simulation as an IWR6843's raw ADC samples, with their `.cfg`."""

from pathlib import Path

import numpy as np

from rangevital.simulation.files import Progress, Writer
from rangevital.simulation.scene import Simulation
from rangevital_drivers.fmcw_writer import beat_counts
from rangevital_drivers.ti.settings import parse_cfg

# 3.7 GHz from 60.645 GHz in 64 us, as in Table 1 of Mercuri et al. (2022), at half their sample rate.
# The idle time puts the two chirps 4 ms apart. They then span as long as the 16 loops of our live profile and measure
# velocity about as well, in a far smaller file.
_CFG = """\
% A simulated IWR6843 capture. These lines describe the samples; a board needs more.
dfeDataOutputMode 1
channelCfg 15 1 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 60.298125 3929 6 71 0 0 57.8125 1 128 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
frameCfg 0 0 2 0 50 1 0
"""


def _write(simulation: Simulation, paths: list[Path], progress: Progress) -> None:
    data_path, cfg_path = paths
    cfg_path.write_text(_CFG, encoding="ascii")
    settings = parse_cfg(_CFG)
    blocks = beat_counts(
        simulation,
        settings.sweep_hz,
        progress,
        chirps=settings.shape.loops,
        chirp_period_s=settings.chirp_period_s,
        full_scale=32767,
    )
    with data_path.open("wb") as file:
        for beat in blocks:
            pairs = beat.reshape(*beat.shape[:3], -1, 2)
            file.write(np.concatenate([pairs.imag, pairs.real], axis=-1).astype("<i2").tobytes())  # Q first


WRITER = Writer((".bin", ".cfg"), _write, radar="iwr6843")

"""Large files for the benchmarks: a simulated person, written again and again."""

import numpy as np

import rangevital as rv
from rangevital_drivers.fmcw_writer import beat_at
from rangevital_drivers.ti.settings import parse_cfg

CFG = """channelCfg 15 5 0
adcCfg 2 1
adcbufCfg -1 0 0 1 1
profileCfg 0 60 7 6 60 0 0 60 1 256 5000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 32 0 50 1 0
"""
LONG_FRAME_CFG = CFG.replace("profileCfg 0 60 7 ", "profileCfg 0 60 500 ")  # 500 µs idle before each chirp
FRAME_BYTES = 256 * 4 * 2 * 32 * 4


def dca1000(path, frames, cfg=CFG):
    """256 samples, 4 RX, 2 TX and 32 loops at 20 frames a second. The same eight seconds repeat."""
    path.with_suffix(".cfg").write_text(cfg)
    made, rng = rv.simulate("iwr6843", "still", duration_s=8, breathing_bpm=15), np.random.default_rng(0)
    beat = beat_at(
        made, rng, np.arange(160) / 20, parse_cfg(cfg).sweep_hz, -np.arange(8.0), chirps=32, full_scale=32767
    )
    pairs = beat.reshape(160, -1, 2)
    words = np.concatenate([pairs.real, pairs.imag], axis=-1).astype("<i2")
    with path.open("wb") as file:
        for first in range(0, frames, len(words)):
            words[: frames - first].tofile(file)
    return path

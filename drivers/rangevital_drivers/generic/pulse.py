"""The real RF samples of a pulse radar whose sample rate and carrier are unknown."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from rangevital.dsp.arrays import Complex, Real
from rangevital.io.frames import lazy_recording
from rangevital.io.lazy import ReadFrames


def pulse_recording(
    read: ReadFrames,
    shape: tuple[int, int, int],
    cycles_per_sample: float,
    *,
    frame_rate_hz: float,
    range_m: Real | None,
    attrs: Mapping[str, Any],
    notes: list[str],
) -> xr.Dataset:
    """Mix (frame, channel, fast time) down, and keep about one range bin for each cycle of the carrier."""
    frames, channels, samples = shape
    # Mixing leaves an image at twice the carrier, which folds back toward 0 where that is near the sample rate.
    step = round(1 / min(cycles_per_sample, max(1 - 2 * cycles_per_sample, 0.05)))
    oscillator = 2 * np.exp(-2j * np.pi * cycles_per_sample * np.arange(samples))

    def read_baseband(start: int, stop: int) -> Complex:
        rf = read(start, stop)
        return signal.resample_poly((rf - rf.mean(axis=-1, keepdims=True)) * oscillator, 1, step, axis=-1)

    note = f"Its samples are real RF, and were mixed down from their own band, {cycles_per_sample:.3f} cycles a sample."
    return lazy_recording(
        read_baseband,
        (frames, channels, -(-samples // step)),
        frame_rate_hz=frame_rate_hz,
        device="pulse radar",
        range_m=None if range_m is None else range_m[::step],
        attrs=attrs,
        notes=[*notes, note + " The ranges are unknown." * (range_m is None)],
        source_frame_bytes=16 * channels * samples,
    )

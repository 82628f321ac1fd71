"""A continuous-wave stream with an offset tone, as a lazy recording at baseband."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Mask, Samples
from rangevital.dsp.tone import FILTER_REACH
from rangevital.errors import DataError
from rangevital.io.lazy import lazy_frames

ReadSamples = Callable[[int, int], Samples]  # first sample, sample after the last

BASEBAND_RATE_HZ = 100.0
_SEARCH_S, _SEARCH_SAMPLES = 10.0, 1 << 22


class Baseband(NamedTuple):
    """Lazy frames (time, 1, 1), and how many samples make one."""

    frames: Any
    factor: int

    def valid(self, lost: Mask) -> Mask:
        """Return the whole frames, given those whose own samples are `lost`: the filter spreads a loss."""
        return ~ndimage.maximum_filter1d(lost, 2 * FILTER_REACH + 1)


def search_tone_hz(read: ReadSamples, count: int, sample_rate_hz: float) -> float:
    """Return the offset tone in the first seconds of `count` samples, or 0 if there is none."""
    samples = read(0, min(count, round(_SEARCH_S * sample_rate_hz), _SEARCH_SAMPLES))
    samples = np.where(np.isfinite(samples), samples, 0)
    if len(samples) < 16 or not samples.any():
        return 0.0
    return dsp.find_tone_hz(samples / np.abs(samples).max(), sample_rate_hz=sample_rate_hz)


def to_baseband(read: ReadSamples, count: int, sample_rate_hz: float, tone_hz: float) -> Baseband:
    """Mix `count` samples down and decimate them to about 100 frames a second, a block at a time and on demand."""
    # A low tone needs a lower rate, or what lay at 0 Hz would pass the filter.
    rate_hz = min(BASEBAND_RATE_HZ, max(abs(tone_hz), 20.0)) if tone_hz else BASEBAND_RATE_HZ
    factor = max(1, round(sample_rate_hz / rate_hz))
    frames = count // factor
    if frames < 2 * FILTER_REACH:
        raise DataError(
            f"{count} samples at {sample_rate_hz:g} a second are too few. Check the rate, or record longer."
        )

    def read_frames(start: int, stop: int) -> Complex:
        first = max(0, min(start - FILTER_REACH, frames - 2 * FILTER_REACH))
        last = min(frames, max(stop + FILTER_REACH, 2 * FILTER_REACH))
        samples = read(first * factor, last * factor)
        if not np.isfinite(samples).all():
            samples = np.where(np.isfinite(samples), samples, 0)
        mixed = dsp.mix_down(
            samples, sample_rate_hz=sample_rate_hz, tone_hz=tone_hz, factor=factor, first=first * factor
        )
        return mixed[start - first : stop - first, np.newaxis, np.newaxis]

    return Baseband(lazy_frames(read_frames, (frames, 1, 1), np.complex64, source_frame_bytes=8 * factor), factor)

"""The split into breathing and heart signals: Yoon et al. (2024), section 3.2.6."""

from functools import lru_cache

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.errors import SettingsError


@takes_arrays()
def band_pass(samples: Samples, low_hz: float, high_hz: float, *, frame_rate_hz: float, order: int = 4) -> Samples:
    """Filter along the last axis with the Butterworth filter of Eq. (44), forward and back, so without delay.

    An upper edge at or near half the frame rate, or beyond it, makes this a high-pass filter, and a lower edge of 0
    a low-pass filter.
    """
    require_samples(samples.T, 3, "The band filter")
    if not 0 <= low_hz < min(high_hz, frame_rate_hz / 2):
        raise SettingsError(
            f"The band from {low_hz:g} to {high_hz:g} Hz cannot be filtered at {frame_rate_hz:g} frames per second. "
            f"Its lower edge must be at least 0, and below both its upper edge and {frame_rate_hz / 2:g} Hz."
        )
    padding = min(samples.shape[-1] - 1, round(2 * frame_rate_hz / (low_hz or high_hz)))
    return signal.sosfiltfilt(_design(order, low_hz, high_hz, frame_rate_hz), samples, padlen=padding)


@lru_cache(maxsize=64)
def _design(order: int, low_hz: float, high_hz: float, frame_rate_hz: float) -> Real:
    if low_hz == 0:
        return signal.butter(order, min(high_hz, 0.47 * frame_rate_hz), fs=frame_rate_hz, output="sos")
    if high_hz >= 0.47 * frame_rate_hz:
        return signal.butter(order, low_hz, "highpass", fs=frame_rate_hz, output="sos")
    return signal.butter(order, np.array([low_hz, high_hz]), "bandpass", fs=frame_rate_hz, output="sos")

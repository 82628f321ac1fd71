"""The split into breathing and heart signals: Yoon et al. (2024), section 3.2.6."""

from functools import lru_cache

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import kernel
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
    rows = np.ascontiguousarray(samples.reshape(-1, samples.shape[-1]), np.result_type(samples.dtype, np.float64))
    return _there_and_back(rows, *_design(order, low_hz, high_hz, frame_rate_hz), padding).reshape(samples.shape)


@kernel
def _there_and_back(rows: Samples, sections: Real, settled: Real, padding: int) -> Samples:
    """Do what `scipy.signal.sosfiltfilt` does, without its cost for each call."""
    count = rows.shape[1]
    result, line = np.empty_like(rows), np.empty(count + 2 * padding, rows.dtype)
    state = np.empty(settled.shape, rows.dtype)
    for row in range(len(rows)):
        for at in range(count):
            line[padding + at] = rows[row, at]
        for at in range(1, padding + 1):
            line[padding - at] = 2 * rows[row, 0] - rows[row, at]
            line[padding + count - 1 + at] = 2 * rows[row, -1] - rows[row, -1 - at]
        for first, stop, step in ((0, len(line), 1), (len(line) - 1, -1, -1)):
            for at in range(len(sections)):
                state[at, 0], state[at, 1] = settled[at, 0] * line[first], settled[at, 1] * line[first]
            for now in range(first, stop, step):
                value = line[now]
                for at in range(len(sections)):
                    out = sections[at, 0] * value + state[at, 0]
                    state[at, 0] = sections[at, 1] * value - sections[at, 4] * out + state[at, 1]
                    state[at, 1] = sections[at, 2] * value - sections[at, 5] * out
                    value = out
                line[now] = value
        for at in range(count):
            result[row, at] = line[padding + at]
    return result


@lru_cache(maxsize=64)
def _design(order: int, low_hz: float, high_hz: float, frame_rate_hz: float) -> tuple[Real, Real]:
    """Return the filter's sections, and their state after a long input of 1."""
    edges_hz, kind = np.array([low_hz, high_hz]), "bandpass"
    if low_hz == 0:
        edges_hz, kind = np.array(min(high_hz, 0.47 * frame_rate_hz)), "lowpass"
    elif high_hz >= 0.47 * frame_rate_hz:
        edges_hz, kind = np.array(low_hz), "highpass"
    sections = signal.butter(order, edges_hz, kind, fs=frame_rate_hz, output="sos")
    return sections, signal.sosfilt_zi(sections)

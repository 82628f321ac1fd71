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
    columns = np.ascontiguousarray(samples.reshape(-1, samples.shape[-1]).T, np.result_type(samples.dtype, np.float64))
    filtered = _there_and_back(columns.view(np.float64), *_design(order, low_hz, high_hz, frame_rate_hz), padding)
    return np.ascontiguousarray(filtered.view(columns.dtype).T).reshape(samples.shape)


@kernel
def _there_and_back(columns: Real, sections: Real, settled: Real, padding: int) -> Real:
    """Do what `scipy.signal.sosfiltfilt` does, without its cost for each call.

    A sample must wait for the one before it, so the columns go side by side.
    """
    count, width = columns.shape
    lines, state = np.empty((count + 2 * padding, width)), np.empty((len(sections), 2, width))
    for now in range(count):
        for at in range(width):
            lines[padding + now, at] = columns[now, at]
    for now in range(1, padding + 1):
        for at in range(width):
            lines[padding - now, at] = 2 * columns[0, at] - columns[now, at]
            lines[padding + count - 1 + now, at] = 2 * columns[-1, at] - columns[-1 - now, at]
    for first, stop, step in ((0, len(lines), 1), (len(lines) - 1, -1, -1)):
        state[:] = settled.reshape(-1, 2, 1) * lines[first]
        for now in range(first, stop, step):
            for part in range(len(sections)):
                b0, b1, b2, _, a1, a2 = sections[part]
                for at in range(width):
                    value = lines[np.uint64(now), at]
                    out = lines[np.uint64(now), at] = b0 * value + state[part, 0, at]
                    state[part, 0, at] = b1 * value - a1 * out + state[part, 1, at]
                    state[part, 1, at] = b2 * value - a2 * out
    return lines[padding : padding + count]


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

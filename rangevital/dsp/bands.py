"""The split into breathing and heart signals: Yoon et al. (2024), section 3.2.6."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import kernel
from rangevital.dsp.tuning import Tuning
from rangevital.errors import SettingsError


@dataclass(frozen=True)
class BandPassTuning(Tuning):
    """The Butterworth filter."""

    padding_cycles: float = 2.0  # of the lowest edge, added at each end for the filter to settle in
    highest_edge: float = 0.47  # of the frame rate; an edge must stay below the Nyquist frequency


TUNING = BandPassTuning()


@takes_arrays()
def band_pass(samples: Samples, low_hz: float, high_hz: float, *, frame_rate_hz: float, order: int = 4) -> Samples:
    """Apply the Butterworth filter of Eq. (44) forward and backward, so without delay.

    Parameters
    ----------
    samples : real or complex array, shape (..., time)
        Signals in any unit.
    low_hz : float
        The lower edge. 0 makes this a low-pass filter.
    high_hz : float
        The upper edge. Near half the frame rate, or beyond it, this becomes a high-pass filter.
    frame_rate_hz : float
        Frames per second.
    order : int
        The order of the filter, for one pass.

    Returns
    -------
    ndarray, shape (..., time)
        The filtered signals, in double precision.
    """
    require_samples(samples.T, 3, "The band filter")
    if not 0 <= low_hz < min(high_hz, frame_rate_hz / 2):
        raise SettingsError(
            f"The band from {low_hz:g} to {high_hz:g} Hz cannot be filtered at {frame_rate_hz:g} frames per second. "
            f"Its lower edge must be at least 0, and below both its upper edge and {frame_rate_hz / 2:g} Hz."
        )
    count = samples.shape[-1]
    lowest_edge_hz = low_hz or high_hz
    padding = min(count - 1, round(TUNING.padding_cycles * frame_rate_hz / lowest_edge_hz))
    sections, steady_state = _design(order, low_hz, high_hz, frame_rate_hz)
    columns = np.ascontiguousarray(samples.reshape(-1, count).T, np.result_type(samples.dtype, np.float64))
    # This is `scipy.signal.sosfiltfilt` without its cost for each call. A complex column is filtered as two real ones.
    padded = _extended(columns.view(np.float64), padding)
    _filter_in_place(padded, sections, steady_state, 0, 1)
    _filter_in_place(padded, sections, steady_state, len(padded) - 1, -1)
    filtered = padded[padding : padding + count].view(columns.dtype)
    return np.ascontiguousarray(filtered.T).reshape(samples.shape)


@kernel
def _extended(columns: Real, padding: int) -> Real:
    """Add an odd extension to both ends of columns (time, signal). It continues both the value and the slope."""
    count, width = columns.shape
    padded = np.empty((count + 2 * padding, width))
    for now in range(count):
        for at in range(width):
            padded[padding + now, at] = columns[now, at]
    for now in range(1, padding + 1):
        for at in range(width):
            padded[padding - now, at] = 2 * columns[0, at] - columns[now, at]
            padded[padding + count - 1 + now, at] = 2 * columns[-1, at] - columns[-1 - now, at]
    return padded


@kernel
def _filter_in_place(columns: Real, sections: Real, steady_state: Real, first: int, step: int) -> None:
    """Run the sections over columns (time, signal) from the row `first` on, as if that row had always been there.

    Each output depends on the one before it, so the inner loop runs across the signals, where it can be vectorised.
    """
    count, width = columns.shape
    state = np.empty((len(sections), 2, width))
    for section in range(len(sections)):
        for at in range(width):
            state[section, 0, at] = steady_state[section, 0] * columns[first, at]
            state[section, 1, at] = steady_state[section, 1] * columns[first, at]

    for section in range(len(sections)):
        b0, b1, b2, _, a1, a2 = sections[section]
        newer = state[section, 0]
        older = state[section, 1]
        for done in range(count):
            now = np.uint64(first + step * done)  # An unsigned index spares numba the test for a negative one.
            for at in range(width):
                value = columns[now, at]
                output = b0 * value + newer[at]
                columns[now, at] = output
                newer[at] = b1 * value - a1 * output + older[at]
                older[at] = b2 * value - a2 * output


@lru_cache(maxsize=64)
def _design(order: int, low_hz: float, high_hz: float, frame_rate_hz: float) -> tuple[Real, Real]:
    """Return the filter's second-order sections, and their state after a long input of 1."""
    highest_hz = TUNING.highest_edge * frame_rate_hz
    if low_hz == 0:
        sections = signal.butter(order, min(high_hz, highest_hz), "lowpass", fs=frame_rate_hz, output="sos")
    elif high_hz >= highest_hz:
        sections = signal.butter(order, low_hz, "highpass", fs=frame_rate_hz, output="sos")
    else:
        sections = signal.butter(order, [low_hz, high_hz], "bandpass", fs=frame_rate_hz, output="sos")
    return sections, signal.sosfilt_zi(sections)

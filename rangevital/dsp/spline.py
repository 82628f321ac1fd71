"""Cubic resampling along the last axis, as `scipy.ndimage.map_coordinates` does it, for many traces at once."""

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import Real
from rangevital.dsp.jit import kernel

_MARGIN = 12  # repeats of each end value, over which the spline's prefilter forgets its own end; as in SciPy


def resample(traces: Real, frames: Real) -> Real:
    """Return `traces` (..., time) at fractional `frames`, none of which lies beyond their ends."""
    count = traces.shape[-1]
    padded = traces.reshape(-1, count).take(np.arange(-_MARGIN, count + _MARGIN), axis=1, mode="clip")
    coefficients = ndimage.spline_filter1d(padded, mode="nearest")
    positions = np.clip(frames, 0, count - 1, dtype=np.float64) + _MARGIN
    return _cubic_b_spline(coefficients, positions).reshape(*traces.shape[:-1], len(frames))


@kernel
def _cubic_b_spline(coefficients: Real, positions: Real) -> Real:
    values = np.empty((len(coefficients), len(positions)))
    for at in range(len(positions)):
        knot = int(positions[at])
        past = positions[at] - knot
        ahead = 1 - past
        weights = ahead**3 / 6, 2 / 3 - past**2 * (1 - past / 2), 2 / 3 - ahead**2 * (1 - ahead / 2), past**3 / 6
        for row in range(len(coefficients)):
            total = 0.0
            for tap in range(4):
                total += weights[tap] * coefficients[row, knot - 1 + tap]
            values[row, at] = total
    return values

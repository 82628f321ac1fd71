"""Gaussian smoothing along the last axis, as `scipy.ndimage.gaussian_filter1d` does it, in a third of its time."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.jit import summing_kernel

Ends = Literal["symmetric", "reflect", "edge"]  # as `numpy.pad` names them

_BLOCK = 1024  # values that stay in the cache together; only the speed depends on this


def gaussian(distance: Real, sigma: Real | float) -> Real:
    """Return a bell of height 1. It levels off far out, as numbers that underflow are many times slower."""
    return np.exp(-0.5 * np.minimum((distance / sigma) ** 2, 200))


def smooth(samples: NDArray[Any], sigma: float, ends: Ends = "symmetric") -> NDArray[Any]:
    """Return real or complex samples smoothed over a deviation of `sigma` samples."""
    rows = np.ascontiguousarray(samples.reshape(-1, samples.shape[-1]), np.result_type(samples.dtype, np.float64))
    stride = rows.itemsize // 8  # A complex row is taken as a real one, with its taps twice as far apart.
    weights, margins = _plan(float(sigma), samples.shape[-1], ends, stride)
    return _convolve(rows.view(np.float64), weights, margins, stride).view(rows.dtype).reshape(samples.shape)


@lru_cache(maxsize=64)
def _plan(sigma: float, count: int, ends: Ends, stride: int) -> tuple[Real, Index]:
    """Return the taps, and the index of the real value at each place before a row and after it: (2, place)."""
    reach = int(4 * sigma + 0.5)  # as in SciPy
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    padded = np.pad(np.arange(count), reach, ends)
    margins = np.add.outer(stride * np.array([padded[:reach], padded[reach + count :]]), np.arange(stride))
    return weights / weights.sum(), margins.reshape(2, reach * stride)


@summing_kernel
def _convolve(rows: Real, weights: Real, margins: Index, stride: int) -> Real:
    """Convolve with symmetric taps that lie `stride` values apart."""
    count = rows.shape[1]
    margin = margins.shape[1]
    reach = len(weights) // 2
    result = np.empty((len(rows), count))
    padded = np.empty(count + 2 * margin)
    middle = padded[margin:]
    for row in range(len(rows)):
        for at in range(count):
            middle[at] = rows[row, at]
        for at in range(margin):
            padded[at] = rows[row, margins[0, at]]
            middle[count + at] = rows[row, margins[1, at]]
        for first in range(0, count, _BLOCK):
            out = result[row, first : first + _BLOCK]
            for at in range(len(out)):
                out[at] = weights[reach] * middle[first + at]
            for tap in range(reach):
                weight = weights[tap]
                early = padded[first + stride * tap :]
                late = padded[first + stride * (2 * reach - tap) :]
                for at in range(len(out)):
                    out[at] += weight * (early[at] + late[at])
    return result

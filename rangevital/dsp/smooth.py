"""Gaussian smoothing along the last axis, as `scipy.ndimage.gaussian_filter1d` does it, in a third of its time."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.jit import summing_kernel

Ends = Literal["symmetric", "reflect", "edge"]  # as `numpy.pad` names them


def gaussian(distance: Real, sigma: Real | float) -> Real:
    """Return a bell of height 1. It levels off far out, as numbers that underflow are many times slower."""
    return np.exp(-0.5 * np.minimum((distance / sigma) ** 2, 200))


def smooth(samples: NDArray[Any], sigma: float, ends: Ends = "symmetric") -> NDArray[Any]:
    """Return real or complex samples smoothed over a deviation of `sigma` samples."""
    rows = np.ascontiguousarray(samples.reshape(-1, samples.shape[-1]), np.result_type(samples.dtype, np.float64))
    stride = rows.itemsize // 8  # A complex row is taken as a real one, with its taps twice as far apart.
    weights, padded_index = _plan(float(sigma), samples.shape[-1], ends, stride)
    return _convolve(rows.view(np.float64), weights, padded_index, stride).view(rows.dtype).reshape(samples.shape)


@lru_cache(maxsize=32)
def _plan(sigma: float, count: int, ends: Ends, stride: int) -> tuple[Real, Index]:
    """Return the taps, and the index of the real value at each place of a padded row."""
    reach = int(4 * sigma + 0.5)  # as in SciPy
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    padded_samples = np.pad(np.arange(count), reach, ends)
    return weights / weights.sum(), np.add.outer(stride * padded_samples, np.arange(stride)).ravel()


@summing_kernel
def _convolve(rows: Real, weights: Real, padded_index: Index, stride: int) -> Real:
    """Convolve with symmetric taps that lie `stride` values apart."""
    result = np.empty((len(rows), rows.shape[1]))
    padded = np.empty(len(padded_index))
    reach = len(weights) // 2
    for row in range(len(rows)):
        for at in range(len(padded)):
            padded[at] = rows[row, padded_index[at]]
        out = result[row]
        middle = padded[stride * reach :]
        for at in range(len(out)):
            out[at] = weights[reach] * middle[at]
        for tap in range(reach):
            weight = weights[tap]
            early = padded[stride * tap :]
            late = padded[stride * (2 * reach - tap) :]
            for at in range(len(out)):
                out[at] += weight * (early[at] + late[at])
    return result

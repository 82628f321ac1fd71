"""Gaussian smoothing along the last axis, as `scipy.ndimage.gaussian_filter1d` does it, in a third of its time."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rangevital.dsp.arrays import Index, Real, Samples
from rangevital.dsp.jit import summing_kernel

Ends = Literal["symmetric", "reflect", "edge"]  # as `numpy.pad` names them


def smooth(samples: NDArray[Any], sigma: float, ends: Ends = "symmetric") -> NDArray[Any]:
    """Return real or complex samples smoothed over a deviation of `sigma` samples."""
    weights, padded_index = _plan(float(sigma), samples.shape[-1], ends)
    rows = np.ascontiguousarray(samples.reshape(-1, samples.shape[-1]), np.result_type(samples.dtype, np.float64))
    return _convolve(rows, weights, padded_index).reshape(samples.shape)


@lru_cache(maxsize=32)
def _plan(sigma: float, count: int, ends: Ends) -> tuple[Real, Index]:
    """Return the taps, and the index of the sample at each place of a padded row."""
    reach = int(4 * sigma + 0.5)  # as in SciPy
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return weights / weights.sum(), np.pad(np.arange(count), reach, ends)


@summing_kernel
def _convolve(rows: Samples, weights: Real, padded_index: Index) -> Samples:
    """Convolve with symmetric taps. A complex row is taken as a real one, with its taps twice as far apart."""
    result = np.empty_like(rows)
    reach = len(weights) // 2
    stride = rows.itemsize // weights.itemsize
    for row in range(len(rows)):
        padded = rows[row][padded_index].view(np.float64)
        out = result[row].view(np.float64)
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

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
    weights, places = _plan(float(sigma), samples.shape[-1], ends)
    rows = np.ascontiguousarray(samples.reshape(-1, samples.shape[-1]), np.result_type(samples.dtype, np.float64))
    return _convolve(rows, weights, places).reshape(samples.shape)


@lru_cache(maxsize=32)
def _plan(sigma: float, count: int, ends: Ends) -> tuple[Real, Index]:
    reach = int(4 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return weights / weights.sum(), np.pad(np.arange(count), reach, ends)


@summing_kernel
def _convolve(rows: Samples, weights: Real, places: Index) -> Samples:
    """A complex row is taken as a real one, with its taps twice as far apart."""
    result, reach, stride = np.empty_like(rows), len(weights) // 2, rows.itemsize // weights.itemsize
    for row in range(len(rows)):
        padded, out = rows[row][places].view(np.float64), result[row].view(np.float64)
        middle = padded[stride * reach :]
        for at in range(len(out)):
            out[at] = weights[reach] * middle[at]
        for tap in range(reach):
            weight, early, late = weights[tap], padded[stride * tap :], padded[stride * (2 * reach - tap) :]
            for at in range(len(out)):
                out[at] += weight * (early[at] + late[at])
    return result

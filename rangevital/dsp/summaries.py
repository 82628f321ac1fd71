"""Medians, quantiles, variances and trends, in a fraction of NumPy's time on arrays as small as a window's."""

from typing import Any

import numpy as np

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.jit import summing_kernel


def quantile(values: Real, share: float, *, keepdims: bool = False) -> Any:
    """Return `numpy.quantile` of finite values along the last axis."""
    ordered = np.sort(values)
    last = values.shape[-1] - 1
    position = share * last
    below = ordered[..., int(position)]
    above = ordered[..., min(int(position) + 1, last)]
    found = below + (above - below) * (position % 1)
    if keepdims:
        return found[..., np.newaxis]
    return found


def median(values: Real, *, keepdims: bool = False) -> Any:
    """Return `numpy.median` of finite values along the last axis."""
    return quantile(values, 0.5, keepdims=keepdims)


def variance(values: Samples) -> Any:
    """Return `numpy.var` along the last axis."""
    rows = np.ascontiguousarray(values, np.complex128 if values.dtype.kind == "c" else np.float64)
    variances = np.empty(values.shape[:-1])
    _row_variances(rows.reshape(-1, rows.shape[-1]), variances.reshape(-1))
    return variances[()]  # The empty index turns an array without axes into a scalar.


@summing_kernel
def _row_variances(rows: Samples, variances: Real) -> None:
    count = rows.shape[1]
    for row in range(len(rows)):
        mean_i = mean_q = 0.0
        for now in range(count):
            mean_i += rows[row, now].real
            mean_q += rows[row, now].imag
        mean_i /= count
        mean_q /= count
        total = 0.0
        for now in range(count):
            i = rows[row, now].real - mean_i
            q = rows[row, now].imag - mean_q
            total += i * i + q * q
        variances[row] = total / count


def detrend(values: Real) -> Real:
    """Return `scipy.signal.detrend` along the last axis: the values less their straight line."""
    ramp = np.arange(values.shape[-1]) - (values.shape[-1] - 1) / 2
    slope = values @ ramp / (ramp @ ramp or 1)
    return values - values.mean(axis=-1, keepdims=True) - np.multiply.outer(slope, ramp)

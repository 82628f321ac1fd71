"""NumPy's medians, quantiles and variances, in a fraction of their time on arrays as small as a window's."""

from typing import Any

import numpy as np

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.jit import summing_kernel


def quantile(values: Real, share: float, *, keepdims: bool = False) -> Any:
    """Return `numpy.quantile` of finite values along the last axis."""
    ordered, place = np.sort(values), share * (values.shape[-1] - 1)
    below, above = ordered[..., int(place)], ordered[..., min(int(place) + 1, values.shape[-1] - 1)]
    found = below + (above - below) * (place % 1)
    return found[..., np.newaxis] if keepdims else found


def median(values: Real, *, keepdims: bool = False) -> Any:
    """Return `numpy.median` of finite values along the last axis."""
    return quantile(values, 0.5, keepdims=keepdims)


def variance(values: Samples) -> Any:
    """Return `numpy.var` along the last axis."""
    rows = np.ascontiguousarray(values, np.complex128 if values.dtype.kind == "c" else np.float64)
    return _row_variances(rows.reshape(-1, rows.shape[-1])).reshape(values.shape[:-1])[()]


@summing_kernel
def _row_variances(rows: Samples) -> Real:
    variances = np.empty(len(rows))
    for at, row in enumerate(rows):
        mean, total = row.sum() / len(row), 0.0
        for now in range(len(row)):
            total += (row[now] - mean).real ** 2 + (row[now] - mean).imag ** 2
        variances[at] = total / len(row)
    return variances

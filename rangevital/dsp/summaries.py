"""NumPy's medians, quantiles and variances, in a fraction of their time on arrays as small as a window's."""

from typing import Any

import numpy as np

from rangevital.dsp.arrays import Real, Samples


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
    apart = values - values.sum(axis=-1, keepdims=True) / values.shape[-1]
    return np.vecdot(apart, apart).real / values.shape[-1]

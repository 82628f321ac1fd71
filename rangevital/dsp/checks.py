"""Refusals shared by the array functions."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from rangevital.dsp.arrays import Samples
from rangevital.errors import DataError, SettingsError

Function = TypeVar("Function", bound=Callable[..., Any])

_ABOVE_ZERO = ("frame_rate_hz", "sample_rate_hz", "carrier_hz", "length_s", "step_s", "sigma_s", "segment_s")


def takes_arrays(dimensions: int | None = None) -> Callable[[Function], Function]:
    """Let a public function take lists and DataArrays, and refuse a wrong shape, rate or length.

    `dimensions` is that of its first argument, if only one will do.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            arrays = [_as_array(argument) for argument in arguments]
            if dimensions and arrays and np.ndim(arrays[0]) != dimensions:
                raise DataError(
                    f"{function.__name__} takes samples with {dimensions} dimension{'s' * (dimensions > 1)}, but got "
                    f"the shape {np.shape(arrays[0])}. Select one cell or view, and give I and Q as I + 1j * Q."
                )
            for name in keywords.keys() & _ABOVE_ZERO:
                value = keywords[name]
                if not (
                    0 < value < np.inf
                    if isinstance(value, float)
                    else np.all(np.isfinite(value) & np.greater(value, 0))
                ):
                    raise SettingsError(f"{name} = {keywords[name]} cannot work. Give a number above 0.")
            if keywords.get("valid") is not None:
                keywords["valid"] = np.asarray(keywords["valid"], dtype=bool)
            return function(*arrays, **keywords)

        return cast(Function, checked)

    return decorate


def _as_array(value: Any) -> Any:
    if not isinstance(value, list) and not hasattr(value, "__array__"):
        return value
    array = np.asarray(value)
    return (array.astype(float) if array.dtype.kind in "iub" else array) if array.ndim else value


def require_samples(samples: Samples, least: int, method: str) -> None:
    """Raise DataError unless `samples` is finite and has at least `least` rows."""
    if len(samples) < least:
        raise DataError(f"{method} needs at least {least} samples, but got {len(samples)}. Give a longer stretch.")
    # A sum of squares is quicker to test than every sample, but may overflow.
    is_plain = samples.size > 10_000 and samples.flags.c_contiguous and np.isfinite(np.vdot(samples, samples))
    if not (is_plain or np.isfinite(samples).all()):
        raise DataError(f"{method} got samples that are NaN or infinite. Cut out or fill the gaps first.")

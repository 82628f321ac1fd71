"""Conversions and refusals shared by the array functions."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from rangevital.dsp.arrays import Samples
from rangevital.errors import DataError, SettingsError

Function = TypeVar("Function", bound=Callable[..., Any])

# Arguments with these names are rates or lengths, which must be finite and above zero.
_ABOVE_ZERO = frozenset(
    {
        "breath_s",
        "carrier_hz",
        "expected_hz",
        "frame_rate_hz",
        "length_s",
        "near_hz",
        "rates",
        "rates_hz",
        "sample_rate_hz",
        "segment_s",
        "sigma_s",
        "step_s",
        "wander",
    }
)
_LARGE_ARRAY = 10_000  # values; only the speed of the test for NaN depends on it


def takes_arrays(dimensions: int | None = None) -> Callable[[Function], Function]:
    """Let a public function take lists, tuples and DataArrays, and refuse a wrong shape, rate or length.

    Arguments are treated alike whether they come by position or by keyword. `dimensions` is the number of axes that
    the first argument must have, or None if any number will do.
    """

    def decorate(function: Function) -> Function:
        names = list(inspect.signature(function).parameters)

        def prepare(name: str, value: Any) -> Any:
            if name == "valid" and value is not None:
                return np.asarray(value, dtype=bool)
            value = _as_array(value)
            if dimensions and name == names[0]:
                _require_dimensions(function.__name__, value, dimensions)
            if name in _ABOVE_ZERO:
                _require_above_zero(name, value)
            return value

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            by_position = [prepare(name, value) for name, value in zip(names, arguments, strict=False)]
            surplus = arguments[len(names) :]  # They are passed on, so that Python refuses them in its usual words.
            by_keyword = {name: prepare(name, value) for name, value in keywords.items()}
            return function(*by_position, *surplus, **by_keyword)

        return cast(Function, checked)

    return decorate


def _as_array(value: Any) -> Any:
    """Return a sequence as an array of floats or complex numbers. Scalars and named tuples stay as they are."""
    is_sequence = isinstance(value, list) or type(value) is tuple or hasattr(value, "__array__")
    if not is_sequence:
        return value
    array = np.asarray(value)
    if array.ndim == 0:
        return value
    if array.dtype.kind in "iub":
        return array.astype(float)
    return array


def _require_dimensions(function_name: str, samples: Any, dimensions: int) -> None:
    if np.ndim(samples) == dimensions:
        return
    noun = "dimension" if dimensions == 1 else "dimensions"
    raise DataError(
        f"{function_name} takes samples with {dimensions} {noun}, but got the shape {np.shape(samples)}. "
        "Select one range bin or signal, and give I and Q as I + 1j * Q."
    )


def _require_above_zero(name: str, value: Any) -> None:
    if isinstance(value, float) and 0 < value < np.inf:  # This is the usual case, and NumPy is slow on scalars.
        return
    is_usable = np.isfinite(value) & np.greater(value, 0)
    if not is_usable.all():
        first_unusable = np.extract(~is_usable, value)[0]
        raise SettingsError(f"{name} = {first_unusable} cannot work. Give a number above 0.")


def require_band(low_hz: float, high_hz: float) -> None:
    """Raise SettingsError unless the band's upper edge is above both its lower edge and zero."""
    if not (high_hz > low_hz and high_hz > 0):
        raise SettingsError(
            f"The band from {low_hz:g} to {high_hz:g} Hz cannot work. Give an upper edge above 0 and the lower edge."
        )


def require_samples(samples: Samples, least: int, method: str) -> None:
    """Raise DataError unless `samples` is finite and has at least `least` rows."""
    if len(samples) < least:
        raise DataError(f"{method} needs at least {least} samples, but got {len(samples)}. Give a longer stretch.")
    # A finite sum of squares is a quick proof. An infinite one may be an overflow, so then every sample is tested.
    if samples.size > _LARGE_ARRAY and samples.flags.c_contiguous and np.isfinite(np.vdot(samples, samples)):
        return
    if not np.isfinite(samples).all():
        raise DataError(f"{method} got samples that are NaN or infinite. Cut out or fill the gaps first.")

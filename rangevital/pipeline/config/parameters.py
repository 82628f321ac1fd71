"""A stage's parameters: their defaults and limits, which its signature states, and the check of a user's values."""

import inspect
import math
import tomllib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from rangevital.errors import SettingsError, nearest_hint, unknown_name


class Between(NamedTuple):
    """The limits of an `Annotated` number, both allowed. Any other number must be above 0."""

    least: float
    most: float = math.inf


ZeroOrMore = Annotated[float, Between(0)]
Seconds = Annotated[float, Between(0.01, 3600)]


def parameters_of(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return the arguments that a pipeline may set."""
    return {name: p for name, p in inspect.signature(function).parameters.items() if p.default is not p.empty}


def checked_values(owner: str, function: Callable[..., object], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the function's defaults, overridden by the `given` values once they are checked."""
    known = parameters_of(function)
    values = {name: parameter.default for name, parameter in known.items()}
    for name, value in given.items():
        if name not in known:
            raise unknown_name(f"{owner} parameter", name, known)
        values[name] = value = value.item() if isinstance(value, np.generic) else value
        kind = known[name].annotation
        if not _fits(value, kind):
            hint = nearest_hint(str(value), get_args(kind)) if get_origin(kind) is Literal else ""
            raise SettingsError(f"{owner}.{name} = {value!r} cannot work.{hint} Give {allowed_values(kind)}.")
    return values


def allowed_values(kind: Any) -> str:
    """Say in words what an annotation allows."""
    if get_origin(kind) is Literal:
        return "one of " + ", ".join(get_args(kind))
    if kind is bool:
        return "true or false"
    kind, limits = get_args(kind) or (kind, None)
    number = "a whole number" if kind is int else "a number"
    if limits is None:
        return f"{number} above 0"
    return f"{number} " + (
        f"from {limits.least:g} to {limits.most:g}" if limits.most < math.inf else f"of at least {limits.least:g}"
    )


def _fits(value: Any, kind: Any) -> bool:
    if get_origin(kind) is Literal:
        return isinstance(value, str) and value in get_args(kind)
    if kind is bool:
        return isinstance(value, bool)
    kind, limits = get_args(kind) or (kind, None)
    if type(value) not in (int, kind) or not abs(value) < 1e300:
        return False
    return bool(value > 0 if limits is None else limits.least <= value <= limits.most)


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split `stage.parameter=value`. The value is a number, true or false if it reads as one, and else a word."""
    key, equals, word = (part.strip().strip("'\"") for part in text.partition("="))
    if not equals:
        raise SettingsError(f"--set {text} has no value. Write stage.parameter=value, such as mocom1.sigma_s=0.7.")
    try:
        return key, tomllib.loads(f"value = {'0' * word.startswith('.')}{word.lower()}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError, ValueError):
        return key, word

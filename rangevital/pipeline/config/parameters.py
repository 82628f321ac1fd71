"""A stage's parameters: their defaults and limits, which its signature states, and the check of a user's values."""

import inspect
import math
import tomllib
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from rangevital.errors import SettingsError, nearest_hint, unknown_name


class Between(NamedTuple):
    """The limits of a stage's parameter, both allowed, as in `Annotated[float, Between(0, 1)]`.

    A number without them must be above 0.
    """

    least: float
    most: float = math.inf


ZeroOrMore = Annotated[float, Between(0)]
Seconds = Annotated[float, Between(0.01, 3600)]
Stretch = Annotated[float, Between(1, 600)]  # seconds that hold enough samples for a fit


class Parameter(NamedTuple):
    """One value that a pipeline file may set."""

    default: Any
    kind: Any  # bool, int, float, or a Literal of words
    limits: Between | None

    @property
    def words(self) -> tuple[str, ...]:
        """The words that it allows, if it is a word."""
        return get_args(self.kind)

    def allows(self, value: Any) -> bool:
        """Tell whether a value will do."""
        if self.words:
            return isinstance(value, str) and value in self.words
        if self.kind is bool:
            return isinstance(value, bool)
        if type(value) not in (int, self.kind) or not abs(value) < 1e300:
            return False
        if self.limits is None:
            return bool(value > 0)
        return bool(self.limits.least <= value <= self.limits.most)

    def allowed_values(self) -> str:
        """Say in words what it allows."""
        if self.words:
            return "one of " + ", ".join(self.words)
        if self.kind is bool:
            return "true or false"
        number = "a whole number" if self.kind is int else "a number"
        if self.limits is None:
            return f"{number} above 0"
        if self.limits.most == math.inf:
            return f"{number} of at least {self.limits.least:g}"
        return f"{number} from {self.limits.least:g} to {self.limits.most:g}"


@cache  # A study checks the same stages for each of its files.
def parameters_of(function: Callable[..., object]) -> Mapping[str, Parameter]:
    """Return the arguments that a pipeline may set: those with a default."""
    hints = get_type_hints(function, include_extras=True)
    parameters = {}
    for name, argument in inspect.signature(function).parameters.items():
        if argument.default is argument.empty:
            continue
        kind = hints.get(name, type(argument.default))
        limits = None
        if get_origin(kind) is Annotated:
            kind, *extras = get_args(kind)
            limits = next((extra for extra in extras if isinstance(extra, Between)), None)
        is_word = get_origin(kind) is Literal and all(isinstance(word, str) for word in get_args(kind))
        if name == "name" or not (is_word or kind in (bool, int, float)):
            raise SettingsError(
                f"A pipeline file cannot set the parameter {name!r} of {function.__name__}. Annotate it as bool, int, "
                "float or a Literal of words, and call it anything but 'name'."
            )
        parameters[name] = Parameter(argument.default, kind, limits)
    return parameters


def checked_values(owner: str, function: Callable[..., object], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the function's defaults, overridden by the `given` values once they are checked."""
    known = parameters_of(function)
    values = {name: parameter.default for name, parameter in known.items()}
    for name, value in given.items():
        if not known:
            raise SettingsError(f"The stage {owner!r} has no parameters. Leave {name} out.")
        if name not in known:
            raise unknown_name(f"{owner} parameter", name, known)
        if isinstance(value, np.generic):
            value = value.item()
        if not known[name].allows(value):
            hint = nearest_hint(str(value), known[name].words)
            raise SettingsError(f"{owner}.{name} = {value!r} cannot work.{hint} Give {known[name].allowed_values()}.")
        values[name] = value
    return values


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split `stage.parameter=value`. The value is a number, true or false if it reads as one, and else a word."""
    key, equals, word = (part.strip().strip("'\"") for part in text.partition("="))
    if not equals:
        raise SettingsError(f"--set {text} has no value. Write stage.parameter=value, such as mocom1.sigma_s=0.7.")
    literal = word.lower()
    if literal.startswith("."):
        literal = "0" + literal  # TOML refuses ".7".
    try:
        return key, tomllib.loads(f"value = {literal}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError, ValueError):
        return key, word

"""The table of stages. What a stage needs and gives is read from the annotations of its function.

A stage's arguments without a default are its inputs:

- `phase: ChestPhase` needs that product. The stage is skipped in a window that lacks it.
- `heart: HeartEvidence | None` takes it if it is there.
- `frames: RangeProfiles | ChestPhase` needs the first, and takes the second from a demodulated recording.
- `context: Context` is the radar and the window.
- A subclass of `Memory` is made once for each run, and is the stage's own to change.

Its arguments with a default are the parameters that a pipeline file may set. It returns a product, a tuple of them,
a list of tuples with one for each person, or None if it does not apply.
"""

import inspect
import pkgutil
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from types import NoneType
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

from rangevital.errors import SettingsError, unknown_name
from rangevital.pipeline import stages as built_in
from rangevital.pipeline.config.parameters import parameters_of
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import Product

Function = TypeVar("Function", bound=Callable[..., Any])

ENTRY_POINTS = "rangevital.stages"


class Memory:
    """The base of what a stage keeps from one window to the next."""


class Input(NamedTuple):
    """One argument of a stage that the engine fills in."""

    name: str
    kinds: tuple[type, ...]  # the first of them that is there is passed
    is_optional: bool


@dataclass(frozen=True)
class Stage:
    """A stage's function, and what the engine must know of it."""

    name: str
    function: Callable[..., Any]
    inputs: tuple[Input, ...] = ()
    gives: frozenset[type[Product]] = frozenset()
    idle: str = ""  # why it would not apply to a recording of I and Q
    reach_s: Callable[[Mapping[str, Any]], float] | None = None  # beyond each end of a window, given its parameters
    whole_recording: bool = False  # It takes the recording before windows are cut, and returns another or None.

    @property
    def needs(self) -> list[type[Product]]:
        """The products that must exist before it."""
        required = [each.kinds[0] for each in self.inputs if not each.is_optional]
        return [kind for kind in required if issubclass(kind, Product)]

    @property
    def is_built_in(self) -> bool:
        """Whether it comes with rangevital."""
        return self.function.__module__.startswith(f"{built_in.__name__}.")


_STAGES: dict[str, Stage] = {}


def stage(name: str) -> Callable[[Function], Function]:
    """Register a function as a stage, under the name that pipeline files use for it.

    Use it as a decorator. docs/extending.md says how the function's annotations state what it needs and gives.
    Registering a name again replaces the earlier function, so that a notebook's cell can be run twice.

    Parameters
    ----------
    name : str
        Letters, digits, "-" and "_". It must not be that of a built-in stage.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][\w-]*", name):
        raise SettingsError(f'{name!r} cannot name a stage. Use letters, digits and "-", as in @stage("my-method").')
    _load_built_in_stages()
    if name == "tracking" or (name in _STAGES and _STAGES[name].is_built_in):
        raise SettingsError(f"The name {name!r} is taken by a part of rangevital. Give your stage another.")
    return register(name)


def register(
    name: str, *, idle: str = "", reach_s: Callable[[Mapping[str, Any]], float] | None = None
) -> Callable[[Function], Function]:
    """Register a stage that works on windows. The keywords are fields of `Stage`."""

    def decorate(function: Function) -> Function:
        parameters_of(function)  # Refuses parameters that a pipeline file could not set.
        _STAGES[name] = Stage(name, function, _inputs(name, function), _gives(name, function), idle, reach_s)
        return function

    return decorate


def register_for_recording(name: str, *, idle: str) -> Callable[[Function], Function]:
    """Register a stage that takes the whole recording."""

    def decorate(function: Function) -> Function:
        _STAGES[name] = Stage(name, function, idle=idle, whole_recording=True)
        return function

    return decorate


def find_stage(name: str) -> Stage:
    """Return a stage by its name. Another package is imported only if its stage is asked for."""
    _load_built_in_stages()
    if name not in _STAGES:
        offered = metadata.entry_points(group=ENTRY_POINTS)
        if name not in offered.names:
            raise unknown_name("stage", name, {*_STAGES, *offered.names})
        _load_entry_point(offered[name])
    return _STAGES[name]


def all_stages() -> list[Stage]:
    """Return the built-in stages, and then those of other packages."""
    for name in sorted(metadata.entry_points(group=ENTRY_POINTS).names):
        try:
            find_stage(name)
        except SettingsError as error:
            warnings.warn(str(error), stacklevel=2)
    _load_built_in_stages()
    return sorted(_STAGES.values(), key=lambda each: (not each.is_built_in, each.name))


@cache
def _load_built_in_stages() -> None:
    for module in pkgutil.iter_modules(built_in.__path__):
        import_module(f"{built_in.__name__}.{module.name}")


def _load_entry_point(entry: metadata.EntryPoint) -> None:
    try:
        entry.load()
    except Exception as error:
        raise SettingsError(
            f"The stage {entry.name!r} could not be loaded from {entry.value}: {error!r}. Repair its package."
        ) from error
    if entry.name not in _STAGES:
        raise SettingsError(
            f"The entry point {entry.name!r} leads to {entry.value}, which registers no stage of that name. "
            f'Put @stage("{entry.name}") above the function.'
        )


def _inputs(name: str, function: Callable[..., Any]) -> tuple[Input, ...]:
    hints = get_type_hints(function)
    inputs = []
    for argument in inspect.signature(function).parameters.values():
        if argument.default is not argument.empty:
            continue
        annotation = hints.get(argument.name)
        choices = get_args(annotation) or (annotation,)
        kinds = tuple(kind for kind in choices if kind is not NoneType)
        if not all(isinstance(kind, type) and issubclass(kind, Product | Context | Memory) for kind in kinds):
            raise SettingsError(
                f"The stage {name!r} does not say what its argument {argument.name!r} is. Annotate it with a type "
                "from rangevital.plugins, such as ChestPhase or Context, or give it a default to make it a parameter."
            )
        inputs.append(Input(argument.name, kinds, is_optional=NoneType in choices))
    return tuple(inputs)


def _gives(name: str, function: Callable[..., Any]) -> frozenset[type[Product]]:
    gives = _product_types(get_type_hints(function).get("return"))
    if not gives:
        raise SettingsError(
            f"The stage {name!r} does not say what it returns, or it is no product. Name one from rangevital.plugins, "
            "as in `-> HeartEvidence | None`."
        )
    return frozenset(gives)


def _product_types(annotation: Any) -> set[type[Product]]:
    """Return the products in an annotation, and their bases, however it nests unions, tuples and lists."""
    if isinstance(annotation, type) and issubclass(annotation, Product):
        return {kind for kind in annotation.__mro__ if issubclass(kind, Product) and kind is not Product}
    return {kind for part in get_args(annotation) for kind in _product_types(part)}

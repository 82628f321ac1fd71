"""A pipeline as data: read from TOML, and checked before any sample is."""

import inspect
import math
import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from rangevital.errors import SettingsError, unknown_name
from rangevital.io.text import read_text
from rangevital.pipeline import echo_stages, motion_stages, rate_stages  # noqa: F401  (they fill STAGES)
from rangevital.pipeline.stage import STAGES

_PRESETS = resources.files(__package__) / "presets"
_MAY_BE_ZERO = ("min_", "cells", "burst_weight")


@dataclass(frozen=True)
class Tracking:
    """How windows are joined into a track of rates."""

    enabled: bool = True
    min_confidence: float = 0.3  # A rate with less is not given.


@dataclass(frozen=True)
class Pipeline:
    """Named stages in order, with every parameter filled in."""

    name: str
    stages: tuple[tuple[str, dict[str, Any]], ...]
    tracking: Tracking

    def describe(self) -> dict[str, Any]:
        """Return the pipeline in the shape of its TOML file."""
        return {"stage": [{"name": name, **values} for name, values in self.stages], "tracking": asdict(self.tracking)}


def load_pipeline(name_or_path: str | os.PathLike[str]) -> Pipeline:
    """Return a built-in pipeline by its name, or read one from a TOML file."""
    presets = {entry.name.removesuffix(".toml"): entry for entry in _PRESETS.iterdir() if entry.name.endswith(".toml")}
    name, path = os.fspath(name_or_path), Path(name_or_path)
    if name in presets:
        text = presets[name].read_text(encoding="utf-8")
    elif path.suffix or path.is_file():
        name, text = path.name, read_text(path)
    else:
        raise unknown_name("pipeline", name, presets)
    try:
        return _parse(name, tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"Pipeline {name} is not valid TOML: {error}. Correct that line.") from error
    except SettingsError as error:
        raise SettingsError(f"Pipeline {name}: {error}") from error


def _parse(name: str, document: dict[str, Any]) -> Pipeline:
    for key in document.keys() - {"stage", "tracking"}:
        raise unknown_name("section", key, ("stage", "tracking"))
    tables, tracking = document.get("stage", []), document.get("tracking", {})
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in [*tables, tracking])):
        raise SettingsError("Write each stage as a [[stage]] table, and the tracking as one [tracking] table.")
    stages, made, spent = [], set[str](), dict[str, str]()
    for table in tables:
        stage_name = str(table.pop("name", ""))
        if stage_name not in STAGES:
            raise unknown_name("stage", stage_name, STAGES)
        stage = STAGES[stage_name]
        _require(f"The stage {stage_name!r}", stage.needs, made)
        for product in spent.keys() & stage.needs:
            raise SettingsError(f"The stage {stage_name!r} has no effect after {spent[product]!r}. Put it before that.")
        made.update(stage.gives)
        spent |= dict.fromkeys(stage.spends, stage_name)
        stages.append((stage_name, _parameters(stage_name, stage.run, table)))
    _require("A result", ("breathing evidence", "heart evidence"), made)
    return Pipeline(name, tuple(stages), Tracking(**_parameters("tracking", Tracking, tracking)))


def _require(who: str, products: tuple[str, ...], made: set[str]) -> None:
    for product in products:
        if product not in made:
            makers = " or ".join(repr(name) for name, stage in STAGES.items() if product in stage.gives)
            raise SettingsError(f"{who} needs {product}, which no earlier stage gives. Put {makers} before it.")


def _parameters(owner: str, function: Callable[..., object], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the function's defaults, overridden by the `given` values once they are checked."""
    known = {name: p for name, p in inspect.signature(function).parameters.items() if p.default is not p.empty}
    for name, value in given.items():
        if name not in known:
            raise unknown_name(f"{owner} parameter", name, known)
        kind = known[name].annotation
        if get_origin(kind) is Literal:
            fits, wanted = value in get_args(kind), "one of " + ", ".join(get_args(kind))
        elif kind is bool:
            fits, wanted = isinstance(value, bool), "true or false"
        else:
            may_be_zero = name.startswith(_MAY_BE_ZERO)
            fits = type(value) in (int, kind) and math.isfinite(value) and (value > 0 or (may_be_zero and value == 0))
            wanted = f"a {'whole ' if kind is int else ''}number {'of at least' if may_be_zero else 'above'} 0"
        if not fits:
            raise SettingsError(f"{owner}.{name} = {value!r} cannot work. Give {wanted}.")
    return {name: given.get(name, parameter.default) for name, parameter in known.items()}

"""A pipeline as data: read from TOML, and checked before any sample is."""

import itertools
import os
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

from rangevital.errors import SettingsError, unknown_name
from rangevital.io.text import read_text
from rangevital.pipeline import (  # noqa: F401  (they fill STAGES)
    echo_stages,
    motion_stages,
    offset_stages,
    people_stages,
    rate_stages,
)
from rangevital.pipeline.config.parameters import Between, checked_values
from rangevital.pipeline.registry import STAGES
from rangevital.pipeline.stages import mixing  # noqa: F401
from rangevital.schema import Vital

_PRESETS = resources.files(__package__) / "presets"
_DEFAULTS = {"window_s": 30.0, "breathing_band_bpm": [6.0, 40.0], "heart_band_bpm": [40.0, 180.0]}


@dataclass(frozen=True)
class Tracking:
    """Join the windows into a track of rates. A rate with less than `min_confidence` is not given.

    With `count_beats`, a heart rate is counted from the single beats where they are clear.
    """

    enabled: bool = True
    min_confidence: Annotated[float, Between(0)] = 0.3
    count_beats: bool = False


@dataclass(frozen=True)
class Pipeline:
    """Named stages in order, with every parameter filled in, and its own window and bands, which options override."""

    name: str
    summary: str  # the comment at the top of its file
    stages: tuple[tuple[str, dict[str, Any]], ...]
    tracking: Tracking
    window_s: float
    bands_bpm: dict[Vital, tuple[float, float]]

    def describe(self) -> dict[str, Any]:
        """Return the stages and the tracking in the shape of the TOML file."""
        return {"stage": [{"name": name, **values} for name, values in self.stages], "tracking": asdict(self.tracking)}

    @property
    def reach_s(self) -> float:
        """How far a stage looks beyond each end of a window."""
        return max((reach(values) for name, values in self.stages if (reach := STAGES[name].reach_s)), default=0.0)


def preset_names() -> list[str]:
    """Return the built-in pipelines."""
    return sorted(entry.name.removesuffix(".toml") for entry in _PRESETS.iterdir() if entry.name.endswith(".toml"))


def stage_labels(names: list[str]) -> list[str]:
    """Tell apart the stages of one name as `name.1`, `name.2` and so on."""
    total = Counter(names)
    return [f"{name}.{names[: at + 1].count(name)}" if total[name] > 1 else name for at, name in enumerate(names)]


def load_pipeline(name_or_path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Pipeline:
    """Return a built-in pipeline by its name, or read one from a TOML file. `overrides` maps `stage.parameter`."""
    name, path = os.fspath(name_or_path), Path(name_or_path)
    if name in preset_names():
        text = (_PRESETS / f"{name}.toml").read_text(encoding="utf-8")
    elif path.suffix or path.is_file():
        name, text = path.name, read_text(path)
    else:
        raise unknown_name("pipeline", name, preset_names())
    comment = itertools.takewhile(lambda line: line.startswith("#"), text.splitlines())
    try:
        return _parse(name, "\n".join(line[1:].strip() for line in comment), tomllib.loads(text), overrides or {})
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"Pipeline {name} is not valid TOML: {error}. Correct that line.") from error
    except SettingsError as error:
        raise SettingsError(f"Pipeline {name}: {error}") from error


def _parse(name: str, summary: str, document: dict[str, Any], overrides: Mapping[str, Any]) -> Pipeline:
    for key in document.keys() - {"stage", "tracking", *_DEFAULTS}:
        raise unknown_name("section or setting", key, ("stage", "tracking", *_DEFAULTS))
    tables, tracking = document.get("stage", []), document.get("tracking", {})
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in [*tables, tracking])):
        raise SettingsError("Write each stage as a [[stage]] table, and the tracking as one [tracking] table.")
    names = [str(table.pop("name", "")) for table in tables]
    for stage_name in names:
        if stage_name not in STAGES:
            raise unknown_name("stage", stage_name, STAGES)
    _override(names, tables, tracking, overrides)
    stages = tuple((n, checked_values(n, STAGES[n].run, table)) for n, table in zip(names, tables, strict=True))
    _check_order(names)
    (window_s,), breathing, heart = (_numbers(key, document.get(key, value)) for key, value in _DEFAULTS.items())
    bands_bpm: dict[Vital, Any] = {"breathing": breathing, "heart": heart}
    return Pipeline(
        name, summary, stages, Tracking(**checked_values("tracking", Tracking, tracking)), window_s, bands_bpm
    )


def _numbers(key: str, value: Any) -> tuple[float, ...]:
    numbers, count = value if isinstance(value, list) else [value], 2 if isinstance(_DEFAULTS[key], list) else 1
    if len(numbers) != count or not all(type(number) in (int, float) and abs(number) < 1e300 for number in numbers):
        raise SettingsError(f"{key} = {value!r} cannot work. Write it like {key} = {_DEFAULTS[key]}.")
    return tuple(map(float, numbers))


def _override(
    names: list[str], tables: list[dict[str, Any]], tracking: dict[str, Any], overrides: Mapping[str, Any]
) -> None:
    if "dc.method" in overrides and "dc" not in names:
        # `dc` takes the place of a stage that is one of its methods, or else comes before the phase is taken.
        own = offset_stages.OWN_STAGES.values()
        for place in [place for place, name in enumerate(names) if name in (*own, "unwrap", "dacm")][:1]:
            taken = slice(place, place + (names[place] in own))
            names[taken], tables[taken] = ["dc"], [{}]
    owners = dict(zip(stage_labels(names), tables, strict=True)) | {"tracking": tracking}
    for key, value in overrides.items():
        label, _, parameter = str(key).rpartition(".")
        if not label:
            raise SettingsError(
                f"{key!r} names no stage. Write stage.parameter, such as mocom1.sigma_s; the window and the bands "
                "have options of their own."
            )
        if label not in owners:
            raise unknown_name("stage in it called", label, owners)
        owners[label][parameter] = value


def _check_order(names: list[str]) -> None:
    made, spent = set[str](), dict[str, str]()
    for place, name in enumerate(names):
        stage = STAGES[name]
        if stage.whole_recording and place:
            raise SettingsError(f"The stage {name!r} works on the whole recording. Put it first.")
        _require(f"The stage {name!r}", stage.needs, made)
        for product in spent.keys() & stage.needs:
            raise SettingsError(
                f"The stage {name!r} has no effect after {spent[product]!r}. Put it before that, or put "
                f"{_makers(product)} between them."
            )
        made.update(stage.gives)
        spent = {product: spender for product, spender in spent.items() if product not in stage.gives}
        spent |= dict.fromkeys(stage.spends, name)
    _require("A result", ("breathing evidence", "heart evidence"), made)


def _require(who: str, products: tuple[str, ...], made: set[str]) -> None:
    for product in products:
        if product not in made:
            raise SettingsError(
                f"{who} needs {product}, which no earlier stage gives. Put {_makers(product)} before it."
            )


def _makers(product: str) -> str:
    return " or ".join(repr(name) for name, stage in STAGES.items() if product in stage.gives)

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
from rangevital.pipeline.config.order import check_order
from rangevital.pipeline.config.parameters import Between, checked_values
from rangevital.pipeline.registry import find_stage
from rangevital.schema import Vital

Table = dict[str, Any]

_PRESETS = resources.files(__package__) / "presets"
_DEFAULTS = {
    "window_s": 30.0,
    "breathing_band_bpm": [6.0, 40.0],
    "heart_band_bpm": [40.0, 180.0],
    "note_idle_stages": True,
}
_METHODS_OF_DC = ("dynamic-dc", "ellipse", "chord")  # stages that `dc` can stand in for
_PHASE_STAGES = ("unwrap", "dacm")


@dataclass(frozen=True)
class Tracking:
    """Join the windows into a track of rates. A rate with less than `min_confidence` is not given.

    With `count_beats`, a heart rate is counted from the single beats where they are clear. Unless
    `analyses_per_window` is 0 or the run is causal, the stages run so many times in each window's length, whatever
    the step, and each row is made from the analyses around it and from its own beats.
    """

    enabled: bool = True
    min_confidence: Annotated[float, Between(0)] = 0.3
    count_beats: bool = False
    analyses_per_window: Annotated[int, Between(0, 1000)] = 0


@dataclass(frozen=True)
class Pipeline:
    """Named stages in order, with every parameter filled in, and its own window and bands, which options override."""

    name: str
    summary: str  # the comment at the top of its file
    stages: tuple[tuple[str, dict[str, Any]], ...]
    tracking: Tracking
    window_s: float
    bands_bpm: dict[Vital, tuple[float, float]]
    note_idle_stages: bool  # whether a stage that never applied gets a note

    def describe(self) -> dict[str, Any]:
        """Return the stages and the tracking in the shape of the TOML file."""
        return {"stage": [{"name": name, **values} for name, values in self.stages], "tracking": asdict(self.tracking)}

    @property
    def reach_s(self) -> float:
        """How far a stage looks beyond each end of a window."""
        reaches_s = [0.0]
        for name, parameters in self.stages:
            reach_s = find_stage(name).reach_s
            if reach_s:
                reaches_s.append(reach_s(parameters))
        return max(reaches_s)


def preset_names() -> list[str]:
    """Return the built-in pipelines."""
    return sorted(entry.name.removesuffix(".toml") for entry in _PRESETS.iterdir() if entry.name.endswith(".toml"))


def stage_labels(names: list[str]) -> list[str]:
    """Tell apart the stages of one name as `name.1`, `name.2` and so on."""
    total = Counter(names)
    so_far: Counter[str] = Counter()
    labels = []
    for name in names:
        so_far[name] += 1
        labels.append(f"{name}.{so_far[name]}" if total[name] > 1 else name)
    return labels


def load_pipeline(name_or_path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Pipeline:
    """Return a built-in pipeline by its name, or read one from a TOML file. `overrides` maps `stage.parameter`."""
    name = os.fspath(name_or_path)
    path = Path(name_or_path)
    if name in preset_names():
        text = (_PRESETS / f"{name}.toml").read_text(encoding="utf-8")
    elif path.suffix or path.is_file():
        name = path.name
        text = read_text(path)
    else:
        raise unknown_name("pipeline", name, preset_names())
    comment = itertools.takewhile(lambda line: line.startswith("#"), text.splitlines())
    summary = "\n".join(line[1:].strip() for line in comment)
    try:
        return _parse(name, summary, tomllib.loads(text), overrides or {})
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"Pipeline {name} is not valid TOML: {error}. Correct that line.") from error
    except SettingsError as error:
        raise SettingsError(f"Pipeline {name}: {error}") from error


def _parse(name: str, summary: str, document: Table, overrides: Mapping[str, Any]) -> Pipeline:
    known_keys = ("stage", "tracking", *_DEFAULTS)
    for key in document.keys() - known_keys:
        raise unknown_name("section or setting", key, known_keys)
    tables = document.get("stage", [])
    tracking = document.get("tracking", {})
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in [*tables, tracking])):
        raise SettingsError("Write each stage as a [[stage]] table, and the tracking as one [tracking] table.")
    _apply_overrides(tables, tracking, overrides)

    stages = [find_stage(str(table.pop("name", ""))) for table in tables]
    parameters = [checked_values(each.name, each.function, table) for each, table in zip(stages, tables, strict=True)]
    check_order(stages)
    settings = _DEFAULTS | document
    if not isinstance(settings["note_idle_stages"], bool):
        raise SettingsError(f"note_idle_stages = {settings['note_idle_stages']!r} cannot work. Give true or false.")
    return Pipeline(
        name=name,
        summary=summary,
        stages=tuple(zip((stage.name for stage in stages), parameters, strict=True)),
        tracking=Tracking(**checked_values("tracking", Tracking, tracking)),
        window_s=_numbers(settings, "window_s", count=1)[0],
        bands_bpm={"breathing": _band(settings, "breathing_band_bpm"), "heart": _band(settings, "heart_band_bpm")},
        note_idle_stages=settings["note_idle_stages"],
    )


def _band(settings: Table, key: str) -> tuple[float, float]:
    low_bpm, high_bpm = _numbers(settings, key, count=2)
    return low_bpm, high_bpm


def _numbers(settings: Table, key: str, count: int) -> list[float]:
    value = settings[key]
    numbers = value if isinstance(value, list) else [value]
    if len(numbers) != count or not all(type(number) in (int, float) and abs(number) < 1e300 for number in numbers):
        raise SettingsError(f"{key} = {value!r} cannot work. Write it like {key} = {_DEFAULTS[key]}.")
    return [float(number) for number in numbers]


def _apply_overrides(tables: list[Table], tracking: Table, overrides: Mapping[str, Any]) -> None:
    """Change the tables in place. Stages are replaced first, so that the new ones' parameters can be set too."""
    if "dc.method" in overrides:
        _make_room_for_dc(tables)
    for key, value in overrides.items():
        if str(key).endswith(".name") and key != "tracking.name":
            table, _ = _addressed(str(key), tables, tracking)
            if table.get("name") == "beats":
                tracking["count_beats"] = False  # The count would take the place of the new estimator's rates.
            table.clear()
            table["name"] = value
    for key, value in overrides.items():
        if not str(key).endswith(".name") or key == "tracking.name":
            table, parameter = _addressed(str(key), tables, tracking)
            table[parameter] = value


def _addressed(key: str, tables: list[Table], tracking: Table) -> tuple[Table, str]:
    """Return the table and the parameter that `stage.parameter` names."""
    label, _, parameter = key.rpartition(".")
    if not label:
        raise SettingsError(
            f"{key!r} names no stage. Write stage.parameter, such as mocom1.sigma_s; the window and the bands "
            "have options of their own."
        )
    labels = stage_labels([str(table.get("name", "")) for table in tables])
    by_label = dict(zip(labels, tables, strict=True)) | {"tracking": tracking}
    if label not in by_label:
        raise unknown_name("stage in it called", label, by_label)
    return by_label[label], parameter


def _make_room_for_dc(tables: list[Table]) -> None:
    """Put `dc` in the place of a stage that is one of its methods, or else before the phase is taken."""
    names = [table.get("name") for table in tables]
    if "dc" in names:
        return
    for place, name in enumerate(names):
        if name in _METHODS_OF_DC:
            tables[place] = {"name": "dc"}
            return
        if name in _PHASE_STAGES:
            tables.insert(place, {"name": "dc"})
            return

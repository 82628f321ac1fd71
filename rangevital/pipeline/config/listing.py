"""Pipelines and stages as text: the catalogue, and a pipeline as a file to edit."""

import inspect
import json
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rangevital.pipeline.config.definition import Pipeline, Tracking, load_pipeline, preset_names
from rangevital.pipeline.config.parameters import parameters_of
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import RateEvidence
from rangevital.pipeline.registry import Stage, all_stages, find_stage

_WIDTH = 100


def catalogue() -> Iterator[str]:
    """Yield the lines that list every preset, and every stage with its parameters."""
    yield "Presets (--pipeline NAME; `rangevital pipelines NAME` prints one as a file to edit)"
    for pipeline in map(load_pipeline, preset_names()):
        yield f"\n  {pipeline.name}"
        yield from _wrap(pipeline.summary, " " * 6)
        yield from _wrap(f"{pipeline.window_s:g} s: {', '.join(name for name, _ in pipeline.stages)}", " " * 6)
    yield "\nStages, with their defaults (--set stage.parameter=value)"
    for stage in all_stages():
        yield from _entry(stage.name, stage.function, _flow(stage))
    yield from _entry("tracking", Tracking)


def _entry(name: str, function: Callable[..., object], flow: str = "") -> Iterator[str]:
    yield f"\n  {name}"
    yield from _wrap(f"{inspect.getdoc(function) or ''} {flow}", " " * 6)
    for key, parameter in parameters_of(function).items():
        yield from _wrap(f"{key} = {json.dumps(parameter.default)}: {parameter.allowed_values()}", " " * 8)


def _flow(stage: Stage) -> str:
    """Say what a stage needs and gives, without the types that only carry its messages."""
    needs = [kind.label for kind in stage.needs if kind is not Remarks]
    gives = sorted(kind.label for kind in stage.gives - {Remarks, RateEvidence})
    return f"(Needs {', '.join(needs)}; gives {', '.join(gives)}.)" if needs else ""


def as_toml(pipeline: Pipeline) -> Iterator[str]:
    """Yield the lines of a file that loads as this pipeline, with every parameter spelt out."""
    yield from _wrap(pipeline.summary, "# ")
    yield ""
    yield from _assignments({"window_s": pipeline.window_s})
    yield from _assignments({f"{vital}_band_bpm": band for vital, band in pipeline.bands_bpm.items()})
    if not pipeline.note_idle_stages:
        yield "note_idle_stages = false"
    described = pipeline.describe()
    for table in described["stage"]:
        yield ""
        yield from _wrap(inspect.getdoc(find_stage(table["name"]).function) or "", "# ")
        yield from ("[[stage]]", *_assignments(table))
    yield from ("", "[tracking]", *_assignments(described["tracking"]))


def _assignments(values: Mapping[str, Any]) -> Iterator[str]:
    # Checked numbers, truth values and names are written alike in JSON and TOML.
    return (f"{key} = {json.dumps(value)}" for key, value in values.items())


def _wrap(text: str, indent: str) -> list[str]:
    words = " ".join(text.split())
    return textwrap.wrap(words, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)

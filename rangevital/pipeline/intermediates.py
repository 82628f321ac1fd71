"""`intermediates`: what each stage made of each window."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.pipeline.config.definition import stage_labels
from rangevital.pipeline.config.settings import make_settings
from rangevital.pipeline.run import Job
from rangevital.pipeline.window import Window


def intermediates(
    recording: xr.Dataset,
    *,
    window_s: float | None = None,
    step_s: float = 1.0,
    pipeline: str | os.PathLike[str] = "auto",
    causal: bool = False,
    breathing_band_bpm: tuple[float, float] | None = None,
    heart_band_bpm: tuple[float, float] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Iterator[dict[str, xr.Dataset]]:
    """Yield, for each window of `process` with the same arguments, what every stage that ran has made.

    Each item maps "input" and the stages' names, in order, to a Dataset; docs/papers.md lists the variables. A window
    without data gives an empty item, and one with several people shows the strongest.
    Windows are worked out as they are asked for, so `next` costs only the first.
    """
    settings = make_settings(window_s, step_s, pipeline, causal, breathing_band_bpm, heart_band_bpm, overrides)
    return _follow(Job(recording, settings), stage_labels([name for name, _ in settings.pipeline.stages]))


def _follow(job: Job, labels: list[str]) -> Iterator[dict[str, xr.Dataset]]:
    made: dict[str, xr.Dataset] = {}
    seen: dict[str, Any] = {}

    def observe(place: int | None, window: Window) -> None:
        products = _products(window)
        changed = {name: product for name, product in products.items() if seen.get(name) is not product[1]}
        seen.update({name: values for name, (_, values) in products.items()})
        made["input" if place is None else labels[place]] = _dataset(job, window, changed | window.details)
        window.details.clear()

    job.engine.observer = observe
    for _ in job.windows():
        yield dict(made)
        made.clear()
        seen.clear()


def _products(window: Window) -> dict[str, tuple[tuple[str, ...], Any]]:
    products: dict[str, tuple[tuple[str, ...], Any]] = {
        schema.IQ: ((schema.TIME, schema.CHANNEL, schema.RANGE), window.cube),
        "echo": (("view", schema.TIME), window.views),
        "phase": (("view", schema.TIME), window.phase),
    }
    products |= {f"{vital}_band": ((schema.TIME,), wave) for vital, wave in window.bands.items()}
    products |= {f"{vital}_evidence": ((f"{vital}_bpm",), seen.log_odds) for vital, seen in window.evidence.items()}
    return {name: product for name, product in products.items() if product[1] is not None}


def _dataset(job: Job, window: Window, products: Mapping[str, tuple[tuple[str, ...], Any]]) -> xr.Dataset:
    dataset = xr.Dataset()
    for name, (dimensions, values) in products.items():
        in_echo_unit = np.iscomplexobj(values) and not name.endswith("_band")
        dataset[name] = dimensions, np.asarray(values) * window.scale if in_echo_unit else np.array(values)
    coords = {f"{vital}_bpm": 60 * rates_hz for vital, rates_hz in window.setup.rates_hz.items()}
    coords[schema.TIME] = job.time_s(window.frames.start + np.arange(len(window.valid)))
    coords[schema.RANGE] = window.setup.range_m[window.first_cell :][: dataset.sizes.get(schema.RANGE, 0)]
    return dataset.assign_coords({name: values for name, values in coords.items() if name in dataset.dims})

"""`intermediates`: what each stage made of each window."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.pipeline.config.definition import stage_labels
from rangevital.pipeline.config.settings import make_settings
from rangevital.pipeline.context import Context, TimeAxis
from rangevital.pipeline.job import Job
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import BandSignals, ChestIQ, ChestPhase, Product, RangeProfiles, RateEvidence

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: dimensions and values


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
    """Yield, for each window, what every stage that ran has made.

    Windows are worked out as they are asked for, so `next` costs only the first.

    Parameters
    ----------
    recording, window_s, step_s, pipeline, causal, breathing_band_bpm, heart_band_bpm, overrides
        As for `process`.

    Yields
    ------
    dict of str to xarray.Dataset
        "input" and the stages' names, in order; docs/papers.md lists the variables. A window without data gives an
        empty item, and one with several people shows the strongest.
    """
    settings = make_settings(window_s, step_s, pipeline, causal, breathing_band_bpm, heart_band_bpm, overrides)
    every_step = replace(settings.pipeline, tracking=replace(settings.pipeline.tracking, analyses_per_window=0))
    return _follow(
        Job(recording, replace(settings, pipeline=every_step)),
        stage_labels([name for name, _ in settings.pipeline.stages]),
    )


def _follow(job: Job, labels: list[str]) -> Iterator[dict[str, xr.Dataset]]:
    made: dict[str, xr.Dataset] = {}
    shown: Variables = {}

    def observe(place: int | None, products: Sequence[Product], context: Context) -> None:
        variables: Variables = {}
        for product in products:
            variables |= _variables(product)
        # A stage often hands on an array as it got it.
        new = {name: each for name, each in variables.items() if name not in shown or shown[name][1] is not each[1]}
        shown.update(new)
        label = "input" if place is None else labels[place]
        made[label] = _dataset(new, products, context, job)

    job.engine.dispatcher.observer = observe
    for _ in job.windows():
        yield dict(made)
        made.clear()
        shown.clear()


def _variables(product: Product | None) -> Variables:
    match product:
        case RangeProfiles():
            return {schema.IQ: ((schema.TIME, schema.CHANNEL, schema.RANGE), product.iq)}
        case ChestIQ():
            return {"echo": (("view", schema.TIME), product.iq)}
        case ChestPhase():
            return _variables(product.echo) | {"phase": (("view", schema.TIME), product.rad)}
        case BandSignals():
            return {f"{vital}_band": ((schema.TIME,), wave) for vital, wave in product.signals.items()}
        case RateEvidence():
            return {f"{product.vital}_evidence": ((f"{product.vital}_bpm",), product.log_odds)}
        case Remarks():
            return product.details
    return {}


def _dataset(variables: Variables, products: Sequence[Product], context: Context, job: Job) -> xr.Dataset:
    dataset = xr.Dataset()
    for name, (dimensions, values) in variables.items():
        is_echo = np.iscomplexobj(values) and not name.endswith("_band")
        dataset[name] = dimensions, values * context.scale if is_echo else values.copy()

    time: TimeAxis = next((each.time for each in products if hasattr(each, "time")), context.time)
    coords = {f"{vital}_bpm": 60 * rates_hz for vital, rates_hz in context.rates_hz.items()}
    coords[schema.TIME] = job.time_s(time.first_frame + np.arange(len(time)))
    coords[schema.RANGE] = next((each.range_m for each in products if isinstance(each, RangeProfiles)), context.range_m)
    return dataset.assign_coords({name: values for name, values in coords.items() if name in dataset.dims})

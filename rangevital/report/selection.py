"""Picking from a result what a figure shows: one person, a span of time, their events and a typical window."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.errors import SettingsError, unknown_name
from rangevital.schema import State, Vital

Span = tuple[float, float]

WAVEFORMS: dict[Vital, str] = {"breathing": schema.BREATHING_WAVEFORM, "heart": schema.HEART_WAVEFORM}
EXCERPT_S: dict[Vital, float] = {"breathing": 40.0, "heart": 10.0}  # About ten cycles, which the eye can follow.


def check_vital(vital: str) -> None:
    """Refuse anything but "breathing" and "heart"."""
    if vital not in schema.RATES:
        raise unknown_name("vital sign", vital, list(schema.RATES))


def one_person(vitals: xr.Dataset, person: int, span_s: Span | None = None) -> xr.Dataset:
    """Return one person's result, with the waveforms cut to a span."""
    schema.validate_vitals(vitals)
    people = vitals[schema.PERSON].values.tolist()
    if person not in people:
        raise SettingsError(f"There is no person {person!r} in this result. Choose from {people}.")
    own = vitals.sel({schema.PERSON: person})
    if span_s is None:
        return own
    part = own.sel({schema.TIME: slice(*span_s)})
    if part.sizes[schema.TIME] < 3:
        first_s, last_s = whole_span(vitals)
        raise SettingsError(
            f"The span from {span_s[0]:g} to {span_s[1]:g} s holds no waveform. Choose one within "
            f"{first_s:g} to {last_s:g} s."
        )
    return part


def whole_span(dataset: xr.Dataset) -> Span:
    """Return the first and the last time."""
    time_s = dataset[schema.TIME].values
    return float(time_s[0]), float(time_s[-1])


def middles_s(vitals: xr.Dataset) -> Real:
    """Return the middle of each window, which is where its rate is drawn."""
    return (vitals[schema.START].values + vitals[schema.END].values) / 2


def event_column(own: xr.Dataset, kind: str, column: str) -> NDArray[Any]:
    """Return a column of one person's events. It is empty for a result that was stored without events."""
    if kind not in own.dims:
        return np.empty(0)
    is_theirs = own[f"{kind}_{schema.PERSON}"].values == own[schema.PERSON].values
    return own[f"{kind}_{column}"].values[is_theirs]


def pause_spans_s(own: xr.Dataset) -> Real:
    """Return the start and the end of each pause in breathing, with shape (pause, 2)."""
    start_s = event_column(own, "pause", "start_s")
    return np.column_stack([start_s, start_s + event_column(own, "pause", "length_s")])


def event_times_s(own: xr.Dataset, vital: Vital) -> tuple[Real, Real]:
    """Return the times to mark on a waveform: the breaths' peaks or the good beats, and the uncertain beats."""
    if vital == "breathing":
        return event_column(own, "breath", "exhale_s"), np.empty(0)
    beats_s = event_column(own, "beat", "time_s")
    is_good = event_column(own, "beat", "good") > 0
    return beats_s[is_good], beats_s[~is_good]


def is_present(own: xr.Dataset) -> NDArray[np.bool_]:
    """Tell in which windows the person was detected."""
    return ~np.isin(own[schema.STATE].values, [State.NOBODY, State.NO_DATA])


def typical_window(own: xr.Dataset) -> xr.Dataset:
    """Return the window of median confidence among those with the person, so that an example is not the best case.

    Windows that overlap a pause in breathing count only if there are no others.
    """
    candidates = np.flatnonzero(is_present(own) & ~_overlaps_pause(own))
    if not candidates.size:
        candidates = np.flatnonzero(is_present(own))
    if not candidates.size:
        return own.isel({schema.WINDOW: 0})
    confidence = np.nansum([own[name].values for _, name in schema.RATES.values()], axis=0)
    in_order = candidates[np.argsort(confidence[candidates], kind="stable")]
    return own.isel({schema.WINDOW: in_order[len(in_order) // 2]})


def _overlaps_pause(own: xr.Dataset) -> NDArray[np.bool_]:
    overlaps = np.zeros(own.sizes[schema.WINDOW], dtype=bool)
    for start_s, end_s in pause_spans_s(own):
        overlaps |= (own[schema.START].values < end_s) & (own[schema.END].values > start_s)
    return overlaps


def window_span(window: xr.Dataset, longest_s: float = np.inf) -> Span:
    """Return a window's span, or its middle part if it is longer than `longest_s`."""
    start_s = float(window[schema.START])
    end_s = float(window[schema.END])
    margin_s = max(0.0, end_s - start_s - longest_s) / 2
    return start_s + margin_s, end_s - margin_s

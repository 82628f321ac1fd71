"""`crop`: the part of a result that lies in a span of time."""

import json

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import SettingsError
from rangevital.pipeline.outputs.events import variability

_ROUNDING_S = 1e-6  # Times are sums of steps, so one that should be 30 may be a little more or less.


def crop(vitals: xr.Dataset, start_s: float | None = None, end_s: float | None = None) -> xr.Dataset:
    """Cut a result to a span of time, such as one condition of an experiment.

    Parameters
    ----------
    vitals : xarray.Dataset
        From `process` or `open_vitals`. It is not changed.
    start_s, end_s : float, optional
        Seconds from the recording's first frame. By default the result's own start and end. The span must hold a
        whole window.

    Returns
    -------
    xarray.Dataset
        A result with the windows and breaths that lie wholly in the span, and its waveforms, beats and markers.
        A pause is cut at the span's edges, and heart rate variability is worked out anew from the beats that are left.
        Times still count from the recording's first frame.

    Examples
    --------
    >>> task = rv.crop(vitals, 60, 180)  # doctest: +SKIP
    >>> rv.to_frame(task, "hrv")  # doctest: +SKIP
    """
    schema.validate_vitals(vitals)
    schema.require_content(vitals)
    start_s, end_s = _checked_span(vitals, start_s, end_s)

    def inside(first: str, last: str) -> np.ndarray:
        return (vitals[first].values >= start_s - _ROUNDING_S) & (vitals[last].values <= end_s + _ROUNDING_S)

    kept = {schema.WINDOW: inside(schema.START, schema.END), schema.TIME: inside(schema.TIME, schema.TIME)}
    if not kept[schema.WINDOW].any():
        raise _no_window(vitals, start_s, end_s)
    if "breath" in vitals.dims:
        kept["breath"] = inside("breath_inhale_s", "breath_end_s")
    if "beat" in vitals.dims:
        kept["beat"] = inside("beat_time_s", "beat_time_s")
    cropped = vitals.isel(kept).copy(deep=True)

    if "pause" in cropped.dims:
        cropped = _with_pauses_cut(cropped, start_s, end_s)
    if "beat" in cropped.dims:
        cropped = _with_own_variability(cropped)
    _cut_attributes(cropped, start_s, end_s)
    return cropped


def _checked_span(vitals: xr.Dataset, start_s: float | None, end_s: float | None) -> tuple[float, float]:
    """Return the span in seconds. An open end becomes the result's own."""
    time_s = vitals[schema.TIME].values
    if start_s is None:
        start_s = min(time_s[0], vitals[schema.START].values[0])
    if end_s is None:
        end_s = max(2 * time_s[-1] - time_s[-2], vitals[schema.END].values[-1])  # The last frame lasts one step.
    try:
        return float(start_s), float(end_s)
    except (TypeError, ValueError) as error:
        raise SettingsError(
            f"{start_s!r} to {end_s!r} is no span of time. Give two numbers, in seconds from the first frame."
        ) from error


def _no_window(vitals: xr.Dataset, start_s: float, end_s: float) -> SettingsError:
    starts_s = vitals[schema.START].values
    ends_s = vitals[schema.END].values
    return SettingsError(
        f"No whole window lies between start_s={start_s:g} and end_s={end_s:g}. The windows are "
        f"{ends_s[0] - starts_s[0]:g} s long and cover {starts_s[0]:g} to {ends_s[-1]:g} s. Choose a span that holds "
        "one, or process with a shorter window_s. For waveforms alone, use vitals.sel(time=slice(start_s, end_s))."
    )


def _with_pauses_cut(vitals: xr.Dataset, start_s: float, end_s: float) -> xr.Dataset:
    """Keep the part of each pause that is in the span. Leaving it out would pass a held breath off as breathing."""
    first_s = vitals["pause_start_s"].values
    length_s = vitals["pause_length_s"].values
    before_s = np.maximum(start_s - first_s, 0)
    after_s = np.maximum(first_s + length_s - end_s, 0)
    vitals["pause_start_s"].values = first_s + before_s
    vitals["pause_length_s"].values = length_s - before_s - after_s
    return vitals.isel(pause=vitals["pause_length_s"].values > 0)


def _with_own_variability(vitals: xr.Dataset) -> xr.Dataset:
    """Replace the heart rate variability, which was over stretches that may reach beyond the span."""
    each_person = []
    for person in vitals[schema.PERSON].values:
        own = np.flatnonzero(vitals["beat_person"].values == person)
        vitals["beat_interval_ms"].values[own[:1]] = np.nan  # The beat before the first is outside the span.
        columns = variability({name: vitals[f"beat_{name}"].values[own] for name in schema.EVENTS["beat"]})
        each_person.append(columns | {schema.PERSON: np.full(len(columns["start_s"]), person)})
    renewed = {
        f"hrv_{name}": ("hrv", np.concatenate([columns[name] for columns in each_person]), vitals[f"hrv_{name}"].attrs)
        for name in (schema.PERSON, *schema.EVENTS["hrv"])
    }
    return vitals.drop_dims("hrv").assign(renewed)


def _cut_attributes(vitals: xr.Dataset, start_s: float, end_s: float) -> None:
    """Cut the markers, and record the cut, in place."""
    if markers := schema.markers(vitals):
        vitals.attrs.setdefault(schema.UNCUT_MARKERS, vitals.attrs[schema.MARKERS])
        vitals.attrs[schema.MARKERS] = json.dumps([marker for marker in markers if start_s <= marker[0] <= end_s])
    vitals.attrs.pop(schema.FINGERPRINT, None)  # `process --resume` must not take this for the whole result.
    notes = vitals.attrs.get(schema.NOTES, "").splitlines()
    note = f"This result was cropped to the span from {start_s:g} to {end_s:g} s."
    if notes:
        note += " The notes before this one are about the whole."
    vitals.attrs[schema.NOTES] = "\n".join([*notes, note])

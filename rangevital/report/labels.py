"""The words and units in which the report and the terminal show names, numbers and times."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from rangevital import schema
from rangevital.schema import State, Vital

HOUR_S = 3600.0
STATE_LABELS: dict[str, str] = {
    State.STILL: "still",
    State.MOVING: "moving",
    State.NO_BREATHING: "not breathing",
    State.NOBODY: "nobody detected",
    State.NO_DATA: "no data",
}

_FACTS: dict[str, tuple[str, str]] = {  # label, and the form of the value
    schema.SOURCE: ("File", "{}"),
    "samples": ("Signal", "{}"),
    schema.FRAME_RATE: ("Frame rate", "{:.6g} frames/s"),
    "duration_s": ("Duration", "{:.2f} s"),
    "range_cells": ("Range bins", "{}"),
    "first_range_m": ("Nearest range", "{:.2f} m"),
    "last_range_m": ("Farthest range", "{:.2f} m"),
    "leakage_cells": ("Range bins with antenna leakage", "{}"),
    schema.CARRIER: ("Carrier frequency", "{:.5g} GHz"),
    schema.BANDWIDTH: ("Bandwidth", "{:.5g} GHz"),
    schema.PHASE_SIGN: ("Direction of motion", "{}"),
    schema.START_TIME: ("Start time (UTC)", "{}"),
    schema.VERSION: ("Version of rangevital", "{}"),
    "still_windows": ("Windows with a still person", "{}"),
    "moving_windows": ("Windows with a moving person", "{}"),
    "no_breathing_windows": ("Windows without breathing", "{}"),
    "nobody_windows": ("Windows with nobody", "{}"),
    "no_data_windows": ("Windows without data", "{}"),
    "median_range_m": ("Median range", "{:.2f} m"),
    "median_breathing_bpm": ("Median breathing rate", "{:.1f} breaths/min"),
    "median_heart_bpm": ("Median heart rate", "{:.1f} beats/min"),
}
_SIGNALS = {schema.IQ: "complex I/Q", schema.MOTION: "demodulated motion"}
_AGREEMENT: dict[str, tuple[str, str]] = {  # label, and the form of the value
    "pipeline": ("Pipeline", "{}"),
    "files": ("Files", "{}"),
    "participants": ("Participants", "{}"),
    "windows": ("Windows", "{}"),
    "without_reference": ("Windows without a reference rate", "{}"),
    "without_rate": ("Other windows without a radar rate", "{}"),
    "coverage_percent": ("Coverage", "{:.1f} %"),
    "hit_percent": ("Windows within tolerance", "{:.1f} %"),
    "wrong_percent": ("Given rates outside tolerance", "{:.1f} %"),
    "mae_bpm": ("Mean absolute error", "{:.2f} {unit}"),
    "rmse_bpm": ("Root-mean-square error", "{:.2f} {unit}"),
    "bias_bpm": ("Bias (radar minus reference)", "{:z.2f} {unit}"),
    "lower_limit_bpm": ("Lower 95 % limit of agreement", "{:z.2f} {unit}"),
    "upper_limit_bpm": ("Upper 95 % limit of agreement", "{:z.2f} {unit}"),
    "beat_f1_percent": ("F1 score of the good beats", "{:.1f} %"),
    "interval_error_ms": ("RMS error of their intervals", "{:.1f} ms"),
    "good_beats_percent": ("Time with good beats", "{:.1f} %"),
}


def count_of(count: int, noun: str) -> str:
    """Return "no windows", "1 window" or "2 windows"."""
    return f"1 {noun}" if count == 1 else f"{count or 'no'} {noun}s"


def listed(items: Sequence[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def percent_text(count: int, total: int) -> str:
    """Return a share in whole per cent. Only none is 0 %, and only all is 100 %."""
    percent = round(100 * count / total)
    if 0 < count < total:
        percent = min(max(percent, 1), 99)
    return f"{percent} %"


def clock_text(time_s: float) -> str:
    """Return a time as h:mm:ss."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def time_text(time_s: float, vitals: xr.Dataset) -> str:
    """Return a time of a result in seconds, or as h:mm:ss if the result goes on for over an hour."""
    if vitals[schema.END].values[-1] > HOUR_S:
        return clock_text(time_s)
    return f"{round(time_s, 1):g} s"


def duration_text(duration_s: float) -> str:
    """Return a duration in seconds, minutes or hours, whichever reads best."""
    if duration_s < 600:
        return f"{round(duration_s, 1):g} s"
    hours, minutes = divmod(round(duration_s / 60), 60)
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)


def wave_unit(wave: xr.DataArray) -> str:
    """Return the unit of a waveform as an axis shows it."""
    return "a.u." if wave.units == "1" else str(wave.units)


def tolerance_text(vital: Vital) -> str:
    """Return how close a rate must be to count as right, with its unit."""
    return f"{schema.TOLERANCE_BPM[vital]:g} {schema.RATE_UNITS[vital]}"


def fact_rows(facts: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the facts of a recording or a result as labels and values with units. None is unknown."""
    rows = []
    for name, value in facts.items():
        label, form = _FACTS.get(name, (name.replace("_", " ").capitalize(), "{}"))
        if value is None:
            text = "unknown"
        elif name == "samples":
            text = _SIGNALS[value]
        elif form.endswith("GHz"):
            text = form.format(value / 1e9)
        else:
            text = form.format(value)
        if name.startswith("median") and facts.get("people", 1) > 1:
            label += " (all people)"
        rows.append((label, text))
    return rows


def agreement_table(columns: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Return a header and labelled rows. Each column has its "vital" and the figures of `agreement`."""
    rows = [["", *(f"{column['vital'].capitalize()} rate" for column in columns)]]
    for name, (label, form) in _AGREEMENT.items():
        cells = [_agreement_cell(column.get(name), form, column["vital"]) for column in columns]
        if name == "hit_percent":
            rows.append(["Tolerance", *(tolerance_text(column["vital"]) for column in columns)])
        if any(cells):
            rows.append([label, *(cell or "-" for cell in cells)])
    return rows


def _agreement_cell(value: Any, form: str, vital: Vital) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return form.format(value, unit=schema.RATE_UNITS[vital])

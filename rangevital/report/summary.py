"""Short descriptions of a recording and of a result."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.io.lazy import frame_blocks
from rangevital.io.reasons import count_reasons, reason_text


def describe_recording(recording: xr.Dataset, progress: Callable[[float], None]) -> dict[str, Any]:
    """Return a recording's facts as plain values; None is unknown. Counting the lost frames reads the whole file."""
    frame_rate_hz, frames = schema.validate_recording(recording), recording.sizes[schema.TIME]
    lost = 0
    for block in frame_blocks(recording):
        lost += int(np.sum(~recording[schema.VALID][block].values))
        progress(block.stop / frames)
    range_m = recording[schema.RANGE].values if schema.IQ in recording else np.array([np.nan])
    first_m, last_m = (None if np.isnan(edge) else float(edge) for edge in range_m[[0, -1]])
    attrs = {name: value.item() if isinstance(value, np.generic) else value for name, value in recording.attrs.items()}
    return {
        **{name: attrs.get(name) for name in (schema.SOURCE, schema.FORMAT, schema.DEVICE)},
        "samples": schema.IQ if schema.IQ in recording else schema.MOTION,
        "frames": frames,
        "lost_frames": lost,
        schema.FRAME_RATE: frame_rate_hz,
        "duration_s": frames / frame_rate_hz,
        "channels": recording.sizes.get(schema.CHANNEL, 1),
        "range_cells": len(range_m),
        "first_range_m": first_m,
        "last_range_m": last_m,
        "leakage_cells": int(recording[schema.LEAKAGE].sum()) if schema.LEAKAGE in recording.coords else 0,
        **{name: attrs.get(name) for name in (schema.CARRIER, schema.BANDWIDTH, schema.PHASE_SIGN, schema.START_TIME)},
        schema.MARKERS: len(schema.markers(recording)),
        schema.NOTES: attrs[schema.NOTES].splitlines(),
    }


def summarise_vitals(vitals: xr.Dataset) -> list[str]:
    """Return a few lines on each person (states, place, median rates, why some are missing, events), and the notes."""
    numbers, lines = vitals[schema.PERSON].values, []
    for number in numbers:
        own = _summarise_person(vitals.sel({schema.PERSON: number}), number)
        lines += [f"person {number}: {own[0]}", *(f"  {line}" for line in own[1:])] if len(numbers) > 1 else own
    return lines + [f"note: {note}" for note in vitals.attrs[schema.NOTES].splitlines()]


def _summarise_person(person: xr.Dataset, number: int) -> list[str]:
    windows = person.sizes[schema.WINDOW]
    states = ", ".join(f"{count} {state}" for state, count in Counter(person[schema.STATE].values).most_common())
    range_m, angle_deg = (person[name].to_series().dropna().median() for name in (schema.RANGE_M, schema.ANGLE))
    place = f"; at {range_m:.2f} m" * math.isfinite(range_m) + f", {angle_deg:.0f} degrees" * math.isfinite(angle_deg)
    lines = [f"{windows} window{'s' * (windows != 1)}: {states}{place}"]
    for vital, (rate, confidence) in schema.RATES.items():
        given = person[[rate, confidence]].dropna(schema.WINDOW)
        lines.append(
            f"{vital}: median {float(given[rate].median()):.1f} a minute, confidence "
            f"{float(given[confidence].median()):.2f}, in {given[rate].size} of {windows}"
            if given[rate].size
            else f"{vital}: no rate"
        )
        lines += [f"  withheld in {count}: {reason_text(reason)}" for reason, count in count_reasons(person, vital)]
    own = {kind: person[f"{kind}_{schema.PERSON}"].values == number for kind in schema.EVENTS if kind in person.dims}
    if any(map(np.any, own.values())):
        good = int(person["beat_good"].values[own["beat"]].sum())
        lines.append(
            f"breaths: {own['breath'].sum()}, pauses: {own['pause'].sum()}, beats: {own['beat'].sum()} ({good} good)"
        )
    return lines

"""Short descriptions of a recording and of a result."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.io.lazy import frame_blocks
from rangevital.io.reasons import count_reasons, reason_text
from rangevital.report.findings import events_text, place_text
from rangevital.report.labels import STATE_LABELS, count_of, percent_text
from rangevital.report.selection import event_column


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
        own = _summarise_person(vitals.sel({schema.PERSON: number}))
        lines += [f"person {number}: {own[0]}", *(f"  {line}" for line in own[1:])] if len(numbers) > 1 else own
    return lines + [f"note: {note}" for note in vitals.attrs[schema.NOTES].splitlines()]


def _summarise_person(own: xr.Dataset) -> list[str]:
    windows = own.sizes[schema.WINDOW]
    counts = Counter(own[schema.STATE].values).most_common()
    states = ", ".join(f"{count} {STATE_LABELS.get(state, state)}" for state, count in counts)
    lines = [f"{count_of(windows, 'window')}: {states}"]
    if place := place_text(own):
        lines[0] += f"; at {place}"
    for vital, (rate, confidence) in schema.RATES.items():
        given = own[[rate, confidence]].dropna(schema.WINDOW)
        if count := given[rate].size:
            lines.append(
                f"{vital}: median {float(given[rate].median()):.1f} {schema.RATE_UNITS[vital]}, confidence "
                f"{float(given[confidence].median()):.2f}, in {count} of {count_of(windows, 'window')} "
                f"({percent_text(count, windows)})"
            )
        else:
            lines.append(f"{vital}: no rate")
        for reason, count in count_reasons(own, vital):
            lines.append(f"  withheld in {count_of(count, 'window')}: {reason_text(reason)}")
    if any(len(event_column(own, kind, schema.PERSON)) for kind in schema.EVENTS):
        lines.append(events_text(own))
    return lines

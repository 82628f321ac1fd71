"""A result as channels at one sample rate, with annotations: the form that EDF, WFDB and MNE share."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from rangevital import schema
from rangevital.dsp.arrays import Mask, Real
from rangevital.io.table import event_columns

LABELS = {  # short enough for the margin of MNE's plot
    schema.RAW_DISPLACEMENT: "Raw motion",
    schema.DISPLACEMENT: "Motion",
    schema.BREATHING_WAVEFORM: "Resp wave",
    schema.HEART_WAVEFORM: "Pulse wave",
    schema.BREATHING_RATE: "Resp rate",
    schema.BREATHING_CONFIDENCE: "Resp conf",
    schema.HEART_RATE: "Heart rate",
    schema.HEART_CONFIDENCE: "Heart conf",
}
_RATE_VARIABLES = (*schema.RATES["breathing"], *schema.RATES["heart"])
_GAP_TEXTS = {
    schema.RAW_DISPLACEMENT: "gap",
    schema.BREATHING_RATE: "no breathing rate",
    schema.HEART_RATE: "no heart rate",
}


class Channel(NamedTuple):
    """One variable of one person, at every frame."""

    variable: str
    person: int
    unit: str
    values: Real


class Annotation(NamedTuple):
    """An event, a marker or a gap."""

    time_s: float  # from the result's first frame
    length_s: float
    text: str


def numbered(text: str, person: int) -> str:
    """Add the person's number to a label, from the second person on."""
    return f"{text} {person}" if person > 1 else text


def sample_rate_hz(vitals: xr.Dataset) -> float:
    """Return the waveforms' samples a second."""
    time_s = vitals[schema.TIME].values
    return (len(time_s) - 1) / (time_s[-1] - time_s[0])


def first_frame_utc(vitals: xr.Dataset) -> datetime | None:
    """Return when the waveforms' first sample was taken, if that is known."""
    unix_s = schema.window_unix_s(vitals)[0] + vitals[schema.TIME].values[0] - vitals[schema.START].values[0]
    return datetime.fromtimestamp(unix_s, UTC) if np.isfinite(unix_s) else None


def channels_of(vitals: xr.Dataset) -> list[Channel]:
    """Return the waveforms and rates. A frame has those of the window with the nearest middle, if that covers it."""
    schema.require_content(vitals)
    time_s, start_s, end_s = (vitals[name].values for name in (schema.TIME, schema.START, schema.END))
    middle_s = (start_s + end_s) / 2
    nearest = np.searchsorted((middle_s[1:] + middle_s[:-1]) / 2, time_s)
    is_covered = (time_s >= start_s[nearest]) & (time_s <= end_s[nearest])
    channels = []
    for person in vitals[schema.PERSON].values.tolist():
        for name in (*schema.WAVEFORMS, *_RATE_VARIABLES):
            values = vitals[name].sel({schema.PERSON: person}).values.astype(float)
            if name in _RATE_VARIABLES:
                values = np.where(is_covered, values[nearest], np.nan)
            channels.append(Channel(name, person, vitals[name].units, values))
    return channels


def annotations_of(vitals: xr.Dataset, channels: list[Channel]) -> list[Annotation]:
    """Return the events, the markers and every gap, in order of time."""
    time_s = vitals[schema.TIME].values
    spans = [(at_s, at_s, _printable(label)) for at_s, label in schema.markers(vitals)]
    if "breath" in vitals.dims:
        spans += _event_spans(vitals)
    annotations = [
        Annotation(float(np.clip(first_s, time_s[0], time_s[-1]) - time_s[0]), last_s - first_s, text)
        for first_s, last_s, text in spans
    ]
    for channel in channels:
        if text := _GAP_TEXTS.get(channel.variable):
            annotations += stretches(np.isnan(channel.values), sample_rate_hz(vitals), numbered(text, channel.person))
    return sorted(annotations)


def stretches(mask: Mask, rate_hz: float, text: str) -> list[Annotation]:
    """Return an annotation for each run of frames in which `mask` is true."""
    runs = ndimage.find_objects(ndimage.label(mask)[0])
    return [Annotation(run.start / rate_hz, (run.stop - run.start) / rate_hz, text) for (run,) in runs]


def _printable(label: str) -> str:
    """EDF parts its annotations with control characters."""
    return "".join(character if character.isprintable() else " " for character in label)


def _event_spans(vitals: xr.Dataset) -> list[tuple[float, float, str]]:
    """Return the start, the end and the text of each half of a breath, each pause and each beat."""
    breaths, pauses, beats = (event_columns(vitals, kind) for kind in ("breath", "pause", "beat"))
    spans = []
    for person, inhale_s, exhale_s, end_s, _ in zip(*breaths.values(), strict=True):
        spans.append((inhale_s, exhale_s, numbered("inhale", person)))
        spans.append((exhale_s, end_s, numbered("exhale", person)))
    for person, start_s, length_s in zip(*pauses.values(), strict=True):
        spans.append((start_s, start_s + length_s, numbered("pause", person)))
    for person, at_s, is_good in zip(beats[schema.PERSON], beats["time_s"], beats["good"], strict=True):
        spans.append((at_s, at_s, numbered("beat" if is_good else "unsure beat", person)))
    return spans

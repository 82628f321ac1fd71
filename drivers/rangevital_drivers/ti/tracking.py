"""The rates that TI's people-tracking firmware works out itself, as rows. It knows no files or ports."""

import math
import struct

from rangevital import schema
from rangevital_drivers.ti.tlv import whole_values

_TRACK_LIST = 1010
_VITALS = 1040
_VITALS_BYTES = 136
_HELD_BREATH = 0.02  # of the firmware's breathing deviation, as in TI's own display
_MOST_BPM = 300


def tracked_rows(frame: bytes, cell_m: float) -> list[dict[str, object]]:
    """Return a row for each report of vitals in a frame.

    The firmware reports them for an empty room too. Like TI's own display, this believes them only beside a track.
    """
    values = whole_values(frame)
    has_track = any(kind == _TRACK_LIST and payload for kind, payload in values)
    reports = [payload for kind, payload in values if kind == _VITALS and len(payload) == _VITALS_BYTES]
    return [_row(report, cell_m, has_track=has_track) for report in reports]


def _row(report: bytes, cell_m: float, *, has_track: bool) -> dict[str, object]:
    track, cell, deviation, heart_bpm, breathing_bpm = struct.unpack_from("<HH3f", report)
    if not (has_track and deviation > 0):
        state = schema.State.NOBODY
    elif deviation < _HELD_BREATH:
        state = schema.State.NO_BREATHING
    else:
        state = schema.State.STILL
    return {
        schema.PERSON: track + 1,
        schema.RANGE_M: cell * cell_m,
        schema.BREATHING_RATE: _rate_bpm(breathing_bpm) if state == schema.State.STILL else math.nan,
        schema.HEART_RATE: _rate_bpm(heart_bpm),
        schema.STATE: state.value,
        schema.STAGES: "ti-firmware",
    }


def _rate_bpm(reported_bpm: float) -> float:
    """The first reports have 0 in place of a rate."""
    return reported_bpm if 0 < reported_bpm < _MOST_BPM else math.nan

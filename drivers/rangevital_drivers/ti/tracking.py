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
    breathing_reason = _reason("breathing", breathing_bpm, state)
    heart_reason = _reason("heart", heart_bpm, state)
    return {
        schema.PERSON: track + 1,
        schema.RANGE_M: cell * cell_m,
        schema.BREATHING_RATE: math.nan if breathing_reason else breathing_bpm,
        schema.HEART_RATE: math.nan if heart_reason else heart_bpm,
        schema.STATE: state.value,
        schema.STAGES: "ti-firmware",
        schema.BREATHING_REASON: breathing_reason,
        schema.HEART_REASON: heart_reason,
    }


def _reason(vital: schema.Vital, reported_bpm: float, state: schema.State) -> str:
    """Return why a reported rate is withheld, or nothing."""
    if state == schema.State.NOBODY:
        return schema.Reason.NOBODY.value
    if state == schema.State.NO_BREATHING and vital == "breathing":
        return schema.Reason.NO_BREATHING.value
    if not 0 < reported_bpm < _MOST_BPM:  # The firmware reports 0 until it has found a rhythm.
        return schema.Reason.WEAK.value
    return ""

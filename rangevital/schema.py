"""What a recording and a result are. The one place that spells their names, dimensions and units."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from rangevital.errors import DataError, SettingsError
from rangevital.window_axis import for_display

# Dimensions
TIME, CHANNEL, RANGE, WINDOW, PERSON = "time", "channel", "range", "window", "person"

# Recording variables
IQ, MOTION, VALID, VELOCITY = "iq", "motion", "valid", "velocity_m_s"
LEAKAGE = "leakage"  # an optional coordinate over range
UNIX_TIME = "unix_s"  # an optional coordinate over time, and of a result over window
ANTENNA_X, ANTENNA_Y, ANTENNA_PHASE = "antenna_x", "antenna_y", "antenna_phase_rad"  # optional, over channel

# Attributes
DEVICE, FRAME_RATE, CARRIER, BANDWIDTH = "device", "frame_rate_hz", "carrier_hz", "bandwidth_hz"
SOURCE_DIGEST = "source_digest"
START_TIME, PHASE_SIGN, SOURCE, NOTES = "start_time", "phase_sign", "source", "notes"
FORMAT, CONFIG, MARKERS = "format", "config", "markers"
PIPELINE, PARAMETERS, VERSION = "pipeline", "parameters", "rangevital_version"
TUNING, OUTSIDE_STAGES = "tuning", "outside_stages"
FINGERPRINT = "fingerprint"  # of the input and the settings, for `process --resume`
UNCUT_MARKERS = "uncut_markers"  # of a cropped result: all markers, by which a reference is still aligned

# Vitals variables
START, END, RANGE_M, ANGLE, STATE, STAGES = "start_s", "end_s", "range_m", "angle_deg", "state", "stages"
BREATHING_RATE, BREATHING_CONFIDENCE = "breathing_bpm", "breathing_confidence"
HEART_RATE, HEART_CONFIDENCE = "heart_bpm", "heart_confidence"
SINCE_BREATH = "since_breath_s"
BREATHING_REASON, HEART_REASON = "breathing_reason", "heart_reason"
MOVEMENT, START_UTC = "movement_mm_s", "start_utc"
RAW_DISPLACEMENT, DISPLACEMENT = "raw_displacement", "displacement"
BREATHING_WAVEFORM, HEART_WAVEFORM = "breathing_waveform", "heart_waveform"


class State(StrEnum):
    """What a window shows of one person."""

    STILL = "still"
    MOVING = "moving"
    NO_BREATHING = "no-breathing"
    NOBODY = "nobody"
    NO_DATA = "no-data"


class Reason(StrEnum):
    """Why a rate is withheld. `REASON_TEXTS` explains each."""

    NOBODY = "nobody"
    NO_DATA = "no-data"
    MOVEMENT = "movement"
    NO_BREATHING = "no-breathing"
    WEAK = "weak"
    AMBIGUOUS = "ambiguous"
    OUTSIDE_BAND = "outside-band"
    NOT_VITAL = "not-vital"
    ARTEFACT = "artefact"
    FRAME_RATE = "frame-rate"
    METHOD = "method"


REASON_TEXTS = {
    Reason.NOBODY: "nobody was detected",
    Reason.NO_DATA: "too many frames were lost",
    Reason.MOVEMENT: "body movement hid it",
    Reason.NO_BREATHING: "the breath was held",
    Reason.WEAK: "no rhythm stood clear of the noise",
    Reason.AMBIGUOUS: "the estimates disagreed on the rate",
    Reason.OUTSIDE_BAND: "the rate lay outside the band that was searched",
    Reason.NOT_VITAL: "the motion was unlike a chest's, as that of a machine or a curtain is",
    Reason.ARTEFACT: "the rhythm was that of the radar's own gaps or steps",
    Reason.FRAME_RATE: "the frame rate was too low",
    Reason.METHOD: "the pipeline's method did not suit the echo",
}

Vital = Literal["breathing", "heart"]
RATES: dict[Vital, tuple[str, str]] = {
    "breathing": (BREATHING_RATE, BREATHING_CONFIDENCE),
    "heart": (HEART_RATE, HEART_CONFIDENCE),
}
REASONS: dict[Vital, str] = {"breathing": BREATHING_REASON, "heart": HEART_REASON}
RATE_UNITS: dict[Vital, str] = {"breathing": "breaths/min", "heart": "beats/min"}
TOLERANCE_BPM: dict[Vital, float] = {"breathing": 2.0, "heart": 5.0}  # Confidence is the chance of being this close.
WAVEFORMS = (RAW_DISPLACEMENT, DISPLACEMENT, BREATHING_WAVEFORM, HEART_WAVEFORM)
_FIRST_ROW = (RANGE_M, ANGLE, BREATHING_RATE, BREATHING_CONFIDENCE, HEART_RATE, HEART_CONFIDENCE, STATE, STAGES)
ROW = (*_FIRST_ROW, MOVEMENT, BREATHING_REASON, HEART_REASON, SINCE_BREATH)  # Older results have only the first.

# Each kind of event is a dimension. Its columns are the variables KIND_COLUMN, with these long names and units.
EVENTS: dict[str, dict[str, tuple[str, str | None]]] = {
    "breath": {
        "inhale_s": ("start of breathing in", "s"),
        "exhale_s": ("start of breathing out", "s"),
        "end_s": ("end of breathing out", "s"),
        "depth": ("depth of the breath", None),  # in the waveforms' unit
    },
    "pause": {"start_s": ("start of the pause in breathing", "s"), "length_s": ("length of the pause", "s")},
    "beat": {
        "time_s": ("time of the heartbeat", "s"),
        "interval_ms": ("time since the beat before", "ms"),
        "clarity": ("match of the nine beats around with the others, in deviations of the noise", "1"),
        "good": ("1 if the beat is in a stretch that is good enough for intervals", "1"),
    },
    "hrv": {
        "start_s": ("first beat of the good stretch", "s"),
        "end_s": ("last beat of the good stretch", "s"),
        "intervals": ("number of intervals", "1"),
        "mean_interval_ms": ("mean interval", "ms"),
        "sdnn_ms": ("standard deviation of the intervals", "ms"),
        "rmssd_ms": ("RMS of successive differences of the intervals", "ms"),
    },
}

_DIMENSIONS = {IQ: (TIME, CHANNEL, RANGE), MOTION: (TIME,), VALID: (TIME,), VELOCITY: (TIME, RANGE)}
_LABELS = {  # long name, unit
    TIME: ("time since the first frame", "s"),
    UNIX_TIME: ("start, counted from 1970 in UTC", "s"),
    RANGE: ("range", "m"),
    IQ: ("complex echo", "1"),
    MOTION: ("demodulated motion", "1"),
    VALID: ("frame is whole", None),
    VELOCITY: ("radial velocity, positive toward the radar", "m s-1"),
    ANTENNA_X: ("place of the virtual antenna to the right, in half wavelengths", "1"),
    ANTENNA_Y: ("height of the virtual antenna, in half wavelengths", "1"),
    ANTENNA_PHASE: ("phase that the channel adds", "rad"),
    START: ("start of the window", "s"),
    END: ("end of the window", "s"),
    RANGE_M: ("range of the person", "m"),
    ANGLE: ("azimuth of the person", "degree"),
    BREATHING_RATE: ("breathing rate", "min-1"),
    BREATHING_CONFIDENCE: ("confidence in the breathing rate", "1"),
    HEART_RATE: ("heart rate", "min-1"),
    HEART_CONFIDENCE: ("confidence in the heart rate", "1"),
    STATE: ("state of the person", None),
    STAGES: ("stages that ran", None),
    SINCE_BREATH: ("time from the end of the last breath to the end of the window", "s"),
    BREATHING_REASON: ("why the breathing rate is withheld", None),
    HEART_REASON: ("why the heart rate is withheld", None),
    MOVEMENT: ("RMS speed of the body, without breathing", "mm s-1"),
    **{f"{kind}_{column}": label for kind, columns in EVENTS.items() for column, label in columns.items()},
    RAW_DISPLACEMENT: ("displacement toward the radar, before compensation", None),
    DISPLACEMENT: ("displacement toward the radar, after compensation", None),
    BREATHING_WAVEFORM: ("breathing displacement", None),
    HEART_WAVEFORM: ("heartbeat displacement", None),
}


def make_recording(
    samples: ArrayLike,
    *,
    frame_rate_hz: float,
    device: str = "array",
    range_m: ArrayLike | None = None,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
    valid: ArrayLike | None = None,
    phase_sign: Literal["known", "assumed"] = "assumed",
    notes: Iterable[str] = (),
) -> xr.Dataset:
    """Wrap evenly spaced frames in memory as a recording.

    Complex `samples` are (time,), (time, range) or (time, channel, range); real ones are a demodulated trace (time,).
    Frames that are not finite are never valid.
    """
    array = np.asarray(samples)
    name, shape = sample_layout(array.shape, array.dtype)
    array = array.reshape(shape).astype(np.complex64 if name == IQ else np.float64)
    whole = finite_frames(array)
    if valid is not None:
        if np.shape(valid) != whole.shape:
            raise DataError(f"valid has shape {np.shape(valid)}, but there are {len(whole)} frames. Give one a frame.")
        whole &= np.asarray(valid, dtype=bool)
    attrs = {DEVICE: device, CARRIER: carrier_hz, BANDWIDTH: bandwidth_hz, PHASE_SIGN: phase_sign}
    variables = {name: array, VALID: whole}
    return assemble_recording(variables, frame_rate_hz=frame_rate_hz, range_m=range_m, attrs=attrs, notes=notes)


def finite_frames(samples: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which frames, along the first axis, hold no NaN or infinity. No other frame is valid."""
    return np.all(np.isfinite(samples), axis=tuple(range(1, samples.ndim)))


def sample_layout(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[str, tuple[int, ...]]:
    """Return the variable that samples of this shape and type belong in, and their shape there."""
    if 0 not in shape and dtype.kind == "c" and 1 <= len(shape) <= 3:
        return IQ, (shape[0], *(1,) * (3 - len(shape)), *shape[1:])
    if 0 not in shape and dtype.kind in "fiu" and len(shape) == 1:
        return MOTION, shape
    raise DataError(
        f"Samples of shape {shape} and type {dtype} are no recording. Give complex I + jQ as (time,), (time, range) "
        "or (time, channel, range), or a real trace as (time,)."
    )


def assemble_recording(
    variables: Mapping[str, Any],
    *,
    frame_rate_hz: float,
    range_m: ArrayLike | None,
    attrs: Mapping[str, Any],
    notes: Iterable[str] = (),
) -> xr.Dataset:
    """Label arrays that have their final shapes, in memory or lazy. Attributes that are None are left out."""
    if not 0 < frame_rate_hz < np.inf:
        raise SettingsError(f"A frame rate of {frame_rate_hz:g} cannot be. Give the frames a second, above 0.")
    coords = {TIME: np.arange(variables[VALID].shape[0]) / frame_rate_hz}
    if IQ in variables:
        cells = variables[IQ].shape[-1]
        coords[RANGE] = np.full(cells, np.nan) if range_m is None else np.ravel(range_m).astype(float)
        if len(coords[RANGE]) != cells:
            raise DataError(
                f"range_m has {len(coords[RANGE])} values, but the samples have {cells} range bins. "
                "Put time on their first axis and range on their last."
            )
    known = {name: value for name, value in attrs.items() if value is not None}
    recording = xr.Dataset(
        {name: xr.Variable(_DIMENSIONS[name], data) for name, data in variables.items()},
        coords,
        {**known, FRAME_RATE: float(frame_rate_hz), NOTES: notes if isinstance(notes, str) else "\n".join(notes)},
    )
    validate_recording(recording)
    return _label(recording)


def mark_leakage(recording: xr.Dataset, cells: NDArray[np.bool_]) -> None:
    """Note in place which range bins hold the direct path between the antennas, where nobody is sought."""
    recording.coords[LEAKAGE] = xr.Variable(RANGE, cells & ~cells.all(), {"long_name": "direct path; not searched"})


def place_antennas(recording: xr.Dataset, x: ArrayLike, y: ArrayLike = 0, phase_rad: ArrayLike = 0) -> None:
    """Note in place where each channel's virtual antenna is, in half wavelengths, and the phase that it adds.

    Seen from behind the radar, `x` is to the right and `y` up. NaN is unknown.
    """
    for name, values in {ANTENNA_X: x, ANTENNA_Y: y, ANTENNA_PHASE: phase_rad}.items():
        recording.coords[name] = CHANNEL, np.full(recording.sizes[CHANNEL], values, dtype=float)
    _label(recording)


def unix_times_s(recording: xr.Dataset, time_s: NDArray[Any]) -> NDArray[Any]:
    """Return these times of a recording on the host's clock, if that was kept, or from its start time. Else NaN."""
    if UNIX_TIME in recording.coords:
        own_s = recording[TIME].values
        return time_s + np.interp(time_s, own_s, recording[UNIX_TIME].values - own_s)
    start = datetime.fromisoformat(recording.attrs[START_TIME]) if recording.attrs.get(START_TIME) else None
    return time_s + (start.timestamp() if start and start.tzinfo else np.nan)


def window_unix_s(vitals: xr.Dataset) -> NDArray[Any]:
    """Return when each window of a result starts, or NaN."""
    return vitals[UNIX_TIME].values if UNIX_TIME in vitals.coords else unix_times_s(vitals, vitals[START].values)


def markers(dataset: xr.Dataset) -> list[tuple[float, str]]:
    """Return the time and the label of each event that was marked during a live run."""
    return [(float(time_s), str(label)) for time_s, label in json.loads(dataset.attrs.get(MARKERS, "[]"))]


def validate_recording(recording: xr.Dataset) -> float:
    """Raise DataError unless this is a recording. Return its frame rate, which the time axis decides."""
    if not isinstance(recording, xr.Dataset) or (IQ in recording) == (MOTION in recording) or VALID not in recording:
        raise DataError(
            f"This is not a recording, which is a Dataset with {VALID!r} and one of {IQ!r} and {MOTION!r}. "
            "Make one with rangevital.open_recording or rangevital.make_recording."
        )
    for name, dimensions in _DIMENSIONS.items():
        if name in recording and recording[name].dims != dimensions:
            raise DataError(
                f"{name!r} is over {recording[name].dims}, not {dimensions}. Transpose it, or select with a list "
                "such as isel(channel=[0]) so that the dimension stays."
            )
    if not recording.sizes[TIME]:
        raise DataError("The recording has no frames. Check the times that were selected from it.")
    if IQ in recording and recording[IQ].dtype.kind != "c":
        raise DataError(f"{IQ!r} has type {recording[IQ].dtype}. Give complex I + jQ, or a real trace as {MOTION!r}.")
    carrier_hz = recording.attrs.get(CARRIER)
    if carrier_hz is not None and not 1e8 <= carrier_hz <= 1e12:
        raise DataError(f"A carrier of {carrier_hz:g} Hz is no radar's. Give it in hertz, such as 5.8e9.")
    steps_s = np.diff(recording[TIME].values)
    if not len(steps_s):
        return float(recording.attrs.get(FRAME_RATE, 1.0))
    if TIME not in recording.coords or not steps_s.min() > 0.999 * steps_s.max() > 0:
        raise DataError(f"{TIME!r} does not rise in even steps. Keep every frame, and mark bad ones in {VALID!r}.")
    return float(f"{1 / steps_s.mean():.12g}")


def make_vitals(
    *,
    start_s: ArrayLike,
    end_s: ArrayLike,
    unix_s: ArrayLike = np.nan,
    windows: Mapping[str, ArrayLike],
    time_s: ArrayLike,
    waveforms: Mapping[str, ArrayLike],
    waveform_unit: str,
    events: Sequence[Mapping[str, Mapping[str, NDArray[Any]]]],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label a result: `windows` holds the `ROW` variables over (window, person), `waveforms` over (time, person).

    `events` has each person's columns of each kind.
    """
    variables = {name: xr.Variable((WINDOW, PERSON), windows[name]) for name in ROW}
    variables |= {name: xr.Variable((TIME, PERSON), waveforms[name], {"units": waveform_unit}) for name in WAVEFORMS}
    people = 1 + np.arange(variables[STATE].shape[1], dtype=np.int32)
    for kind, columns in EVENTS.items():
        counts = [len(own[kind][next(iter(columns))]) for own in events]
        variables[f"{kind}_{PERSON}"] = xr.Variable(kind, np.repeat(people, counts))
        for column in columns:
            variables[f"{kind}_{column}"] = xr.Variable(kind, np.concatenate([own[kind][column] for own in events]))
    variables["breath_depth"].attrs["units"] = waveform_unit
    coords = {START: (WINDOW, start_s), END: (WINDOW, end_s), TIME: time_s, PERSON: people}
    if np.isfinite(unix_s).all():
        coords[UNIX_TIME] = WINDOW, unix_s
    return for_display(_label(xr.Dataset(variables, coords, attrs)))


def validate_vitals(vitals: xr.Dataset) -> None:
    """Raise DataError unless this is a result."""
    if not isinstance(vitals, xr.Dataset):
        raise DataError(
            f"A {type(vitals).__name__} is not a result. Get one from rangevital.process or rangevital.open_vitals."
        )
    if WINDOW not in vitals.dims and (IQ in vitals or MOTION in vitals):
        raise DataError("This is a recording, and not a result. Get its result with rangevital.process(recording).")
    for name in _FIRST_ROW:
        if name not in vitals:
            raise DataError(f"This is not a result of rangevital.process: it lacks {name!r} over window and person.")
        if vitals[name].dims != (WINDOW, PERSON):
            raise DataError(
                f"This is not a result of rangevital.process: {name!r} is over {vitals[name].dims}, not window and "
                "person. Select with a list, such as sel(person=[1]), so that the dimension stays."
            )


def require_content(vitals: xr.Dataset) -> None:
    """Raise DataError if a selection has left a result without windows or waveforms."""
    if not vitals.sizes[WINDOW] or vitals.sizes.get(TIME, 0) < 2:
        raise DataError(
            f"This result has {vitals.sizes[WINDOW]} windows and {vitals.sizes.get(TIME, 0)} frames. Check the times "
            "that were selected from it, or cut it with rangevital.crop."
        )


def _label(dataset: xr.Dataset) -> xr.Dataset:
    for name in _LABELS.keys() & dataset.variables.keys():
        long_name, unit = _LABELS[name]
        dataset.variables[name].attrs |= {"long_name": long_name} | ({"units": unit} if unit else {})
    return dataset

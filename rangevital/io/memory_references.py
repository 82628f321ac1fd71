"""References that are in memory already: a mapping of arrays, a pandas DataFrame or an MNE Raw."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rangevital.dsp.arrays import Real
from rangevital.errors import DataError, SettingsError
from rangevital.io import dates
from rangevital.io.names import words
from rangevital.io.references import (
    MARKER_WORDS,
    ReferenceOptions,
    Signal,
    Signals,
    WallClock,
    is_time_name,
    timed_signals,
)
from rangevital.io.text import setting

_NEUROKIT_ROLES = {"ECG_R_Peaks": "beats", "PPG_Peaks": "beats", "RSP_Peaks": "breaths"}
_MNE_ROLES = {"ecg": "ecg", "resp": "belt"}  # by channel type
_UNKNOWN_YEAR = 1985  # EDF's earliest date stands for an unknown one.


class Held(NamedTuple):
    """What a reference in memory holds."""

    signals: Signals
    known_roles: dict[str, str]  # of the signals whose origin tells what they are, by name


def is_raw(reference: object) -> bool:
    """Tell whether this is an MNE Raw, without importing MNE: whoever has one has imported it."""
    return "mne" in sys.modules and isinstance(reference, sys.modules["mne"].io.BaseRaw)


def from_mapping(arrays: Mapping[Any, Any], options: ReferenceOptions, notes: list[str]) -> Held:
    """Take arrays as the columns of a table. A pair is a signal with its own sample rate or times."""
    columns, numbers, paired, markers = {}, {}, {}, []
    for key, value in arrays.items():
        name = str(key)
        if name == "markers":
            markers = _marker_pairs(value)
        elif isinstance(value, tuple) and len(value) == 2 and np.ndim(value[0]):
            paired[name] = _paired_signal(name, *value)
        elif isinstance(value, int | float | np.number):
            numbers[" ".join(words(name))] = float(value)
        elif not (value is None or isinstance(value, str | Mapping)):  # NeuroKit2 lists its methods among its peaks.
            columns[name] = _column(name, value, options)
    for role in {"beats", "breaths"} & columns.keys():
        if len(columns[role]) > 2 and (np.diff(columns[role]) == 1).all() and not options.channels:
            columns[f"{role}_s"] = columns.pop(role)  # In a table, 1, 2, 3 would be a count. Here they are times.
    signals = timed_signals(columns, options, numbers, notes)
    signals.by_name.update(paired)
    signals.markers.extend(markers)
    return Held(signals, _NEUROKIT_ROLES)


def from_frame(frame: pd.DataFrame, options: ReferenceOptions, notes: list[str]) -> Held:
    """Take the columns of numbers and dates. The index is the time if its type or its name says so."""
    if not frame.columns.is_unique:
        raise DataError(f"Several columns are called {frame.columns[frame.columns.duplicated()][0]!r}. Rename them.")
    arrays = {str(name): column for name, column in frame.infer_objects().items() if column.dtype.kind in "biufmM"}
    index_name = str(frame.index.name)
    if is_time_name(index_name):
        arrays.setdefault(index_name, frame.index)
    elif frame.index.dtype.kind in "fmM":
        arrays.setdefault("time", frame.index)
    columns = {name: _column(name, values, options) for name, values in arrays.items()}
    rate = {"sampling rate": columns["sampling_rate"][0]} if len(columns.get("sampling_rate", ())) else {}
    signals = timed_signals(columns, options, rate, notes)

    time_s = next((each.time_s for name, each in signals.by_name.items() if not is_time_name(name)), None)
    for name, column in frame.items():
        if str(name) not in columns and MARKER_WORDS & set(words(str(name))) and time_s is not None:
            labels = column.astype("string").fillna("")
            is_new = ((labels != labels.shift(fill_value="")) & ~labels.isin(["", "0"])).to_numpy(bool)
            signals.markers.extend(zip(time_s[is_new].tolist(), labels[is_new], strict=True))
    return Held(signals, _NEUROKIT_ROLES)


def from_raw(raw: Any, notes: list[str]) -> Held:
    """Take a Raw's channels by name, without their samples: an EEG may be large, and `raw_signal` reads one."""
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    usable = [name for name in raw.ch_names if name not in raw.info["bads"]]
    known_roles = {name: _MNE_ROLES[types[name]] for name in usable if types[name] in _MNE_ROLES}
    if raw.first_time:
        notes.append(f"The Raw's times count from its first sample, which has a first_time of {raw.first_time:g} s.")

    annotations = zip(raw.annotations.onset - raw.first_time, raw.annotations.description, strict=True)
    markers = [(float(at_s), str(text)) for at_s, text in annotations if not text.lower().startswith(("bad", "edge"))]
    for name in usable:
        if types[name] == "stim":
            codes = np.nan_to_num(raw.get_data([raw.ch_names.index(name)])[0])
            onsets = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
            markers += [(at / raw.info["sfreq"], f"{codes[at]:g}") for at in onsets]

    signals = Signals({name: Signal(np.empty(0), None) for name in usable}, markers)
    date = raw.info["meas_date"]
    if date and date.year > _UNKNOWN_YEAR:
        # MNE calls every date UTC, though most formats, such as EDF, hold the local time.
        signals = signals._replace(wall_clock=WallClock(date.timestamp() + raw.first_time, is_aside=True))
    return Held(signals, known_roles)


def raw_signal(raw: Any, name: str) -> Signal:
    """Read one channel of a Raw. What is annotated as bad becomes a gap."""
    values = raw.get_data([raw.ch_names.index(name)], reject_by_annotation="NaN", verbose=False)[0]
    return Signal(values, raw.times, raw.info["sfreq"])


def _marker_pairs(pairs: Any) -> list[tuple[float, str]]:
    try:
        return [(float(time_s), str(label)) for time_s, label in pairs]
    except (TypeError, ValueError) as error:
        raise DataError("'markers' is no list of pairs. Give times and labels, as in [(12.5, 'task')].") from error


def _paired_signal(name: str, samples: Any, timing: Any) -> Signal:
    values = _column(name, samples, ReferenceOptions())
    if np.ndim(timing) == 0:
        rate_hz = setting(timing, f"The sample rate of {name!r}", 1e-6)
        return Signal(values, np.arange(len(values)) / rate_hz, rate_hz)
    time_s = _column(name, timing, ReferenceOptions())
    if len(time_s) != len(values):
        raise DataError(f"{name!r} has {len(values)} values but {len(time_s)} times. Give (values, times_s).")
    return Signal(values, time_s)


def _column(name: str, values: Any, options: ReferenceOptions) -> Real:
    """Return a row of numbers. Dates and durations become the numbers that a table's would."""
    try:
        if not isinstance(values, pd.Series | pd.Index):
            values = np.ma.asarray(values).squeeze()
        series = pd.Series(values).infer_objects()
        if series.dtype.kind == "M":
            return _date_numbers(series, options.time_zone)
        if series.dtype.kind == "m":
            return series.dt.total_seconds().to_numpy() / (dates.unit_of_time_s(words(name)) or 1)
        if series.dtype.kind == "c":
            raise TypeError("they are complex")
        return series.to_numpy(float, na_value=np.nan)
    except SettingsError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name!r} is no row of real numbers ({error}). Give one value for each sample or event."
        ) from error


def _date_numbers(moments: pd.Series, time_zone: str | None) -> Real:
    """Spell the earliest as text for `dates`, which knows the zones, and count the others from it."""
    if moments.isna().all():
        return np.full(len(moments), np.nan)
    first = moments.min().floor("s")
    first_us = float(dates.as_numbers([first.isoformat()], None if first.tzinfo else time_zone)[0])
    return first_us + 1e6 * (moments - first).dt.total_seconds().to_numpy()

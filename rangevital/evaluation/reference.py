"""What a reference says of breathing and of the heart, whichever sensor it is from."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, signal

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.dsp.breath_events import PAUSE_S
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.errors import DataError, FormatError, RangevitalError, require
from rangevital.evaluation import intervals
from rangevital.evaluation.roles import ROLES, as_channels, choose_roles
from rangevital.io import memory_references
from rangevital.io.dates import unit_of_time_s
from rangevital.io.missing_option import MissingOptionError
from rangevital.io.names import words
from rangevital.io.references import ReferenceOptions, Signal, Signals, WallClock, read_signals
from rangevital.schema import RATE_UNITS, Vital

_INTERVALS_S: dict[Vital, tuple[float, float]] = {"heart": (0.24, 3.0), "breathing": (0.6, 20.0)}
_GAP_S: dict[Vital, float] = {"heart": 3.0, "breathing": PAUSE_S}  # Like the radar's, a rate leaves out pauses.
_SHORTEST_S = 10.0
_COVERED = 0.7  # of a window, for it to have a true rate
_ECG_RATE_HZ, _PULSE_RATE_HZ, _BELT_RATE_HZ = 320.0, 100.0, 20.0
_MONITOR_HZ = 5.0  # A monitor writes its rates no more often.
_COMMON_RATES_HZ = 10, 20, 25, 32, 50, 64, 80, 100, 128, 200, 250, 256, 360, 400, 500, 512, 1000, 1024, 2000, 2048


class _NoSampleRateError(Exception):
    """A signal spans `sample_count` samples, of which nothing says how long they take."""

    def __init__(self, message: str, sample_count: float) -> None:
        super().__init__(message)
        self.sample_count = sample_count


class _HoldsRatesError(DataError):
    """A signal is no waveform and no list of intervals, and may be the rates of `vital`."""

    def __init__(self, message: str, vital: Vital = "heart") -> None:
        super().__init__(message)
        self.vital = vital


class Track(NamedTuple):
    """One vital of a reference, on the reference's clock."""

    time_s: Real  # of each beat or breath, or else of each of `rate_bpm`
    rate_bpm: Real | None = None
    belt: Signal | None = None
    is_cycle: NDArray[np.bool_] | None = None  # for each step of `time_s`, where a device says that it left beats out

    def mean_bpm(self, vital: Vital, start_s: Real, end_s: Real) -> Real:
        """Return each window's mean rate, counting parts of cycles. NaN where the reference covers too little."""
        steps_s = np.diff(self.time_s)
        cycles, is_known = np.ones(len(steps_s)), steps_s <= max(_GAP_S[vital], 2 * float(np.median(steps_s)))
        if self.rate_bpm is not None:
            cycles = steps_s * (self.rate_bpm[1:] + self.rate_bpm[:-1]) / 120
            is_known = steps_s <= max(_INTERVALS_S[vital][1], 2.5 * float(np.median(steps_s)))
        if self.is_cycle is not None:
            is_known &= self.is_cycle
        counted, covered_s = (
            np.diff(np.interp([start_s, end_s], self.time_s, np.append(0, np.cumsum(part * is_known))), axis=0)[0]
            for part in (cycles, steps_s)
        )
        return np.where(covered_s > _COVERED * (end_s - start_s), 60 * counted / np.maximum(covered_s, 1e-9), np.nan)


class Reference(NamedTuple):
    """The tracks of a file, with what can put them on the radar's clock."""

    name: str
    tracks: dict[Vital, Track]
    markers: list[tuple[float, str]]
    zero_unix_s: float
    doubt: str
    notes: list[str]
    wall_clock: WallClock | None = None  # in place of `zero_unix_s`


def describe_source(source: object) -> str:
    """Return what messages call a reference. Refuse what is none."""
    if isinstance(source, str | os.PathLike):
        return str(Path(source))
    if isinstance(source, pd.DataFrame):
        return "the DataFrame"
    if isinstance(source, Mapping):
        return "the mapping"
    if memory_references.is_raw(source):
        return "the Raw"
    raise DataError(
        f"The reference is of type {type(source).__name__}, which does not say what it holds. Give arrays by role, as "
        f"in {{'beats': times_s}}, or a path, a DataFrame or an MNE Raw. The roles are {', '.join(ROLES)}."
    )


def chosen_signals(
    source: Any, options: ReferenceOptions, duration_s: float, notes: list[str]
) -> tuple[Signals, dict[str, str]]:
    """Return the signals of a file or an object, and the name of the one for each role."""
    known_roles: dict[str, str] = {}
    if isinstance(source, str | os.PathLike):
        signals = read_signals(Path(source), options, notes)
    elif isinstance(source, pd.DataFrame):
        signals, known_roles = memory_references.from_frame(source, options, notes)
    elif isinstance(source, Mapping):
        signals, known_roles = memory_references.from_mapping(source, options, notes)
    else:
        signals, known_roles = memory_references.from_raw(source, notes)
    options = replace(options, channels=signals.channels or options.channels)
    roles = choose_roles(signals.by_name, options, duration_s, known_roles)
    if isinstance(source, Mapping) and known_roles.keys().isdisjoint(roles.values()):  # A key may be misspelt.
        unused = [name for name in signals.by_name if name not in (*roles.values(), "time", "time_s")]
        if unused:
            notes.append(f"These arrays were not compared: {unused}.")
    if memory_references.is_raw(source):
        signals.by_name.update({name: memory_references.raw_signal(source, name) for name in roles.values()})
    return signals, roles


def read_reference(source: Any, options: ReferenceOptions, duration_s: float = np.nan) -> Reference:
    """Read a reference, choose its signals by their names or by `options.channels`, and find their beats and breaths.

    `source` is a path, a mapping, a DataFrame or an MNE Raw. The recording's `duration_s` serves only to suggest an
    option that is missing.
    """
    path = Path(describe_source(source))
    notes: list[str] = []
    tracks = {}
    try:
        signals, roles = chosen_signals(source, options, duration_s, notes)
        for role, name in roles.items():
            notes.append(f"{name!r} was taken as {role} (see --channels).")
            try:
                tracks[ROLES[role][0]] = _track(role, name, signals.by_name[name], notes)
            except _HoldsRatesError as error:
                others = {each: own for each, own in roles.items() if each != role and ROLES[each][0] != error.vital}
                choice = as_channels(others | {f"{error.vital}-rate": name})
                raise MissingOptionError(str(error), "channels", [choice]) from error
    except _NoSampleRateError as error:
        rates_hz, reason = _likely_rates_hz(path, error.sample_count / duration_s)
        raise MissingOptionError(f"{path}: {error}{reason}", "sample_rate_hz", rates_hz) from error
    except MissingOptionError as error:
        raise MissingOptionError(f"{path}: {error}", error.keyword, error.choices) from error
    except RangevitalError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    doubt = "Its times have no time zone. Give --time-zone, or another --sync." if signals.wall_clock else ""
    return Reference(path.name, tracks, signals.markers, signals.zero_unix_s, doubt, notes, signals.wall_clock)


def _likely_rates_hz(path: Path, filling_hz: float) -> tuple[list[float], str]:
    """Return the rate in a file's name, or a common one near that at which it fills the recording; and say which."""
    if named := re.search(r"(?i)(?<![\d.])(\d{1,5}(?:\.\d+)?)[ _]?hz", path.stem):
        return [float(named[1])], f" The file's name says {named[1]}."
    nearest_hz = min(_COMMON_RATES_HZ, key=lambda rate_hz: abs(filling_hz / rate_hz - 1))
    if abs(filling_hz / nearest_hz - 1) < 0.05:
        return [nearest_hz], f" At {nearest_hz} it is as long as the recording, but check the device's setting."
    return [], ""


def _track(role: str, name: str, given: Signal, notes: list[str]) -> Track:
    vital, (values, time_s, _) = ROLES[role][0], given
    shortest_s, longest_s = _INTERVALS_S[vital]
    if role in ("beats", "breaths"):
        track = Track(_event_times_s(role, name, given))
    elif role == "intervals":
        track = _from_intervals(name, given, notes)
    else:
        if time_s is None:
            raise _NoSampleRateError(
                f"{name!r} has no times. Give its samples a second with --sample-rate.", len(values)
            )
        known = np.isfinite(values) & np.isfinite(time_s) & ((values > 0) | (not role.endswith("rate")))
        values, time_s = values[known], time_s[known]
        if len(values) < 3 or np.mean(np.diff(time_s) < 0) > 0.01 or not time_s[-1] > time_s[0]:
            raise DataError(f"{name!r} has {len(values)} values, and its times do not rise. Check the column of times.")
        if time_s[-1] - time_s[0] < _SHORTEST_S:
            raise DataError(
                f"The times of {name!r} run from {time_s[0]:g} to {time_s[-1]:g}, which is under {_SHORTEST_S:g} s. If "
                "they count days, as a spreadsheet's do, format that column as a date and time before you save it."
            )
        track = Track(time_s, values) if role.endswith("rate") else _detect(role, name, Signal(values, time_s))
    usual_s = (
        np.median(60 / track.rate_bpm if track.rate_bpm is not None else np.diff(track.time_s))
        if len(track.time_s) > 2
        else np.inf
    )
    if not shortest_s <= usual_s <= longest_s:
        raise DataError(
            f"{name!r} gives {60 / max(usual_s, 1e-9):.3g} {RATE_UNITS[vital]} as the {role}, which no person has. "
            "Check --channels and --sample-rate; times must be in seconds, or have their unit in their name."
        )
    if track.rate_bpm is None:
        return track
    possible = (track.rate_bpm >= 60 / longest_s) & (track.rate_bpm <= 60 / shortest_s)
    if not possible.all():  # Monitors write 255 or 999 for no value.
        notes.append(f"Rates of {name!r} that no person has were left out: {np.sum(~possible)}.")
    return Track(track.time_s[possible], track.rate_bpm[possible])


def _from_intervals(name: str, given: Signal, notes: list[str]) -> Track:
    """Seconds and milliseconds are told apart by their size, since no heart is a thousand times too slow."""
    shortest_s, longest_s = _INTERVALS_S["heart"]
    stated = given.values[given.values > 0]
    usual = float(np.median(stated)) if len(stated) > 2 else np.nan
    intervals_s = given.values * (1e-3 if usual > 1000 * shortest_s else 1.0)
    is_possible = (intervals_s >= shortest_s) & (intervals_s <= longest_s)
    if is_possible.sum() < max(3, len(stated) / 2):
        raise _HoldsRatesError(
            f"{name!r} has {len(stated)} values around {usual:.3g}, which are no heart's intervals in seconds or "
            f"milliseconds. If they are breaths/min, give --channels breathing-rate={name}.",
            "breathing",
        )
    if impossible_count := len(stated) - int(is_possible.sum()):
        notes.append(f"Intervals of {name!r} that no heart has were left out: {impossible_count}.")

    stamps_s = given.time_s
    row_count = np.flatnonzero(given.values > 0)[-1] + 1
    is_list = len(stated) > row_count / 2 and np.mean(np.diff(stated) == 0) < 0.5
    if stamps_s is None and len(stated) <= row_count / 2:
        raise _NoSampleRateError(
            f"{name!r} is mostly empty, and has no times. Give its rows a second with --sample-rate.", len(intervals_s)
        )
    # Beside a list of intervals, a sample rate is that of the other signals.
    if stamps_s is None or (is_list and given.rate_hz and np.allclose(np.diff(stamps_s), 1 / given.rate_hz)):
        listed_s = np.where(intervals_s > 0, intervals_s, np.nan)[:row_count]
        if lost_count := int(np.isnan(listed_s).sum()):
            notes.append(f"Intervals of {name!r} without a value were given the usual length: {lost_count}.")
        beats_s, is_cycle = intervals.beats_of(listed_s, None)
        return Track(beats_s, is_cycle=is_cycle & is_possible[: len(listed_s)])

    known = is_possible & np.isfinite(stamps_s)
    intervals_s, stamps_s = intervals_s[known], stamps_s[known]
    if len(stamps_s) < 3 or np.mean(np.diff(stamps_s) < 0) > 0.01 or not stamps_s[-1] > stamps_s[0]:
        raise DataError(f"The times beside {name!r} do not rise. Check the column of times.")
    if intervals.are_sampled(intervals_s, stamps_s):
        if np.ptp(stamps_s) < _SHORTEST_S:
            raise DataError(f"The times beside {name!r} span only {np.ptp(stamps_s):g} s. Check their unit.")
        return Track(stamps_s, 60 / intervals_s)
    beats_s, is_cycle = intervals.beats_of(intervals_s, stamps_s)
    if gap_count := int(np.sum(~is_cycle)):
        notes.append(f"Gaps where {name!r} lacks beats were left out: {gap_count}.")
    return Track(beats_s, is_cycle=is_cycle)


def _from_indices(role: str, name: str, events: Real, rate_hz: float | None) -> Real:
    """Return events in seconds. Whole numbers without a unit of time may count samples, as NeuroKit2's peaks do."""
    has = words(name)
    if len(events) < 3 or (events % 1).any() or unit_of_time_s(has) or {"s", "sec", "seconds"} & set(has):
        return events
    shortest_s, longest_s = _INTERVALS_S[ROLES[role][0]]
    usual = np.median(np.diff(events))
    if rate_hz and (usual > longest_s or usual / rate_hz >= shortest_s):
        return events / rate_hz
    if usual > longest_s:
        raise _NoSampleRateError(
            f"{name!r} holds whole numbers about {usual:.0f} apart, so they count samples. Give the samples a second "
            "with --sample-rate; that is 1000 for milliseconds.",
            events[-1],
        )
    return events


def _event_times_s(role: str, name: str, given: Signal) -> Real:
    """Take a column of times as it is. One of flags, or one that counts the events, needs the rows' times."""
    values, time_s, rate_hz = given
    known = values[np.isfinite(values)]
    distinct = np.unique(known)
    if not len(known):
        raise DataError(f"{name!r} has no values. Check that the {role} were found.")
    is_flag = np.isin(distinct, (0, 1)).all()
    is_count = (np.diff(distinct) == 1).all() and (distinct % 1 == 0).all() and "s" not in words(name)
    if not (is_flag or is_count):
        if np.mean(np.diff(known, prepend=known[0]) < 0) > 0.1:
            raise DataError(f"{name!r} does not rise, so it holds no times. Name those with --channels {role}=NAME.")
        return _from_indices(role, name, distinct, rate_hz)
    if time_s is None and is_flag:
        raise _NoSampleRateError(
            f"{name!r} flags the {role}, without times. Give its samples a second with --sample-rate.", len(values)
        )
    if time_s is None:
        raise DataError(
            f"{name!r} counts the {role}, without times. Name those with --channels {role}=NAME. If these are "
            f"times in seconds, call them {role}_s."
        )
    if is_flag:
        return time_s[np.diff(np.nan_to_num(values), prepend=0) == 1 if 0 in distinct else values == 1]
    is_new = np.diff(known, prepend=np.nan if len(distinct) == len(known) else known[0]) != 0
    found_s = time_s[np.isfinite(values)][is_new]
    return found_s[np.isfinite(found_s)]


def _detect(role: str, name: str, wave: Signal) -> Track:
    """Find the beats or breaths on an even grid. A gap has none."""
    values, time_s = wave.values, np.maximum.accumulate(wave.time_s if wave.time_s is not None else [])
    steps_s = np.diff(time_s)
    gap_s = max(1.0, 5 * float(np.median(steps_s)))
    own_hz = np.sum(steps_s < gap_s) / max(steps_s[steps_s < gap_s].sum(), 1e-9)
    rate_hz, least_hz = {"ecg": (_ECG_RATE_HZ, 60), "pulse": (_PULSE_RATE_HZ, 10), "belt": (_BELT_RATE_HZ, 1.9)}[role]
    if not least_hz <= own_hz < 1e6 or time_s[-1] - time_s[0] > 1e6:
        refusal = (
            f"{name!r} has {own_hz:.3g} samples a second for {time_s[-1] - time_s[0]:.3g} s. As the {role} it needs "
            f"{least_hz:g} a second. Check --sample-rate, and the unit of its times. If it holds rates, give "
            f"--channels {ROLES[role][0]}-rate={name}."
        )
        raise _HoldsRatesError(refusal, ROLES[role][0]) if own_hz <= _MONITOR_HZ else DataError(refusal)
    if np.mean(steps_s == 0) > 0.1 and steps_s.max() <= gap_s:  # stamps that were rounded
        time_s = np.linspace(time_s[0], time_s[-1], len(time_s))
    even = np.interp(np.arange(time_s[0], time_s[-1], 1 / own_hz), time_s, values - values.mean())
    up, down = max(1, round(rate_hz / own_hz)), max(1, int(own_hz / rate_hz))
    even, rate_hz = signal.resample_poly(even, up, down), own_hz * up / down
    belt = None
    if not even.any():
        found_s: Real = np.empty(0)
    elif role == "ecg":
        found_s = require("sleepecg", "rig").detect_heartbeats(even, rate_hz) / rate_hz
    elif role == "pulse":
        found_s = _upstrokes_s(even, rate_hz)
    else:
        found_s = dsp.find_breaths(
            even, frame_rate_hz=rate_hz, breath_s=1 / _usual_hz(even, rate_hz, 0.1, 0.7)
        ).exhale_s
        belt = Signal(even, time_s[0] + np.arange(len(even)) / rate_hz)
    found_s = time_s[0] + found_s
    return Track(found_s[steps_s[np.searchsorted(time_s, found_s).clip(1, len(steps_s)) - 1] < gap_s], belt=belt)


def _usual_hz(wave: Real, rate_hz: float, low_hz: float, high_hz: float) -> float:
    power = periodogram(signal.detrend(wave), frame_rate_hz=rate_hz, high_hz=high_hz) * np.arange(
        int(high_hz / STEP_HZ)
    )
    return STEP_HZ * (round(low_hz / STEP_HZ) + int(power[round(low_hz / STEP_HZ) :].argmax()))


def _upstrokes_s(pulse: Real, rate_hz: float) -> Real:
    """Return where each pulse rises fastest.

    That is steeper than its fall, which tells its sign, and than any notch.
    """
    slope = np.gradient(dsp.band_pass(pulse, 0.5, 8, frame_rate_hz=rate_hz, order=2).real)
    slope = slope * np.sign(np.mean(slope**3))
    steepest = ndimage.median_filter(ndimage.maximum_filter1d(slope, round(1.5 * rate_hz))[:: round(rate_hz)], 9)
    least = 0.55 * np.interp(np.arange(len(slope)), round(rate_hz) * np.arange(len(steepest)), steepest)
    return signal.find_peaks(slope, height=least, distance=0.27 * rate_hz)[0] / rate_hz

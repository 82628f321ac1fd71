"""What a reference says of breathing and of the heart, whichever sensor it is from."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.dsp.breath_events import PAUSE_S
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.errors import DataError, FormatError, RangevitalError, SettingsError, require, unknown_name
from rangevital.io.names import choose_by_name, words
from rangevital.io.references import ReferenceOptions, Signal, read_signals
from rangevital.schema import Vital

_BREATHING, _RATE = {"breath", "breathing", "resp", "respiration", "respiratory"}, {"rate", "bpm", "rpm"}
# Each role's vital, and the sets of words of which a name must have one each. Earlier ones are preferred.
ROLES: dict[str, tuple[Vital, list[list[set[str]]]]] = {
    "beats": ("heart", [[{"beats", "beat", "rpeaks", "peaks", "peak", "qrs"}]]),
    "ecg": ("heart", [[{"ecg", "ekg", "mlii", "ii"}]]),
    "pulse": ("heart", [[{"ppg", "pleth", "pulse", "bvp"}]]),
    "heart-rate": ("heart", [[{"hr"}], [{"heart", "pulse", "ecg", "beats"}, _RATE]]),
    "breaths": ("breathing", [[{"breaths"}]]),
    "belt": ("breathing", [[_BREATHING | {"belt", "thorax", "thor", "chest", "abdomen", "force", "rsp", "airflow"}]]),
    "breathing-rate": ("breathing", [[{"br"}], [_BREATHING | {"breaths"}, _RATE]]),
}
_INTERVALS_S: dict[Vital, tuple[float, float]] = {"heart": (0.24, 3.0), "breathing": (0.6, 20.0)}
_GAP_S: dict[Vital, float] = {"heart": 3.0, "breathing": PAUSE_S}  # Like the radar's, a rate leaves out pauses.
_SHORTEST_S = 10.0
_COVERED = 0.7  # of a window, for it to have a true rate
_ECG_RATE_HZ, _PULSE_RATE_HZ, _BELT_RATE_HZ = 320.0, 100.0, 20.0


class Track(NamedTuple):
    """One vital of a reference, on the reference's clock."""

    time_s: Real  # of each beat or breath, or else of each of `rate_bpm`
    rate_bpm: Real | None = None
    belt: Signal | None = None

    def mean_bpm(self, vital: Vital, start_s: Real, end_s: Real) -> Real:
        """Return each window's mean rate, counting parts of cycles. NaN where the reference covers too little."""
        steps_s = np.diff(self.time_s)
        cycles, is_known = np.ones(len(steps_s)), steps_s <= max(_GAP_S[vital], 2 * float(np.median(steps_s)))
        if self.rate_bpm is not None:
            cycles = steps_s * (self.rate_bpm[1:] + self.rate_bpm[:-1]) / 120
            is_known = steps_s <= max(_INTERVALS_S[vital][1], 2.5 * float(np.median(steps_s)))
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


def read_reference(path: Path, options: ReferenceOptions) -> Reference:
    """Read a file, choose its signals by their names or by `options.channels`, and find their beats and breaths."""
    notes: list[str] = []
    try:
        signals, tracks = read_signals(path, options, notes), {}
        options = replace(options, channels=signals.channels or options.channels)
        for role, name in _roles(list(signals.by_name), options).items():
            notes.append(f"{name!r} was taken as {role} (see --channels).")
            tracks[ROLES[role][0]] = _track(role, name, signals.by_name[name], notes)
    except RangevitalError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    return Reference(path.name, tracks, signals.markers, signals.zero_unix_s, signals.doubt, notes)


def _roles(names: list[str], options: ReferenceOptions) -> dict[str, str]:
    stated = {role: name for role, name in options.roles.items() if role != "time"}
    for role in stated.keys() - ROLES.keys():
        raise unknown_name("role in --channels called", role, [*ROLES, "time"])
    if len({ROLES[role][0] for role in stated}) < len(stated):
        raise SettingsError(f"--channels {options.channels} names two signals for one vital. Leave one out.")
    if stated:
        return {role: choose_by_name(name, names, numbered=True) for role, name in stated.items()}
    chosen: dict[Vital, tuple[str, str]] = {}
    for role, (vital, signs) in ROLES.items():
        own = {name: set(words(name)) for name in names if role.endswith("rate") or not _RATE & set(words(name))}
        found = [name for name, has in own.items() if any(all(has & part for part in sign) for sign in signs)]
        if len(found) > 1 and vital not in chosen:
            raise SettingsError(
                f"It has several signals that may be the {role}: {found}. Choose with --channels {role}=NAME."
            )
        if found:
            chosen.setdefault(vital, (role, found[0]))
    if not chosen:
        raise SettingsError(
            f"None of its signals, {names[:12]}, has a telling name. Say what they are with --channels ROLE=NAME; the "
            f"roles are {', '.join(ROLES)}."
        )
    return dict(chosen.values())


def _track(role: str, name: str, given: Signal, notes: list[str]) -> Track:
    vital, (values, time_s) = ROLES[role][0], given
    shortest_s, longest_s = _INTERVALS_S[vital]
    if role in ("beats", "breaths"):
        track = Track(_event_times_s(role, name, given))
    else:
        if time_s is None:
            raise SettingsError(f"{name!r} has no times. Give its samples a second with --sample-rate.")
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
            f"{name!r} gives {60 / usual_s:.3g} a minute as the {role}, which no person has. Check --channels and "
            "--sample-rate; times must be in seconds, or have their unit in their name."
        )
    if track.rate_bpm is None:
        return track
    possible = (track.rate_bpm >= 60 / longest_s) & (track.rate_bpm <= 60 / shortest_s)
    if not possible.all():  # Monitors write 255 or 999 for no value.
        notes.append(f"Rates of {name!r} that no person has were left out: {np.sum(~possible)}.")
    return Track(track.time_s[possible], track.rate_bpm[possible])


def _event_times_s(role: str, name: str, given: Signal) -> Real:
    """Take a column of times as it is. One of flags, or one that counts the events, needs the rows' times."""
    values, time_s = given
    known = values[np.isfinite(values)]
    distinct = np.unique(known)
    is_flag = np.isin(distinct, (0, 1)).all()
    if not (is_flag or ((np.diff(distinct) == 1).all() and (distinct % 1 == 0).all())):
        if np.mean(np.diff(known, prepend=known[0]) < 0) > 0.1:
            raise DataError(f"{name!r} does not rise, so it holds no times. Name those with --channels {role}=NAME.")
        return distinct
    if time_s is None:
        raise DataError(f"{name!r} flags or counts the {role}, without times. Name those with --channels {role}=NAME.")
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
        raise DataError(
            f"{name!r} has {own_hz:.3g} samples a second for {time_s[-1] - time_s[0]:.3g} s. As the {role} it needs "
            f"{least_hz:g} a second. Check --sample-rate, and the unit of its times. If it holds rates, give "
            f"--channels {ROLES[role][0]}-rate={name}."
        )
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

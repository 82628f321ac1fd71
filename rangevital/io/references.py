"""The files of other sensors: their signals by name, with times, and their markers."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import FormatError, SettingsError, require
from rangevital.io import dates, record
from rangevital.io.containers import kind_of, open_arrays, refusing
from rangevital.io.delimited import read_cells, read_table
from rangevital.io.device_headers import Layout, plain_layout
from rangevital.io.names import TIME_WORDS, choose_by_name, is_other_ecg_wave, words
from rangevital.io.registry import open_recording
from rangevital.io.spreadsheet import is_workbook
from rangevital.io.text import SAMPLES_BYTES, head_text, read_text, setting
from rangevital.schema import UNIX_TIME, markers

_TIME_WORDS = TIME_WORDS | {"date", "datetime", "utc"}
INTERVAL_WORDS = {"rr", "rri", "ibi", "nn", "nni", "ppi", "interval", "intervals"}
MARKER_WORDS = {"marker", "markers", "trigger", "triggers", "event", "events", "stim"}
_RATE_NAMES = {"fs", "sample rate", "sample rate hz", "sampling rate", "srate", "sfreq", "fs hz"}
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")
_DAY_S = 86_400
_ELAPSED_S = 10.0  # Times of day that begin so soon after midnight are a stopwatch's.
_LONG_RUNNING_S = 1e6  # A device's clock that reads more was not started with the measurement.


@dataclass(frozen=True)
class ReferenceOptions:
    """What the user said about a reference; None where nothing was said. docs/rigs.md describes each."""

    channels: str | None = None
    sample_rate_hz: float | None = None
    time_zone: str | None = None
    date_order: str | None = None

    @property
    def roles(self) -> dict[str, str]:
        """`channels` as the name for each role."""
        pairs = [entry.partition("=") for entry in self.channels.split(",")] if self.channels else []
        if not all(equals for _, equals, _ in pairs):
            raise SettingsError(f"--channels {self.channels} lacks a role. Write ROLE=NAME, as in ecg=II,belt=Thorax.")
        return {role.strip().lower().replace("_", "-"): name.strip() for role, _, name in pairs}


class Signal(NamedTuple):
    """Values at rising times, in seconds on the file's own clock. Without times, `time_s` is None."""

    values: Real
    time_s: Real | None
    rate_hz: float | None = None  # as stated; it turns sample indices into times


class WallClock(NamedTuple):
    """What a clock without a time zone showed when the file's own clock read 0."""

    local_s: float  # counted as if it were UTC
    is_aside: bool  # The samples have times of their own, and this only dates them.


class Signals(NamedTuple):
    """All that a file holds."""

    by_name: dict[str, Signal]
    markers: list[tuple[float, str]]
    zero_unix_s: float = np.nan  # when the file's clock read 0
    wall_clock: WallClock | None = None  # in place of `zero_unix_s`
    channels: str | None = None  # of a table: the option of that name, with names for the columns' numbers


def read_signals(path: Path, options: ReferenceOptions, notes: list[str]) -> Signals:
    """Read a table, a device's text export, `.npz`, `.mat`, HDF5, EDF, BDF, WFDB, XDF or a live record."""
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(record.SIGNATURE):
        return _record(path)
    if head.startswith((b"0       ", b"\xffBIOSEMI")) and head[168:176].count(b".") == 2:
        return _edf(path, options, is_bdf=head[0] == 0xFF)
    if head.startswith(b"XDF:"):
        return _xdf(path)
    if path.suffix.lower() in (".hea", ".dat", ".atr") and path.with_suffix(".hea").exists():
        return _wfdb(path, options)
    if is_workbook(path):
        return _table(path, options, notes)
    if kind_of(head):
        return _arrays(path, options, notes)
    if not head_text(head):
        raise FormatError("It is in no format of a reference. Give CSV, .xlsx, .npz, .mat, EDF, WFDB's .hea or XDF.")
    return _table(path, options, notes)


def _table(path: Path, options: ReferenceOptions, notes: list[str]) -> Signals:
    lines = read_text(path, SAMPLES_BYTES).split("\n")
    if lines[0] == "time_s,event":  # the truth of `rangevital simulate`
        times_s = defaultdict(list)
        for number, row in read_cells(lines, "event"):
            times_s[f"{row.get('event')}s"].append(setting(row["time_s"], f"The time in line {number}", -1e9))
        return Signals({name: Signal(np.array(values), None) for name, values in times_s.items()}, [])
    layout = plain_layout(lines)
    table = read_table(dates.as_numbers(layout.lines, options.time_zone, options.date_order), notes, sparse=True)
    options = replace(options, channels=table.by_place(options.channels))
    columns = {name: column.real for name, column in table.columns.items()}
    numbers = {  # NeuroKit2 repeats the sample rate in every row.
        " ".join(words(name)): float(column[0])
        for name, column in columns.items()
        if len(column) and (column == column[0]).all() and " ".join(words(name)) in _RATE_NAMES
    }
    if layout.rate_hz:
        numbers = {"fs": layout.rate_hz}
        columns = _as_stated(columns, layout, layout.rate_hz, notes)
    signals = timed_signals(columns, options, numbers, notes)
    if layout.start and signals.wall_clock is None and np.isnan(signals.zero_unix_s):
        signals = _header_start(signals, layout.start, options.date_order or layout.date_order, notes)
    timed = (each.time_s for name, each in signals.by_name.items() if not is_time_name(name))
    time_s = next(timed, None)
    for name, labels in table.texts.items():
        if MARKER_WORDS & set(words(name)) and time_s is not None:
            changes = zip(time_s.tolist(), labels, ["", *labels], strict=False)
            signals.markers.extend((when_s, label) for when_s, label, last in changes if label not in ("", "0", last))
    return signals._replace(channels=options.channels)


def _as_stated(columns: dict[str, Real], layout: Layout, rate_hz: float, notes: list[str]) -> dict[str, Real]:
    """Apply what a header states of the rows' times."""
    for name, sample_count in layout.slow_counts:
        column = columns.get(name, np.empty(0))
        if len(column) > sample_count and np.isnan(column[sample_count:]).all():
            notes.append(f"{name!r} was left out: it ends early, and may have a lower sample rate. Export it alone.")
            del columns[name]
    if layout.counter in columns and np.isfinite(counter := columns.pop(layout.counter)).all() and len(counter) > 1:
        steps = (np.diff(counter) - 1) % max(counter.max() + 1, 1) + 1  # The counter may wrap around.
        if np.median(steps) == 1:
            if lost_count := int(np.sum(steps - 1)):
                notes.append(f"Samples that the file lacks kept their place in time: {lost_count}.")
            return columns | {"time": np.append(0, np.cumsum(steps)) / rate_hz}
    for name in list(filter(is_time_name, columns)):
        time_s, origin = dates.clock_seconds(columns[name], dates.unit_of_time_s(words(name)))
        even_s = time_s[:1] + np.arange(len(time_s)) / rate_hz
        # Minutes with six digits soon stop telling one sample from the next.
        if origin == "own" and np.allclose(time_s, even_s, rtol=1e-5, atol=0.5 / rate_hz):
            columns[name] = even_s / (dates.unit_of_time_s(words(name)) or 1)
    return columns


def _header_start(signals: Signals, start: str, order: str | None, notes: list[str]) -> Signals:
    number = dates.as_numbers([start.strip()], None, order)[0]
    start_s, origin = dates.clock_seconds(np.array([float(number) if number.isdecimal() else np.nan]))
    if origin == "own":
        notes.append(f"The start in its header, {start.strip()[:40]!r}, is no date and time, and was ignored.")
        return signals
    if origin == "utc":
        return signals._replace(zero_unix_s=float(start_s[0]))
    return signals._replace(wall_clock=WallClock(float(start_s[0]), is_aside=True))


def _arrays(path: Path, options: ReferenceOptions, notes: list[str]) -> Signals:
    columns, numbers = {}, {}
    with ExitStack() as cleanup:
        for name, array in open_arrays(path, cleanup, notes).items():
            long = [size for size in array.shape if size != 1]
            if array.dtype.kind not in "fiu" or len(long) > 2 or (len(long) == 2 and min(long) > 16):
                continue
            values = array.read().astype(float).squeeze()
            if not long:
                numbers[" ".join(words(name.rpartition(".")[2]))] = float(values)
            elif len(long) == 1:
                columns[name] = values
            else:
                columns |= {f"{name} {at}": row for at, row in enumerate(values.T if long[0] > long[1] else values, 1)}
    return timed_signals(columns, options, numbers, notes)


def is_time_name(name: str) -> bool:
    """Tell whether a column may hold times, by its name. The unit in "RR (sec)" does not make it one."""
    has = set(words(name))
    if has & INTERVAL_WORDS:
        has -= {"sec", "second", "seconds"}
    return bool(has & _TIME_WORDS) and not is_other_ecg_wave(name)


def _named_clocks(clocks: Mapping[str, tuple[Real, str]]) -> list[str]:
    """Return the columns that are named like times and run like them, unlike an EEG's T7 or an SCR_RiseTime."""
    named = list(filter(is_time_name, clocks))
    rising = [name for name in named if _mostly_rises(clocks[name][0])]
    # A column that is plainly called time and does not rise is damaged. It stays, so that the refusal says so.
    return rising or list(filter(_is_plain_time, named))


def _is_plain_time(name: str) -> bool:
    return all(word in _TIME_WORDS or word == "s" or _is_unit(word) for word in words(name))


def _mostly_rises(values: Real) -> bool:
    """Stamps may repeat, jitter or wrap around, but a signal falls about as often as it rises."""
    steps = np.diff(values[np.isfinite(values)])
    return not len(steps) or bool(np.sum(steps > 0) > 3 * np.sum(steps < 0))


def _is_unit(name: str) -> bool:
    """Times may be named by their unit alone, such as min."""
    return len(words(name)) == 1 and dates.unit_of_time_s(words(name)) is not None


def _preference(time_s: Real, origin: str) -> int:
    """Return the rank of a column of times, the best first."""
    if origin == "own":
        return 1 if np.nanmin(time_s) < _LONG_RUNNING_S else 3
    return 0 if origin == "utc" else 2


def _zero(clocks: list[tuple[Real, str]], notes: list[str]) -> tuple[float, Signals]:
    """Return the reading of the first of the `clocks` that counts as 0, and no signals yet but when that was."""
    undated = Signals({}, [])
    if not clocks:
        return 0.0, undated
    time_s, origin = clocks[0]
    first_s = float(np.nanmin(time_s))
    if origin == "utc":
        return first_s, undated._replace(zero_unix_s=first_s)
    if origin == "local":
        if dates.has_date(first_s) or first_s % _DAY_S >= _ELAPSED_S:
            return first_s, undated._replace(wall_clock=WallClock(first_s, is_aside=False))
        notes.append("Its times begin at 0:00, so they were taken as elapsed times.")
        return first_s - first_s % _DAY_S, undated
    for local_s, other in clocks[1:]:
        if other == "local" and len(local_s) == len(time_s) and dates.has_date(float(np.nanmin(local_s))):
            lags_s = local_s - time_s
            lags_s = lags_s[np.isfinite(lags_s)]
            if len(lags_s) and np.ptp(lags_s) < 0.1 * (np.nanmax(time_s) - first_s):  # Both run at one pace.
                return 0.0, undated._replace(wall_clock=WallClock(float(np.median(lags_s)), is_aside=True))
    return 0.0, undated


def timed_signals(
    columns: dict[str, Real], options: ReferenceOptions, numbers: dict[str, float], notes: list[str]
) -> Signals:
    """Give the columns their times: from the best column of times, or from a sample rate."""
    stated = options.roles.get("time")
    clocks = {name: dates.clock_seconds(values, dates.unit_of_time_s(words(name))) for name, values in columns.items()}
    names = [choose_by_name(stated, list(columns), True)] if stated else _named_clocks(clocks)
    names = [name for name in names if np.isfinite(columns[name]).any()]
    names = names or [name for name in columns if _is_unit(name) and np.isfinite(columns[name]).any()][:1]
    names = names or [name for name, (_, origin) in clocks.items() if origin != "own"][:1]
    names.sort(key=lambda name: _preference(*clocks[name]))
    zero_s, dating = _zero([clocks[name] for name in names], notes)
    signals, marks = {}, []
    for name, values in columns.items():
        own_rates = (
            rate
            for key, rate in numbers.items()
            if key.removeprefix("fs ") in ("fs", *words(name)) and key.startswith("fs ")
        )
        rate_hz = (
            options.sample_rate_hz
            or next(own_rates, None)
            or next((numbers[key] for key in _RATE_NAMES & numbers.keys()), None)
        )
        time = next((each for each in names if len(columns[each]) == len(values) and each != name), None)
        time_s = clocks[time][0] - zero_s if time else None
        if options.sample_rate_hz or (time is None and rate_hz):
            time_s = np.arange(len(values)) / setting(rate_hz, "The sample rate", 1e-6)
        if name in names or clocks[name][1] != "own" or dates.unit_of_time_s(words(name)):
            values = clocks[name][0] - zero_s * (clocks[name][1] != "own")  # It may hold the times of beats.
        signals[name] = Signal(values, time_s, rate_hz)
        if MARKER_WORDS & set(words(name)) and time_s is not None:
            codes = np.nan_to_num(values)
            marks += [
                (float(time_s[at]), f"{codes[at]:g}")
                for at in np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
            ]
    return dating._replace(by_name=signals, markers=marks)


def _local_start(signals: Signals, start: datetime | None, options: ReferenceOptions) -> Signals:
    if start is None or start.year <= 1985:  # EDF's earliest date stands for an unknown one.
        return signals
    if options.time_zone is None:
        return signals._replace(wall_clock=WallClock(start.replace(tzinfo=UTC).timestamp(), is_aside=False))
    return signals._replace(zero_unix_s=dates.in_zone(start, dates.parse_zone(options.time_zone)).timestamp())


def _edf(path: Path, options: ReferenceOptions, *, is_bdf: bool) -> Signals:
    edfio = require("edfio", "rig")
    with refusing("This EDF file is damaged ({}). Copy or export it again."):
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path)
        if not edf.is_continuous:
            raise FormatError("It is a discontinuous EDF+ file. Export it as a continuous one.")
        signals = {
            each.label: Signal(each.data, np.arange(len(each.data)) / each.sampling_frequency) for each in edf.signals
        }
        start = (
            None
            if edf.local_recording_identification.startswith("Startdate X")
            else datetime.combine(edf.startdate, edf.starttime)
        )
        return _local_start(Signals(signals, [(each.onset, each.text) for each in edf.annotations]), start, options)


def _wfdb(path: Path, options: ReferenceOptions) -> Signals:
    wfdb, name, marks = require("wfdb", "rig"), str(path.absolute().with_suffix("")), []
    with refusing("This WFDB record cannot be read ({}). Keep its .hea and .dat files together."):
        stored = wfdb.rdrecord(name)
        time_s = np.arange(stored.sig_len) / stored.fs
        signals = {
            label: Signal(values, time_s) for label, values in zip(stored.sig_name, stored.p_signal.T, strict=True)
        }
        if path.with_suffix(".atr").exists():
            notes = wfdb.rdann(name, "atr")
            at_s, is_beat = notes.sample / (notes.fs or stored.fs), np.isin(notes.symbol, list(_BEAT_SYMBOLS))
            signals |= {"beats": Signal(at_s[is_beat], None)} if is_beat.any() else {}
            marks = [(float(at_s[at]), notes.aux_note[at].strip("\0")) for at in np.flatnonzero(~is_beat)]
        return _local_start(Signals(signals, marks), stored.base_datetime, options)


def _xdf(path: Path) -> Signals:
    pyxdf, signals, marks = require("pyxdf", "rig"), {}, []
    with refusing("This XDF file is damaged ({}). Copy it again."):
        streams = [stream for stream in pyxdf.load_xdf(str(path))[0] if len(stream["time_stamps"])]
        zero_s = min(stream["time_stamps"][0] for stream in streams)
        for stream in streams:
            info, time_s, series = stream["info"], stream["time_stamps"] - zero_s, stream["time_series"]
            if info["channel_format"] == ["string"]:
                marks += [(float(at_s), " ".join(sample)) for at_s, sample in zip(time_s, series, strict=True)]
                continue
            listed = (((info["desc"] or [None])[0] or {}).get("channels") or [None])[0] or {}
            labels = [((channel or {}).get("label") or [None])[0] for channel in listed.get("channel", [])]
            for at, values in enumerate(np.asarray(series, float).T):
                signals[f"{info['name'][0]} {[*labels[at:], None][0] or at + 1}"] = Signal(values, time_s)
    return Signals(signals, sorted(marks))


def _record(path: Path) -> Signals:
    with open_recording(path) as recording:
        zero_s, marks = float(recording[UNIX_TIME][0]), markers(recording)
    signals = {
        f"{stream.name} {channel}": Signal(values, stream.unix_s - zero_s)
        for stream in record.side_streams(path)
        for channel, values in zip(stream.channels, stream.values.T, strict=True)
    }
    return Signals(signals, marks, zero_s)

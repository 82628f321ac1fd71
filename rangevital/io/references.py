"""The files of other sensors: their signals by name, with times, and their markers."""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import FormatError, SettingsError, require
from rangevital.io import dates, record
from rangevital.io.containers import kind_of, open_arrays, refusing
from rangevital.io.delimited import read_cells, read_table
from rangevital.io.names import TIME_WORDS, choose_by_name, words
from rangevital.io.registry import open_recording
from rangevital.io.text import SAMPLES_BYTES, head_text, read_text, setting
from rangevital.schema import UNIX_TIME, markers

_TIME_WORDS = TIME_WORDS | {"date", "datetime", "utc"}
_MARKER_WORDS = {"marker", "markers", "trigger", "triggers", "event", "events", "stim"}
_RATE_NAMES = {"fs", "sample rate", "sample rate hz", "sampling rate", "srate", "sfreq", "fs hz"}
_BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")
_NO_ZONE = "Its times have no time zone{}. Give --time-zone, such as Europe/Berlin, or another --sync."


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


class Signals(NamedTuple):
    """All that a file holds."""

    by_name: dict[str, Signal]
    markers: list[tuple[float, str]]
    zero_unix_s: float = np.nan  # when the file's clock read 0
    doubt: str = ""  # why its dates give no `zero_unix_s`
    channels: str | None = None  # of a table: the option of that name, with names for the columns' numbers


def read_signals(path: Path, options: ReferenceOptions, notes: list[str]) -> Signals:
    """Read CSV, `.npz`, `.mat`, HDF5, EDF, BDF, WFDB, XDF or a live record."""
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
    if kind_of(head):
        return _arrays(path, options, notes)
    if not head_text(head):
        raise FormatError("It is in no format of a reference. Give CSV, .npz, .mat, EDF, WFDB's .hea or XDF.")
    lines = read_text(path, SAMPLES_BYTES).split("\n")
    if lines[0] == "time_s,event":  # the truth of `rangevital simulate`
        times_s = defaultdict(list)
        for number, row in read_cells(lines, "event"):
            times_s[f"{row.get('event')}s"].append(setting(row["time_s"], f"The time in line {number}", -1e9))
        return Signals({name: Signal(np.array(values), None) for name, values in times_s.items()}, [])
    table = read_table(dates.as_numbers(lines, options.time_zone, options.date_order), notes, sparse=True)
    options = replace(options, channels=table.by_place(options.channels))
    signals = _timed({name: column.real for name, column in table.columns.items()}, options, {})
    timed = (each.time_s for name, each in signals.by_name.items() if not _TIME_WORDS & set(words(name)))
    time_s = next(timed, None)
    for name, labels in table.texts.items():
        if _MARKER_WORDS & set(words(name)) and time_s is not None:
            changes = zip(time_s.tolist(), labels, ["", *labels], strict=False)
            signals.markers.extend((when_s, label) for when_s, label, last in changes if label not in ("", "0", last))
    return signals._replace(channels=options.channels)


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
    return _timed(columns, options, numbers)


def _timed(columns: dict[str, Real], options: ReferenceOptions, numbers: dict[str, float]) -> Signals:
    """Give the columns their times: from the best column of times, or from a sample rate."""
    stated = options.roles.get("time")
    names = (
        [choose_by_name(stated, list(columns), True)] if stated else [n for n in columns if _TIME_WORDS & set(words(n))]
    )
    clocks = {name: dates.clock_seconds(values, dates.unit_of_time_s(words(name))) for name, values in columns.items()}
    names = names or [name for name, (_, origin) in clocks.items() if origin != "own"][:1]
    names.sort(key=lambda name: ("utc", "own", "local").index(clocks[name][1]))
    first_s, origin = (float(np.nanmin(clocks[names[0]][0])), clocks[names[0]][1]) if names else (0.0, "own")
    zero_s, signals, marks = first_s * (origin != "own"), {}, []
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
        signals[name] = Signal(values, time_s)
        if _MARKER_WORDS & set(words(name)) and time_s is not None:
            codes = np.nan_to_num(values)
            marks += [
                (float(time_s[at]), f"{codes[at]:g}")
                for at in np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
            ]
    return Signals(
        signals, marks, zero_s if origin == "utc" else np.nan, _NO_ZONE.format(" or no date") * (origin == "local")
    )


def _local_start(signals: Signals, start: datetime | None, options: ReferenceOptions) -> Signals:
    if start is None or start.year <= 1985:  # EDF's earliest date stands for an unknown one.
        return signals
    if options.time_zone is None:
        return signals._replace(doubt=_NO_ZONE.format(f", as in {start}"))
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

"""A result in the formats of other tools: EDF+, WFDB and MATLAB."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.errors import OutputError, require
from rangevital.io.atomic import all_or_none, atomic_output, writing
from rangevital.io.table import check_tables, table_paths, write_tables

_LABELS = {  # EDF allows 16 characters, of which a person's number takes three.
    schema.RAW_DISPLACEMENT: "Raw motion",
    schema.DISPLACEMENT: "Motion",
    schema.BREATHING_WAVEFORM: "Resp wave",
    schema.HEART_WAVEFORM: "Pulse wave",
    schema.BREATHING_RATE: "Resp rate",
    schema.BREATHING_CONFIDENCE: "Resp conf",
    schema.HEART_RATE: "Heart rate",
    schema.HEART_CONFIDENCE: "Heart conf",
}
_UNITS = {"min-1": "bpm", "1": "NU"}


class _Signal(NamedTuple):
    label: str
    unit: str
    values: Real
    person: int


class _Note(NamedTuple):
    time_s: float
    length_s: float
    text: str


def export(vitals: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Write a result as its ending says: `.edf`, `.hea` (WFDB), `.mat` or `.csv`. Return the files written.

    A file that rangevital did not write is replaced only with `overwrite`, and a CSV file never.
    """
    path, writers = Path(path), {".edf": _edf, ".hea": _wfdb, ".mat": _matlab, ".csv": _tables}
    schema.validate_vitals(vitals)
    if path.suffix.lower() not in writers:
        raise OutputError(f"{path} names no format by its ending. End it in .edf, .hea (for WFDB), .mat or .csv.")
    if not (overwrite or path.suffix.lower() == ".csv" or _is_our_export(path)):
        beside = (path.with_suffix(ending) for ending in (".dat", ".atr") if path.suffix.lower() == ".hea")
        for taken in filter(Path.exists, (path, *beside)):
            raise OutputError(f"{taken} exists and may be another sensor's. Choose another name, or give --overwrite.")
    with writing(path), all_or_none():
        return writers[path.suffix.lower()](vitals, path)


def _is_our_export(path: Path) -> bool:
    """Tell whether an EDF, WFDB or MATLAB file has our name in its header."""
    with suppress(OSError), path.open("rb") as file:
        return bool(re.search(rb"(?<=[ \0])rangevital\b", file.read(4096 if path.suffix == ".hea" else 256)))
    return False


def _suffix(person: int) -> str:
    return f" {person}" if person > 1 else ""


def _signals(vitals: xr.Dataset) -> Iterator[_Signal]:
    """Give each frame the rates of the window whose middle is nearest, if that covers it."""
    time_s, start_s, end_s = (vitals[name].values for name in (schema.TIME, schema.START, schema.END))
    middle_s = (start_s + end_s) / 2
    nearest = np.searchsorted((middle_s[1:] + middle_s[:-1]) / 2, time_s)
    is_covered = (time_s >= start_s[nearest]) & (time_s <= end_s[nearest])
    for person in vitals[schema.PERSON].values.tolist():
        for name, label in _LABELS.items():
            values, unit = vitals[name].sel({schema.PERSON: person}).values.astype(float), vitals[name].units
            values = values if name in schema.WAVEFORMS else np.where(is_covered, values[nearest], np.nan)
            yield _Signal(label + _suffix(person), _UNITS.get(unit, unit), values, person)


def _notes(vitals: xr.Dataset, signals: list[_Signal]) -> list[_Note]:
    """Return the events, the markers and every gap, timed from the first frame."""
    time_s = vitals[schema.TIME].values
    notes = [
        _Note(at_s, 0, "".join(c if c.isprintable() else " " for c in label)) for at_s, label in schema.markers(vitals)
    ]
    if "breath" in vitals.dims:
        columns: dict[str, Any] = {str(name): vitals[name].values for name in vitals.data_vars}
        beat_s = columns["beat_time_s"]
        spans: tuple[tuple[ArrayLike, str, Real, Real], ...] = (
            ("inhale", "breath", columns["breath_inhale_s"], columns["breath_exhale_s"]),
            ("exhale", "breath", columns["breath_exhale_s"], columns["breath_end_s"]),
            ("pause", "pause", columns["pause_start_s"], columns["pause_start_s"] + columns["pause_length_s"]),
            (np.where(columns["beat_good"], "beat", "unsure beat"), "beat", beat_s, beat_s),
        )
        for names, kind, first_s, last_s in spans:
            events = zip(first_s, last_s, np.broadcast_to(names, len(first_s)), columns[f"{kind}_person"], strict=True)
            notes += [_Note(first, last - first, f"{name}{_suffix(person)}") for first, last, name, person in events]
    gaps = {"Raw motion": "gap", "Resp rate": "no breathing rate", "Heart rate": "no heart rate"}
    for label, _, values, person in signals:
        if text := gaps.get(label.removesuffix(_suffix(person))):
            runs = (run for (run,) in ndimage.find_objects(ndimage.label(np.isnan(values))[0]))
            step_s = time_s[1] - time_s[0]
            notes += [_Note(time_s[run.start], (run.stop - run.start) * step_s, text + _suffix(person)) for run in runs]
    last_s = time_s[-1] - time_s[0]
    return sorted(note._replace(time_s=float(np.clip(note.time_s - time_s[0], 0, last_s))) for note in notes)


def _timing(vitals: xr.Dataset) -> tuple[float, datetime | None]:
    """Return the waveforms' rate, and the time of their first sample in UTC."""
    time_s = vitals[schema.TIME].values
    unix_s = schema.window_unix_s(vitals)[0] + time_s[0] - vitals[schema.START].values[0]
    return (len(time_s) - 1) / (time_s[-1] - time_s[0]), datetime.fromtimestamp(unix_s, UTC) if np.isfinite(
        unix_s
    ) else None


def _edf(vitals: xr.Dataset, path: Path) -> list[Path]:
    """EDF has no missing value, so gaps are 0 and annotated. It holds whole records, so the last is filled up."""
    edfio, signals, (rate_hz, start) = require("edfio", "rig"), list(_signals(vitals)), _timing(vitals)
    per_record, count = max(1, round(rate_hz)), vitals.sizes[schema.TIME]
    record_s, spare = round(per_record / rate_hz, 6), -count % per_record
    notes = _notes(vitals, signals) + [_Note(count / rate_hz, spare / rate_hz, "gap")] * bool(spare)
    stored = []
    for label, unit, values, _ in signals:
        filled = np.pad(np.nan_to_num(values), (0, spare))
        top = float(f"{1.01 * np.abs(filled).max() or 1:.2e}") if "conf" not in label else 1.0
        limits = {"physical_range": (-top, top), "digital_range": (-32767, 32767)}  # which keep 0 exact
        stored.append(edfio.EdfSignal(filled, per_record / record_s, label=label, physical_dimension=unit, **limits))
    edf = edfio.Edf(
        stored,
        recording=edfio.Recording(
            startdate=start and start.date(), equipment_code="rangevital", additional=["UTC"] * bool(start)
        ),
        starttime=start and start.time(),
        data_record_duration=record_s,
        annotations=[
            edfio.EdfAnnotation(round(at_s, 4), round(float(length_s), 4) or None, text)
            for at_s, length_s, text in notes
        ],
    )
    with atomic_output(path) as temporary:
        temporary.write_bytes(edf.to_bytes())  # Its own writer would not notice a failure in the last block.
    return [path]


def _wfdb(vitals: xr.Dataset, path: Path) -> list[Path]:
    wfdb, signals, (rate_hz, start) = require("wfdb", "rig"), list(_signals(vitals)), _timing(vitals)
    if not re.fullmatch(r"[-\w]+", path.stem, re.ASCII):
        raise OutputError(f"{path.stem!r} cannot name a WFDB record. Use only letters, digits, - and _.")
    values = np.transpose([each.values for each in signals])
    gains = 32000 / np.maximum(np.abs(np.nan_to_num(values)).max(axis=0), 1e-6)
    notes = _notes(vitals, signals)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder, _checking_room(Path(folder)):
        wfdb.wrsamp(
            path.stem,
            float(f"{rate_hz:.9g}"),
            [each.unit for each in signals],
            [each.label for each in signals],
            d_signal=np.nan_to_num(values * gains, nan=-32768).round().astype(np.int16),  # WFDB's missing value
            fmt=["16"] * len(signals),
            adc_gain=gains.tolist(),
            baseline=[0] * len(signals),
            comments=["Written by rangevital." + " Times are UTC." * bool(start)],
            base_datetime=start and start.replace(tzinfo=None),
            write_dir=folder,
        )
        if notes:
            texts = [f"{text} ({length_s:.2f} s)" if length_s else text for _, length_s, text in notes]
            wfdb.wrann(
                path.stem,
                "atr",
                np.round([1000 * note.time_s for note in notes]).astype(int),
                symbol=["N" if note.text == "beat" else '"' for note in notes],
                aux_note=[text.encode("ascii", "backslashreplace").decode()[:255] for text in texts],
                fs=1000,  # so that beats are not rounded to frames
                write_dir=folder,
            )
        written = [path.with_name(made.name) for made in sorted(Path(folder).iterdir())]
        for final in written:
            with atomic_output(final) as temporary:
                shutil.copyfile(Path(folder) / final.name, temporary)
    return written


@contextmanager
def _checking_room(folder: Path) -> Iterator[None]:
    """NumPy's `tofile` cuts a file's last block short in silence. One that was cut has no room for a further byte."""
    try:
        yield
    finally:
        for made in folder.iterdir():
            with made.open("ab") as file:
                file.write(b"\0")


def _matlab(vitals: xr.Dataset, path: Path) -> list[Path]:
    content: dict[str, Any] = {
        str(name): each.values.astype(object) if each.dtype.kind in "UOT" else each.values
        for name, each in vitals.variables.items()
    }
    content["units"] = {
        str(name): each.attrs["units"] for name, each in vitals.variables.items() if "units" in each.attrs
    }
    content["attributes"] = {
        re.sub(r"\W", "_", name): value for name, value in vitals.attrs.items() if value is not None
    }
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, content, oned_as="column", do_compression=True, long_field_names=True)
        file.seek(0)
        file.write(b"MATLAB 5.0 MAT-file, written by rangevital".ljust(116))
    return [path]


def _tables(vitals: xr.Dataset, path: Path) -> list[Path]:
    check_tables(table_paths(path).values())
    write_tables(vitals, path)
    return [each for kind, each in table_paths(path).items() if not kind or kind in vitals.dims]

"""A result in the formats of other tools: EDF+, WFDB and MATLAB."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import xarray as xr

from rangevital import schema
from rangevital.errors import OutputError, require
from rangevital.io import timeline
from rangevital.io.atomic import all_or_none, atomic_output, writing
from rangevital.io.table import check_tables, table_paths, write_tables
from rangevital.window_axis import without_display

# An EDF+ label is a type, a space and a name, in 16 characters of which a person's number takes three. "Resp chest"
# is a standard text. The standard has no type for the rest but MNE has Misc, and takes any type it lacks for EEG.
_EDF_LABELS = {
    schema.RAW_DISPLACEMENT: "Resp raw",
    schema.DISPLACEMENT: "Resp motion",
    schema.BREATHING_WAVEFORM: "Resp chest",
    schema.HEART_WAVEFORM: "Misc pulse",
    schema.BREATHING_RATE: "Misc BR",
    schema.BREATHING_CONFIDENCE: "Misc BR conf",
    schema.HEART_RATE: "Misc HR",
    schema.HEART_CONFIDENCE: "Misc HR conf",
}
_UNITS = {"min-1": "bpm", "1": "NU"}


def export(vitals: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Write a result in the format that the path's ending names.

    Parameters
    ----------
    vitals : xarray.Dataset
        From `process`, `open_vitals` or `crop`.
    path : str or path
        It ends in `.edf` (EDF+), `.hea` (WFDB), `.mat` (MATLAB) or `.csv`. The first two need the extra `rig`.
    overwrite : bool
        Replace a file even if rangevital did not write it. Such a CSV file is never replaced.

    Returns
    -------
    list of pathlib.Path
        The files that were written. WFDB and CSV have several.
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


def _label(channel: timeline.Channel, labels: dict[str, str]) -> str:
    return timeline.numbered(labels[channel.variable], channel.person)


def _unit(channel: timeline.Channel) -> str:
    return _UNITS.get(channel.unit, channel.unit)


def _edf(vitals: xr.Dataset, path: Path) -> list[Path]:
    """EDF has no missing value, so gaps are 0 and annotated. It holds whole records, so the last is filled up."""
    edfio = require("edfio", "rig")
    channels = timeline.channels_of(vitals)
    rate_hz = timeline.sample_rate_hz(vitals)
    start = timeline.first_frame_utc(vitals)
    per_record = max(1, round(rate_hz))
    record_s = round(per_record / rate_hz, 6)
    count = vitals.sizes[schema.TIME]
    spare = -count % per_record
    notes = timeline.annotations_of(vitals, channels)
    if spare:
        notes.append(timeline.Annotation(count / rate_hz, spare / rate_hz, "gap"))
    stored = []
    for channel in channels:
        filled = np.pad(np.nan_to_num(channel.values), (0, spare))
        is_confidence = channel.variable in (schema.BREATHING_CONFIDENCE, schema.HEART_CONFIDENCE)
        top = 1.0 if is_confidence else float(f"{1.01 * np.abs(filled).max() or 1:.2e}")
        signal = edfio.EdfSignal(
            filled,
            per_record / record_s,
            label=_label(channel, _EDF_LABELS),
            transducer_type=f"Radar: {channel.variable}",
            physical_dimension=_unit(channel),
            physical_range=(-top, top),
            digital_range=(-32767, 32767),  # which keeps 0 exact
        )
        stored.append(signal)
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
        # The library's own writer would not notice a failure in the last block.
        temporary.write_bytes(_with_exact_record_times(edf.to_bytes()))
    return [path]


def _with_exact_record_times(content: bytes) -> bytes:
    """Round each record's start to the microsecond, in as many characters.

    edfio writes 3 × 0.995331 s as 2.9859929999999997. EDFlib, from EDFbrowser's author, cuts that off, finds records
    of unequal length, and refuses the file.
    """

    def rounded(stamp: re.Match[bytes]) -> bytes:
        return (b"+%.6f" % float(stamp[0])).ljust(len(stamp[0]), b"0")

    return re.sub(rb"\+\d+\.\d{8,}(?=\x14\x14\0)", rounded, content)


def _wfdb(vitals: xr.Dataset, path: Path) -> list[Path]:
    wfdb = require("wfdb", "rig")
    signals = timeline.channels_of(vitals)
    rate_hz = timeline.sample_rate_hz(vitals)
    start = timeline.first_frame_utc(vitals)
    if not re.fullmatch(r"[-\w]+", path.stem, re.ASCII):
        raise OutputError(f"{path.stem!r} cannot name a WFDB record. Use only letters, digits, - and _.")
    values = np.transpose([each.values for each in signals])
    gains = 32000 / np.maximum(np.abs(np.nan_to_num(values)).max(axis=0), 1e-6)
    notes = timeline.annotations_of(vitals, signals)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder, _checking_room(Path(folder)):
        wfdb.wrsamp(
            path.stem,
            float(f"{rate_hz:.9g}"),
            [_unit(each) for each in signals],
            [_label(each, timeline.LABELS) for each in signals],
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
    vitals = without_display(vitals)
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
    return write_tables(vitals, path)

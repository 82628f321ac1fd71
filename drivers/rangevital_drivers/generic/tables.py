"""Samples as a table: CSV, `.xlsx`, the exports of oscilloscopes, and LabVIEW's `.lvm`."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.errors import FormatError, SettingsError
from rangevital.io.advice import DoubtError
from rangevital.io.containers import Array
from rangevital.io.dates import as_numbers
from rangevital.io.delimited import Table, find_dialect, read_table, without_blocks
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.spreadsheet import is_workbook
from rangevital.io.table import COLUMNS
from rangevital.io.text import SAMPLES_BYTES, head_text, peek, read_text, setting
from rangevital_drivers.generic.blocks import has_blocks, read_blocks
from rangevital_drivers.generic.named import OPTIONS, named_recording
from rangevital_drivers.generic.roles import guess_time

_STRANGERS = {  # how a file begins, and what it is
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture. Give the radar's samples",
    rb"%PDF": "a PDF document. Give the radar's samples",
    rb"\x1f\x8b\x08|7z\xbc\xaf|Rar!|BZh\d1AY|\xfd7zXZ": "a compressed archive. Unpack it first",
    rb"\xd0\xcf\x11\xe0": "an old Excel or Word file. Save its samples as .xlsx or CSV",
    rb"0 {7}[ -~]{160}\d\d\.\d\d\.\d\d": "an EDF file, as of an ECG or a belt. Give the radar's samples",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle, which is never loaded. Save its samples with numpy.savez",
    rb"CDF[\x01\x02]": "a NetCDF-3 file, which rangevital did not write. Save its samples as NetCDF-4 or .npz",
    rb"fLaC|ID3|OggS": "compressed sound. Save it as WAV",
}


def read_text_table(path: Path, options: ReadOptions, notes: Sequence[str] = ()) -> xr.Dataset:
    """Read a text file or a workbook."""
    lines, notes = read_text(path, SAMPLES_BYTES).split("\n"), list(notes)
    if has_blocks(lines):
        return _blocks_recording(path, read_blocks(lines, notes), options, notes)
    is_labview = any(line.lower().startswith("labview measurement") for line in lines[:5])
    step_s = None
    if is_labview:
        lines, step_s = _labview_body(lines)
    table = read_table(_timed(lines), notes)
    columns = {name: Array.of(values) for name, values in table.columns.items()}
    first = next(iter(columns))
    if rigol_step_s := _rigol_step_s(table):
        columns[first] = Array.of(table.columns[first] * rigol_step_s)
    time = guess_time(columns, columns[first].shape, first_column=True)
    if time is not None and options.frame_rate_hz is None:
        timed = np.isfinite(columns[time].read())  # A row without a time is a gap.
        columns = {name: Array.of(column.read()[timed]) for name, column in columns.items()}
    elif time is None and step_s:
        columns["frame_rate_hz"] = Array.of(np.array(1 / step_s))
    return named_recording(columns, options, notes, path=path, device="table", is_table=True, places=table.places)


def _blocks_recording(path: Path, blocks: dict[str, Array], options: ReadOptions, notes: list[str]) -> xr.Dataset:
    def doubt(tried: ReadOptions) -> None:
        if tried.axes is None and tried.config is None:
            count, length = blocks["I"].shape
            error = SettingsError(
                f"It holds {count} blocks of {length} I and {length} Q values under title lines, as a Sense2GoL "
                "prints them. The pauses between them are not stored, so they cannot be joined. With --axes "
                "time,chirp, the mean of each block is one frame."
            )
            raise DoubtError(error, axes="time,chirp")

    return named_recording(blocks, options, notes, path=path, device="table", doubt=doubt)


def _timed(lines: list[str]) -> list[str]:
    """A date that could be read in two ways still gives the steps between frames, but then no start time."""
    try:
        return as_numbers(lines)
    except SettingsError:
        return as_numbers([re.sub(r"(?<=\d)(Z|[+-]\d\d:\d\d| [A-Z]{2,4})\b", "", line) for line in lines], order="dmy")


def _labview_body(lines: list[str]) -> tuple[list[str], float | None]:
    """Return the column names and the rows, without the headers of the file and of each segment, and Delta_X."""
    lines = without_blocks(lines, "***Start_Special***", "***End_Special***")
    steps = (
        re.split("[\t;]" if "\t" in line or ";" in line else ",", line)[1:]
        for line in lines[:200]
        if line.lower().startswith("delta_x")
    )
    step = next((field for fields in steps for field in fields if field.strip()), None)
    names = [line for line in lines[:200] if line.lower().startswith("x_value")][:1]
    rows = [line for line in lines if re.match(r"[\s,;]*[-+.\d]", line)]
    if not rows:
        raise FormatError("This LabVIEW file has headers but no samples. Record it again.")
    return names + rows, setting(step, "Delta_X", 1e-12) if step else None


def _rigol_step_s(table: Table) -> float | None:
    """A Rigol scope numbers its rows, and states their step under `Increment`."""
    if len(table.preamble) < 2 or "increment" not in (names := [name.lower() for name in table.preamble[-2]]):
        return None
    return setting([*table.preamble[-1], *[None] * len(names)][names.index("increment")], "Increment", 1e-15)


def _detect(path: Path, head: bytes) -> Match:
    if is_workbook(path):
        return Match.LIKELY
    text = peek(path) if head_text(head) else ""
    is_table = text.lstrip().lower().startswith("labview measurement") or find_dialect(
        _timed(text.split("\n")[:-1] or [text])
    )
    return Match.LIKELY if is_table else Match.NO


def _explain(path: Path, head: bytes) -> str | None:
    if head_text(head).startswith(",".join(COLUMNS[:3])):
        return "It is a table of results that rangevital wrote, not a recording. Give the radar's file."
    return next((f"It is {what}." for sign, what in _STRANGERS.items() if re.match(sign, head)), None)


READER = Reader((".csv", ".tsv", ".txt", ".lvm", ".xlsx"), _detect, read_text_table, OPTIONS, explain=_explain)

"""A result as tables: CSV files and pandas DataFrames, made from the same rows."""

import csv
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rangevital import schema
from rangevital.errors import OutputError, unknown_name
from rangevital.io.atomic import atomic_output

# Scripts may count columns, so `start_utc` keeps its place. What is appended to `schema.ROW` becomes the last column.
_BEFORE_UTC = schema.ROW.index(schema.MOVEMENT) + 1
COLUMNS = (
    schema.START,
    schema.END,
    schema.PERSON,
    *schema.ROW[:_BEFORE_UTC],
    schema.START_UTC,
    *schema.ROW[_BEFORE_UTC:],
)
SUMMARY_START = "file", "pipeline"  # of the tables over a study
_EVENT_TABLES = {"breaths": "breath", "pauses": "pause", "beats": "beat", "hrv": "hrv"}  # with their dimensions
_MARKER_COLUMNS = "time_s", "label", "time_utc"
_FILE_KINDS = "rates", *_EVENT_TABLES, "markers"
_TEXT_COLUMNS = {schema.STATE, schema.STAGES, schema.START_UTC, *schema.REASONS.values(), "label", "time_utc"}
_WHOLE_NUMBER_COLUMNS = {schema.PERSON, "good", "intervals"}
_ABSENT = (schema.State.NOBODY, schema.State.NO_DATA)

Row = dict[str, Any]  # None is no value


def to_frame(vitals: xr.Dataset, kind: str = "rates") -> pd.DataFrame:
    """Return one part of a result as a pandas table.

    Use this and not ``vitals.to_dataframe()``, which pairs every window with every frame and event, and so runs out
    of memory.

    Parameters
    ----------
    vitals : xarray.Dataset
        From `process`, `open_vitals` or `crop`.
    kind : {"rates", "breaths", "pauses", "beats", "hrv", "waveforms", "markers"}
        `rates` has a row for each window and person, and one without rates for a window with nobody. `waveforms` has
        a row for each person and frame, and `hrv` one for each stretch of good beats. The others have one an event.

    Returns
    -------
    pandas.DataFrame
        The columns and values of the CSV table of that kind, which has three decimals. Waveforms have no CSV table
        and are not rounded; their unit is in ``attrs["unit"]``. docs/data-model.md explains the columns.

    Examples
    --------
    >>> rv.to_frame(vitals).groupby("person").heart_bpm.median()  # doctest: +SKIP
    >>> rv.to_frame(vitals, "beats").query("good == 1")  # doctest: +SKIP
    """
    schema.validate_vitals(vitals)
    if kind == "waveforms":
        return _waveform_frame(vitals)
    if kind not in _FILE_KINDS:
        raise unknown_name("kind of table", str(kind), [*_FILE_KINDS, "waveforms"])
    if _holds(vitals, kind):
        rows = list(_rows(vitals, kind))
    else:
        rows = []
        warnings.warn(f"This result was stored without {kind}. Process its recording again to get them.", stacklevel=2)
    header = _header(kind)
    frame = pd.DataFrame(rows, columns=header).astype({name: _column_type(name) for name in header})
    if kind == "breaths":
        frame.attrs["unit"] = vitals[schema.DISPLACEMENT].units  # of the depth
    return frame


def _column_type(name: str) -> str:
    """Return a type that does not depend on the values, so that empty tables can be joined with full ones."""
    if name in _TEXT_COLUMNS:
        return "string"
    return "Int64" if name in _WHOLE_NUMBER_COLUMNS else "float64"


def _waveform_frame(vitals: xr.Dataset) -> pd.DataFrame:
    time_s = vitals[schema.TIME].values
    people = vitals[schema.PERSON].values
    columns = {"time_s": np.tile(time_s, len(people)), schema.PERSON: np.repeat(people, len(time_s))}
    frame = pd.DataFrame(columns | {name: vitals[name].values.T.ravel() for name in schema.WAVEFORMS})
    frame.attrs["unit"] = vitals[schema.DISPLACEMENT].units
    return frame


def _holds(vitals: xr.Dataset, kind: str) -> bool:
    """The earliest results were stored without events."""
    return kind not in _EVENT_TABLES or _EVENT_TABLES[kind] in vitals.dims


def _header(kind: str) -> tuple[str, ...]:
    if kind == "rates":
        return COLUMNS
    if kind == "markers":
        return _MARKER_COLUMNS
    return schema.PERSON, *schema.EVENTS[_EVENT_TABLES[kind]]


def _rows(vitals: xr.Dataset, kind: str) -> Iterable[list[Any]]:
    if kind == "rates":
        return (list(row.values()) for row in table_rows(vitals))
    if kind == "markers":
        return _marker_rows(vitals)
    columns = event_columns(vitals, _EVENT_TABLES[kind])
    return ([plain_cell(value) for value in row] for row in zip(*columns.values(), strict=True))


def event_columns(vitals: xr.Dataset, dimension: str) -> dict[str, list[Any]]:
    """Return the columns of one kind of event. Selecting people leaves the others' events in a result, but not here."""
    is_selected = np.isin(vitals[f"{dimension}_{schema.PERSON}"].values, vitals[schema.PERSON].values)
    names = schema.PERSON, *schema.EVENTS[dimension]
    return {name: vitals[f"{dimension}_{name}"].values[is_selected].tolist() for name in names}


def _marker_rows(vitals: xr.Dataset) -> Iterator[list[Any]]:
    start_s = vitals[schema.START].values
    clock_offset_s = schema.window_unix_s(vitals) - start_s
    for time_s, label in schema.markers(vitals):
        unix_s = time_s + np.interp(time_s, start_s, clock_offset_s) if len(start_s) else math.nan
        yield [plain_cell(time_s), label, _utc_cell(unix_s)]


def _utc_cell(unix_s: float) -> str | None:
    if not math.isfinite(unix_s):
        return None
    return datetime.fromtimestamp(round(unix_s, 3), UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def window_rows(start_s: float, end_s: float, unix_s: float, people: Mapping[int, Mapping[str, Any]]) -> list[Row]:
    """Return a row for each of the `people` who is there, the clearest first, or one without a person."""
    window = {schema.START: start_s, schema.END: end_s, schema.START_UTC: _utc_cell(unix_s)}
    rows = [_row({**own, **window, schema.PERSON: number}) for number, own in people.items()]
    present = [row for row in rows if row[schema.STATE] not in _ABSENT]
    kept = schema.START, schema.END, schema.STATE, schema.STAGES, schema.START_UTC, *schema.REASONS.values()
    nobody = dict.fromkeys(COLUMNS) | {name: rows[0][name] for name in kept}
    return sorted(present, key=lambda row: -sum(row[trust] or 0 for _, trust in schema.RATES.values())) or [nobody]


def _row(values: Mapping[str, Any]) -> Row:
    row = {name: plain_cell(values.get(name)) for name in COLUMNS}
    for name in schema.REASONS.values():
        row[name] = row[name] or None  # A rate that is given has no reason.
    return row


def table_rows(vitals: xr.Dataset) -> Iterator[Row]:
    """Yield the `window_rows` of every window."""
    columns = {name: vitals[name].values for name in schema.ROW if name in vitals}
    people = list(enumerate(vitals[schema.PERSON].values.tolist()))
    start_s, unix_s = vitals[schema.START].values, schema.window_unix_s(vitals)
    for window, (first_s, last_s, at_s) in enumerate(zip(start_s, vitals[schema.END].values, unix_s, strict=True)):
        yield from window_rows(
            first_s,
            last_s,
            at_s,
            {number: {name: own[window, at] for name, own in columns.items()} for at, number in people},
        )


def plain_cell(value: Any) -> Any:
    """Return a value as a table or JSON holds it: rounded, and None for NaN."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return None if math.isnan(value) else round(value, 3)
    return value


def table_paths(table: Path) -> dict[str, Path]:
    """Return the path of each kind of table: `table` itself for the rates, then STEM.breaths.csv and so on."""
    return {kind: table if kind == "rates" else table.with_suffix(f".{kind}.csv") for kind in _FILE_KINDS}


def is_our_table(path: Path) -> bool:
    """Tell whether a file is empty, or begins like one of the tables that rangevital writes."""
    # A user's own list of markers may well begin with time_s and label, so the third column counts too.
    headers = [SUMMARY_START, *(_header(kind)[:3] for kind in _FILE_KINDS)]
    with path.open("rb") as file:
        head = file.read(64).decode(errors="replace")
    return not head or head.startswith(tuple(",".join(header) for header in headers))


def check_tables(paths: Iterable[Path]) -> None:
    """Refuse to replace a CSV file that is no table of ours: references often share their recording's stem."""
    for path in paths:
        with suppress(OSError):
            if path.suffix.lower() == ".csv" and not is_our_table(path):
                raise OutputError(f"{path} exists and is not a rangevital table. Move it, or choose another output.")


def write_tables(vitals: xr.Dataset, table: Path) -> list[Path]:
    """Write the tables that the result holds as the CSV files of `table_paths`. Return the files written."""
    paths = {kind: path for kind, path in table_paths(table).items() if _holds(vitals, kind)}
    for kind, path in paths.items():
        write_rows(path, _header(kind), _rows(vitals, kind))
    return list(paths.values())


def write_rows(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    with (
        atomic_output(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(
            [f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell for cell in row]
            for row in rows
        )

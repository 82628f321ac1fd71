"""A result as CSV tables."""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import OutputError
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
_ABSENT = (schema.State.NOBODY, schema.State.NO_DATA)

Row = dict[str, Any]  # None is no value


def window_rows(start_s: float, end_s: float, unix_s: float, people: Mapping[int, Mapping[str, Any]]) -> list[Row]:
    """Return a row for each of the `people` who is there, the clearest first, or one without a person."""
    utc = None
    if math.isfinite(unix_s):
        utc = datetime.fromtimestamp(round(unix_s, 3), UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    window = {schema.START: start_s, schema.END: end_s, schema.START_UTC: utc}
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
    """Return the main `table` under the name "", and that of each kind of event: STEM.breaths.csv and so on."""
    return {"": table} | {kind: table.with_suffix(f".{kind}{'s' * (kind != 'hrv')}.csv") for kind in schema.EVENTS}


def is_our_table(path: Path) -> bool:
    """Tell whether a file is empty, or begins like one of the tables that rangevital writes."""
    headers = [
        COLUMNS[:3],
        SUMMARY_START,
        *((schema.PERSON, next(iter(columns))) for columns in schema.EVENTS.values()),
    ]
    with path.open("rb") as file:
        head = file.read(64).decode(errors="replace")
    return not head or head.startswith(tuple(",".join(header) for header in headers))


def check_tables(paths: Iterable[Path]) -> None:
    """Refuse to replace a CSV file that is no table of ours: references often share their recording's stem."""
    for path in paths:
        with suppress(OSError):
            if path.suffix.lower() == ".csv" and not is_our_table(path):
                raise OutputError(f"{path} exists and is not a rangevital table. Move it, or choose another output.")


def write_tables(vitals: xr.Dataset, table: Path) -> None:
    """Write `table_rows`, and the events that the result holds, as the CSV files of `table_paths`."""
    for kind, path in table_paths(table).items():
        if not kind:
            write_rows(path, COLUMNS, (row.values() for row in table_rows(vitals)))
        elif kind in vitals.dims:
            names = schema.PERSON, *schema.EVENTS[kind]
            cells = (map(plain_cell, vitals[f"{kind}_{name}"].values.tolist()) for name in names)
            write_rows(path, names, zip(*cells, strict=True))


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

"""The main table of a result."""

import csv
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import OutputError
from rangevital.io.atomic import atomic_output

COLUMNS = (schema.START, schema.END, schema.PERSON, *schema.ROW)
_ABSENT = (schema.State.NOBODY, schema.State.NO_DATA)


def table_rows(vitals: xr.Dataset) -> Iterator[dict[str, float | str | None]]:
    """Yield a row for each window and person, the clearest first, or one without a person. None is no value."""
    columns = {name: vitals[name].values.tolist() for name in schema.ROW}
    clarity = np.nansum([vitals[schema.BREATHING_CONFIDENCE], vitals[schema.HEART_CONFIDENCE]], axis=0)
    people = vitals[schema.PERSON].values.tolist()
    for window, times_s in enumerate(zip(vitals[schema.START].values, vitals[schema.END].values, strict=True)):
        order = np.argsort(-clarity[window], kind="stable")
        present = [index for index in order if columns[schema.STATE][window][index] not in _ABSENT]
        for index in present:
            values = [*times_s, people[index], *(columns[name][window][index] for name in schema.ROW)]
            yield dict(zip(COLUMNS, map(_cell, values), strict=True))
        if not present:
            kept = {name: columns[name][window][0] for name in (schema.STATE, schema.STAGES)}
            yield dict.fromkeys(COLUMNS) | {schema.START: _cell(times_s[0]), schema.END: _cell(times_s[1])} | kept


def _cell(value: float | str | None) -> float | str | None:
    if isinstance(value, float):
        return None if math.isnan(value) else round(float(value), 3)
    return value


def check_table_path(path: Path) -> None:
    """Refuse to replace a CSV file that is no table of ours: references often share their recording's stem."""
    header = ",".join(COLUMNS[:3]).encode()
    with suppress(OSError), path.open("rb") as file:
        if file.read(len(header)) not in (header, b""):
            raise OutputError(f"{path} exists and is not a rangevital table. Move it, or choose another --out-dir.")


def write_table(vitals: xr.Dataset, path: Path) -> None:
    """Write `table_rows` as CSV."""
    with atomic_output(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        writer.writerows(table_rows(vitals))

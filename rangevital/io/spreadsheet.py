"""An Excel workbook's table as tab-separated text, so that it takes the same route as a CSV file."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from rangevital.errors import FormatError

_UNPACKED_BYTES = 256 << 20  # about five million cells, which take a minute to read
_STYLES_BYTES = 8 << 20  # of each part that is parsed whole before the first cell is read
_STRINGS_BYTES = 32 << 20
_MOST_ROWS = 1 << 20  # as in Excel
_MOST_CELLS = 10_000_000
_MOST_SHEETS = 256
_TABLE_ROWS = 30  # A sheet of remarks or settings is shorter.
_UNCALCULATED = re.compile(
    rb'<c r="(\w{1,12})"(?![^<>]{0,80}t="str")[^<>]{0,80}><f[^<>]{0,80}>[^<]*</f>(<v ?/>|<v></v>)?</c>'
)
_REMEDY = "Save the table as CSV."


def is_workbook(path: Path) -> bool:
    """Tell an `.xlsx` file by its content. Other zip archives, such as `.npz`, begin with the same bytes."""
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04" and "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def workbook_text(path: Path, largest_chars: int) -> str:
    """Return the one sheet with a table, a line for each row."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            _check_parts(zipfile.ZipFile(file))
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
                return _sheet_text(_table_sheet(book.worksheets), min(largest_chars, _UNPACKED_BYTES))
    except FormatError as error:
        raise FormatError(f"The workbook {path.name} {error}") from error
    except Exception as error:  # openpyxl lets through whatever a damaged part causes.
        raise FormatError(
            f"The workbook {path.name} cannot be read ({str(error)[:80]}). Save it again, as .xlsx or CSV."
        ) from error


def _check_parts(archive: zipfile.ZipFile) -> None:
    """Refuse by the stated sizes, beyond which zipfile unpacks nothing, and look for formulas without results."""
    parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    sheets = [part for part in parts if re.fullmatch(r"xl/worksheets/[^/]+", part.filename)]
    if sum(part.file_size for part in parts) > _UNPACKED_BYTES:
        raise FormatError(f"unpacks to over {_UNPACKED_BYTES >> 20} MB, the limit. {_REMEDY}")
    if len(sheets) > _MOST_SHEETS:
        raise FormatError(f"has {len(sheets)} sheets, over the limit of {_MOST_SHEETS}. {_REMEDY}")
    for part in parts:
        limit = _STRINGS_BYTES if "sharedStrings" in part.filename else _STYLES_BYTES
        if part.file_size > limit and re.search(r"sharedStrings|styles|workbook|Content_Types|docProps", part.filename):
            raise FormatError(f"has over {limit >> 20} MB in {part.filename}, the limit. {_REMEDY}")
    for part in sheets:
        content = archive.read(part)
        _check_size(content.count(b"<row "), sum(map(content.count, (b"<c ", b"<c>", b"<c/"))))
        if b"<f" in content and (found := _UNCALCULATED.search(content)):
            raise FormatError(
                f"has a formula without a result in cell {found[1].decode()}. Open it in a spreadsheet and save it."
            )


def _table_sheet(sheets: list[Any]) -> Any:
    """Return the only visible sheet with a table. Remarks and settings may lie on others."""
    tops = {
        sheet: list(itertools.islice(filter(None, _rows(sheet)), _TABLE_ROWS))
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    filled = [sheet for sheet, rows in tops.items() if rows]
    if not filled:
        raise FormatError("has no visible sheet with anything in it. Check that it was saved.")
    long = [sheet for sheet in filled if len(tops[sheet]) == _TABLE_ROWS]
    wide = [sheet for sheet in filled if any(len(row) > 1 or row[0][:1].isdigit() for row in tops[sheet][1:])]
    tables = [sheet for sheet in long if sheet in wide] or wide or filled
    if len(tables) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in tables[:8])
        raise FormatError(f"has tables on several sheets: {titles}. Hide all but one, or save that one as CSV.")
    return tables[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Yield each row's cells as text, up to the last that is filled."""
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    cell_count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        cell_count += len(cells)
        _check_size(number, cell_count)
        row = ["" if cell.value is None else _cell_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield row


def _check_size(row_count: int, cell_count: int) -> None:
    if row_count > _MOST_ROWS or cell_count > _MOST_CELLS:
        raise FormatError(f"has a sheet of over {_MOST_ROWS} rows or {_MOST_CELLS} cells, the limit. {_REMEDY}")


def _sheet_text(sheet: Any, largest_chars: int) -> str:
    rows: list[tuple[str, int]] = []
    char_count = 0
    for row in _rows(sheet):
        char_count += sum(map(len, row)) + len(row)
        if char_count > largest_chars:
            raise FormatError(f"has over {largest_chars >> 20} MB of text, the limit. {_REMEDY}")
        rows.append(("\t".join(row), max(len(row), 1)))
    while rows and not rows[-1][0]:
        rows.pop()
    width = max((length for _, length in rows), default=1)
    _check_size(len(rows), len(rows) * width)
    # An empty row must not pass for a blank line: it may be a lost sample.
    return "".join((line + "\t" * (width - length) or '""') + "\n" for line, length in rows)


def _cell_text(cell: Any) -> str:
    """Dates are written in ISO 8601, so the order of day and month is never in doubt."""
    value = cell.value
    if isinstance(value, str):
        text = value.replace("_x000D_", "").replace("\r", "").replace("\0", "")
        return '"' + text.replace('"', '""') + '"' if re.search('[\t\n"]', text) else text
    if isinstance(value, timedelta):  # Past 24 hours it starts again, as a clock does.
        return (datetime.min + value % timedelta(days=1)).time().isoformat()
    if isinstance(value, datetime) and value.time() == time() and not re.search("[hs]", cell.number_format.lower()):
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date | time) else str(value)

"""Columns of numbers from delimited text, however a person, a spreadsheet or an instrument saved it."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import FormatError, SettingsError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?\s*([+-]?[\d.]+(e[+-]?\d+)?\s*)?[+-]?\s*[\d.]+(e[+-]?\d+)?[ij]\)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,' ]\d{3})+([.,]\d+)?")
_BRACKETED = re.compile(r"(?<![^,;\t\"])\((\d+[.,]?\d*)\)(?![^,;\t\"])")
_TRAILING_MINUS = re.compile(r"(?<![^,;\t\"])(\d+\.?\d*)-(?![^,;\t\"])")
_MISSING = re.compile(r"#?(n/?a|null|none|\w+[!?]|div/0!)|-{0,2}|\?", re.IGNORECASE)  # as a spreadsheet's errors too
_LOOK_LINES, _CHUNK_LINES, _MOST_COLUMNS = 400, 20_000, 4096


class Table(NamedTuple):
    """The numeric columns by name, the cells of any columns of text, and the fields of the lines above them."""

    columns: dict[str, Real]
    texts: dict[str, list[str]]
    preamble: list[list[str]]
    places: dict[int, str]  # of the numeric columns in the file, from 1

    def by_place(self, option: str | None) -> str | None:
        """Put names for the numbers in an option such as "i=2,q=3". They count every column of the file."""
        entries = []
        for role, equals, name in (entry.rpartition("=") for entry in option.split(",")) if option else ():
            place = int(name) if re.fullmatch(r" *[0-9]{1,9} *", name) and name.strip() not in self.columns else None
            if place is not None and place not in self.places:
                raise SettingsError(f"Its column {place} holds no numbers. Choose from {self.places}.")
            entries.append(role + equals + (name if place is None else self.places[place]))
        return ",".join(entries) or option


class _Dialect(NamedTuple):
    delimiter: str
    numeric: tuple[int, ...]  # the fields that hold numbers
    width: int


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        if ")" in line or line.endswith("-") or f"-{delimiter}" in line:  # a spreadsheet's ways with negative numbers
            line = _TRAILING_MINUS.sub(r"-\1", _BRACKETED.sub(r"-\1", line))
        if not line.isascii():  # no-break spaces, full-width digits and typeset minus signs
            line = unicodedata.normalize("NFKC", line).replace("\u2212", "-").replace("\ufeff", "")
        if delimiter == " ":
            yield line.replace('"', "").split()
        elif '"' in line:
            try:
                yield [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
            except csv.Error:
                yield [line]
        else:
            yield [field.strip() for field in line.split(delimiter)]


def _is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or _GROUPED.fullmatch(field) or _COMPLEX.fullmatch(field))


def find_dialect(lines: list[str]) -> _Dialect | None:
    """Return the delimiter under which the later of the first lines are most numeric, or None if they hardly are."""
    lines = [line for line in lines[:_LOOK_LINES] if not all(map(_MISSING.fullmatch, re.split('[ \t,;|"]+', line)))]
    tail, best, best_score = lines[len(lines) // 2 :][-100:], None, (0.0, 0.0, 0)
    for delimiter in _DELIMITERS:
        rows = list(_rows(tail, delimiter))
        counts = Counter(at for row in rows for at, field in enumerate(row) if _is_number(field))
        numeric = tuple(sorted(at for at, count in counts.items() if count > len(rows) / 2))
        filled = sum(bool(field) for row in rows for field in row)
        # A comma between digits is a decimal one wherever another delimiter explains the lines as well.
        splits = any(len(row) > 1 for row in rows)
        score = (
            splits * (1 + sum(counts.values()) / max(filled, 1) + 0.5 * (delimiter in "\t;")),
            sum(counts.values()) / max(filled, 1),
            sum(sum(map(_is_number, row)) > 1 for row in _rows(lines[:20], delimiter)),  # Other columns may end early.
        )
        if numeric and score > best_score:
            best, best_score = _Dialect(delimiter, numeric, Counter(map(len, rows)).most_common(1)[0][0]), score
    return best


def read_table(lines: list[str], notes: list[str], *, sparse: bool = False) -> Table:
    """Read the numeric columns, once `dates.as_numbers` has been over the lines.

    A cell that is empty or no number becomes NaN; rows without numbers are passed over. With `sparse`, every
    column with a name is read, however few of its cells are filled, and a row may end early.
    """
    if (dialect := find_dialect(lines)) is None:
        raise FormatError(f"Its first {_LOOK_LINES} lines show no columns of numbers. Save a table of samples as CSV.")
    delimiter, numeric, width = dialect
    if width > _MOST_COLUMNS:
        raise FormatError(f"Its rows have {width} fields, over the limit of {_MOST_COLUMNS}. Save one sample a row.")
    top = list(_rows((re.sub(r"^\s*[#%]+ *(?=\D)", "", line) for line in lines[:_LOOK_LINES]), delimiter))

    def is_data(row: list[str]) -> bool:
        cells = [row[at] if at < len(row) else "" for at in numeric]
        return _is_number(cells[0]) and sum(map(_is_word, cells)) <= len(cells) // 2 and len(row) > numeric[-1]

    first = next((number for number, row in enumerate(top) if is_data(row)), None)
    if first is None:
        raise FormatError("None of its first rows is whole. Save a table of samples with one delimiter.")
    if not first and len(top[0]) > 1 and top[0] == [str(number) for number in range(len(top[0]))]:
        first = 1  # the header that pandas gives unnamed columns
    first = _before_gaps(top, first, numeric)
    preamble = [row for row in top[:first] if any(row)]
    names = _names(preamble, dialect)
    if delimiter == "," and numeric == (0, 1) and first < len(lines) and _may_be_decimal_commas(top[first:], preamble):
        raise FormatError(
            f"Its line {first + 1}, {lines[first].strip()!r}, may be two columns or one number with a decimal comma. "
            "Save it with decimal points, or with a header for each column."
        )
    header = next((row for row in preamble[-2:] if sparse and _is_header(row, names, numeric)), [])
    others = {at: _plain(name) for at, name in enumerate(header) if name and at not in numeric and name not in names}
    values, cells = _values(lines[first:], dialect, list(others) if sparse else None, notes)
    parts = (column if np.nan_to_num(column.imag).any() else column.real for column in values.T)
    columns, texts = dict(zip(names, parts, strict=True)), {}
    for name, own in zip(others.values(), cells, strict=True):
        if sum(map(_is_number, own)) > sum(_is_word(cell) and not _MISSING.fullmatch(cell) for cell in own):
            numbers = _floats([cell.replace(",", ".") for cell in own]).real
            columns[name] = np.where(np.isinf(numbers), np.nan, numbers)
        else:
            texts[name] = own
    places = {at + 1: name for at, name in (*zip(numeric, names, strict=True), *others.items()) if name in columns}
    return Table(columns, texts, preamble, places)


def _is_header(row: list[str], names: list[str], numeric: tuple[int, ...]) -> bool:
    return len(row) > numeric[-1] and bool(row[numeric[-1]]) and names[-1].startswith(_plain(row[numeric[-1]]))


def _before_gaps(top: list[list[str]], first: int, numeric: tuple[int, ...]) -> int:
    """Return the first row of data, which is earlier than `first` where rows with empty cells follow a header."""
    start = first
    while start and all(_is_number(cell) or _MISSING.fullmatch(cell) for cell in top[start - 1]):
        start -= 1
    header = top[start - 1] if start else []
    return start if len(header) > numeric[-1] and all(_is_word(header[at]) for at in numeric) else first


def _plain(name: str) -> str:
    """Options list names with commas and equals signs between them."""
    return name.strip().replace(",", " ").replace("=", " ")


def _is_word(field: str) -> bool:
    return bool(field) and not _is_number(field)


def _may_be_decimal_commas(rows: list[list[str]], preamble: list[list[str]]) -> bool:
    pairs = [row for row in rows if len(row) == 2]
    if not all(re.fullmatch(r"[+-]?\d+", row[0]) and row[1].isdigit() for row in pairs):
        return False
    return (bool(preamble) and len(preamble[-1]) == 1) or any(
        row[1].startswith("0") and len(row[1]) > 1 for row in pairs
    )


def _names(preamble: list[list[str]], dialect: _Dialect) -> list[str]:
    """The header is the last line above the data that has its width. A line of units may lie below it."""
    headers = [[*row, *[""] * dialect.width] for row in preamble[-2:] if len(row) > dialect.numeric[-1]]
    headers = headers if preamble and len(preamble[-1]) > dialect.numeric[-1] else []
    units = r"[(\[]?(s|ms|us|µs|μs|sec|seconds?|sequence|v|mv|volts?|rad|deg|a\.?u\.?|counts?|-|)[)\]]?"
    has_units = len(headers) == 2 and all(re.fullmatch(units, headers[1][at], re.IGNORECASE) for at in dialect.numeric)
    names: list[str] = []
    for at in dialect.numeric:
        name = (
            f"{headers[0][at]} {headers[1][at]}"
            if has_units and at == dialect.numeric[0]
            else headers[-1 - has_units][at]
            if headers
            else ""
        )
        name = _plain(name)
        names.append(name if name and name not in names else f"column {at + 1}")
    return names


def _values(
    lines: list[str], dialect: _Dialect, others: list[int] | None, notes: list[str]
) -> tuple[Real, list[list[str]]]:
    """Return the numbers over (row, column), and the cells of each of the `others`, which makes the table sparse."""
    delimiter, numeric, width = dialect
    width = max([width, *(at + 1 for at in others or ())])
    chunks, skipped, marks, rest = [], 0, set[str](), list[list[str]]()
    empty = empty_inside = 0
    for start in range(0, len(lines), _CHUNK_LINES):
        cells: list[str] = []
        for row in _rows(lines[start : start + _CHUNK_LINES], delimiter):
            if not any(row):
                empty += len(row) > 1
                continue
            empty_inside = empty
            if not row[-1][-1:].isdigit() and len(row) == width and all(map(_MISSING.fullmatch, row)):
                row[:] = ["nan" if at in numeric else "" for at in range(width)]  # It keeps its place in time.
            is_data = _is_number(row[0]) if len(row) != width else True
            if others is not None and is_data and delimiter != " ":
                row.extend([""] * (width - len(row)))
            if len(row) > numeric[-1] and not any(field for field in row[width:] if _is_number(field)):
                cells += [row[at] for at in numeric]
                rest += [[row[at] if at < len(row) else "" for at in others]] if others else []
            else:  # A cut or split row keeps its place in time, unless it is a title or a footer.
                cells += ["nan"] * len(numeric) * is_data
                rest += [[""] * len(others)] * is_data if others else []
                skipped += 1
        joined = "\n".join(cells)
        marks |= {mark for mark in ".," if re.search(rf"\d[{mark}]\d", joined)}
        if len(marks) > 1:
            example = next((cell for cell in cells if "," in cell), "")
            raise FormatError(
                f"Its numbers have both points and commas, as in {example!r}, so one of them may group thousands. "
                "Save it with one decimal mark and no grouping."
            )
        chunks.append(_floats(joined.replace(",", ".").split("\n") if cells else []).reshape(-1, len(numeric)))
    values = np.concatenate([np.empty((0, len(numeric))), *chunks])
    is_text = np.isinf(values).all(axis=1)  # a repeated header, or a row of empty cells
    kept = [row for row, is_left_out in zip(rest, is_text, strict=False) if not is_left_out]
    values = np.where(np.isinf(values), np.nan, values)[~is_text]
    if unreadable := int(np.isnan(values).any(axis=1).sum()):
        notes.append(f"Rows with a cell that is empty or no number: {unreadable}.")
    if empty_inside:
        notes.append(
            f"Rows of empty cells were passed over: {empty_inside}. If they are lost samples, write NaN there."
        )
    if skipped:
        notes.append(f"Rows with too few or too many fields were not read: {skipped}.")
    return values, [[row[at] for row in kept] for at in range(len(others or ()))]


def _floats(cells: list[str]) -> Real:
    """Return the numbers, with infinity for any other cell."""
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        plain = (re.sub("[' ]", "", cell) if _GROUPED.fullmatch(cell) else cell for cell in cells)
        return np.array([_number(cell) for cell in plain])


def _number(cell: str) -> complex:
    try:
        return complex(re.sub("[iI]", "j", cell.replace(" ", ""))) if _COMPLEX.fullmatch(cell) else float(cell)
    except ValueError:
        return np.inf


def without_blocks(lines: list[str], opening: str, closing: str) -> list[str]:
    """Leave out the lines from each that starts with `opening` to the next that starts with `closing`."""
    inside = itertools.accumulate(
        (line.startswith(opening) - line.startswith(closing) for line in lines), lambda a, b: min(1, max(0, a + b))
    )
    return [
        line for line, is_inside in zip(lines, inside, strict=True) if not is_inside and not line.startswith(closing)
    ]


def read_cells(lines: list[str], key: str) -> list[tuple[int, dict[str, str]]]:
    """Return each row below the header with the column `key`: its line, and its cells by lower-case names."""
    for start, line in enumerate(lines[:_LOOK_LINES]):
        following = lines[start + 1 : start + 20]
        # A header with one column shows no delimiter, and its cells may hold any.
        for delimiter in sorted(_DELIMITERS[:4], key=line.count, reverse=True) if key in line.lower() else ():
            reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
            try:
                names = ["_".join(re.findall(r"[^\W_]+", name.lower())) for name in next(reader)]
                if key not in names or (
                    len(names) == 1 and any(key in each.lower().split(delimiter) for each in following)
                ):
                    continue
                rows = [(start + reader.line_num, [cell.strip() for cell in row]) for row in reader]
            except csv.Error as error:
                raise FormatError(
                    f"Its line {start + reader.line_num} cannot be read ({error}). Save it as CSV."
                ) from error
            for number, row in rows:
                if any(row[len(names) :]) or len(set(filter(None, names))) < len(list(filter(None, names))):
                    raise FormatError(
                        f"Its line {number} has cells without a column of their own. Check the header and quotes."
                    )
            return [(number, dict(zip(names, row, strict=False))) for number, row in rows if any(row)]
    raise FormatError(f"It has no header with a column named {key}. Add one.")

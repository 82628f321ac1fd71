"""Columns of numbers from delimited text, however a person, a spreadsheet or an instrument saved it."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import FormatError, SettingsError
from rangevital.io.cells import (
    Body,
    Dialect,
    is_missing,
    is_number,
    is_overload,
    is_word,
    split_rows,
    to_numbers,
    whole_rows,
)

_DELIMITERS = ("\t", ";", ",", "|", " ")
_UNITS = re.compile(
    r"[(\[]?(s|ms|us|µs|μs|sec|seconds?|sequence|v|mv|volts?|rad|deg|a\.?u\.?|counts?|-|)[)\]]?", re.IGNORECASE
)
_LOOK_LINES = 400
_MOST_COLUMNS = 4096
_DAYS_2000_TO_2100 = (36526, 73051)  # as spreadsheets number them
_END = "\0"  # no text has it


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


def find_dialect(lines: list[str]) -> Dialect | None:
    """Return the delimiter under which the later of the first lines are most numeric, or None if they hardly are."""
    lines = [line for line in whole_rows(lines[:_LOOK_LINES]) if not all(map(is_missing, re.split('[ \t,;|"]+', line)))]
    tail, best, best_score = lines[len(lines) // 2 :][-100:], None, (0.0, 0.0, 0)
    for delimiter in _DELIMITERS:
        rows = list(split_rows(tail, delimiter))
        counts = Counter(at for row in rows for at, field in enumerate(row) if is_number(field))
        overloads = Counter(at for row in rows for at, field in enumerate(row) if is_overload(field))
        numeric = tuple(sorted(at for at, count in counts.items() if count + overloads[at] > len(rows) / 2))
        filled = sum(bool(field) for row in rows for field in row)
        # A comma between digits is a decimal one wherever another delimiter explains the lines as well.
        splits = any(len(row) > 1 for row in rows)
        score = (
            splits * (1 + sum(counts.values()) / max(filled, 1) + 0.5 * (delimiter in "\t;")),
            sum(counts.values()) / max(filled, 1),
            sum(
                sum(map(is_number, row)) > 1 for row in split_rows(lines[:20], delimiter)
            ),  # Other columns may end early.
        )
        if numeric and score > best_score:
            best, best_score = Dialect(delimiter, numeric, Counter(map(len, rows)).most_common(1)[0][0]), score
    return best


def read_table(lines: list[str], notes: list[str], *, sparse: bool = False) -> Table:
    """Read the numeric columns, once `dates.as_numbers` has been over the lines.

    A cell that is empty or no number becomes NaN, and its row keeps its place. With `sparse`, every
    column with a name is read, however few of its cells are filled, and a row may end early.
    """
    _check_size(lines)
    lines = whole_rows(lines)
    if (dialect := find_dialect(lines)) is None:
        raise FormatError(f"Its first {_LOOK_LINES} lines show no columns of numbers. Save a table of samples as CSV.")
    delimiter, numeric, width = dialect
    _check_width(width)
    top = list(
        split_rows(
            (re.sub(r"^\s*[#%]++(?!N/A|\w+[!?]|DIV/0!) *(?=\D)", "", line) for line in lines[:_LOOK_LINES]), delimiter
        )
    )

    def is_data(row: list[str]) -> bool:
        cells = [row[at] if at < len(row) else "" for at in numeric]
        return is_number(cells[0]) and sum(map(is_word, cells)) <= len(cells) // 2 and len(row) > numeric[-1]

    first = next((number for number, row in enumerate(top) if is_data(row)), None)
    if first is None:
        raise FormatError("None of its first rows is whole. Save a table of samples with one delimiter.")
    if not first and len(top[0]) > 1 and top[0] == [str(number) for number in range(len(top[0]))]:
        first = 1  # the header that pandas gives unnamed columns
    first = _first_sample(top, first, dialect)
    preamble = [row for row in top[:first] if any(row)]
    names = _names(preamble, dialect)
    if delimiter == "," and numeric == (0, 1) and first < len(lines) and _may_be_decimal_commas(top[first:], preamble):
        raise FormatError(
            f"Its line {first + 1}, {lines[first].strip()!r}, may be two columns or one number with a decimal comma. "
            "Save it with decimal points, or with a header for each column."
        )
    header = next((row for row in preamble[-2:] if sparse and _is_header(row, names, numeric)), [])
    others = {at: _plain(name) for at, name in enumerate(header) if name and at not in numeric and name not in names}
    cell_count = len(lines) * (len(numeric) + len(others))
    if cell_count > 1 << 22 and cell_count > 8 * sum(map(len, lines)):
        raise FormatError(f"Most of its rows are far shorter than the first, of {width} fields. Save one table a file.")
    values, cells = Body(dialect, preamble, list(others) if sparse else None).read(lines[first:], notes)
    parts = (column if np.nan_to_num(column.imag).any() else column.real for column in values.T)
    columns, texts = dict(zip(names, parts, strict=True)), {}
    for name, own in zip(others.values(), cells, strict=True):
        if sum(map(is_number, own)) > sum(is_word(cell) and not is_missing(cell) for cell in own):
            columns[name] = to_numbers(own).real
        else:
            texts[name] = own
    for name, column in columns.items():
        _check_grouping(name, column.real)
        _check_day_numbers(name, column.real)
    places = {at + 1: name for at, name in (*zip(numeric, names, strict=True), *others.items()) if name in columns}
    return Table(columns, texts, preamble, places)


def _is_header(row: list[str], names: list[str], numeric: tuple[int, ...]) -> bool:
    return len(row) > numeric[-1] and bool(row[numeric[-1]]) and names[-1].startswith(_plain(row[numeric[-1]]))


def _first_sample(top: list[list[str]], first: int, dialect: Dialect) -> int:
    """Return the first row of samples, which is earlier than the first whole one if damaged rows lead."""
    numeric = dialect.numeric
    later = Counter(tuple(row) for row in top[first:])

    def is_lost(row: list[str]) -> bool:
        is_one_word = len(set(row)) == 1 and later[tuple(row)] > 1  # unknown, but it stands for samples below too
        return is_one_word or all(is_number(cell) or is_missing(cell) for cell in row)

    def is_damaged(row: list[str]) -> bool:
        if is_lost(row):
            return True
        if len(row) <= numeric[-1]:
            return is_number(row[0])
        cells = [row[at] for at in numeric]
        is_one_word = len(cells) > 1 and len(set(cells)) == 1 and not _UNITS.fullmatch(cells[0])
        return is_one_word or any(is_number(cell) or is_overload(cell) for cell in cells)

    def is_header(row: list[str]) -> bool:
        names = [row[at] for at in numeric if at or row[0]] if len(row) > numeric[-1] else []  # An index has no name.
        return bool(names) and all(map(is_word, names))

    for is_sample in (is_lost, is_damaged):
        start = first
        while start and is_sample(top[start - 1]):
            start -= 1
        header = top[start - 1] if start else []
        if is_header(header) and not (start > 1 and is_damaged(header)):
            break
    if is_header(header):
        units = top[start] if start < first else []
        return start + (len(units) > 1 and set(units) == {"-"} and not later[tuple(units)])
    # Without a header, only known stand-ins are samples: "time,0.5,0.6" and ",0,1" name their columns.
    while first and any(top[first - 1][:1]) and is_lost(top[first - 1]) and any(map(is_word, top[first - 1])):
        first -= 1
    return first


def _check_size(lines: list[str]) -> None:
    """Refuse very wide rows before any is parsed."""
    top = sorted(lines[:_LOOK_LINES], key=len)
    for line in top[len(top) // 2 :][:1] + top[-1:] * (len(top) > 0 and len(top[-1]) > 1 << 20):
        _check_width(max(len(line.split(None, 1 << 20)) // 2, *(line.count(mark) + 1 for mark in _DELIMITERS[:4])))


def _check_width(width: int) -> None:
    if width > _MOST_COLUMNS:
        raise FormatError(f"Its rows have {width} fields, over the limit of {_MOST_COLUMNS}. Save one sample a row.")


def _check_grouping(name: str, values: Real) -> None:
    """Refuse 980 beside 1,020: whole numbers just under a thousand, and others that read as just over 1."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.size or not 500 <= sizes.max() < 1000:
        return
    split = sizes[sizes % 1 > 0]
    if not split.size or split.min() < 1 or split.max() >= 100 or not np.allclose(split, split.round(3), 0, 1e-9):
        return
    if len(np.unique(sizes[sizes >= 100])) > 2:
        raise FormatError(
            f"Its column {name!r} has whole numbers such as {sizes.max():g} beside {split[0]:.3f}, whose mark may "
            "group thousands. Save it without grouping."
        )


def _check_day_numbers(name: str, values: Real) -> None:
    """Refuse a spreadsheet's dates that lost their format. As seconds, they would last less than two."""
    if not re.search("time|date|stamp|^t$|^column 1$", name, re.IGNORECASE):
        return
    days = values[np.isfinite(values)]
    is_day = days.size > 2 and _DAYS_2000_TO_2100[0] < days[0] < _DAYS_2000_TO_2100[1]
    if is_day and 0 < days[-1] - days[0] < 2 and (np.diff(days) >= 0).all() and (days % 1).any():
        raise FormatError(
            f"Its column {name!r} starts at {days[0]:.6f} and seems to count days, as a spreadsheet's dates do. "
            "Format the column as a date with a time, and save it as .xlsx."
        )


def _plain(name: str) -> str:
    """Options list names with commas and equals signs between them."""
    return name.strip().replace("\n", " ").replace(",", " ").replace("=", " ")


def _may_be_decimal_commas(rows: list[list[str]], preamble: list[list[str]]) -> bool:
    pairs = [row for row in rows if len(row) == 2]
    if not all(re.fullmatch(r"[+-]?\d+", row[0]) and row[1].isdigit() for row in pairs):
        return False
    return (bool(preamble) and len(preamble[-1]) == 1) or any(
        row[1].startswith("0") and len(row[1]) > 1 for row in pairs
    )


def _names(preamble: list[list[str]], dialect: Dialect) -> list[str]:
    """The header is the last line above the data that has its width. A line of units may lie below it."""
    headers = [[*row, *[""] * dialect.width] for row in preamble[-2:] if len(row) > dialect.numeric[-1]]
    headers = headers if preamble and len(preamble[-1]) > dialect.numeric[-1] else []
    has_units = len(headers) == 2 and all(_UNITS.fullmatch(headers[1][at]) for at in dialect.numeric)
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
            reader = csv.reader(_with_ends(lines, start), delimiter=delimiter, skipinitialspace=True)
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
            if not rows or rows.pop()[1] != [_END]:
                number = rows[-1][0] + 1 if rows else start + 2
                raise FormatError(f"A quote in its line {number} is never closed. Close or remove it.")
            for number, row in rows:
                if any(row[len(names) :]) or len(set(filter(None, names))) < len(list(filter(None, names))):
                    raise FormatError(
                        f"Its line {number} has cells without a column of their own. Check the header and quotes."
                    )
            return [(number, dict(zip(names, row, strict=False))) for number, row in rows if any(row)]
    raise FormatError(f"It has no header with a column named {key}. Add one.")


def _with_ends(lines: list[str], start: int) -> Iterator[str]:
    """Yield lines with their ends, which quoted cells keep, and then a row that an open quote would swallow."""
    for line in itertools.islice(lines, start, None):
        yield line + "\n"
    yield _END

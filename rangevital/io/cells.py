"""The cells of delimited text as numbers. pandas parses regular rows; damaged ones are looked at one by one."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import FormatError

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?\s*([+-]?[\d.]+(e[+-]?\d+)?\s*)?[+-]?\s*[\d.]+(e[+-]?\d+)?[ij]\)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,' ]\d{3})+([.,]\d+)?")
_BRACKETED = re.compile(r"(?<![^,;\t\"])\((\d++[.,]?\d*+)\)(?![^,;\t\"])")
_TRAILING_MINUS = re.compile(r"(?<![^,;\t\"])(\d++\.?\d*+)-(?![^,;\t\"])")
_MISSING = re.compile(r"#?(n/?a|null|none|\w+[!?]|div/0!)|-{0,2}|\?", re.IGNORECASE)  # as a spreadsheet's errors too
_OVERLOAD = re.compile(
    r"[+-]?(ovld|ovl|ovf|o\.?l|(over|under) ?(load|flow|range)|err(or)?|invalid|infinity|∞|1\.#[a-z]+0*|\*+|#{2,})",
    re.IGNORECASE,
)
_SCPI_OVERLOADS = (9.9e37, 9.91e37)  # what bench instruments write for infinity and for NaN
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"(?:[^"]|"")*+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*+"(?:$|[,;\t|])')
_NUMBER_FIRST = re.compile(r'"?[+-]?[\d.]++"?[,;\t|]')
_LONGEST_NUMBER = 120  # characters; the patterns are slow on longer runs of digits
_CHUNK_LINES = 20_000
_CELL_LINES = 100


class Dialect(NamedTuple):
    """How the rows of a table are written."""

    delimiter: str
    numeric: tuple[int, ...]  # the fields that hold numbers
    width: int


def is_number(cell: str) -> bool:
    """Tell whether a cell is a real or complex number, with either decimal mark."""
    if len(cell) > _LONGEST_NUMBER:
        return False
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Tell whether a cell holds anything but a number."""
    return bool(cell) and not is_number(cell)


def is_overload(cell: str) -> bool:
    """Tell whether a cell is an instrument's word for a value that it could not measure."""
    return bool(_OVERLOAD.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or a known stand-in for a number."""
    return bool(_MISSING.fullmatch(cell)) or is_overload(cell)


def whole_rows(lines: list[str]) -> list[str]:
    """Join the lines of each row that has a line break inside a quoted cell. A stray quote joins nothing."""
    rows: list[str] = []
    taken = 0
    for start in [at for at, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
        if start >= taken and _OPEN_QUOTE.search(lines[start]):
            end = _row_end(lines, start)
            rows += [*lines[taken:start], "\n".join(lines[start:end])]
            taken = end
    return rows + lines[taken:] if taken else lines


def _row_end(lines: list[str], start: int) -> int:
    delimiter = max("\t;,|", key=lines[start].count)
    for at, line in enumerate(lines[start + 1 : start + _CELL_LINES], start + 1):
        if _NUMBER_FIRST.match(line) and line.count(delimiter) >= lines[start].count(delimiter):
            break  # the next row of samples
        if line.count('"') % 2:
            return at + 1 if _CLOSING_QUOTE.match(line) else start + 1
    return start + 1


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Yield the cells of each line, without quotes and padding."""
    for line in lines:
        line = _plain_signs(line, delimiter)
        if delimiter == " ":
            yield line.replace('"', "").split()
        elif '"' in line:
            try:
                yield [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
            except csv.Error:
                yield [line]
        else:
            yield [cell.strip() for cell in line.split(delimiter)]


def _plain_signs(text: str, delimiter: str) -> str:
    if ")" in text or text.endswith("-") or f"-{delimiter}" in text:  # a spreadsheet's ways with negative numbers
        text = _TRAILING_MINUS.sub(r"-\1", _BRACKETED.sub(r"-\1", text))
    if not text.isascii():  # no-break spaces, full-width digits and typeset minus signs
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")
    return text


def to_numbers(cells: list[str]) -> Real:
    """Return the cells' numbers, which may be complex, with NaN for any other cell."""
    pointed = [cell.replace(",", ".") for cell in cells]
    try:
        return _measured(np.array(pointed, dtype=float))
    except ValueError:
        return _measured(np.array([_number(cell) for cell in pointed]))


def _number(cell: str) -> complex:
    try:
        return float(cell)
    except ValueError:
        if not is_number(cell):
            return np.nan
    try:
        plain = re.sub("[' ]", "", cell)
        return complex(re.sub("[iI]", "j", plain)) if _COMPLEX.fullmatch(cell) else float(plain)
    except ValueError:
        return np.nan


def _measured(values: Real) -> Real:
    return np.where(np.isfinite(values) & ~np.isin(np.abs(values.real), _SCPI_OVERLOADS), values, np.nan)


@dataclass
class Body:
    """Reads the rows below a header. A row that is unreadable keeps its place in time, as NaN."""

    dialect: Dialect
    preamble: list[list[str]]
    others: list[int] | None  # Fields to return as text. Given these, a row may end early.
    _marks: dict[str, str] = field(default_factory=dict)  # the decimal marks met, each with an example
    _skipped: int = 0
    _headers: int = 0
    _empty: int = 0
    _empty_inside: int = 0
    _footer: int = 0  # rows that begin with an unknown word, since the last sample

    def read(self, lines: list[str], notes: list[str]) -> tuple[Real, list[list[str]]]:
        """Return the numbers over (row, column), and the cells of each of the `others`."""
        chunks: list[Real] = [np.empty((0, len(self.dialect.numeric)))]
        texts: list[list[str]] = [[] for _ in self.others or ()]
        for start in range(0, len(lines), _CHUNK_LINES):
            chunk = list(filter(None, lines[start : start + _CHUNK_LINES]))
            numbers, cells = self._regular(chunk) or self._irregular(chunk)
            if len(self._marks) > 1:
                raise _two_marks(self._marks[","])
            chunks.append(numbers)
            for column, more in zip(texts, cells, strict=True):
                column += more
        values = np.concatenate(chunks)
        values = values[: len(values) - self._footer]
        if self.dialect.width == 1:  # There an empty cell is a blank line, unless the whole file is double-spaced.
            end = next((at for at in range(len(lines), 0, -1) if lines[at - 1]), 0)
            blank = lines[:end].count("")
            self._empty_inside += blank if blank < len(values) - 1 else 0
        counts = {
            "Rows with a cell that is empty or no number: {}.": int(np.isnan(values).any(axis=1).sum()),
            "Rows of empty cells were passed over: {}. If they are lost samples, write NaN there.": self._empty_inside,
            "Rows with too few or too many fields were not read: {}.": self._skipped,
            "Rows that repeat the header, or are remarks, were passed over: {}.": self._headers + self._footer,
        }
        notes += [note.format(count) for note, count in counts.items() if count]
        return values, [column[: len(values)] for column in texts]

    def _regular(self, lines: list[str]) -> tuple[Real, list[list[str]]] | None:
        """Parse whole rows of numbers with pandas. Return None if any row needs a closer look."""
        import pandas as pd

        delimiter, numeric, width = self.dialect
        others = self.others or []
        text = "\n".join(lines)
        if any(at >= width for at in others) or (delimiter == " " and '"' in text) or "\0" in text:
            return None
        mark = "," if delimiter != "," and "," in text else "."
        # Before 3.1, pandas drops the last digits of long numbers unless asked.
        is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        exact = {"float_precision": "round_trip"} if is_old else {}
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if delimiter == " " else delimiter,
                decimal=mark,
                header=None,
                dtype=dict.fromkeys(others, object),
                keep_default_na=False,
                na_values={at: ["", "nan", "NaN"] for at in numeric},
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                **exact,
            )
        except (ValueError, OverflowError):
            return None
        if frame.shape != (len(lines), width) or any(frame[at].dtype.kind not in "fiu" for at in numeric):
            return None
        values = frame[list(numeric)].to_numpy(dtype=float)
        if (gaps := np.isnan(values)).any():  # pandas fills short rows, whose cells may be cut or shifted.
            is_whole = delimiter != " " and '"' not in text and text.count(delimiter) == len(lines) * (width - 1)
            if not is_whole or gaps.all(axis=1).any():
                return None
        values = _measured(values)
        if len(numeric) == width or (values % 1 > 0).any():
            self._note_marks(text, mark)
        self._empty_inside = self._empty
        self._footer = 0
        return values, [[_plain_signs(cell, delimiter).strip() for cell in frame[at].fillna("")] for at in others]

    def _irregular(self, lines: list[str]) -> tuple[Real, list[list[str]]]:
        numeric = self.dialect.numeric
        rows = [kept for row in split_rows(lines, self.dialect.delimiter) if (kept := self._kept(row)) is not None]
        cells = [row[at] if row else "nan" for row in rows for at in numeric]
        values = to_numbers(cells)
        readable = "\n".join(cell for cell, is_lost in zip(cells, np.isnan(values), strict=True) if not is_lost)
        self._note_marks(readable, ".,")
        if grouped := next((cell for cell in cells if cell.count(",") + cell.count(".") > 1 and _is_grouped(cell)), ""):
            raise _two_marks(grouped)
        texts = [[row[at] if at < len(row) else "" for row in rows] for at in self.others or ()]
        return values.reshape(-1, len(numeric)), texts

    def _kept(self, row: list[str]) -> list[str] | None:
        """Return a row's cells, no cells for a lost sample, or None for a row that is no sample."""
        delimiter, numeric, width = self.dialect
        if not any(row):
            self._empty += len(row) > 1 or width == 1
            return None
        self._empty_inside = self._empty
        leading = row[numeric[0]] if numeric[0] < len(row) else row[0]
        is_sample = is_number(leading) or is_missing(leading)  # At the end, any other row is a footer or a total.
        is_remark = row[0].startswith(("#", "%", "//")) and not is_missing(row[0])
        is_remark = is_remark and not (len(row) == width and is_number(row[numeric[-1]]))
        if is_remark or (not is_number(row[0]) and row in self.preamble):
            self._headers += 1
            return None
        fits = len(row) == width or is_number(row[0]) or all(map(is_missing, row))
        if self.others is not None and fits and delimiter != " ":
            row = row + [""] * (width - len(row))
        last = max([width, *(at + 1 for at in self.others or ())])
        if len(row) <= numeric[-1] or any(map(is_number, row[last:])):
            self._skipped += 1
            if not fits:  # a title or a footer; a cut or split row keeps its place in time
                return None
            row = []
        self._footer = 0 if is_sample else self._footer + 1
        return row

    def _note_marks(self, text: str, marks: str) -> None:
        for mark in marks:
            if mark not in self._marks and mark in text and (found := re.search(rf"\d{{1,20}}[{mark}]\d+", text)):
                self._marks[mark] = found[0]


def _is_grouped(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+([.,]\d+)?", cell))


def _two_marks(example: str) -> FormatError:
    return FormatError(
        f"Its numbers have both points and commas, or one of them twice, as in {example!r}, so they may group "
        "thousands. Save it with one decimal mark and no grouping."
    )

"""Columns out of a matrix, and a matrix out of columns: `NAME[3]`, `NAME[2:9]`, `3` and `2:9`, counted from 1."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from rangevital.errors import SettingsError
from rangevital.io.containers import Array
from rangevital.io.names import choose_by_name

_PART = re.compile(r"(?:(.+)\[)? *([0-9]{1,9}) *(?:[:-] *([0-9]{1,9}) *)?(?(1)\])")
_FEW_ROWS = 64  # too few to be frames
_LISTED = 12


def is_matrix(array: Array) -> bool:
    """Tell whether an array has two axes, both longer than 1."""
    return len(array.shape) == 2 and min(array.shape) > 1


def upright(matrix: Array) -> Array:
    """Return a matrix with its signals as columns. A few long rows are signals too."""
    if matrix.shape[0] > _FEW_ROWS or matrix.shape[0] >= matrix.shape[1]:
        return matrix
    return Array(matrix.shape[::-1], matrix.dtype, lambda key: matrix.take(key[::-1]).T)


def column(matrix: Array, index: int) -> Array:
    """Return one column, counted from 0."""
    return Array(matrix.shape[:1], matrix.dtype, lambda key: matrix.take((key[0], slice(index, index + 1)))[:, 0])


def stacked(columns: Sequence[Array]) -> Array:
    """Return vectors of one length as the columns of a matrix."""
    dtype = np.result_type(*{each.dtype for each in columns})
    shape = columns[0].shape[0], len(columns)
    return Array(shape, dtype, lambda key: np.stack([each.take(key[:1]) for each in columns[key[1]]], 1).astype(dtype))


def select(wanted: str, arrays: Mapping[str, Array], *, is_table: bool) -> tuple[str, Array]:
    """Return the array, column or span of columns that the user means, and a name for it."""
    wanted = wanted.strip()
    vectors = [name for name, array in arrays.items() if len(array.shape) == 1]
    if wanted in arrays:
        return wanted, arrays[wanted]
    part = _PART.fullmatch(wanted)
    matrices = [name for name, array in arrays.items() if is_matrix(array)]
    if part and (part[1] or (len(matrices) == 1 and not is_table)):
        name = choose_by_name(part[1], list(arrays)) if part[1] else matrices[0]
        return wanted, _of_matrix(name, arrays[name], int(part[2]), int(part[3] or part[2]))
    ends = part.groups()[1:] if part and part[3] else wanted.split(":")
    if is_table and len(ends) == 2:
        first, last = (vectors.index(choose_by_name(end, vectors, numbered=True)) for end in ends)
        if first > last:
            raise SettingsError(f"The columns {wanted} run backward. Name the first one first.")
        return wanted, stacked([arrays[name] for name in vectors[first : last + 1]])
    name = choose_by_name(wanted, list(arrays), is_table)
    return name, arrays[name]


def _of_matrix(name: str, array: Array, first: int, last: int) -> Array:
    if len(array.shape) != 2:
        raise SettingsError(f"{name!r} has the shape {array.shape}, and so no columns. Name it without brackets.")
    matrix = upright(array)
    if not 1 <= first <= last <= matrix.shape[1]:
        asked = f"{first}:{last}" if last != first else first
        raise SettingsError(f"{name!r} has no column {asked}. Choose from 1 to {matrix.shape[1]}.")
    if first == last:
        return column(matrix, first - 1)
    shape = matrix.shape[0], last - first + 1
    return Array(shape, matrix.dtype, lambda key: matrix.take((key[0], slice(first - 1, last)))[:, key[1]])


def by_place(option: str, places: Mapping[int, str]) -> str:
    """Put names for the numbers in an option such as "i=2,q=3" or "iq=2:9". They count every column of the file."""

    def named(number: str) -> str:
        if int(number) not in places:
            raise SettingsError(f"Its column {int(number)} holds no numbers. Choose from {dict(places)}.")
        return places[int(number)]

    entries = []
    for role, equals, name in (entry.rpartition("=") for entry in option.split(",")):
        part = _PART.fullmatch(name)
        if part and not part[1] and name.strip() not in places.values():
            name = ":".join(named(number) for number in part.groups()[1:] if number)
        entries.append(role + equals + name)
    return ",".join(entries)


def listing(arrays: Mapping[str, Array]) -> str:
    """Return what a file holds, a line for each array: its shape, its type and the span of its values."""
    lines = ["It holds:"]
    for name, array in list(arrays.items())[:_LISTED]:
        line = f"  {name}: {array.shape} {array.dtype.name}"
        if array.dtype.kind in "fiu" and 0 < math.prod(array.shape) <= 1 << 22:
            values = array.read()
            if (finite := values[np.isfinite(values)]).size:
                line += f", {finite.min():.6g}" + f" to {finite.max():.6g}" * (finite.size > 1)
        lines.append(line)
    if len(arrays) > _LISTED:
        lines.append(f"  and {len(arrays) - _LISTED} more")
    return "\n".join(lines)

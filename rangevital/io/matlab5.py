"""MATLAB files up to version 7. SciPy reads them; their lengths are checked first, as it allocates what they claim."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from rangevital.errors import FormatError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}  # bytes of each type
_STRUCT, _NUMERIC = 2, range(6, 16)  # classes
_LARGEST_BYTES, _DEEPEST = 1 << 31, 16  # MATLAB itself stores no larger variable in this version.


def is_matlab5(head: bytes) -> bool:
    """Tell whether a file's first bytes are those of this version."""
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def read_matlab5(path: Path, notes: list[str]) -> dict[str, NDArray[Any]]:
    """Return the numeric variables, and those in structs as `name.field`."""
    arrays: dict[str, NDArray[Any]] = {}
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order, room = "<" if header[126:] == b"IM" else ">", path.stat().st_size - _HEADER_BYTES
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            if (room := room - 8 - size) < 0:
                if not arrays:
                    raise FormatError(
                        f"This MATLAB file ends {-room} bytes before its first variable does. Copy it again."
                    )
                notes.append(f"It ends {-room} bytes early; its last variable was left out.")
                break
            try:
                element = tag + file.read(size)
                element = (
                    zlib.decompressobj().decompress(element[8:], _LARGEST_BYTES) if kind == _COMPRESSED else element
                )
                if _holds_numbers(memoryview(element), order, 0):
                    with warnings.catch_warnings(action="ignore"):
                        loaded = scipy.io.loadmat(io.BytesIO(header + element))
                    arrays |= {key: value for name, stored in loaded.items() for key, value in _flatten(name, stored)}
            except Exception as error:  # SciPy documents no narrower set.
                raise FormatError(
                    f"A variable of this MATLAB file is damaged ({error}). Copy or save it again."
                ) from error
    return arrays


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview, memoryview]]:
    """Yield each element's type, its body, and all of it."""
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, kind, size = (at + 4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (at + 8, kind, size)
        if start + size > len(data) or (kind != _MATRIX and kind not in _PLAIN) or (start == at + 4 and size > 4):
            raise ValueError(f"an element of type {kind} claims {size} bytes")
        yield kind, data[start : start + size], data[at : start + size]
        at = -(-(start + size) // 8) * 8


def _holds_numbers(matrix: memoryview, order: str, depth: int) -> bool:
    """Check every length in a variable. Tell whether it is numeric, or a struct of what SciPy reads safely."""
    kind, body, _ = next(_elements(matrix, order))
    if kind != _MATRIX or depth > _DEEPEST:
        raise ValueError(f"it is no array, or is nested over {_DEEPEST} deep")
    if not body:
        return depth > 0
    (_, flags, _), (_, dimensions, _), *rest = _elements(body, order)
    word = struct.unpack_from(f"{order}I", flags)[0]
    kind, parts = word & 0xFF, 2 if word & 0x800 else 1
    if kind > 15 or kind in (3, 5):  # objects and sparse arrays
        return False
    shape = np.frombuffer(dimensions, f"{order}i4").tolist()
    count = math.prod(shape)
    if min(shape) < 0 or count > len(body):
        raise ValueError(f"it claims the shape {shape} in {len(body)} bytes")
    if kind in _NUMERIC and [len(data) / _PLAIN.get(type_, np.inf) for type_, data, _ in rest[1:]] != [count] * parts:
        raise ValueError(f"its numbers do not fill the shape {shape}")
    inner = [_holds_numbers(whole, order, depth + 1) for type_, _, whole in rest if type_ == _MATRIX]
    return all(inner) and (depth > 0 or kind == _STRUCT or kind in _NUMERIC)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiuc":
        yield name, value

"""GNU Radio's serialised values (PMT): a type byte, and a big-endian body."""

import struct
from typing import Any

from rangevital.errors import FormatError

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">dd", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _UNIFORM, _PAIRS, _SEQUENCES = 0x02, 0x0A, (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_DEEPEST = 32


def read_dictionary(data: bytes) -> dict[str, Any]:
    """Return the dictionary that `data` begins with."""
    entries, at = {}, 0
    try:
        while data[at] in _PAIRS:
            entry, at = read_value(data, at + 1)
            if not (isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[0], str)):
                raise ValueError("an entry has no name")
            entries[entry[0]] = entry[1]
    except (IndexError, ValueError, struct.error) as error:
        raise FormatError(f"A GNU Radio header in it is cut or damaged ({error}). Copy or record it again.") from error
    return entries


def read_value(data: bytes, at: int, depth: int = 0) -> tuple[Any, int]:
    """Return the value at this byte, and where it ends. Damage raises IndexError, ValueError or struct.error."""
    kind, at = data[at], at + 1
    if depth > _DEEPEST:
        raise ValueError(f"values are nested over {_DEEPEST} deep")
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], at
    if kind in _NUMBERS:
        return struct.unpack_from(_NUMBERS[kind], data, at)[0], at + struct.calcsize(_NUMBERS[kind])
    if kind == _SYMBOL:
        end = at + 2 + struct.unpack_from(">H", data, at)[0]
        return data[at + 2 : end].decode(errors="replace"), end
    if kind == _UNIFORM:  # passed over
        element, count, padding = struct.unpack_from(">BIB", data, at)
        return None, at + 6 + padding + count * _ELEMENT_BYTES[element]
    if kind not in (*_PAIRS, *_SEQUENCES):
        raise ValueError(f"type {kind} is unknown")
    count, at = (2, at) if kind in _PAIRS else (struct.unpack_from(">I", data, at)[0], at + 4)
    values = []
    for _ in range(count):  # Each value takes a byte, so a false count ends with the data.
        value, at = read_value(data, at, depth + 1)
        values.append(value)
    return tuple(values), at

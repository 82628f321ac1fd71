"""The frames of a TI board's data port: a header and typed values. It knows no files or ports."""

import struct
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex
from rangevital.io.stream import Bytes

MAGIC = bytes.fromhex("0201040306050807")
LONGEST_FRAME_BYTES = 1 << 20

_HEADER = struct.Struct("<8x7I")  # version, length, platform, frame number, cycles, points, values
_LAB_POINTS, _LAB_RESULTS = 99, (6, 128)
_MOST_VALUES = 32


class Frame(NamedTuple):
    """A frame's header, and where its complex values are."""

    number: int
    kind: str  # "map" for the demo's TLV 4 or 8, "lab" for the vital-signs lab's profile, or "" without phase
    first_cell: int
    payload_bytes: int
    payload_offset: int
    length: int  # as claimed
    cycles: int
    types: tuple[int, ...]


def parse_frame(data: memoryview) -> Frame | None:
    """Read the frame that `data` begins with, as far as it is there. None if its header is cut or impossible."""
    if len(data) < _HEADER.size + 4:
        return None
    _, length, platform, number, cycles, points, values = _HEADER.unpack_from(data)
    if not _HEADER.size <= length <= LONGEST_FRAME_BYTES:
        return None
    # The demo of an xWR14xx has no sub-frame number. Its lab has.
    at = _HEADER.size if platform == 0xA1443 and bytes(data[36:40]) != bytes(4) else _HEADER.size + 4
    types, first_cell = list[int](), None
    while len(types) < min(values, _MOST_VALUES) and at + 8 <= len(data):
        kind, size = struct.unpack_from("<II", data, at)
        at += 8
        if at + size > length:
            break
        types.append(kind)
        if points == _LAB_POINTS and (kind, size) == _LAB_RESULTS and at + 16 <= len(data):
            first_cell = struct.unpack_from("<H", data, at + 12)[0]
        elif size and not size % 4 and (kind in (4, 8) if first_cell is None else kind == 2):
            name = "map" if first_cell is None else "lab"
            return Frame(number, name, first_cell or 0, size, at, length, cycles, tuple(types))
        at += size
    return Frame(number, "", 0, 0, 0, length, cycles, tuple(types))


def range_cells(payloads: Bytes, kind: str, cells: int) -> Complex:
    """Turn payloads (frame, byte) into (frame, channel, range), conjugated so that moving away lowers the phase."""
    parts = payloads.view("<i2").astype(np.float32).reshape(len(payloads), cells, -1, 2)
    real, imaginary = (parts[..., 0], parts[..., 1]) if kind == "lab" else (parts[..., 1], parts[..., 0])
    return (real - 1j * imaginary).astype(np.complex64).swapaxes(1, 2)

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
_ADC_SAMPLES = 316  # of an xWRL6432
_MOST_VALUES = 32


class Frame(NamedTuple):
    """A frame's header, and where its values with phase are."""

    number: int
    kind: str  # "map" for the demo's TLV 4 or 8, "lab" for the lab's profile, "adc" for TLV 316, or "" without phase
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
        elif size and not size % 4 and kind == _ADC_SAMPLES:
            return Frame(number, "adc", 0, size, at, length, cycles, tuple(types))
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


def whole_values(data: bytes) -> list[tuple[int, bytes]]:
    """Return the type and the payload of each TLV that lies wholly within a frame."""
    found = []
    at = _HEADER.size + 4
    while at + 8 <= len(data):
        kind, size = struct.unpack_from("<II", data, at)
        at += 8 + size
        if at <= len(data):
            found.append((kind, data[at - size : at]))
    return found


class Splitter:
    """Cuts a stream that comes in pieces of any size into frames.

    One that lost bytes comes out shorter than it says.
    """

    def __init__(self) -> None:
        self._data = bytearray()

    def feed(self, data: bytes) -> list[tuple[Frame, bytes]]:
        """Return the frames that these bytes complete."""
        self._data += data
        found: list[tuple[Frame, bytes]] = []
        while (start := self._data.find(MAGIC)) >= 0:
            del self._data[:start]
            if (end := self._end()) is None:
                return found
            body = bytes(self._data[:end])
            del self._data[: max(end, len(MAGIC))]
            if frame := parse_frame(memoryview(body)):
                found.append((frame, body))
        del self._data[: 1 - len(MAGIC)]
        return found

    def _end(self) -> int | None:
        """Return where the first frame ends, 0 if it is to be dropped, or None if that is not yet clear."""
        data, following = self._data, self._data.find(MAGIC, len(MAGIC))
        if len(data) < 24:
            return None
        length, _, number = struct.unpack_from("<3I", data, 12)
        if not _HEADER.size <= length <= LONGEST_FRAME_BYTES or len(data) > 2 * LONGEST_FRAME_BYTES:
            return 0
        if following < 0:
            # Wait only if its last bytes may be the start of a magic word: then some of its own were lost.
            is_open = any(data.endswith(MAGIC[:count], 0, length) for count in range(1, len(MAGIC)))
            return length if len(data) >= length and MAGIC.startswith(data[length:]) and not is_open else None
        if following < length + 32:
            return min(following, length)
        if len(data) < following + 24:
            return None
        # What follows it is junk, unless a frame is missing: then its end may be that frame's.
        return length if struct.unpack_from("<I", data, following + 20)[0] == number + 1 else 0

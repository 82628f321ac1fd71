"""The DCA1000's network protocol: its requests and replies, and frames from its packets. It knows no sockets."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Index
from rangevital.io.stream import Bytes

RESET, CONFIGURE, RECORD, STOP, PING, STATUS, PACKETS = 0x01, 0x03, 0x05, 0x06, 0x09, 0x0A, 0x0B
HEAD, TAIL = b"\x5a\xa5", b"\xaa\xee"
PAYLOAD_BYTES, PACKET_HEADER_BYTES = 1456, 10
_LATE_PACKETS = 64  # by which one may be overtaken
_LARGEST_JUMP_BYTES = 1 << 31


def request(command: int, payload: bytes = b"") -> bytes:
    """Return the datagram for a command."""
    return HEAD + struct.pack("<HH", command, len(payload)) + payload + TAIL


def parse_reply(data: bytes) -> tuple[int, int] | None:
    """Return the command and the status of a reply."""
    return struct.unpack("<HH", data[2:6]) if len(data) == 8 and data[:2] + data[6:] == HEAD + TAIL else None


class RawFrame(NamedTuple):
    """A frame's bytes, with zeros for those that never came."""

    number: int
    data: Bytes
    gaps: list[tuple[int, int]]  # the start and the stop of each run of lost bytes


class Assembler:
    """Puts each packet at its byte count. A frame comes out once it is whole, or can no longer become so."""

    def __init__(self, frame_bytes: int) -> None:
        self._size, self._next, self._reached = frame_bytes, 0, 0
        self._open: dict[int, tuple[Bytes, list[tuple[int, int]]]] = {}  # a frame's bytes, and the spans that it has

    def feed(self, packets: Bytes, sizes: Index) -> Iterator[RawFrame]:
        """Take datagrams as rows. Yield in order the frames of which any packet came."""
        sequence = np.ascontiguousarray(packets[:, :4]).view("<u4")[:, 0].astype(np.int64)
        place = packets[:, 4:PACKET_HEADER_BYTES].astype(np.int64) @ 256 ** np.arange(6)
        length = sizes - PACKET_HEADER_BYTES
        # A short packet, as the card sends after a pause, leaves later places behind their sequence numbers.
        is_sound = (length > 0) & (length <= 1462) & (place <= 1462 * (sequence - 1))
        sound = np.flatnonzero(is_sound & (place < self._reached + _LARGEST_JUMP_BYTES))
        follows = (np.diff(place[sound]) == length[sound[:-1]]) & (np.diff(length[sound]) == 0)
        for run in np.split(sound, 1 + np.flatnonzero(~follows)) if len(sound) else ():
            self._put(int(place[run[0]]), packets[run, PACKET_HEADER_BYTES : sizes[run[0]]].ravel())
        while self._open:
            number = min(self._open)
            data, spans = self._open[number]
            gaps = _gaps(spans, self._size)
            is_whole = not gaps
            awaited_end = (number + (not is_whole)) * self._size
            if (not is_whole or number > self._next) and self._reached < awaited_end + _LATE_PACKETS * PAYLOAD_BYTES:
                return
            del self._open[number]
            self._next = number + 1
            for first, stop in gaps:
                data[first:stop] = 0
            yield RawFrame(number, data, gaps)

    def _put(self, place: int, data: Bytes) -> None:
        self._reached = max(self._reached, place + len(data))
        for number in range(max(self._next, place // self._size), (place + len(data) - 1) // self._size + 1):
            if number not in self._open:
                self._open[number] = np.empty(self._size, np.uint8), []
            at = place - number * self._size
            first, stop = max(at, 0), min(at + len(data), self._size)
            self._open[number][0][first:stop] = data[first - at : stop - at]
            self._open[number][1].append((first, stop))


def _gaps(spans: list[tuple[int, int]], size: int) -> list[tuple[int, int]]:
    """Return what the spans leave out between 0 and `size`."""
    gaps = []
    reached = 0
    for first, stop in [*sorted(spans), (size, size)]:
        if first > reached:
            gaps.append((reached, first))
        reached = max(reached, stop)
    return gaps

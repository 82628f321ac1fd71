"""The messages of the USB protocol of Infineon's 24 GHz boards. It knows no files or ports."""

import re
import struct
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Samples
from rangevital_drivers.infineon.settings import MOST_CHANNELS, PAIRS, Shape

END = b"\xdb\xe0"
FRAME_HEADER = struct.Struct("<BIIBI4B")  # code, number, chirps, channels, samples, mask, format, bits, interleaved
GOL_SETTINGS = struct.Struct("<B3fH2I3B")  # code, ranges, period, samples, thresholds, chirps, continuous, low gain
REFUSALS = {  # the statuses of a radar endpoint
    0x02: "busy",
    0x03: "not in this mode",
    0x04: "time-out",
    0x05: "frame period refused",
    0x08: "frame format refused",
    0x0C: "value out of range",
}
DEAF_S = 10.0  # After a garbled request, a Position2Go listens again once the line has been silent for this long.
GOL_BUSY_S = 0.0204  # A Distance2GoL's own estimate for a frame of one chirp: 15 ms to detect and 5.4 ms to send.

_START = re.compile(rb"[\x5a\x5b]")
_MOST_ENDPOINTS = 16
LONGEST_LISTING_BYTES = 2 + 6 * _MOST_ENDPOINTS


class Message(NamedTuple):
    """A payload, or the status that ends an answer."""

    endpoint: int
    payload: bytes
    status: int | None = None


def data_message(endpoint: int, payload: bytes) -> bytes:
    """Return a payload as it is sent."""
    return struct.pack("<BBH", 0x5A, endpoint, len(payload)) + payload + END


class Splitter:
    """Cuts a stream that comes in pieces of any size into messages. Without checksums, only lengths and marks tell."""

    def __init__(self) -> None:
        self.longest_bytes = 1 << 16  # of a payload; the less, the sooner a false start is given up
        self._data, self._is_in_step = bytearray(), True

    def feed(self, data: bytes) -> list[Message]:
        """Return the messages that these bytes complete."""
        self._data += data
        found: list[Message] = []
        while start := _START.search(self._data):
            at = start.start()
            self._is_in_step &= not at
            del self._data[:at]
            if len(self._data) < 4:
                return found
            mark, endpoint, value = struct.unpack_from("<BBH", self._data)
            size = 0
            if mark == 0x5B and endpoint < _MOST_ENDPOINTS and (self._is_in_step or value < 0x52):
                found.append(Message(endpoint, b"", value))
                size = 4
            elif mark == 0x5A and endpoint < _MOST_ENDPOINTS and 0 < value <= self.longest_bytes:
                if len(self._data) < value + 6:
                    return found
                if self._data[value + 4 : value + 6] == END:
                    found.append(Message(endpoint, bytes(self._data[4 : value + 4])))
                    size = value + 6
            self._is_in_step = bool(size)
            del self._data[: size or 1]
        self._data.clear()
        return found


def endpoint_numbers(listing: bytes) -> dict[bytes, int]:
    """Return the endpoints of a board's list by their four-letter names, which are sent backward."""
    return {listing[at : at + 4][::-1]: number for number, at in enumerate(range(2, len(listing) - 5, 6), 1)}


def parse_frame(payload: bytes) -> tuple[int, Samples] | None:
    """Return a frame's number and its counts (chirp, channel, sample), unless its header and its length disagree."""
    if len(payload) <= FRAME_HEADER.size:
        return None
    _, number, chirps, channels, samples, _, data_format, bits, interleaved = FRAME_HEADER.unpack_from(payload)
    shape = Shape(chirps, channels, samples, data_format, bool(interleaved))
    is_sound = data_format <= PAIRS and 8 <= bits <= 16 and channels <= MOST_CHANNELS and samples >= 8
    if not is_sound or len(payload) != FRAME_HEADER.size - (-shape.values * bits // 8):
        return None
    stream = np.unpackbits(np.frombuffer(payload, np.uint8, -1, FRAME_HEADER.size), bitorder="little")
    counts = stream[: shape.values * bits].reshape(1, -1, bits) @ 2.0 ** np.arange(bits)
    return number, shape.unpack(counts)[0]

"""The packets of the XEP serial protocol. It knows no files or ports."""

import re
import struct
from functools import reduce
from operator import xor

from rangevital_drivers.xethru.frames import MOST_RF_CELLS

PING, PONG, ACK, REPLY, ERROR, FRAME = b"\x01\xae\xea\xaa\xee", b"\x01", b"\x10", b"\x11", b"\x20", b"\xa0\x12"
STOP_PROFILE, MANUAL_MODE, INITIALISE, SET, GET = b"\x20\x13", b"\x20\x12", b"\x50\x20", b"\x50\x10", b"\x50\x11"
NOT_READY, SAFE_MODE = PONG + struct.pack("<I", 0xAEEAEEAA), PONG + struct.pack("<I", 0xFFEEFEEF)
PARAMETERS = {  # id, and the format of the value
    "frame_rate": (0x10, "<f"),
    "pulses_per_step": (0x11, "<I"),
    "iterations": (0x12, "<I"),
    "down_conversion": (0x13, "<B"),
    "area": (0x14, "<2f"),
    "dac_min": (0x16, "<I"),
    "dac_max": (0x17, "<I"),
    "area_offset": (0x18, "<f"),
    "band": (0x20, "<B"),
}
IDENTIFY = b"\x90\x58"  # followed by one of the next two
FIRMWARE_NAME = b"\x02"
FIRMWARE_VERSION = b"\x03"
TEXT_REPLY = REPLY + b"\x13\x58\0\0\0"  # followed by what was asked and the length, both u32, and the text
PULSE_RATE_HZ = 243e6 / 16
DAC_STEP = 1 / 1024  # in the unit of the RF samples
BARE = b"\x7c" * 4

_START = re.compile(rb"\x7d|\x7c{4}(?!\x7c)")
_ESCAPED = re.compile(rb"\x7d((?:\x7f.|[^\x7d\x7e\x7f])*+)(\x7e?)", re.DOTALL)
_LONGEST_BYTES = 2 * (14 + 4 * MOST_RF_CELLS)


def packet(payload: bytes) -> bytes:
    """Return a payload with its checksum, escaped and framed."""
    return b"\x7d" + re.sub(rb"[\x7d-\x7f]", b"\x7f\\g<0>", payload + bytes([reduce(xor, payload, 0x7D)])) + b"\x7e"


def setting(name: str, *values: float) -> bytes:
    """Return the payload that sets a parameter."""
    return SET + struct.pack("<I", PARAMETERS[name][0]) + struct.pack(PARAMETERS[name][1], *values)


def reply_text(payload: bytes) -> str:
    """Return the text of a reply that starts with `TEXT_REPLY`."""
    length = int.from_bytes(payload[10:14], "little")
    return payload[14 : 14 + length].decode("ascii", "replace")


def full_scale(dac_min: int, dac_max: int) -> float:
    """Return the largest size of an RF sample. x4driver.c puts 0 in the middle of the DAC's sweep."""
    return (dac_max - dac_min + 1) / 2 * DAC_STEP


class Splitter:
    """Cuts a stream that comes in pieces of any size into payloads. Packets that are damaged are left out."""

    def __init__(self) -> None:
        self._data = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        """Return the payloads that these bytes complete."""
        self._data += data
        payloads: list[bytes] = []
        while start := _START.search(self._data):
            at = start.start()
            del self._data[:at]
            if (taken := self._bare() if self._data[0] == 0x7C else self._escaped()) is None:
                return payloads
            payload, size = taken
            payloads += [payload] if payload else []
            del self._data[:size]
        del self._data[: -len(BARE)]
        return payloads

    def _escaped(self) -> tuple[bytes, int] | None:
        found = _ESCAPED.match(bytes(self._data[:_LONGEST_BYTES]))
        assert found is not None
        if not found[2] and BARE not in found[1] and bytes(self._data[found.end() :][:2]) in (b"", b"\x7f"):
            return None
        body = re.sub(rb"\x7f(.)", rb"\1", found[1], flags=re.DOTALL)
        is_sound = found[2] and BARE not in found[1] and reduce(xor, body, 0x7D) == 0
        return (body[:-1], found.end()) if is_sound else (b"", 1)

    def _bare(self) -> tuple[bytes, int] | None:
        """These have no checksum. One is whole if its two lengths agree, and no other starts within it."""
        data = self._data
        if len(data) < 23:
            return None
        length, floats = struct.unpack_from("<I", data, 4)[0], struct.unpack_from("<I", data, 19)[0]
        end = 9 + length
        if data[9:11] != FRAME or length != 14 + 4 * floats or floats > MOST_RF_CELLS:
            return b"", 1
        if len(data) < end + len(BARE) * (data[end - 1 : end] == b"\x7c"):
            return None
        if data.find(BARE, 4, end + 3) >= 0 or bytes(data[end : end + 1]) not in (b"", b"\x7c", b"\x7d"):
            return b"", 4
        return bytes(data[9:end]), end

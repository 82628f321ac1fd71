"""The DCA1000's byte stream from whatever holds it: bare parts, parts with packet headers, or a network capture."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rangevital.errors import FormatError
from rangevital.io.stream import Stream
from rangevital_drivers.ti.card import PAYLOAD_BYTES
from rangevital_drivers.ti.side_files import PART

_FILE_HEADER, _WIRE_HEADER = struct.Struct("<IIIH"), struct.Struct("<IIH")  # sequence, (length,) 6 bytes of place
_PCAP_ORDER = {b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<", b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">"}
_PCAPNG = b"\x0a\x0d\x0d\x0a"
_LINK_HEADER_BYTES = {0: 4, 1: 14, 12: 0, 101: 0, 108: 4, 113: 16, 228: 0, 276: 20}
_CONTROL_PORT, _DATA_PORT = 4096, 4098
_WINDOW_BYTES = 4 << 20

Packet = tuple[int, int, int, int]  # place in the card's stream, offset in the file, size, time in microseconds or 0


class CardBytes(NamedTuple):
    """The card's bytes, with losses as gaps."""

    stream: Stream
    sent_before: int | None = None  # bytes before the first; bare samples do not say
    bytes_per_s: float | None = None  # by a network capture's own clock


def is_pcap(head: bytes) -> bool:
    """Tell whether a file is a network capture."""
    return head[:4] in _PCAP_ORDER or (head[:4] == _PCAPNG and head[8:12] in (b"\x4d\x3c\x2b\x1a", b"\x1a\x2b\x3c\x4d"))


def has_packet_headers(head: bytes) -> bool:
    """Tell whether a file's packets kept their headers. It may begin inside one, so two in a row must be sound."""
    size = _FILE_HEADER.size + PAYLOAD_BYTES
    if len(head) < size + _FILE_HEADER.size:
        return _is_header(head, 0)
    lengths = (match.start() for match in re.finditer(re.escape(struct.pack("<I", PAYLOAD_BYTES)), head))
    return any(at >= 4 and _is_header(head, at - 4) and _is_header(head, at - 4 + size) for at in lengths)


def _is_header(data: bytes, at: int) -> bool:
    if at + _FILE_HEADER.size > len(data):
        return False
    sequence, size, low, high = _FILE_HEADER.unpack_from(data, at)
    return bool(sequence and 0 < size <= 1500 and (sequence - 1) * PAYLOAD_BYTES == low + (high << 32))


def open_stream(path: Path, notes: list[str]) -> CardBytes:
    """Join a capture's parts, and take its packets apart if it has any."""
    stream = _joined_parts(path, notes)
    head = stream.read(0, 4096).tobytes()
    if not (is_pcap(head) or has_packet_headers(head)):
        return CardBytes(stream)
    packets = np.array(list(_udp_packets(stream, head) if is_pcap(head) else _file_packets(stream))).reshape(-1, 4)
    if not len(packets):
        raise FormatError(
            f"This network capture has no data packets of a DCA1000. Capture UDP port {_DATA_PORT}, with whole packets."
        )
    repeats = np.flatnonzero(packets[1:, 0] == 0)
    if len(repeats) and repeats[-1] > 100 and (packets[: repeats[-1] + 1, 0] == 0).any():
        raise FormatError(
            "It holds several recordings, each counted from byte 0. Split it where the card was restarted."
        )
    notes.append(f"{len(packets)} packets were placed by their byte counts.")
    first = packets[:, 0].min()
    early, late = packets[[len(packets) // 10, -1 - len(packets) // 10]]
    bytes_per_s = 1e6 * (late[0] - early[0]) / (late[3] - early[3]) if late[3] - early[3] > 3e6 else None
    return CardBytes(stream.rearranged(packets[:, :3] - [first, 0, 0]), int(first), bytes_per_s)


def is_later_part(path: Path) -> bool:
    """Tell whether a split capture has a part before this one."""
    own = PART.fullmatch(path.stem)
    return bool(own and path.with_stem(f"{path.stem[: own.start(2)]}{int(own[2]) - 1}").exists())


def _joined_parts(path: Path, notes: list[str]) -> Stream:
    own = PART.fullmatch(path.stem)
    named = (
        ((PART.fullmatch(entry.stem), entry) for entry in path.parent.iterdir() if entry.suffix == path.suffix)
        if own
        else ()
    )
    parts = {int(part[2]): entry for part, entry in named if part and own and part[1] == own[1]}
    if len(parts) < 2:
        return Stream.of_files(path)
    numbers = sorted(parts)
    if missing := next((number + 1 for number in numbers[:-1] if number + 1 not in parts), None):
        raise FormatError(
            f"Its part _Raw_{missing} is missing. Copy it too, or move the later parts to another folder."
        )
    notes.append(f"The {len(parts)} parts {parts[numbers[0]].name} to {parts[numbers[-1]].name} were joined.")
    return Stream.of_files(*(parts[number] for number in numbers))


class _Window:
    """A few megabytes of a stream that move along with the reader, for headers that must be read one by one."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._start, self._data = stream, 0, b""

    def get(self, at: int, size: int) -> bytes:
        if not self._start <= at <= self._start + len(self._data) - size:
            self._start, self._data = at, self._stream.read(at, at + _WINDOW_BYTES).tobytes()
        return self._data[at - self._start : at - self._start + size]


def _file_packets(stream: Stream) -> Iterator[Packet]:
    window, at, header = _Window(stream), 0, _FILE_HEADER.size
    while at + header <= stream.size:
        if _is_header(data := window.get(at, header), 0):
            _, size, low, high = _FILE_HEADER.unpack(data)
            end = at + header + size
            # A packet is whole if the next one begins where it ends.
            if end + header > stream.size or _is_header(window.get(at, 2 * header + size), header + size):
                yield low + (high << 32), at + header, min(size, stream.size - at - header), 0
                at = end
                continue
        ahead = window.get(at + 1, 1 << 16).find(struct.pack("<I", PAYLOAD_BYTES), 4)
        at += ahead - 3 if ahead >= 0 else (1 << 16) - 8


def _udp_packets(stream: Stream, head: bytes) -> list[Packet]:
    window, by_port = _Window(stream), dict[int, list[Packet]]()
    for at, size, link, time_us in (_pcapng_frames if head[:4] == _PCAPNG else _pcap_frames)(stream, window):
        if link not in _LINK_HEADER_BYTES:
            raise FormatError(f"Its link type {link} is not known. Capture on the Ethernet interface.")
        frame, ip = window.get(at, min(size, 128)), _LINK_HEADER_BYTES[link]
        ip += 4 * (link == 1 and frame[12:14] == b"\x81\x00")  # a VLAN tag
        if len(frame) < ip + 38 or frame[ip] >> 4 != 4 or frame[ip + 9] != 17:
            continue
        udp = ip + 4 * (frame[ip] & 15)
        port, length = struct.unpack_from(">HH", frame, udp + 2)
        body = udp + 8 + _WIRE_HEADER.size
        if port != _CONTROL_PORT and body <= len(frame) and body < udp + length <= size:
            sequence, low, high = _WIRE_HEADER.unpack_from(frame, udp + 8)
            if sequence and low + (high << 32) <= 1500 * (sequence - 1):
                by_port.setdefault(port, []).append((low + (high << 32), at + body, udp + length - body, time_us))
    busiest = Counter({port: len(packets) for port, packets in by_port.items()}).most_common(1)
    return by_port.get(_DATA_PORT) or (by_port[busiest[0][0]] if busiest else [])


def _pcap_frames(stream: Stream, window: _Window) -> Iterator[tuple[int, int, int, int]]:
    order, at = _PCAP_ORDER[window.get(0, 4)], 24
    per_us = 1000 if b"\x3c" in window.get(0, 4) else 1
    link = struct.unpack(f"{order}I", window.get(20, 4))[0] & 0xFFFF if stream.size >= at else 1
    while at + 16 <= stream.size:
        seconds, fraction, size = struct.unpack(f"{order}3I", window.get(at, 12))
        if size > 1 << 18:
            raise FormatError(f"Its packet at byte {at} claims {size} bytes. It is damaged; repair it with pcapfix.")
        yield at + 16, min(size, stream.size - at - 16), link, 1_000_000 * seconds + fraction // per_us
        at += 16 + size


def _pcapng_frames(stream: Stream, window: _Window) -> Iterator[tuple[int, int, int, int]]:
    order, at, links = "<" if window.get(8, 1) == b"\x4d" else ">", 0, list[int]()
    while at + 12 <= stream.size:
        block = window.get(at, 28).ljust(28, b"\0")
        kind, length, interface, _, _, size = struct.unpack_from(f"{order}6I", block)
        if length < 12 or length % 4:
            raise FormatError(f"Its block at byte {at} claims {length} bytes. It is damaged; repair it with pcapfix.")
        if kind == 1:
            links.append(struct.unpack_from(f"{order}H", block, 8)[0])
        elif kind == 6 and interface < len(links):
            kept = max(0, min(size, length - 28, stream.size - at - 28))
            yield at + 28, kept, links[interface], 0  # Its clock has no fixed unit.
        at += length

"""Captures of a XeThru module's serial port: the bare bytes, or the MXS driver's `.mcpbin` with their times."""

import re
import struct
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.dsp.arrays import Real
from rangevital.errors import FormatError
from rangevital.io.frames import Timeline
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital_drivers.xethru.meta import fit_clock
from rangevital_drivers.xethru.records import layout_at, to_recording

_CONTAINER = b"X4MCPBIN"
_START = rb"\x7c{4}..\0\0\0"  # of a packet without escapes: marker, length, one spare byte
_PREFIXES = {rb"\xa0\x12": 11, rb"\x50[\x0c\x0d]\0\0\0": 14}  # what is sent before a record, and the bytes up to it
_ESCAPED = re.compile(rb"\x7d((?:\x7f.|[^\x7d\x7e\x7f]){2,200})\x7e", re.DOTALL)


def _received(path: Path) -> tuple[Stream, Real | None]:
    """Return the module's bytes, and from a container the place and time in seconds of each chunk."""
    file = Stream.of_files(path)
    head = file.read(0, 24).tobytes()
    if not head.startswith(_CONTAINER) or len(head) < 24:
        return file, None
    version, _, text_bytes = struct.unpack_from("<IQI", head, 8)
    chunk, at, place, rows = struct.Struct("<QI" if version == 1 else "<QBI"), 24 + text_bytes, 0, []
    with path.open("rb") as opened:
        while at + chunk.size <= file.size:
            opened.seek(at)
            time_ns, *kind, size = chunk.unpack(opened.read(chunk.size))
            at += chunk.size
            if not any(kind):
                rows.append((place, at, min(size, file.size - at), time_ns))
                place += size
            at += size
    times = np.array([(row[0], row[3] / 1e9) for row in rows]).reshape(-1, 2)
    return file.rearranged([row[:3] for row in rows]), times


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    stream, chunks = _received(path)
    found = {before: stream.find(_START + prefix, before) for prefix, before in _PREFIXES.items()}
    before, starts = max(found.items(), key=lambda entry: len(entry[1]))
    starts = starts[starts + before + 24 <= stream.size]
    lengths = stream.numbers(starts + 4, "<u4")
    layouts = [layout_at(row.tobytes()) for row in stream.records(starts + before, 24)]
    usual = Counter(layout.pattern for layout in layouts if layout).most_common(1)
    # A packet is whole if its two lengths agree and another packet begins where it ends.
    ends = np.minimum(starts + 9 + lengths, np.append(starts[1:], stream.size)[: len(starts)])
    is_followed = (ends == stream.size) | np.isin(stream.numbers(np.minimum(ends, stream.size - 1), "u1"), (0x7C, 0x7D))
    is_whole = is_followed & (starts + 9 + lengths == ends)
    kept = [
        number
        for number, layout in enumerate(layouts)
        if is_whole[number] and layout and layout.pattern == usual[0][0] and lengths[number] == before - 9 + layout.size
    ]
    if not kept or (layout := layouts[kept[0]]) is None:
        raise FormatError(
            "It is a capture of a XeThru module's serial port with replies or status messages, but no radar frames and "
            "so no phase. Record in manual mode with a frame rate above 0, or switch on the baseband I/Q output."
        )
    offsets, notes = starts[kept] + before, list[str]()
    if not stream.read(0, 4).tobytes().startswith((b"\x7c" * 4, b"\x7d")):
        notes.append("It starts in the middle of a packet, which was left out.")
    if len(kept) < len(starts):
        notes.append(f"Frames that lost bytes, or have other settings, were left out: {len(starts) - len(kept)}.")
    timeline = Timeline(stream.numbers(offsets + layout.counter_at, "<u4"), notes)
    clock = None
    if chunks is not None:
        arrival_s = chunks[np.searchsorted(chunks[:, 0], offsets[timeline.records], "right") - 1, 1]
        clock = fit_clock(timeline.frames, arrival_s - arrival_s[0], notes)
    frame_rate_hz = options.rate_hz(clock[0] if clock else None, notes, "A capture of the port holds no frame rate")
    return to_recording(
        stream,
        offsets,
        timeline,
        layout,
        options,
        frame_rate_hz=frame_rate_hz,
        first_m=None,
        start_time=None,
        notes=notes,
    )


def _detect(path: Path, head: bytes) -> Match:
    if head.startswith(_CONTAINER):
        return Match.CERTAIN
    head = Stream.of_files(path).read(0, 1 << 14).tobytes()
    if any(re.search(_START + prefix, head, re.DOTALL) for prefix in _PREFIXES):
        return Match.CERTAIN
    packets = [re.sub(rb"\x7f(.)", rb"\1", body, flags=re.DOTALL) for body in _ESCAPED.findall(head)]
    checked = sum(len(body) + 2 for body in packets if np.bitwise_xor.reduce(list(body)) == 0x7D)
    return Match.CERTAIN if checked > len(head) / 2 else Match.NO


READER = Reader((".mcpbin", ".rx.bin"), _detect, _read, options=("frame_rate_hz",))

"""The record of a live run: entries that are only ever appended, so that a file cut at any byte still opens.

docs/live.md gives the layout.
"""

import json
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.dsp.arrays import Mask, Real, Samples
from rangevital.errors import FormatError
from rangevital.io.dates import utc_text
from rangevital.io.lazy import lazy_frames
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream

SIGNATURE, ENDING = b"RVRECORD", ".rvrec"
_VERSION, _SYNC = 1, b"\xa5RVe"
_ENTRY = struct.Struct("<4scIIII")  # sync, kind, bytes of the head and of the body, their checksums
_LAYOUT, _FRAMES, _MARK, _NOTE, _STREAM, _END = b"L", b"F", b"M", b"N", b"S", b"E"
_COORDINATES = schema.RANGE, schema.LEAKAGE, schema.ANTENNA_X, schema.ANTENNA_Y, schema.ANTENNA_PHASE


class Frames(NamedTuple):
    """Frames in a row. Those that are not `valid` are zeros."""

    first: int  # counted from the start of the run
    unix_s: Real  # when each was taken, on the host's clock
    valid: Mask
    samples: Samples  # complex (time, channel, range), or a real trace (time,)
    velocity_m_s: Real | None = None  # (time, range)


class SideStream(NamedTuple):
    """Samples of another sensor."""

    name: str
    channels: list[str]
    unix_s: Real
    values: Real  # (time, channel)


def _entry(kind: bytes, head: bytes, body: bytes = b"") -> bytes:
    return _ENTRY.pack(_SYNC, kind, len(head), len(body), zlib.crc32(kind + head), zlib.crc32(body)) + head + body


def _text_entry(kind: bytes, content: object, body: bytes = b"") -> bytes:
    return _entry(kind, json.dumps(content, default=lambda value: value.tolist()).encode(), body)


def layout_entry(layout: xr.Dataset) -> bytes:
    """Return the start of a record whose frames are like those of this recording."""
    name = schema.IQ if schema.IQ in layout else schema.MOTION
    return SIGNATURE + _text_entry(
        _LAYOUT,
        {
            "format_version": _VERSION,
            "frame_shape": layout[name].shape[1:],
            "has_velocity": schema.VELOCITY in layout,
            "coordinates": {name: layout[name].values for name in _COORDINATES if name in layout.coords},
            "attributes": layout.attrs,
        },
    )


def frames_entry(frames: Frames) -> bytes:
    """Return the entry for some frames. Those that are not valid have only a time."""
    head = struct.pack("<Q", frames.first) + frames.unix_s.astype("<f8").tobytes() + frames.valid.tobytes()
    parts = [frames.samples[frames.valid].astype("<c8" if frames.samples.ndim > 1 else "<f8")]
    parts += [] if frames.velocity_m_s is None else [frames.velocity_m_s[frames.valid].astype("<f4")]
    return _entry(_FRAMES, head, b"".join(part.tobytes() for part in parts))


def mark_entry(unix_s: float, label: str) -> bytes:
    """Return the entry for a marked event."""
    return _text_entry(_MARK, [unix_s, label])


def note_entry(note: str) -> bytes:
    """Return the entry for a line of the recording's notes."""
    return _text_entry(_NOTE, note)


def stream_entry(stream: SideStream) -> bytes:
    """Return the entry for some samples of another sensor."""
    rows = np.column_stack([stream.unix_s, stream.values]).astype("<f8")
    return _text_entry(_STREAM, [stream.name, stream.channels], rows.tobytes())


END_ENTRY = _entry(_END, b"")


class _Found(NamedTuple):
    kind: bytes
    head: bytes
    body_at: int
    body_bytes: int
    checksum: int

    def body(self, stream: Stream) -> bytes | None:
        data = stream.read(self.body_at, self.body_at + self.body_bytes).tobytes()
        return data if zlib.crc32(data) == self.checksum else None


def _entries(path: Path) -> Iterator[_Found]:
    """Yield the entries whose head is sound, and pass over whatever lies between them."""
    size, at = path.stat().st_size, len(SIGNATURE)
    with path.open("rb") as file:
        while at + _ENTRY.size <= size:
            file.seek(at)
            sync, kind, head_bytes, body_bytes, head_sum, body_sum = _ENTRY.unpack(file.read(_ENTRY.size))
            body_at = at + _ENTRY.size + head_bytes
            fits = sync == _SYNC and body_at + body_bytes <= size and head_bytes < 1 << 26
            if fits and zlib.crc32(kind + (head := file.read(head_bytes))) == head_sum:
                yield _Found(kind, head, body_at, body_bytes, body_sum)
                at = body_at + body_bytes
                continue
            file.seek(at + 1)
            ahead = file.read(1 << 16).find(_SYNC)
            at += 1 + ahead if ahead >= 0 else (1 << 16) - len(_SYNC)


def side_streams(path: Path) -> list[SideStream]:
    """Return what was recorded beside the radar."""
    stream, parts = Stream.of_files(path), defaultdict(list)
    for entry in _entries(path):
        if entry.kind == _STREAM and (body := entry.body(stream)):
            name, channels = json.loads(entry.head)
            parts[name, *channels].append(np.frombuffer(body, "<f8").reshape(-1, 1 + len(channels)))
    joined = {key: np.concatenate(rows) for key, rows in parts.items()}
    return [SideStream(name, channels, rows[:, 0], rows[:, 1:]) for (name, *channels), rows in joined.items()]


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    texts: dict[bytes, list[Any]] = defaultdict(list)
    blocks, unix_s, valid, count = [], bytearray(), bytearray(), 0
    for entry in _entries(path):
        if entry.kind == _FRAMES:
            first, frames = struct.unpack_from("<Q", entry.head)[0], (len(entry.head) - 8) // 9
            if count <= first < count + 10**7:
                unix_s += np.full(first - count, np.nan, "<f8").tobytes() + entry.head[8 : 8 + 8 * frames]
                valid += bytes(first - count) + entry.head[8 + 8 * frames :]
                count = first + frames
                blocks.append((first, count, entry.body_at, entry.body_bytes, entry.checksum))
        elif entry.kind != _STREAM:
            texts[entry.kind].append(json.loads(entry.head or "null"))
    if not texts[_LAYOUT] or not count:
        raise FormatError("It is a live record without frames. The run ended before any came; record it again.")
    layout = texts[_LAYOUT][0]
    if layout["format_version"] > _VERSION:
        raise FormatError(
            f"It has format version {layout['format_version']}, newer than {_VERSION}. Upgrade rangevital."
        )
    notes = [*layout["attributes"].get(schema.NOTES, "").splitlines(), *texts[_NOTE]]
    if not texts[_END]:
        notes.append("The record was not closed, as after a crash or with a full disk. Its last second may be missing.")
    if lost := valid.count(0):
        notes.append(f"{lost} of {count} frames are lost. The others keep their times.")
    rate_hz = options.rate_hz(layout["attributes"][schema.FRAME_RATE], notes)
    variables = _variables(Stream.of_files(path), np.array(blocks), np.frombuffer(valid, bool), layout)
    coordinates = {name: np.array(values) for name, values in layout["coordinates"].items()}
    time_s, stamps_s = np.arange(count) / rate_hz, np.frombuffer(unix_s, "<f8")
    known = np.isfinite(stamps_s)
    stamps_s = np.where(known, stamps_s, time_s + np.interp(time_s, time_s[known], (stamps_s - time_s)[known]))
    marks = [[at_s - float(np.interp(at_s, stamps_s, stamps_s - time_s)), label] for at_s, label in texts[_MARK]]
    attrs = {schema.START_TIME: utc_text(stamps_s[0]), schema.MARKERS: json.dumps(sorted(marks)) if marks else None}
    recording = schema.assemble_recording(
        variables,
        frame_rate_hz=rate_hz,
        range_m=coordinates.get(schema.RANGE),
        attrs=layout["attributes"] | attrs,
        notes=notes,
    )
    recording.coords[schema.UNIX_TIME] = schema.TIME, stamps_s, {"units": "s"}
    if schema.LEAKAGE in coordinates:
        schema.mark_leakage(recording, coordinates[schema.LEAKAGE])
    if schema.ANTENNA_X in coordinates:
        schema.place_antennas(recording, *(coordinates[name] for name in _COORDINATES[2:]))
    return recording


def _variables(stream: Stream, blocks: NDArray[np.int64], valid: Mask, layout: Mapping[str, Any]) -> dict[str, Any]:
    """`blocks` has a row for each entry: its first frame, the frame after its last, and where its body is."""
    shape = tuple(layout["frame_shape"])
    kinds = {schema.IQ if shape else schema.MOTION: np.dtype(("<c8" if shape else "<f8", shape))}
    if layout["has_velocity"]:
        kinds[schema.VELOCITY] = np.dtype(("<f4", shape[1:]))

    def read(name: str, start: int, stop: int) -> NDArray[Any]:
        result = np.zeros(stop - start, bool if name == schema.VALID else kinds[name])
        inside = slice(np.searchsorted(blocks[:, 1], start, "right"), np.searchsorted(blocks[:, 0], stop))
        for first, end, *place in blocks[inside].tolist():
            at = first + np.flatnonzero(valid[first:end]) - start
            body = _Found(_FRAMES, b"", *place).body(stream)
            if body and len(body) == len(at) * sum(kind.itemsize for kind in kinds.values()):
                kept = (at >= 0) & (at < len(result))
                skip = len(at) * kinds[schema.IQ].itemsize if name == schema.VELOCITY else 0
                result[at[kept]] = name == schema.VALID or np.frombuffer(body, kinds[name], len(at), skip)[kept]
        return result

    frame_bytes = sum(kind.itemsize for kind in kinds.values())
    return {
        name: lazy_frames(partial(read, name), (len(valid), *kind.shape), kind.base, source_frame_bytes=frame_bytes)
        for name, kind in (kinds | {schema.VALID: np.dtype(bool)}).items()
    }


def _detect(path: Path, head: bytes) -> Match:
    return Match.CERTAIN if head.startswith(SIGNATURE) else Match.NO


READER = Reader((ENDING,), _detect, _read, options=("frame_rate_hz",))

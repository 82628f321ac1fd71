"""GNU Radio's File Meta Sink, inline or with its headers in a `.hdr` file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rangevital.dsp.arrays import Index, Real
from rangevital.errors import FormatError
from rangevital.io.dates import utc_text
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital.io.text import count, setting
from rangevital_drivers.cw.pmt import read_dictionary
from rangevital_drivers.cw.samples import OPTIONS, Encoding, stream_recording

_FIXED_BYTES, _LONGEST_HEADER = 149, 1 << 20
_STARTS = (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00")  # The second is from release 3.7.
_KINDS = "iiiiiff"  # byte, short, int, long, long long, float, double
_UNFINISHED = "A header in it states no length; its samples were read up to the next header."


class _Segment(NamedTuple):
    offset: int
    size: int
    fields: dict[str, Any]
    whole_s: int  # Apart from the fraction, as their sum would lose precision.
    fraction_s: float


def _paths(path: Path) -> tuple[Path, Path]:
    """Return the file with the headers, and the one with the samples."""
    if path.suffix.lower() == ".hdr":
        return path, path.with_suffix("")
    detached = path.with_name(f"{path.name}.hdr")
    return detached if detached.is_file() else path, path


def _segments(headers: Stream, data: Stream, inline: bool, notes: list[str]) -> Iterator[_Segment]:
    at = offset = 0
    while at + _FIXED_BYTES <= headers.size:
        fixed = headers.read(at, at + _FIXED_BYTES).tobytes()
        if at and not fixed.startswith(_STARTS):
            notes.append(f"The header at byte {at} is damaged; the last {data.size - offset} bytes were left out.")
            return
        fields = read_dictionary(fixed)
        length = count(fields.get("strt"), "The header's strt", _FIXED_BYTES, _LONGEST_HEADER)
        if at + length > headers.size:
            return
        fields = (
            read_dictionary(headers.read(at + _FIXED_BYTES, at + length).tobytes()) if length > _FIXED_BYTES else {}
        ) | fields
        at += length
        offset = at if inline else offset
        size = count(fields.get("bytes"), "The header's bytes", 0, 1 << 50)
        if not size and offset < data.size and not headers.read(at, at + 4).tobytes().startswith(_STARTS):
            size = (_next_header(data, offset, fixed) if inline else data.size) - offset
            if offset + size == data.size:
                notes.append("It was never closed; the samples after its last header were read to the end.")
            elif _UNFINISHED not in notes:
                notes.append(_UNFINISHED)
        time = fields.get("rx_time")
        whole_s, fraction_s = time if isinstance(time, tuple) and len(time) == 2 else (0, 0)
        yield _Segment(
            offset,
            max(0, min(size, data.size - offset)),
            fields,
            int(setting(whole_s, "rx_time")),
            setting(fraction_s, "rx_time"),
        )
        offset += size
        at = offset if inline else at
    if not inline and offset < data.size:
        notes.append(f"Its headers account for {offset} of its {data.size} bytes; the rest was left out.")


def _next_header(data: Stream, at: int, header: bytes) -> int:
    """Return where the next header starts, or the end. All headers of a file begin with the same key."""
    opening = header[: len(_STARTS[0]) + 1 + header[len(_STARTS[0])]]
    block_bytes = 1 << 12
    while at < data.size:
        found = data.read(at, min(at + block_bytes + len(opening), data.size)).tobytes().find(opening)
        if found >= 0:
            return at + found
        at += block_bytes
        block_bytes = min(2 * block_bytes, 1 << 22)
    return data.size


def _timed_rate_hz(
    lengths: Index, steps_s: Real, *, stated_hz: float, given_hz: float | None, starts_at_zero: bool
) -> float | None:
    """Return the rate that the segments' times show, as behind a decimator. None if they may as well show losses."""
    timed = (lengths[:-1] > 0) & (steps_s > 0)
    rates_hz = lengths[:-1][timed] / steps_s[timed]
    # Losses differ from segment to segment. A relative rate is the same in all.
    if not len(rates_hz) or not np.allclose(rates_hz, rates_hz[0], rtol=1e-4):
        return None
    rate_hz = float(f"{rates_hz[0]:.9g}")
    if len(rates_hz) > 1 or (given_hz and np.isclose(given_hz, rate_hz, rtol=1e-4)):
        return rate_hz
    # One step fits both. Without time tags, the clock starts at 0 and only a full segment is followed by another.
    if not starts_at_zero or lengths[0] < lengths.max():
        return None
    decimation = stated_hz / rate_hz
    could_be_loss = decimation > 1 and lengths[1:].any() and not np.isclose(decimation, round(decimation), rtol=1e-6)
    return None if could_be_loss else rate_hz


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    header_path, data_path = _paths(path)
    data, notes = Stream.of_files(data_path), list[str]()
    segments = list(_segments(Stream.of_files(header_path), data, header_path == data_path, notes))
    if not (filled := [segment for segment in segments if segment.size]):
        raise FormatError("It has no samples after its header. The capture probably never started; record it again.")
    first = filled[0]
    for key in ("rx_rate", "rx_freq", "size", "type"):
        if len({str(segment.fields[key]) for segment in filled if key in segment.fields}) > 1:
            raise FormatError(f"Its {key} changes during the recording. Record with one setting, or split the file.")
    encoding = _encoding(first.fields)
    rate_hz = setting(first.fields.get("rx_rate"), "The header's rx_rate", 1e-3, 1e10)
    segments = segments[segments.index(first) :]
    lengths = np.array([segment.size // encoding.size for segment in segments])
    steps_s = np.diff([segment.whole_s - first.whole_s + segment.fraction_s - first.fraction_s for segment in segments])
    timed_hz = _timed_rate_hz(
        lengths, steps_s, stated_hz=rate_hz, given_hz=options.frame_rate_hz, starts_at_zero=first.whole_s == 0
    )
    if timed_hz and not np.isclose(timed_hz, rate_hz, rtol=1e-3):
        notes.append(f"Its header says {rate_hz:g} samples a second, but its times show {timed_hz:g}, which was used.")
        rate_hz = timed_hz
    gaps = np.clip(np.round(steps_s * rate_hz - lengths[:-1]), 0, 1e15 / len(lengths)).astype(np.int64) * (
        lengths[1:] > 0
    )
    if gaps.any():
        notes.append(f"Its times show {gaps.sum()} lost samples; the gaps keep their length.")
    places = np.append(0, np.cumsum(lengths[:-1] + gaps))
    parts = np.transpose([places * encoding.size, [segment.offset for segment in segments], lengths * encoding.size])
    carrier_hz = first.fields.get("rx_freq")
    return stream_recording(
        data.rearranged(parts),
        encoding,
        options,
        sample_rate_hz=rate_hz,
        device="CW radar, GNU Radio",
        notes=notes,
        carrier_hz=carrier_hz if isinstance(carrier_hz, float) else None,
        start_time=utc_text(first.whole_s + first.fraction_s),
    )


def _encoding(fields: dict[str, Any]) -> Encoding:
    kind, is_complex = _KINDS[count(fields.get("type"), "The header's type", 0, 6)], fields.get("cplx") is True
    part_bytes = {0: 1, 1: 2, 2: 4, 5: 4, 6: 8}.get(int(fields["type"]), 0)
    size = count(fields.get("size"), "The header's size", 1, 1 << 20)
    if size != part_bytes * (1 + is_complex):
        raise FormatError(f"Its items have {size} bytes, so they are vectors or of a rare type. Record a plain stream.")
    return Encoding(f"<{kind}{part_bytes}", is_complex)


def _detect(path: Path, head: bytes) -> Match:
    head = Stream.of_files(_paths(path)[0]).read(0, _FIXED_BYTES).tobytes()
    return Match.CERTAIN if head.startswith(_STARTS) and b"strt" in head else Match.NO


READER = Reader((".dat.hdr", ".hdr", ".dat"), _detect, _read, options=OPTIONS)

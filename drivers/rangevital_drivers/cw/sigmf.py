"""SigMF recordings: a `.sigmf-meta` with its `.sigmf-data`, or both in a `.sigmf` archive."""

import json
import tarfile
from datetime import datetime
from pathlib import Path
from typing import Any

import xarray as xr

from rangevital.errors import FormatError
from rangevital.io.dates import utc_of
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital.io.text import SETTINGS_BYTES, count, decode, head_text, member, peek, read_json, setting
from rangevital_drivers.cw.samples import OPTIONS, Encoding, stream_recording

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_LARGEST_INDEX = 1 << 48


def _open(path: Path) -> tuple[Any, Stream]:
    file = Stream.of_files(path)
    if _is_archive(file.read(0, 4096).tobytes()):
        return _from_archive(path, file)
    meta_path = path if peek(path, 4096) else path.with_suffix(_META)
    meta = read_json(meta_path)
    if member(meta, "global", "core:metadata_only") is True:
        raise FormatError("It is SigMF metadata without samples (core:metadata_only). Give a whole recording.")
    name = member(meta, "global", "core:dataset")
    data_path = (
        path
        if path != meta_path
        else path.parent / Path(str(name).replace("\0", "")).name
        if name
        else path.with_suffix(_DATA)
    )
    if not data_path.is_file():
        raise FormatError(f"Its samples, {data_path.name}, are not beside it. Copy that file too.")
    return meta, Stream.of_files(data_path)


def _from_archive(path: Path, file: Stream) -> tuple[Any, Stream]:
    try:
        with tarfile.open(path, "r:") as archive:
            members = {entry.name: entry for entry in archive if entry.isfile()}
        metas = [entry for name, entry in members.items() if name.endswith(_META)]
        if len(metas) != 1 or metas[0].size > SETTINGS_BYTES:
            raise ValueError(f"it has {len(metas)} recordings, or metadata over {SETTINGS_BYTES >> 20} MB")
        meta = json.loads(decode(file.read(metas[0].offset_data, metas[0].offset_data + metas[0].size).tobytes()))
        data = members[metas[0].name.removesuffix(_META) + _DATA]
    except (tarfile.TarError, KeyError, ValueError, RecursionError) as error:
        raise FormatError(f"This SigMF archive cannot be read ({error}). Unpack it, and give one {_META}.") from error
    return meta, file.rearranged([0, data.offset_data, min(data.size, file.size)])


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    (meta, data), notes = _open(path), list[str]()

    def whole(table: Any, key: str, default: int = 0, least: int = 0, most: int = _LARGEST_INDEX) -> int:
        value = member(table, f"core:{key}")
        return default if value is None else count(value, f"core:{key}", least, most)

    head = member(meta, "global")
    encoding = Encoding.of_sigmf(member(head, "core:datatype"), whole(head, "num_channels", 1, 1, 64))
    rate = member(head, "core:sample_rate")
    rate_hz = None if rate is None else setting(rate, "core:sample_rate", 0, 1e10)
    captures = member(meta, "captures")
    captures = (
        sorted(captures, key=lambda entry: whole(entry, "sample_start"))
        if isinstance(captures, list) and captures
        else [{}]
    )
    frequencies_hz = {
        setting(hz, "core:frequency", -1e15)
        for entry in captures
        if (hz := member(entry, "core:frequency")) is not None
    }
    if len(frequencies_hz) > 1:
        raise FormatError(
            "Its frequency changes from one capture to the next. Record at one carrier, or split the file."
        )
    starts = [whole(entry, "sample_start") for entry in captures]
    origin = whole(head, "offset") if starts[0] >= whole(head, "offset") else 0
    starts, end = [0, *(start - origin for start in starts[1:])], data.size - whole(head, "trailing_bytes")
    parts, skipped, lost = [], 0, 0
    first_index = (
        whole(captures[0], "global_index", whole(captures[0], "sample_start"))
        - whole(captures[0], "sample_start")
        + origin
    )
    for entry, start, stop in zip(captures, starts, [*starts[1:], _LARGEST_INDEX], strict=True):
        skipped += whole(entry, "header_bytes")
        if start:
            lost = max(lost, whole(entry, "global_index", first_index + start + lost) - first_index - start)
            if member(entry, "core:global_index") is None:
                lost = max(lost, _late_samples(captures[0], entry, start, rate_hz))
        offset = skipped + start * encoding.size
        parts.append(
            ((start + lost) * encoding.size, offset, max(0, min((stop - start) * encoding.size, end - offset)))
        )
    if lost:
        notes.append(f"Its captures show {lost} lost samples; the gaps keep their length.")
    return stream_recording(
        data.rearranged(parts),
        encoding,
        options,
        sample_rate_hz=rate_hz,
        device="CW radar, SigMF",
        notes=notes,
        carrier_hz=next(iter(frequencies_hz), None),
        start_time=utc_of(member(captures[0], "core:datetime")),
    )


def _late_samples(first: Any, capture: Any, start: int, rate_hz: float | None) -> int:
    """Return how many samples later than their number a capture's date puts them, beyond a clock's jitter."""
    begun, now = (utc_of(member(entry, "core:datetime")) for entry in (first, capture))
    if not (begun and now and rate_hz):
        return 0
    late_s = (datetime.fromisoformat(now) - datetime.fromisoformat(begun)).total_seconds() - start / rate_hz
    return min(round(late_s * rate_hz), _LARGEST_INDEX) if late_s > 0.05 else 0


def _is_archive(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def _detect(path: Path, head: bytes) -> Match:
    is_meta = bool(head_text(head)) and (path.suffix.lower() == _META or '"core:datatype"' in peek(path))
    is_archive = _is_archive(head) and (path.suffix.lower() == ".sigmf" or b".sigmf-" in head)
    is_data = path.suffix.lower() == _DATA or f'"{path.name}"' in peek(path.with_suffix(_META))
    return Match.CERTAIN if is_meta or is_archive or is_data else Match.NO


def _is_later_part(path: Path) -> bool:
    return path.suffix.lower() != _META and _detect(path, b"") == Match.CERTAIN and path.with_suffix(_META).exists()


READER = Reader((_META, _DATA, ".sigmf"), _detect, _read, options=OPTIONS, is_later_part=_is_later_part)

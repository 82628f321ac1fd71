"""The frames in each of the Radar GUI's files: `.raw.bin`, `.raw.txt`, the old `.raw`, `.tdd` and bare numbers."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Index, Real
from rangevital.errors import FormatError
from rangevital.io.frames import whole_records
from rangevital.io.stream import Stream
from rangevital_drivers.infineon import settings as gui
from rangevital_drivers.infineon.settings import Settings, Shape

_TRAILER_BYTES = 32
_TRAILER = re.compile(
    rb"\0\0[\0-\4].\0\0\0[\1-\x08]\0\0[\0-\x20].\0\0\0.\0\0\0[\x08-\x10]\0\0\0[\0\1]\0\0\0[\0-\2]", re.DOTALL
)
_LARGEST_COUNTER = 1 << 24  # The bytes of a sample, a float, are a larger number or 0.


class StoredFrames(NamedTuple):
    """The whole frames of a file."""

    counters: Index
    values: Callable[[Index], Real]  # of these frames, as rows
    damage: str  # a note on what was left out, or nothing


def binary_header(stream: Stream) -> tuple[Settings, int]:
    """Read the header of a `.raw.bin`, and return where its frames begin."""
    if stream.size < gui.BINARY_HEADER.size:
        raise FormatError("It ends inside its header. Record or copy it again.")
    fields = dict(zip(gui.HEADER_FIELDS, gui.BINARY_HEADER.unpack_from(stream.read(0, 256).data), strict=True))
    if not gui.BINARY_HEADER.size <= (first := 12 + fields["size"]) <= stream.size:
        raise FormatError(f"Its header claims {first} bytes. It is damaged; copy it again.")
    return gui.header_settings(fields), first


def binary_frames(stream: Stream, first: int, shape: Shape) -> StoredFrames:
    """Each record is a counter and the values. After lost bytes, two counters that follow each other are sought."""
    size, found = 4 + 4 * shape.values, []
    while first + size <= stream.size:
        starts = np.arange(first, min(stream.size - 3, first + 4096 * size + 1), size)
        counters = stream.numbers(starts, ">u4").astype(np.int64)
        # A sample of 0 reads as a counter of 0, so that must begin, follow 0 or a wrap, or be followed by 1.
        before, after = np.append(0, counters[:-1]), np.append(counters[1:], 1)
        may_be_zero = (before == 0) | ((before >> 8) == 0xFF) | (after == 1)
        sound = (counters < _LARGEST_COUNTER) & ((counters > 0) | may_be_zero)
        good = len(starts) if sound.all() else int(np.argmin(sound))
        # A record is whole only if the next one begins where it should.
        is_last = good == len(starts) and starts[-1] + size + 4 > stream.size
        whole = starts[: good if is_last else max(good - 1, 0)]
        found.append(whole[whole + size <= stream.size])
        if is_last:
            break
        first = (
            int(starts[-1]) if good == len(starts) else _next_record(stream, int(starts[max(good - 1, 0)]) + 1, size)
        )
    starts = np.concatenate(found) if found else np.zeros(0, dtype=np.intp)
    return _float_frames(stream, starts + 4, stream.numbers(starts, ">u4"), shape, size, gui.BINARY_HEADER.size)


def _next_record(stream: Stream, at: int, size: int) -> int:
    while len(data := stream.read(at, at + max(4 * size, 1 << 16))) >= size + 4:
        numbers = np.ndarray((len(data) - 3,), ">u4", data, strides=(1,)).astype(np.int64)
        hits = np.flatnonzero((numbers[size:] - numbers[:-size] == 1) & (numbers[size:] < _LARGEST_COUNTER))
        if len(hits):
            return at + int(hits[0])
        at += len(numbers) - size
    return stream.size


def trailer_shape(data: bytes) -> tuple[Shape, bytes] | None:
    """Return the shape that the trailers of an old `.raw` state, and their bytes after the frame number."""
    for match in _TRAILER.finditer(data):
        chirps, channels, samples, _, _, interleaved, data_format = np.frombuffer(match[0], ">u4").tolist()
        shape = Shape(chirps, channels, samples, data_format, bool(interleaved))
        size = 4 * shape.values + _TRAILER_BYTES
        if samples >= 8 and chirps and (match.end() == size or data[match.start() + size :].startswith(match[0])):
            return shape, match[0]
    return None


def trailed_frames(stream: Stream, shape: Shape, trailer: bytes) -> StoredFrames:
    """Each record of an old `.raw` is the values and then a trailer, so a loss shows before a trailer."""
    size, ends = 4 * shape.values + _TRAILER_BYTES, stream.find(re.escape(trailer), len(trailer)) + len(trailer)
    ends = ends[ends >= size]
    counters = stream.numbers(ends - _TRAILER_BYTES, ">u4").astype(np.int64)
    whole = whole_records(stream.size - ends[::-1], -counters[::-1], size, stream.size)[::-1]
    return _float_frames(stream, ends[whole] - size, counters[whole], shape, size, 0)


def _float_frames(
    stream: Stream, offsets: Index, counters: Index, shape: Shape, size: int, header: int
) -> StoredFrames:
    spare = stream.size - header - len(offsets) * size
    return StoredFrames(
        counters,
        lambda records: stream.records(offsets[records], 4 * shape.values).view(">f4"),
        f"{spare} bytes are of cut or damaged frames, and were left out." * (spare > 0),
    )


def text_header(text: str) -> Settings:
    """Read the header of a `.raw.txt`."""
    pairs = re.findall(r"^\s*#\s*(\w+)\s*=\s*(\S+)", text[:8192], re.MULTILINE)
    return gui.header_settings({name.lower(): value for name, value in pairs})


def text_frames(text: str, shape: Shape) -> StoredFrames:
    """Each frame of a `.raw.txt` is its number and a value on each line."""
    parts = re.split(r"#\s*Frame_Number\s*=\s*(\d{1,10})", text, flags=re.IGNORECASE)
    rows = [_numbers(body.replace(",", ".")) for body in parts[2::2]]
    return _from_rows([int(number) for number in parts[1::2]], rows, shape.values)


def bracket_frames(text: str, shape: Shape) -> tuple[StoredFrames, Shape]:
    """A `.tdd` has a line for I and one for Q of each channel, with all chirps. The order is returned too."""
    lines = [line.rpartition("[") for line in text.split("\n") if re.search(r"\d\s*[,;]", line)]
    rows = [
        _numbers(re.sub("[,;]", " ", (body.replace(",", ".") if ";" in body else body).partition("]")[0]))
        for *_, body in lines
    ]
    length = shape.chirps * shape.samples
    per_frame, labels = shape.values // length, [label.strip() for label, *_ in lines]
    # Labels that repeat with each frame show a missing line, which would exchange I and Q from there on.
    cycle = labels[:per_frame] if len(set(labels)) <= per_frame and len(labels) >= per_frame else None
    frames, at, latest = [], 0, list[Real]()
    while at < len(rows):
        group = rows[at : at + per_frame]
        is_whole = len(group) == per_frame and all(len(row) == length for row in group)
        step = per_frame
        if (cycle and labels[at : at + per_frame] != cycle) or (is_whole and _is_out_of_step(group, latest)):
            ahead = (k for k in range(1, per_frame) if cycle and labels[at + k :][:1] == cycle[:1])
            step, is_whole = next(ahead, per_frame - 1) or 1, False
        latest = group if is_whole else latest
        frames.append(
            np.reshape(group, (per_frame, shape.chirps, -1)).swapaxes(0, 1).ravel() if is_whole else np.empty(0)
        )
        at += step
    in_blocks = Shape(shape.chirps, shape.channels, shape.samples, min(shape.data_format, gui.BLOCKS))
    return _from_rows(list(range(len(frames))), frames, shape.values), in_blocks


def _is_out_of_step(lines: list[Real], before: list[Real]) -> bool:
    """Tell whether a line is far more like another of the frame before than like its own."""
    apart = np.array([[np.sum((line - old) ** 2) for old in before] for line in lines])
    return bool(before) and bool(np.any(np.diag(apart) > 10 * apart.min(axis=1) + 1e-12))


def bare_frames(text: str, shape: Shape) -> StoredFrames:
    """Values alone, one on each line, as a program on Infineon's C library prints them."""
    values = _numbers(text.replace(",", "."))
    rows = np.split(values, np.arange(shape.values, len(values), shape.values))
    return _from_rows(list(range(len(rows))), rows, shape.values)


def _numbers(text: str) -> Real:
    try:
        return np.array(text.split(), dtype=np.float32)
    except ValueError:
        return np.empty(0)


def _from_rows(counters: list[int], rows: list[Real], length: int) -> StoredFrames:
    whole = [number for number, row in enumerate(rows) if len(row) == length]
    if not whole:
        raise FormatError(
            f"No frame of it has the {length} numbers that its settings ask for. Check that they are its own."
        )
    values, damaged = np.array([rows[number] for number in whole]), len(rows) - len(whole)
    damage = f"Frames with missing or unreadable numbers were left out: {damaged}." * bool(damaged)
    return StoredFrames(np.array(counters)[whole], lambda records: values[records], damage)

"""Bytes that lie in pieces, in one file or several, as one stream with gaps. No file is kept open."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rangevital.dsp.arrays import Index, Mask
from rangevital.errors import FormatError

Bytes = NDArray[np.uint8]

_CHUNK_BYTES = 8 << 20
_MOST_STRETCH = 100  # A stream may be this many times as long as its data, and a megabyte.


class Piece(NamedTuple):
    """Where some of a stream's bytes are."""

    place: int  # in the stream
    file: int  # index into its paths
    offset: int
    size: int


class Stream:
    """Reads across pieces. Bytes that no piece covers are zeros, and `lost` says where."""

    def __init__(self, paths: Sequence[Path], pieces: ArrayLike) -> None:
        rows = np.array(pieces, dtype=np.int64).reshape(-1, 4)
        rows = rows[rows[:, 3] > 0]
        self._paths = [path.absolute() for path in paths]
        self._pieces = rows[np.argsort(rows[:, 0], kind="stable")]
        self._starts = self._pieces[:, 0]
        self._reached = np.maximum.accumulate(self._starts + self._pieces[:, 3])
        self.size = int(self._reached[-1]) if len(rows) else 0
        if self.size > _MOST_STRETCH * int(rows[:, 3].sum()) + (1 << 20):
            raise FormatError(
                f"Its counters span {self.size} bytes, but it holds only {rows[:, 3].sum()}. It is damaged, or joins "
                "several captures. Split it, or record again."
            )

    @classmethod
    def of_files(cls, *paths: Path, skip: int = 0) -> "Stream":
        """Join whole files, without the first `skip` bytes of each."""
        sizes = [max(0, path.stat().st_size - skip) for path in paths]
        return cls(paths, [Piece(sum(sizes[:file]), file, skip, size) for file, size in enumerate(sizes)])

    def rearranged(self, parts: ArrayLike) -> "Stream":
        """Return a stream of parts of this one, each given as its new place, its old place and its size."""
        place, start, size = np.array(parts, dtype=np.int64).reshape(-1, 3).T
        first = np.searchsorted(self._reached, start, "right")
        counts = np.maximum(np.searchsorted(self._starts, start + size) - first, 0)
        part = np.repeat(np.arange(len(place)), counts)
        old = self._pieces[first[part] + np.arange(len(part)) - np.repeat(np.cumsum(counts) - counts, counts)]
        low, high = np.maximum(old[:, 0], start[part]), np.minimum(old[:, 0] + old[:, 3], (start + size)[part])
        pieces = [place[part] + low - start[part], old[:, 1], old[:, 2] + low - old[:, 0], high - low]
        return Stream(self._paths, np.transpose(pieces))

    def read(self, start: int, stop: int) -> Bytes:
        """Return the bytes from `start` to `stop`, or to the stream's end."""
        stop = max(start, min(stop, self.size))
        pieces = self._pieces[np.searchsorted(self._reached, start, "right") : np.searchsorted(self._starts, stop)]
        is_covered = len(pieces) == 1 and pieces[0, 0] <= start and stop <= pieces[0, 0] + pieces[0, 3]
        data = np.empty(stop - start, np.uint8) if is_covered else np.zeros(stop - start, np.uint8)
        for number in np.unique(pieces[:, 1]):
            path = self._paths[number]
            try:
                with path.open("rb") as file:
                    for place, _, offset, size in pieces[pieces[:, 1] == number].tolist():
                        low, high = max(place, start), min(place + size, stop)
                        file.seek(offset + low - place)
                        if high > low and file.readinto(data[low - start : high - start].data) < high - low:
                            raise FormatError(f"{path} has become shorter since it was opened. Open it again.")
            except OSError as error:
                raise FormatError(f"{path} can no longer be read: {error.strerror}. Open it again.") from error
        return data

    def items(self, dtype: DTypeLike, start: int, stop: int) -> NDArray[Any]:
        """Return items of a stream that holds nothing but them, up to the last whole one."""
        size = np.dtype(dtype).itemsize
        data = self.read(start * size, stop * size)
        return data[: len(data) - len(data) % size].view(dtype)

    def records(self, offsets: Index, size: int) -> Bytes:
        """Return `size` bytes from each of the rising offsets, as rows."""
        rows = np.empty((len(offsets), size), dtype=np.uint8)
        for group in np.split(np.arange(len(offsets)), 1 + np.flatnonzero(np.diff(offsets // _CHUNK_BYTES))):
            if len(group):
                first = int(offsets[group[0]])
                span = self.read(first, int(offsets[group[-1]]) + size)
                rows[group] = np.lib.stride_tricks.sliding_window_view(span, size)[offsets[group] - first]
        return rows

    def numbers(self, offsets: Index, dtype: DTypeLike) -> NDArray[Any]:
        """Return one number from each of the rising offsets."""
        return self.records(offsets, np.dtype(dtype).itemsize).view(dtype)[:, 0]

    def chunks(self, overlap: int = 0) -> Iterator[tuple[int, bytes]]:
        """Yield the stream a few megabytes at a time, each with its place and `overlap` bytes of the next."""
        for start in range(0, self.size, _CHUNK_BYTES):
            yield start, self.read(start, start + _CHUNK_BYTES + overlap).tobytes()

    def find(self, pattern: bytes, size: int) -> Index:
        """Return where the regular expression matches, given that a match has `size` bytes."""
        search = re.compile(pattern, re.DOTALL)
        found = (start + match.start() for start, data in self.chunks(size - 1) for match in search.finditer(data))
        return np.fromiter(found, dtype=np.intp)

    def gaps(self, known: Iterable[tuple[int, int]] = ()) -> Index:
        """Return the start and the stop of each gap and of each of the `known` losses (place, size), as rows."""
        low, high = np.append(0, self._reached[:-1]), self._starts
        stated = np.array([(at, at + size) for at, size in known], dtype=np.intp).reshape(-1, 2)
        return np.concatenate([np.transpose([low, high])[high > low], stated])

    def lost(self, unit: int, known: Iterable[tuple[int, int]] = ()) -> Mask:
        """Tell which whole runs of `unit` bytes touch a gap, or one of the `known` losses (place, size)."""
        count = self.size // unit
        change = np.zeros(count + 1, dtype=np.int32)
        for start, stop in self.gaps(known).tolist():
            change[min(start // unit, count)] += 1
            change[min(-(-stop // unit), count)] -= 1
        return np.cumsum(change[:-1], dtype=np.int32) > 0

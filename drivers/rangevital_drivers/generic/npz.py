"""Arrays saved with `numpy.savez`: `iq` or `motion`, with `time_s`, `range_m` and `carrier_hz` where known."""

import math
import shutil
import struct
import tempfile
import zipfile
import zlib
from contextlib import ExitStack
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.errors import FormatError, SettingsError
from rangevital.io.lazy import ReadFrames, lazy_frames
from rangevital.io.registry import Match, Reader, ReadOptions
from rangevital.io.resample import EvenGrid

TIME_KEY = "time_s"
_KEYS = (schema.IQ, schema.MOTION, TIME_KEY, schema.RANGE_M, schema.FRAME_RATE, schema.CARRIER, schema.BANDWIDTH)
_ZIP_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and of the extra field


class _Member:
    """One array of the archive, read by rows. A compressed one is first unpacked into a temporary file."""

    def __init__(self, archive: zipfile.ZipFile, file: IO[bytes], key: str, cleanup: ExitStack) -> None:
        entry = archive.getinfo(f"{key}.npy")
        with archive.open(entry) as stream:
            old = np.lib.format.read_magic(stream) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            self.shape, self._fortran, self.dtype = read_header(stream)
            if self.dtype.kind not in "fiuc":
                raise FormatError(f"{key!r} holds {self.dtype}, not numbers. Save it as a plain numeric array.")
            if math.prod(self.shape) * self.dtype.itemsize != entry.file_size - stream.tell():
                raise ValueError(f"{key!r} is not as long as its shape {self.shape} says")
            if entry.compress_type == zipfile.ZIP_STORED:
                file.seek(entry.header_offset)
                names = sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
                self._file, self._offset = file, entry.header_offset + _ZIP_HEADER.size + names + stream.tell()
                while stream.read(1 << 22):  # Reading to the end checks the CRC.
                    pass
            else:
                self._file, self._offset = cleanup.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
                shutil.copyfileobj(stream, self._file)
                self._file.flush()

    def read(self, rows: Any = ...) -> NDArray[Any]:
        """Copy rows out of a map that lasts only this call, so that pages read do not pile up in memory."""
        if self._file.closed:
            raise FormatError("The recording was closed before its samples were read. Call load() first, or reopen it.")
        if 0 in self.shape:
            return np.empty(self.shape, self.dtype)
        mapped = np.memmap(self._file, self.dtype, "r", self._offset, self.shape or 1, "F" if self._fortran else "C")
        return np.array(mapped[rows], order="C")


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(path.open("rb"))
        try:
            with zipfile.ZipFile(file) as archive:
                keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
                members = {key: _Member(archive, file, key, cleanup) for key in keys if key in _KEYS}
        except FormatError:
            raise
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, struct.error) as error:
            raise FormatError(f"It is no whole .npz archive ({error}). Copy or save it again.") from error
        names = members.keys() & {schema.IQ, schema.MOTION}
        if len(names) != 1:
            raise FormatError(f"It holds {keys}. Save exactly one of 'iq' (complex) and 'motion' (a real trace).")
        recording = _recording(names.pop(), members, options)
        recording.set_close(cleanup.pop_all().close)
    return recording


def _recording(key: str, members: dict[str, _Member], options: ReadOptions) -> xr.Dataset:
    samples = members[key]
    name, shape = schema.sample_layout(samples.shape, samples.dtype)
    if name != key:
        raise FormatError(f"{key!r} has type {samples.dtype}. Save complex samples as 'iq', a real trace as 'motion'.")
    dtype = np.complex64 if name == schema.IQ else np.float64
    frame_shape, notes = shape[1:], []

    def read_stored(start: int, stop: int) -> NDArray[Any]:
        return samples.read(slice(start, stop)).reshape(-1, *frame_shape).astype(dtype, copy=False)

    read: ReadFrames = read_stored
    frame_rate_hz = options.frame_rate_hz
    if frame_rate_hz is not None and members.keys() & {TIME_KEY, schema.FRAME_RATE}:
        notes.append(f"The frame rate given, {frame_rate_hz:g} a second, replaces the file's own timing.")
    elif TIME_KEY in members:
        grid = _grid(members[TIME_KEY], shape[0])
        frame_rate_hz = grid.frame_rate_hz
        if not grid.is_even:
            read, shape = partial(grid.resample, read_stored), (grid.frames, *frame_shape)
            lost = np.sum(~grid.covered(0, grid.frames))
            notes.append(f"Uneven time stamps were resampled to {frame_rate_hz:.5g} a second; {lost} frames are gaps.")
    frame_rate_hz = frame_rate_hz or _number(members, schema.FRAME_RATE)
    if frame_rate_hz is None:
        raise SettingsError("It has neither 'time_s' nor 'frame_rate_hz'. Save one of them, or give --frame-rate.")
    read = lru_cache(maxsize=1)(read)  # The samples and their validity are asked for in turn.

    def read_valid(start: int, stop: int) -> NDArray[Any]:
        return schema.finite_frames(read(start, stop))

    frame_bytes = math.prod(frame_shape) * np.dtype(dtype).itemsize
    return schema.assemble_recording(
        {
            name: lazy_frames(read, shape, dtype),
            schema.VALID: lazy_frames(read_valid, shape[:1], bool, source_frame_bytes=frame_bytes),
        },
        frame_rate_hz=frame_rate_hz,
        range_m=members[schema.RANGE_M].read().real if schema.RANGE_M in members else None,
        attrs={schema.DEVICE: "array", schema.PHASE_SIGN: "assumed"}
        | {key: _number(members, key) for key in (schema.CARRIER, schema.BANDWIDTH)},
        notes=notes,
    )


def _grid(stamps: _Member, frames: int) -> EvenGrid:
    if math.prod(stamps.shape) != frames:
        raise FormatError(
            f"time_s has shape {stamps.shape}, but there are {frames} frames. Put time on the first axis."
        )
    return EvenGrid(stamps.read().real.ravel().astype(float))


def _number(members: dict[str, _Member], key: str) -> float | None:
    if key not in members:
        return None
    if math.prod(members[key].shape) != 1:
        raise FormatError(f"{key!r} has shape {members[key].shape}. Save it as one number.")
    value = float(members[key].read().real.item())
    return None if math.isnan(value) else value


def _detect(path: Path, head: bytes) -> Match:
    return Match.CERTAIN if head.startswith((b"PK\x03\x04", b"PK\x05\x06")) else Match.NO


READER = Reader((".npz",), _detect, _read, options=("frame_rate_hz",))

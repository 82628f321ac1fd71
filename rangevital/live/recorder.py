"""Writes a live run to its record, on a thread of its own."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rangevital.errors import OutputError
from rangevital.io import record
from rangevital.io.record import Frames
from rangevital.live.buffer import Buffer

_EVERY_S = 0.25


class Recorder:
    """Making one takes the file's name, so that a name in use is refused before any device is touched."""

    def __init__(self, path: Path) -> None:
        self.path, self.failure = path, ""
        self.buffer: Buffer[Frames | bytes] = Buffer(0)
        self._thread: threading.Thread | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except FileExistsError as error:
            raise OutputError(f"{path} exists, and a record never replaces a file. Choose another name.") from error
        except OSError as error:
            raise OutputError(f"{path} cannot be written: {error.strerror}. Choose another folder.") from error

    def start(self, layout: xr.Dataset, room_frames: int) -> None:
        """Write the layout, and from then on what is put into `buffer`: frames, or finished entries."""
        self.buffer = Buffer(room_frames)
        self._thread = threading.Thread(target=self._run, args=(record.layout_entry(layout),), daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Write what is waiting. A record that was never started is removed."""
        self.buffer.close()
        if self._thread:
            self._thread.join()
        with suppress(OSError):
            self._file.close()
            if not self._thread:
                self.path.unlink()

    def _run(self, pending: bytes) -> None:
        is_over = False
        while not is_over:
            items, until_s = list[Frames | bytes](), time.monotonic() + _EVERY_S
            try:
                while (left_s := until_s - time.monotonic()) > 0 and (item := self.buffer.take(left_s)) is not None:
                    items.append(item)
            except EOFError:
                is_over = True
                if self.buffer.dropped:
                    items.append(record.note_entry(f"The disk was too slow for {self.buffer.dropped} frames."))
            self._write(pending + _entries(items) + record.END_ENTRY * is_over)
            pending = b""

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest and not self.failure:
                rest = rest[self._file.write(rest) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            self.failure = f"{self.path} could not be written any further: {error.strerror}. What it holds still opens."


def _entries(items: list[Frames | bytes]) -> bytes:
    """Join frames that follow each other into entries of a few megabytes at most."""
    runs: list[list[Frames]] = []
    for frames in (item for item in items if isinstance(item, Frames)):
        last = runs[-1][-1] if runs else None
        if last and last.first + len(last.valid) == frames.first and len(runs[-1]) * last.samples.nbytes < 1 << 20:
            runs[-1].append(frames)
        else:
            runs.append([frames])
    joined = (Frames(run[0].first, *map(_joined, list(zip(*run, strict=True))[1:])) for run in runs)
    return b"".join([*map(record.frames_entry, joined), *(item for item in items if isinstance(item, bytes))])


def _joined(parts: tuple[Any, ...]) -> Any:
    return None if parts[0] is None else np.concatenate(parts)

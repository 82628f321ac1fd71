"""Writes a live run to its record, on a thread of its own."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import OutputError
from rangevital.io import record
from rangevital.io.record import Frames
from rangevital.live.acquisition import block_frames
from rangevital.live.buffer import Buffer

_EVERY_S = 0.25
_ENTRY_S = 0.5  # A torn entry is lost whole, so a backlog must not become one long entry.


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
        most_frames = min(block_frames(layout), max(1, int(_ENTRY_S * schema.validate_recording(layout))))
        self._thread = threading.Thread(target=self._run, args=(record.layout_entry(layout), most_frames), daemon=True)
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

    def _run(self, pending: bytes, most_frames: int) -> None:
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
            self._write(pending + b"".join(_entries(items, most_frames)) + record.END_ENTRY * is_over)
            pending = b""

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest and not self.failure:
                rest = rest[self._file.write(rest) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            self.failure = f"{self.path} could not be written any further: {error.strerror}. What it holds still opens."


def _entries(items: list[Frames | bytes], most_frames: int) -> Iterator[bytes]:
    """Yield entries in the order of the items. Frames that follow each other share one, up to `most_frames`."""
    runs: list[list[Frames] | bytes] = []
    for item in items:
        if isinstance(item, bytes):
            runs.append(item)
        elif runs and isinstance(run := runs[-1], list) and run[-1].first + len(run[-1].valid) == item.first:
            run.append(item)
        else:
            runs.append([item])
    for run in runs:
        if isinstance(run, bytes):
            yield run
            continue
        _, *fields = zip(*run, strict=True)
        unix_s, *others = (np.concatenate(parts) for parts in fields if parts[0] is not None)
        for at in range(0, len(unix_s), most_frames):
            part = slice(at, at + most_frames)
            yield record.frames_entry(Frames(run[0].first + at, unix_s[part], *(each[part] for each in others)))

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
        self.frames = 0  # that were handed over, lost ones included
        self.has_frames = False  # in the file, which does not open without them
        self._run_frame: int | None = None  # the run's number of the record's first frame
        self._thread: threading.Thread | None = None
        try:
            with suppress(FileExistsError):  # A file in the folder's place is reported by `open`.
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

    @property
    def is_writing(self) -> bool:
        """Whether what is handed over now will be saved."""
        return not self.failure and not self.buffer.is_closed

    def add_frames(self, frames: Frames, *, wait: bool) -> None:
        """Take the run's next frames, and number them from the start of this record."""
        if self._run_frame is None:
            self._run_frame = frames.first
        self.frames += len(frames.valid)
        self.buffer.put(frames._replace(first=frames.first - self._run_frame), len(frames.valid), wait=wait)

    def close(self) -> None:
        """Write what is waiting. A record without frames is removed, as it would not open."""
        self.buffer.close()
        if self._thread:
            self._thread.join()
        if self._file.closed:
            return
        with suppress(OSError):
            self._file.close()
            if not self.has_frames:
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
            try:
                self._write(pending, items, most_frames, is_last=is_over)
            except OSError as error:
                self.failure = self._describe(error)
            pending = b""

    def _write(self, pending: bytes, items: list[Frames | bytes], most_frames: int, *, is_last: bool) -> None:
        if self.failure:
            return
        self._append(pending)
        for entry in _entries(items, most_frames):
            if isinstance(entry, Frames):
                self._append(record.frames_entry(entry))
                self.has_frames = True
            else:
                self._append(entry)
        if is_last:
            self._append(record.END_ENTRY)
        os.fsync(self._file.fileno())

    def _append(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _describe(self, error: OSError) -> str:
        outcome = "What it holds still opens." if self.has_frames else "No frame was saved."
        return (
            f"{self.path} could not be written any further: {error.strerror}. {outcome} "
            "Make room on the disk, or choose another one, and record again."
        )


def _entries(items: list[Frames | bytes], most_frames: int) -> Iterator[Frames | bytes]:
    """Yield what goes into each entry, in order. Frames that follow each other share one, up to `most_frames`."""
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
            yield Frames(run[0].first + at, unix_s[part], *(each[part] for each in others))

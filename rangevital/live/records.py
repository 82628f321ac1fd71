"""The records of one live run, which can be started and stopped while the radar goes on."""

import os
import threading
from datetime import UTC, datetime
from pathlib import Path

import xarray as xr

from rangevital.errors import OutputError
from rangevital.io import record
from rangevital.io.record import Frames
from rangevital.live.acquisition import block_frames
from rangevital.live.recorder import Recorder

_BACKLOG_BLOCKS = 256  # of 1 MB each, which may wait for the disk


def unused_path(folder: Path) -> Path:
    """Return a name in `folder` that is not taken, made from the time in UTC."""
    stem = f"rangevital-{datetime.now(UTC):%Y-%m-%dT%H%M%SZ}"
    path = folder / f"{stem}{record.ENDING}"
    number = 1
    while os.path.lexists(path):
        number += 1
        path = folder / f"{stem}-{number}{record.ENDING}"
    return path


class Records:
    """Writes at most one record at a time. Any thread may start or stop it, and frames never wait for that."""

    def __init__(self, layout: xr.Dataset, first: Recorder | None) -> None:
        self._layout = layout
        self._recorders: list[Recorder] = []
        self._notes: list[str] = []
        self._switching = threading.Lock()
        self._is_closed = False
        if first:
            self._begin(first, [])

    @property
    def active(self) -> Recorder | None:
        """The recorder that is saving frames now, if any."""
        if self._recorders and self._recorders[-1].is_writing:
            return self._recorders[-1]
        return None

    @property
    def problem(self) -> str:
        """Why the latest record could not be written, or nothing."""
        return self._recorders[-1].failure if self._recorders else ""

    @property
    def unrecorded(self) -> int:
        """The number of frames for which the disk was too slow."""
        return sum(recorder.buffer.dropped for recorder in self._recorders)

    def start(self, folder: Path, run_time_s: float) -> Recorder:
        """Start a new record in `folder`. Raise OutputError if one is being written, or the file cannot be made."""
        with self._switching:
            if self._is_closed:
                raise OutputError("The run has ended, so there is nothing to record.")
            if active := self.active:
                raise OutputError(f"{active.path.name} is being recorded. Stop it before you start another record.")
            self._close_latest()
            recorder = Recorder(unused_path(folder))
            late_start = f"The record starts {run_time_s:.1f} s into a live run, whose notes count time from its start."
            self._begin(recorder, [late_start, *self._notes])
            return recorder

    def stop(self) -> Recorder:
        """Finish the record, and return its recorder. Raise OutputError if none is being written."""
        with self._switching:
            if not (recorder := self.active):
                raise OutputError("Nothing is being recorded.")
            recorder.close()
            return recorder

    def close(self) -> None:
        """Finish for good. Raise OutputError if any record of the run is not whole."""
        with self._switching:
            self._is_closed = True
            self._close_latest()
        if failures := [recorder.failure for recorder in self._recorders if recorder.failure]:
            raise OutputError(" ".join(failures))

    def add_frames(self, frames: Frames, *, wait: bool) -> None:
        """Save frames, if a record is being written. With `wait`, a slow disk delays the caller and loses none."""
        if recorder := self.active:
            recorder.add_frames(frames, wait=wait)

    def add_entry(self, entry: bytes) -> None:
        """Save a marker or another sensor's samples, if a record is being written."""
        if recorder := self.active:
            recorder.buffer.put(entry, 0)

    def add_note(self, text: str, *, repeat: bool) -> None:
        """Save a note. With `repeat`, later records get it too, as a warning of a wrong frame rate holds for all."""
        if repeat:
            self._notes.append(text)
        self.add_entry(record.note_entry(text))

    def _begin(self, recorder: Recorder, notes: list[str]) -> None:
        recorder.start(self._layout, _BACKLOG_BLOCKS * block_frames(self._layout))
        for note in notes:
            recorder.buffer.put(record.note_entry(note), 0)
        self._recorders.append(recorder)

    def _close_latest(self) -> None:
        if self._recorders:
            self._recorders[-1].close()

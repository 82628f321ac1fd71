"""A live run with everything that looks on: the engine, the view, and any outlets."""

import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rangevital import schema
from rangevital.io.record import Frames
from rangevital.io.table import Row
from rangevital.live.clock import now_s
from rangevital.live.monitor import Monitor
from rangevital.live.source import Source
from rangevital.live.view import View
from rangevital.pipeline.config.settings import Settings

_SHOWN_NOTES = 3  # as many as fit under the dashboard's plots
_SNAPSHOT_S = 0.1  # for which a snapshot is used again
_GIVE_WAY_S = 0.2  # the longest that a viewer waits for a window to be finished


class Session:
    """`state`, `mark` and `set_recording` may be called from other threads."""

    def __init__(self, source: Source, settings: Settings, record_dir: Path = Path()) -> None:
        self.source, self.view = source, View(source.layout, settings.bands_bpm)
        self.monitor = Monitor(source.layout, settings) if source.has_phase else None
        self.frame_takers: list[Callable[[Frames], None]] = [self.view.add_frames]
        self.row_takers: list[Callable[[Sequence[Row], float], None]] = []  # with the time of the window's last frame
        self.problems: list[Callable[[], str]] = []
        self._settings = settings
        self._record_dir = record_dir
        self._looking = threading.Lock()
        self._snapshots: dict[int | None, dict[str, Any]] = {}  # by person
        self._snapshots_expire_s = 0.0
        self._is_idle = threading.Event()
        self._is_idle.set()
        for note in self.monitor.job.notes if self.monitor else ():
            if note not in source.notes:
                source.notes.append(note)

    def steps(self) -> Iterator[list[Row]]:
        """Do the work. Yield the rows of each window, and no rows in between so that a display can be kept up."""
        for item in self.source.items():
            windows = [([item], now_s())] if isinstance(item, dict) else []
            if isinstance(item, Frames) and self.monitor:
                self._is_idle.clear()
                windows = [(rows, self.monitor.end_unix_s(rows[0])) for rows in self.monitor.push(item)]
                self._is_idle.set()
                for take in self.frame_takers:
                    take(item)
            for rows, unix_s in windows:
                self.view.add_rows(rows)
                yield rows
                for take_rows in self.row_takers:
                    take_rows(rows, unix_s)
            yield []

    @property
    def problem(self) -> str:
        """What is wrong with the link or an outlet, or nothing."""
        return " ".join(filter(None, [self.source.health.problem, *(ask() for ask in self.problems)]))

    def state(self, person: int | None = None) -> dict[str, Any]:
        """Return what the dashboard shows, with the waveforms of `person`, or else of the first who is present."""
        self._is_idle.wait(_GIVE_WAY_S)  # Threads share the interpreter, and a row must not wait for a plot.
        record = self.source.current_record
        return self._snapshot(person) | {
            "device": self.source.layout.attrs[schema.DEVICE],
            "frame_rate_hz": self.source.layout.attrs[schema.FRAME_RATE],
            "window_s": self._settings.window_s,
            "step_s": self._settings.step_s,
            "has_phase": self.source.has_phase,
            "is_recording": record is not None,
            "record": record and {"name": record[0].name, "duration_s": record[1]},
            "notes": self.source.notes[-_SHOWN_NOTES:],
            "reason_texts": schema.REASON_TEXTS,
            "marks": self.source.recent_marks,
            "health": self.source.health._replace(problem=self.problem)._asdict(),
        }

    def mark(self, label: str) -> bool:
        """Mark an event now, and tell whether there is a record for it."""
        if self.source.is_recording:
            self.source.mark(label)
        return self.source.is_recording

    def set_recording(self, is_on: bool) -> None:
        """Start a new record in the run's folder, or finish the current one."""
        if is_on:
            self.source.start_record(self._record_dir)
        else:
            self.source.stop_record()

    def _snapshot(self, person: int | None) -> dict[str, Any]:
        """Many viewers of one person cost no more than one."""
        with self._looking:
            if now_s() > self._snapshots_expire_s:
                self._snapshots.clear()
                self._snapshots_expire_s = now_s() + _SNAPSHOT_S
            person = self.view.shown_person(person)
            if person not in self._snapshots:
                self._snapshots[person] = self.view.snapshot(person)
            return self._snapshots[person]

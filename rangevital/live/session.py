"""A live run with everything that looks on: the engine, the view, and any outlets."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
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


class Session:
    """`state` and `mark` may be called from other threads."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source, self.view = source, View(source.layout)
        self.monitor = Monitor(source.layout, settings) if source.has_phase else None
        self.frame_takers: list[Callable[[Frames], None]] = [self.view.add_frames]
        self.row_takers: list[Callable[[Sequence[Row], float], None]] = []  # with the time of the window's last frame
        self.problems: list[Callable[[], str]] = []
        self._settings, self._marks = settings, deque[tuple[float, str]](maxlen=20)
        self._looking, self._seen = threading.Lock(), (0.0, dict[str, Any]())
        for note in self.monitor.job.notes if self.monitor else ():
            if note not in source.notes:
                source.notes.append(note)

    def steps(self) -> Iterator[list[Row]]:
        """Do the work. Yield the rows of each window, and no rows in between so that a display can be kept up."""
        for item in self.source.items():
            windows = [([item], now_s())] if isinstance(item, dict) else []
            if isinstance(item, Frames) and self.monitor:
                windows = [(rows, self.monitor.end_unix_s(rows[0])) for rows in self.monitor.push(item)]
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

    def state(self) -> dict[str, Any]:
        """Return what the dashboard shows. Many viewers cost no more than one."""
        with self._looking:
            if now_s() > self._seen[0] + 0.1:
                self._seen = now_s(), self.view.snapshot()
        return self._seen[1] | {
            "device": self.source.layout.attrs[schema.DEVICE],
            "frame_rate_hz": self.source.layout.attrs[schema.FRAME_RATE],
            "window_s": self._settings.window_s,
            "step_s": self._settings.step_s,
            "has_phase": self.source.has_phase,
            "is_recording": self.source.is_recording,
            "notes": self.source.notes[-_SHOWN_NOTES:],
            "reason_texts": schema.REASON_TEXTS,
            "marks": list(self._marks),
            "health": self.source.health._replace(problem=self.problem)._asdict(),
        }

    def mark(self, label: str) -> bool:
        """Mark an event now, and tell whether there is a record for it."""
        if self.source.is_recording:
            self.source.mark(label)
            self._marks.append((self.source.health.frames / self.source.layout.attrs[schema.FRAME_RATE], label))
        return self.source.is_recording

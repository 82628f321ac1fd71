"""The thread that reads a link, numbers its frames and reconnects. It waits for nobody else."""

import re
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import LinkError, RangevitalError
from rangevital.io.record import Frames
from rangevital.live.clock import Clock, Counter, now_s
from rangevital.live.link import Arrival, Link

_SILENT_S, _SILENT_FRAMES, _RETRY_S = 2.0, 10, 0.5
_BLOCK_BYTES = 1 << 20


def blank_frames(layout: xr.Dataset, first: int, unix_s: np.ndarray) -> Frames:
    """Return lost frames like those of `layout`."""
    samples, count = layout.variables[schema.IQ if schema.IQ in layout else schema.MOTION], len(unix_s)
    velocity = np.zeros((count, samples.shape[-1]), np.float32) if schema.VELOCITY in layout else None
    return Frames(first, unix_s, np.zeros(count, bool), np.zeros((count, *samples.shape[1:]), samples.dtype), velocity)


def block_frames(layout: xr.Dataset) -> int:
    """Return how many frames may be handled at once."""
    return max(1, _BLOCK_BYTES // max(256, blank_frames(layout, 0, np.zeros(1)).samples.nbytes))


def silence_limit_s(frame_rate_hz: float) -> float:
    """Return how long a link may bring no frame before it counts as lost."""
    return max(_SILENT_S, _SILENT_FRAMES / frame_rate_hz)


class Acquisition(threading.Thread):
    """Reads a started link until it ends, `frames` have come or `ending` is set, and then stops it.

    Every frame number goes to `deliver` once, in order, with lost frames as blanks. What happens goes to `note`.
    """

    def __init__(
        self,
        link: Link,
        layout: xr.Dataset,
        frames: float,
        deliver: Callable[[Frames | dict[str, Any]], None],
        note: Callable[[str], None],
    ) -> None:
        super().__init__(daemon=True)
        self.ending, self.failure = threading.Event(), list[Exception]()
        self.delivered = self.lost = self.frozen = self.reconnections = 0
        self.last_frame_s, self.outage = now_s(), ""
        self.rate_hz = schema.validate_recording(layout)
        self.clock = Clock(self.rate_hz)
        self.counter = Counter(self.clock, link.wraps_at, is_exact=link.is_exact)
        self._link, self._layout, self._frames, self._deliver, self._note = link, layout, frames, deliver, note
        self._block, self._has_told_rate = block_frames(layout), False
        self._link_notes_seen = len(link.notes)  # The layout has these.

    @property
    def wrong_rate(self) -> str:
        """What to say if frames come at another rate than the settings give, or else nothing."""
        if self._link.can_wait or abs((measured_hz := 1 / self.clock.period_s) / self.rate_hz - 1) < 0.03:
            return ""
        return (
            f"{measured_hz:.4g} frames come each second, not {self.rate_hz:.4g}, so every rate is wrong by that "
            "factor. Check the settings."
        )

    def run(self) -> None:
        """Do the work."""
        try:
            while not self.ending.is_set() and self.delivered < self._frames:
                try:
                    self._read()
                except LinkError as error:
                    self._reconnect(error)
        except EOFError:
            pass
        except Exception as error:  # noqa: BLE001  (It is raised again in the consumer's thread.)
            self.failure.append(error)
        finally:
            self._link.stop()
            self._pass_on_link_notes()
            self.ending.set()

    def _pass_on_link_notes(self) -> None:
        """Tell the link's new notes. It repeats many at each start, and those are told only once."""
        notes = self._link.notes
        for at in range(self._link_notes_seen, len(notes)):
            if notes.index(notes[at]) == at:
                self._note(notes[at])
        self._link_notes_seen = len(notes)

    def _read(self) -> None:
        arrivals, restarts = self._link.read(), self.counter.restarts
        at_s = now_s()
        self._pass_on_link_notes()
        placed = [each for arrival in arrivals for each in self.counter.place(arrival, at_s - self._link.delay_s)]
        if self.counter.restarts > restarts:
            self._note(
                f"At {self.delivered / self.rate_hz:.1f} s the counter started anew. The host's clock gave the gap."
            )
        if not self._has_told_rate and (wrong_rate := self.wrong_rate):
            self._has_told_rate = True
            self._note(wrong_rate)
        if placed:
            self.last_frame_s = at_s
            self._hand_over(placed, placed[-1][0] + 1)
        elif at_s - self.last_frame_s > silence_limit_s(self.rate_hz) and not self._link.can_wait:
            raise LinkError(f"No whole frame came for {at_s - self.last_frame_s:.0f} s.")

    def _hand_over(self, placed: list[tuple[int, Arrival]], stop: float) -> None:
        arrivals, stop = dict(placed), int(min(stop, self._frames))
        while (first := self.delivered) < stop:
            count = min(stop - first, self._block)
            frames = blank_frames(self._layout, first, self.clock.stamp(first, count))
            for at in range(count):
                if (arrival := arrivals.get(first + at)) is None:
                    self.lost += 1
                elif not self._link.has_phase:
                    for row in arrival.rows:
                        self._deliver(
                            row | {schema.END: (first + at) / self.rate_hz, schema.UNIX_TIME: frames.unix_s[at]}
                        )
                elif arrival.is_frozen:
                    self.frozen += 1
                elif arrival.samples is not None and np.isfinite(arrival.samples).all():
                    frames.valid[at], frames.samples[at] = True, arrival.samples
                    if frames.velocity_m_s is not None:
                        frames.velocity_m_s[at] = arrival.velocity_m_s
                else:
                    self.lost += 1
            self.delivered += count
            if self._link.has_phase:
                self._deliver(frames)

    def _reconnect(self, cause: LinkError) -> None:
        self._pass_on_link_notes()
        self._note(f"At {self.delivered / self.rate_hz:.1f} s the link was lost: {cause}")
        self.outage = str(cause)
        told_reasons = {_without_numbers(self.outage): self.outage}
        self.counter.forget()
        while not self.ending.is_set() and self.delivered < self._frames:
            self._link.stop()
            if self.delivered:  # Windows go on, so that nobody takes the last rates for fresh ones.
                self.counter.next_frame = max(self.counter.next_frame, self.clock.frame_at(now_s() - 1))
                self._hand_over([], self.counter.next_frame)
            try:
                layout = self._link.start()
            except RangevitalError as error:
                self._pass_on_link_notes()
                if (reason := _without_numbers(str(error))) not in told_reasons:
                    told_reasons[reason] = str(error)
                    self._note(str(error))
                self.outage = told_reasons[reason]  # A display knows by the note's words that it has been told.
                self.ending.wait(_RETRY_S)
                continue
            if not _is_alike(layout, self._layout):
                raise LinkError("The device came back with other ranges, channels or frame rate. Start a new run.")
            self.reconnections, self.last_frame_s, self.outage = self.reconnections + 1, now_s(), ""
            return


def _without_numbers(message: str) -> str:
    """A count of bytes or seconds that differs at each try makes no new reason."""
    return re.sub(r"\d+", "", message)


def _is_alike(layout: xr.Dataset, before: xr.Dataset) -> bool:
    shapes = (blank_frames(each, 0, np.zeros(1)).samples.shape for each in (layout, before))
    rates_hz = [schema.validate_recording(each) for each in (layout, before)]
    same_cells = schema.IQ not in layout or layout[schema.RANGE].equals(before[schema.RANGE])
    return len(set(shapes)) == 1 and same_cells and max(rates_hz) < 1.001 * min(rates_hz)

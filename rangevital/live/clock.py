"""From a device's counter to frame numbers, and from those to the host's clock. It knows no threads or ports."""

import math
import time
from collections import deque

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.live.link import Arrival

_EPOCH_S = time.time() - time.perf_counter()
_CONFIRMING_STEPS = 50
_FIT_S, _RECENT_S, _LEAST_FIT_S = 600, 10, 20


def now_s() -> float:
    """Return the Unix time, by a clock that is never stepped."""
    return _EPOCH_S + time.perf_counter()


class Clock:
    """A line from frame numbers to the host's time, along the earliest arrivals: a frame can be late but not early."""

    def __init__(self, frame_rate_hz: float) -> None:
        self.period_s = self._nominal_s = 1 / frame_rate_hz
        self._earliest: deque[tuple[int, float]] = deque(maxlen=_FIT_S)  # the best frame of each second
        self._origin = 0, math.nan
        self._last_s = -math.inf

    def add(self, frame: int, arrival_s: float) -> None:
        """Take a frame's arrival."""
        if not self._earliest or int(frame * self._nominal_s) != int(self._earliest[-1][0] * self._nominal_s):
            self._earliest.append((frame, arrival_s))
            self._fit()
        elif arrival_s - self._earliest[-1][1] < (frame - self._earliest[-1][0]) * self.period_s:
            self._earliest[-1] = frame, arrival_s
        if not arrival_s >= self.time_s(frame):
            self._origin = frame, arrival_s

    def _fit(self) -> None:
        frames, times_s = (np.array(self._earliest) - self._earliest[0]).T
        if len(frames) > _LEAST_FIT_S:
            half = (len(frames) - 1) // 2  # The last second is not over. A median of slopes ignores stalls.
            early, late = slice(half), slice(half, 2 * half)
            self.period_s = float(np.median((times_s[late] - times_s[early]) / (frames[late] - frames[early])))
        self._origin = self._earliest[
            int((times_s - frames * self.period_s)[-_RECENT_S:].argmin()) - min(len(frames), _RECENT_S)
        ]

    def restart(self) -> None:
        """Forget the arrivals so far, as the device's frames have lost their step. The period stays."""
        self._earliest.clear()

    def time_s(self, frame: float) -> float:
        """Return when a frame was taken."""
        return self._origin[1] + (frame - self._origin[0]) * self.period_s

    def frame_at(self, at_s: float) -> int:
        """Return the frame that is due at this time."""
        return round(self._origin[0] + (at_s - self._origin[1]) / self.period_s)

    def stamp(self, first: int, count: int) -> Real:
        """Return the times of the next frames. They rise, even when a better fit moves the line back."""
        ahead = np.arange(count) * self.period_s
        times_s = np.maximum(self.time_s(first) + ahead, self._last_s + 0.01 * (self.period_s + ahead))
        self._last_s = float(times_s[-1])
        return times_s


class Counter:
    """Gives arrivals their frame numbers.

    A counter that does not follow the last one counts once the next confirms it.
    """

    def __init__(self, clock: Clock, wraps_at: int, *, is_exact: bool) -> None:
        self.next_frame, self.restarts = 0, 0
        self._clock, self._wraps_at, self._is_exact = clock, wraps_at, is_exact
        self._last: tuple[int, float] | None = (-1, math.nan) if is_exact else None  # counter, arrival
        self._held: tuple[Arrival, float] | None = None

    def forget(self) -> None:
        """Expect any counter next, as after a reconnection."""
        self._last = self._held = None

    def place(self, arrival: Arrival, at_s: float) -> list[tuple[int, Arrival]]:
        """Return the arrivals that now have a frame number."""
        step = (arrival.counter - self._last[0]) % self._wraps_at if self._last else 0
        held, self._held = self._held, None
        if step == 1 or (self._is_exact and 0 < step < self._wraps_at // 2):
            return [self._put(arrival, at_s, step)]
        if held and 0 < (onward := (arrival.counter - held[0].counter) % self._wraps_at) <= _CONFIRMING_STEPS:
            return [self._put(*held, self._jump(*held)), self._put(arrival, at_s, onward)]
        self._held = arrival, at_s
        return []

    def _jump(self, arrival: Arrival, at_s: float) -> int:
        """Return how many frames on a confirmed counter is: by its own count if time allows that, else by the time."""
        if not self.next_frame:
            return 1
        if self._last:
            step = (arrival.counter - self._last[0]) % self._wraps_at
            if 0 < step <= _CONFIRMING_STEPS + 2 * (at_s - self._last[1]) / self._clock.period_s:
                return step
            self.restarts += 1
        due = self._clock.frame_at(at_s)
        self._clock.restart()
        return max(2, due - self.next_frame + 1)  # A lost frame keeps the phase from being carried across.

    def _put(self, arrival: Arrival, at_s: float, step: int) -> tuple[int, Arrival]:
        self.next_frame += step
        self._last = arrival.counter, at_s
        self._clock.add(self.next_frame - 1, at_s if arrival.unix_s is None else arrival.unix_s)
        return self.next_frame - 1, arrival

"""What really happened to one simulated person."""

from dataclasses import dataclass, field

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import Mask, Real
from rangevital.simulation.body import Span

WALK_S = 3.0  # how long the radar sees a person walk in or out


@dataclass(frozen=True)
class Truth:
    """What really happened. The arrays over time follow the recording's frames; an empty room's are NaN."""

    breaths_s: Real  # when each breath starts
    beats_s: Real
    hold_s: Span | None  # when nobody breathes: the first of `pauses_s`, or all the time in an empty room
    range_m: Real
    breathing_m: Real  # like the next two, toward the radar
    heart_m: Real
    trunk_m: Real
    peaks_s: Real  # when each breath is fullest
    pauses_s: tuple[Span, ...] = ()
    moves_s: tuple[Span, ...] = ()  # when the whole body is flung about
    angle_deg: float = np.nan
    leaves_s: float = np.inf  # when the walk out starts
    enters_s: float = -np.inf  # when the walk in ends
    time_s: Real = field(default_factory=lambda: np.empty(0))  # of the frames

    @classmethod
    def of_empty_room(cls, time_s: Real) -> "Truth":
        """Return the truth of a room with nobody in it: no breaths, no beats, and NaN in every frame."""
        none = np.empty(0)
        unknown = np.full(len(time_s), np.nan)
        return cls(none, none, (-np.inf, np.inf), unknown, unknown, unknown, unknown, none, time_s=time_s)

    def mean_bpm(self, vital: schema.Vital, start_s: Real, end_s: Real) -> Real:
        """Return the cycles a minute in each window, counting parts of cycles.

        NaN where the window reaches beyond what was simulated or the person's stay, and for breathing where it
        overlaps a pause.
        """
        events_s = self.breaths_s if vital == "breathing" else self.beats_s
        if not len(events_s):
            return np.full(np.shape(start_s), np.nan)
        end_s = np.where(self._stays(start_s, end_s), end_s, np.nan)
        for first_s, last_s in self.pauses_s if vital == "breathing" else ():
            events_s = np.sort(np.append(events_s, first_s))  # A pause's start ends a breath.
            end_s = np.where((end_s > first_s) & (start_s < last_s), np.nan, end_s)
        cycles = np.arange(len(events_s))
        first, last = (np.interp(edge_s, events_s, cycles, left=np.nan, right=np.nan) for edge_s in (start_s, end_s))
        return 60 * (last - first) / np.subtract(end_s, start_s)

    def is_present(self, start_s: Real, end_s: Real) -> Mask:
        """Tell in which windows the person is in their place from start to end."""
        return self._stays(start_s, end_s) & bool(len(self.beats_s))

    def is_absent(self, start_s: Real, end_s: Real) -> Mask:
        """Tell which windows hold no echo of the person. One with the walk in or out is neither present nor absent."""
        is_before = np.asarray(end_s) <= self.enters_s - WALK_S
        is_after = np.asarray(start_s) >= self.leaves_s + WALK_S
        return is_before | is_after | (len(self.beats_s) == 0)

    def mean_range_m(self, start_s: Real, end_s: Real) -> Real:
        """Return the chest's mean range in each window, within the person's stay. NaN outside it."""
        first = np.searchsorted(self.time_s, np.maximum(start_s, self.enters_s))
        stop = np.searchsorted(self.time_s, np.minimum(end_s, self.leaves_s))
        running_sum_m = np.concatenate([[0], np.cumsum(self.range_m)])
        frames = np.where(stop > first, stop - first, np.nan)
        return (running_sum_m[stop] - running_sum_m[first]) / frames

    def _stays(self, start_s: Real, end_s: Real) -> Mask:
        return (np.asarray(start_s) >= self.enters_s) & (np.asarray(end_s) <= self.leaves_s)

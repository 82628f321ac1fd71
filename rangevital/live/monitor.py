"""From live frames to rows, waveforms and events, in constant memory. It knows no threads."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Real, millimetres_per_radian
from rangevital.dsp.breath_events import PAUSE_S
from rangevital.io.record import Frames
from rangevital.io.table import Row, window_rows
from rangevital.live.rehearsal import rehearse
from rangevital.pipeline.config.settings import Settings
from rangevital.pipeline.job import Job
from rangevital.pipeline.outputs.breaths import BreathingTrack, breathing_events
from rangevital.pipeline.outputs.person import Person
from rangevital.pipeline.outputs.results import Results
from rangevital.pipeline.outputs.waveforms import join

_KEPT_S = 180.0  # of waveforms, which tell the usual depth of a breath
_SETTLED_S = 1.5  # An event nearer to the last frame may yet change.


class Waves(NamedTuple):
    """The newest stretch of one person's waveforms."""

    person: int
    unix_s: Real
    values: Real  # (`schema.WAVEFORMS`, time)
    in_mm: bool


class Event(NamedTuple):
    """Something that one person did."""

    unix_s: float
    person: int
    kind: str  # inhale, exhale, pause or beat


class Monitor:
    """The engine of `process --causal`, fed by a source."""

    def __init__(self, layout: xr.Dataset, settings: Settings) -> None:
        self.job, self._settings, self._layout = Job(layout, settings, endless=True), settings, layout
        self._results = Results(self.job.setup, settings)
        self._rate_hz, self._windows = schema.validate_recording(layout), 0
        self._stamps: deque[tuple[int, Real]] = deque()
        self._waves_from: dict[int, int] = defaultdict(int)
        self._events_from: dict[tuple[int, str], float] = defaultdict(float)
        self._breathing_bpm: dict[int, float] = {}

    def push(self, frames: Frames) -> list[list[Row]]:
        """Take the next frames, and return the rows of each window that they complete."""
        self._stamps.append((frames.first, frames.unix_s))
        oldest = frames.first - (self.job.window_s + self._settings.step_s + _KEPT_S) * self._rate_hz
        while len(self._stamps) > 1 and self._stamps[1][0] < oldest:
            self._stamps.popleft()
        samples, windows = frames.samples[..., self.job.cells] if frames.samples.ndim > 1 else frames.samples, []
        if frames.first == 0:  # A first run compiles for some seconds, and so needs the whole time that a window fills.
            rehearse(self._layout, samples, self.job.window_s, self._rate_hz)
        velocity_m_s = None if frames.velocity_m_s is None else frames.velocity_m_s[:, self.job.cells]
        for window in self.job.engine.push(samples, frames.valid, velocity_m_s):
            self._results.add(window)
            people = self._results.latest(round(_KEPT_S * self.job.setup.frame_rate_hz))
            start_s, self._windows = self._windows * self._settings.step_s, self._windows + 1
            windows.append(
                window_rows(start_s, start_s + self.job.window_s, self._unix_s(np.array([start_s]))[0], people)
            )
            rates = ((number, own[schema.BREATHING_RATE]) for number, own in people.items())
            self._breathing_bpm |= {number: rate for number, rate in rates if np.isfinite(rate)}
        return windows

    def end_unix_s(self, row: Row) -> float:
        """Return when the last frame of a recent row's window was taken."""
        return float(self._unix_s(np.array([row[schema.END] - 1 / self._rate_hz]))[0])

    def _unix_s(self, time_s: Real) -> Real:
        first, last = time_s[[0, -1]] * self._rate_hz + [-1, 1]
        near = [(at, stamps) for at, stamps in self._stamps if at <= last and at + len(stamps) > first] or [
            self._stamps[0]
        ]
        own_s = np.concatenate([at + np.arange(len(stamps)) for at, stamps in near]) / self._rate_hz
        return time_s + np.interp(time_s, own_s, np.concatenate([stamps for _, stamps in near]) - own_s)

    def new_waves(self) -> list[Waves]:
        """Return the waveforms that have been added since the last call. Their filters have no delay."""
        found = []
        for person in self._results.people:
            for first_frame, rows, scale in person.stitcher.pieces:
                if first_frame >= self._waves_from[person.number]:
                    self._waves_from[person.number] = first_frame + rows.shape[1]
                    to_mm = scale.radians * millimetres_per_radian(self.job.setup.carrier_hz)
                    unix_s = self._unix_s(self.job.time_s(first_frame + np.arange(rows.shape[1])))
                    values = rows[: len(schema.WAVEFORMS)] * np.nan_to_num(to_mm, nan=1.0)
                    found.append(Waves(person.number, unix_s, values, bool(np.isfinite(to_mm))))
        return found

    def new_events(self) -> list[Event]:
        """Return the events that have become clear since the last call. A pause does so 10 s after its start."""
        found = []
        for person in self._results.people:
            for kind, (times_s, least_apart_s) in self._recent_events(person).items():
                for time_s in times_s:
                    if time_s > self._events_from[person.number, kind]:
                        self._events_from[person.number, kind] = time_s + least_apart_s
                        at_s = self._unix_s(self.job.time_s(np.array([time_s * self.job.setup.frame_rate_hz])))[0]
                        found.append(Event(float(at_s), person.number, kind))
        return sorted(found)

    def _recent_events(self, person: Person) -> dict[str, tuple[Real, float]]:
        pieces, rate_hz = person.stitcher.pieces, self.job.setup.frame_rate_hz
        if not pieces or person.number not in self._breathing_bpm:
            return {}
        frames = slice(pieces[0].first_frame, pieces[-1].first_frame + pieces[-1].rows.shape[1])
        waves, time_s = join(pieces, frames, "1", None)[0][:2], np.arange(frames.start, frames.stop) / rate_hz
        breathing_bpm, until_s = self._breathing_bpm[person.number], time_s[-1] - _SETTLED_S
        never_held = np.zeros(len(time_s), dtype=bool)  # A pause is told of long before a window can be all pause.
        rate_bpm = np.full(len(time_s), breathing_bpm)
        track = BreathingTrack(frames.start, rate_bpm, never_held, person.stitcher.windows, person.stitcher.mm_per_unit)
        breaths, pauses = breathing_events(waves, time_s, track, rate_hz)
        done = breaths["end_s"] < until_s
        recent = {kind: (breaths[f"{kind}_s"][done], 20 / breathing_bpm) for kind in ("inhale", "exhale")}
        recent["pause"] = pauses["start_s"][pauses["start_s"] > time_s[0] + 1], PAUSE_S
        if person.beats and len(beats_s := person.beats["time_s"]) > 1:
            good = (person.beats["good"] > 0) & (beats_s < until_s)
            recent["beat"] = beats_s[good], 0.6 * float(np.median(np.diff(beats_s)))
        return recent

"""One person through a recording: their windows become columns, waveforms and events."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline import quality
from rangevital.pipeline.config.settings import Settings
from rangevital.pipeline.context import Place, Setup
from rangevital.pipeline.engine import FinishedWindow
from rangevital.pipeline.observation import Observation
from rangevital.pipeline.outputs import events
from rangevital.pipeline.outputs.breaths import BreathingTrack, breathing_events
from rangevital.pipeline.outputs.events import Columns
from rangevital.pipeline.outputs.last_breath import TUNING as LAST_BREATH
from rangevital.pipeline.outputs.last_breath import BreathClock, since_breath_s
from rangevital.pipeline.outputs.rows import RowGrid, interpolate_rows
from rangevital.pipeline.outputs.waveforms import Scale, Stitcher, beat_traces, hold_baseline, join
from rangevital.pipeline.tracking.rates import RateTracker, TrackedRates
from rangevital.schema import Reason, State, Vital


@dataclass(frozen=True)
class PersonTuning(Tuning):
    """How a person's windows steer the search for single beats, and the measurement of `movement_mm_s`."""

    irregular_share: float = 0.3  # of the windows nearby; an arrhythmia lasts, but is not clear in every window
    held_breath_s: float = 4.0  # over which the speed is taken where no breath sets the time: one usual breath


TUNING = PersonTuning()


class _Row(NamedTuple):
    """One window, before its rates are settled."""

    state: State
    ran: str
    place: Place = Place()
    frames: tuple[int, int] = (0, 0)  # the first that was used, and the one after the last
    body_speed: float = np.nan  # a second, in the unit of `scale`
    scale: Scale = Scale()
    withheld: Mapping[Vital, Reason] = MappingProxyType({})  # whatever the track says
    since_breath_s: float = np.nan  # only in a causal run


class Person:
    """Takes every finished window in order, whether or not this person is in it."""

    def __init__(self, number: int, setup: Setup, settings: Settings) -> None:
        self.number = number
        self.stitcher = Stitcher(setup, causal=settings.causal)
        self.beats: Columns = {}  # of the last causal window that had any, timed from the first frame
        self._setup = setup
        self._causal = settings.causal
        self._tracking = settings.pipeline.tracking
        self._rows: list[_Row] = []
        self._clock = BreathClock(setup.frame_rate_hz)
        self._trackers = {
            vital: RateTracker(
                rates_hz,
                vital,
                enabled=self._tracking.enabled,
                window_s=settings.window_s,
                step_s=settings.analysis_step_s,
                causal=settings.causal,
            )
            for vital, rates_hz in setup.rates_hz.items()
        }
        self._tracked: dict[Vital, list[TrackedRates]] = {vital: [] for vital in self._trackers}

    def was_absent(self, states: list[State]) -> None:
        """Stand in for the windows before this person first came."""
        self._rows += [_Row(state, "") for state in states]
        for parts in self._tracked.values():
            parts.append(TrackedRates.unknown(len(states)))

    def add(self, window: FinishedWindow, ran_first: tuple[str, ...] = ()) -> None:
        """Take the next window. `ran_first` are the stages that ran on the whole recording."""
        seen = window.people.get(self.number)
        evidence = seen.assessment.evidence if seen else {}
        for vital, tracker in self._trackers.items():
            tracker.add(evidence.get(vital))
        ran = sys.intern(" ".join(ran_first + (seen or window).ran))  # A night has thousands of equal ones.
        if seen is None:
            self._rows.append(_Row(window.state, ran))
            return

        factor, scale = self.stitcher.add(seen)
        since_s = np.nan
        if self._causal:
            scale = Scale(scale.radians)  # as it is known now; a later window must not change this row
            latest = self._settle_now()
            since_s = self._since_breath_now(seen, latest)
            if self._tracking.count_beats and "heart" in evidence:
                self._count_beats_now(seen, latest)
        frames = seen.time.frames.start, seen.time.frames.stop
        speed = abs(factor) * _body_speed(seen)
        self._rows.append(
            _Row(seen.assessment.state, ran, seen.place, frames, speed, scale, seen.assessment.withheld, since_s)
        )

    def _settle_now(self) -> dict[Vital, TrackedRates]:
        """Settle the windows so far, and return the last one's tracks."""
        latest = {}
        for vital, tracker in self._trackers.items():
            self._tracked[vital].append(tracker.take())
            latest[vital] = self._tracked[vital][-1].crop(slice(-1, None))
        return latest

    def _since_breath_now(self, seen: Observation, latest: dict[Vital, TrackedRates]) -> float:
        is_given = quality.confidence(latest, "breathing")[0] >= self._tracking.min_confidence
        rate_bpm = latest["breathing"].rate_bpm[0] if is_given else np.nan
        rate_hz = self._setup.frame_rate_hz
        stop = seen.time.frames.stop
        frames = slice(max(0, stop - round(LAST_BREATH.remembered_s * rate_hz)), stop)
        raw = join(self.stitcher.since(frames.start), frames, "1", None)[0][0].astype(np.float64)
        is_held = seen.assessment.state == State.NO_BREATHING
        return self._clock.read(raw, stop / rate_hz, rate_bpm, is_held=is_held, mm_per_unit=self.stitcher.mm_per_unit)

    def _count_beats_now(self, seen: Observation, latest: dict[Vital, TrackedRates]) -> None:
        """Count the beats of this window alone. A spectrum has no one peak for a rate that is changing."""
        track = latest["heart"]
        confidence = quality.confidence(latest, "heart")[0]
        if not confidence >= self._tracking.min_confidence:
            return
        rate_hz = self._setup.frame_rate_hz
        time_s = (seen.time.first_frame + np.arange(len(seen.time))) / rate_hz
        traces = np.where(seen.time.valid, beat_traces(seen.motion), np.nan)
        values = track.rate_bpm[0], confidence, track.get("is_irregular_nearby")[0] > TUNING.irregular_share
        heart = events.HeartTrack(*(np.full(len(time_s), value) for value in values))
        self.beats = events.beat_events(traces, time_s, heart, rate_hz)
        counted_bpm = events.counted_bpm(self.beats, time_s[0], time_s[-1])
        if np.isfinite(counted_bpm):
            track.rate_bpm[-1] = counted_bpm

    def latest(self, kept_frames: int) -> dict[str, Any]:
        """Return the last window's `columns`, and forget all windows, and all but so many frames of waveforms."""
        values = {name: column[-1] for name, column in self.columns().items()}
        self._rows.clear()
        for parts in self._tracked.values():
            parts.clear()
        self.stitcher.keep_last(kept_frames)
        return values

    def tracks(self) -> dict[Vital, TrackedRates]:
        """Settle the windows so far, and return each vital's track through them."""
        for vital, tracker in self._trackers.items():
            self._tracked[vital] = [TrackedRates.joined([*self._tracked[vital], tracker.take()])]
        return {vital: parts[0] for vital, parts in self._tracked.items()}

    @property
    def range_m(self) -> Real:
        """Where the person was in each window so far."""
        return np.array([row.place.range_m for row in self._rows])

    def columns(self) -> dict[str, Any]:
        """Settle the windows so far, and return the `schema.ROW` variables."""
        states = np.array([row.state.value for row in self._rows])
        withheld = [row.withheld for row in self._rows]
        verdicts = quality.judge(states, withheld, self.tracks(), self._tracking.min_confidence)

        speed_rad_s = np.array([row.body_speed * abs(row.scale.radians) for row in self._rows])
        table: dict[str, Any] = {
            schema.RANGE_M: self.range_m,
            schema.ANGLE: np.array([row.place.angle_deg for row in self._rows]),
            schema.STATE: verdicts.state,
            schema.STAGES: np.array([row.ran for row in self._rows], dtype=object),
            schema.MOVEMENT: speed_rad_s * self._setup.mm_per_rad,
            schema.SINCE_BREATH: np.array([row.since_breath_s for row in self._rows]),
        }
        for vital, (rate, confidence) in schema.RATES.items():
            table[rate] = verdicts.rate_bpm[vital]
            table[confidence] = verdicts.confidence[vital]
            table[schema.REASONS[vital]] = verdicts.reason[vital]
        return table

    def result(
        self, time_s: Real, unit: str, grid: RowGrid
    ) -> tuple[dict[str, Any], dict[str, Real], dict[str, Columns]]:
        """Return the rows' columns, the waveforms over the frames at `time_s`, and the events by their kind."""
        table = self.columns()
        rate_hz = self._setup.frame_rate_hz
        waves, traces = join(self.stitcher.pieces, slice(0, len(time_s)), unit, self._setup.carrier_hz)

        breathing_bpm = self._at_frames(table[schema.BREATHING_RATE], len(time_s))
        is_held = self._covered(table[schema.STATE] == State.NO_BREATHING, len(time_s))
        track = BreathingTrack(0, breathing_bpm, is_held, self.stitcher.windows, 1.0 if unit == "mm" else np.nan)
        breaths, pauses = breathing_events(waves[:2], time_s, track, rate_hz)
        if not self._causal:
            hold_baseline(waves, time_s, pauses, rate_hz)

        beats = events.beat_events(traces, time_s, self._heart_track(table, len(time_s)), rate_hz)
        table = interpolate_rows(table, grid)
        if not self._causal:
            last_frames = np.minimum(grid.wanted + grid.window_frames, len(time_s)) - 1
            end_s = time_s[last_frames] + 1 / rate_hz
            table[schema.SINCE_BREATH] = since_breath_s(breaths, pauses, end_s, 60 / breathing_bpm[last_frames])
            if self._tracking.count_beats:
                _replace_by_counts(table[schema.HEART_RATE], beats, time_s[grid.wanted], time_s[last_frames])

        found = {"breath": breaths, "pause": pauses, "beat": beats, "hrv": events.variability(beats)}
        return table, dict(zip(schema.WAVEFORMS, waves, strict=True)), found

    def _heart_track(self, table: dict[str, Any], count: int) -> events.HeartTrack:
        is_given = np.isfinite(table[schema.HEART_RATE])
        is_irregular: Real = np.zeros(len(is_given))
        if "heart" in self._trackers:
            is_irregular = self.tracks()["heart"].get("is_irregular_nearby")
        return events.HeartTrack(
            self._at_frames(table[schema.HEART_RATE], count),
            self._at_frames(np.where(is_given, table[schema.HEART_CONFIDENCE], np.nan), count),
            self._at_frames(np.where(is_given, is_irregular, np.nan), count) > TUNING.irregular_share,
        )

    def _covered(self, is_chosen: Mask, count: int) -> Mask:
        """Tell which frames lie in one of the chosen windows."""
        is_covered = np.zeros(count, dtype=bool)
        for window in np.flatnonzero(is_chosen):
            is_covered[slice(*self._rows[window].frames)] = True
        return is_covered

    def _at_frames(self, values: Real, count: int) -> Real:
        """Interpolate the windows' values over the frames that a window with a value covers; NaN elsewhere."""
        at_frames = np.full(count, np.nan, dtype=np.float32)
        known = np.flatnonzero(np.isfinite(values))
        if len(known):
            middles = np.mean([self._rows[window].frames for window in known], axis=1)
            order = np.argsort(middles, kind="stable")
            covered = np.flatnonzero(self._covered(np.isfinite(values), count))
            at_frames[covered] = np.interp(covered, middles[order], values[known[order]])
        return at_frames

    def outside_bpm(self, vital: Vital, table: Mapping[str, Any], grid: RowGrid) -> Real:
        """Return the rates outside the band for which a window's rate was withheld."""
        if vital not in self._trackers:
            return np.empty(0)
        outside_hz = self.tracks()[vital].get("outside_hz")[grid.nearest]
        return 60 * outside_hz[table[schema.REASONS[vital]] == Reason.OUTSIDE_BAND]


def _replace_by_counts(heart_bpm: Real, beats: Columns, first_s: Real, last_s: Real) -> None:
    for row in np.flatnonzero(np.isfinite(heart_bpm)):
        counted_bpm = events.counted_bpm(beats, first_s[row], last_s[row])
        if np.isfinite(counted_bpm):
            heart_bpm[row] = counted_bpm


def _body_speed(seen: Observation) -> float:
    """Return the RMS speed from each moment to the same moment of the next breath, which breathing leaves at 0."""
    breathing = seen.assessment.evidence.get("breathing")
    breath_s = TUNING.held_breath_s if breathing is None else 1 / breathing.best_hz
    raw = seen.motion.uncropped_raw
    rate_hz = seen.time.frame_rate_hz
    lag = int(np.clip(round(breath_s * rate_hz), 1, len(raw) // 2))
    travel = np.sqrt(np.mean((raw[lag:] - raw[:-lag]) ** 2))
    return float(travel) * rate_hz / lag

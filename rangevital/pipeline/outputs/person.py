"""One person through a recording: their windows become columns, waveforms and events."""

import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline import quality
from rangevital.pipeline.config.settings import Settings
from rangevital.pipeline.context import Place, Setup
from rangevital.pipeline.engine import FinishedWindow
from rangevital.pipeline.observation import Observation
from rangevital.pipeline.outputs import events
from rangevital.pipeline.outputs.events import Columns
from rangevital.pipeline.outputs.waveforms import Scale, Stitcher, beat_traces, hold_baseline, join
from rangevital.pipeline.tracking.rates import RateTracker, TrackedRates
from rangevital.schema import State, Vital


@dataclass(frozen=True)
class BodySpeedTuning(Tuning):
    """The measurement of `movement_mm_s`."""

    held_breath_s: float = 4.0  # over which the speed is taken where no breath sets the time: one usual breath


TUNING = BodySpeedTuning()


class _Row(NamedTuple):
    """One window, before its rates are settled."""

    state: State
    ran: str
    place: Place = Place()
    frames: tuple[int, int] = (0, 0)  # the first that was used, and the one after the last
    body_speed: float = np.nan  # a second, in the unit of `scale`
    scale: Scale = Scale()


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
        self._trackers = {
            vital: RateTracker(
                rates_hz,
                vital,
                enabled=self._tracking.enabled,
                window_s=settings.window_s,
                step_s=settings.step_s,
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
        if self._causal:
            scale = Scale(scale.radians)  # as it is known now; a later window must not change this row
            if self._tracking.count_beats and "heart" in evidence:
                self._count_beats_now(seen)
        frames = seen.time.frames.start, seen.time.frames.stop
        self._rows.append(_Row(seen.assessment.state, ran, seen.place, frames, abs(factor) * _body_speed(seen), scale))

    def _count_beats_now(self, seen: Observation) -> None:
        """Count the beats of this window alone. A spectrum has no one peak for a rate that is changing."""
        track = self._trackers["heart"].take()
        self._tracked["heart"].append(track)
        confidence = quality.track_confidence(track)[-1]
        if not confidence >= self._tracking.min_confidence:
            return
        rate_hz = self._setup.frame_rate_hz
        time_s = (seen.time.first_frame + np.arange(len(seen.time))) / rate_hz
        traces = np.where(seen.time.valid, beat_traces(seen.motion), np.nan)
        each_frame = np.ones(len(time_s))
        self.beats = events.beat_events(
            traces, time_s, track.rate_bpm[-1] * each_frame, confidence * each_frame, rate_hz
        )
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

    def columns(self) -> dict[str, Any]:
        """Settle the windows so far, and return the `schema.ROW` variables."""
        for vital, tracker in self._trackers.items():
            self._tracked[vital].append(tracker.take())
        tracks = {vital: TrackedRates.joined(parts) for vital, parts in self._tracked.items()}
        states = np.array([row.state.value for row in self._rows])
        verdicts = quality.judge(states, tracks, self._tracking.min_confidence)

        speed_rad_s = np.array([row.body_speed * abs(row.scale.radians) for row in self._rows])
        table: dict[str, Any] = {
            schema.RANGE_M: np.array([row.place.range_m for row in self._rows]),
            schema.ANGLE: np.array([row.place.angle_deg for row in self._rows]),
            schema.STATE: verdicts.state,
            schema.STAGES: np.array([row.ran for row in self._rows], dtype=object),
            schema.MOVEMENT: speed_rad_s * self._setup.mm_per_rad,
        }
        for vital, (rate, confidence) in schema.RATES.items():
            table[rate] = verdicts.rate_bpm[vital]
            table[confidence] = verdicts.confidence[vital]
            table[schema.REASONS[vital]] = verdicts.reason[vital]
        return table

    def result(self, time_s: Real, unit: str) -> tuple[dict[str, Any], dict[str, Real], dict[str, Columns]]:
        """Return the columns, the waveforms over the frames at `time_s`, and the events by their kind."""
        table = self.columns()
        rate_hz = self._setup.frame_rate_hz
        waves, traces = join(self.stitcher.pieces, slice(0, len(time_s)), unit, self._setup.carrier_hz)

        breathing_bpm, _ = self._for_each_frame(table, "breathing", len(time_s))
        breaths, pauses = events.breathing_events(waves[0], time_s, breathing_bpm, rate_hz)
        if not self._causal:
            hold_baseline(waves, time_s, pauses, rate_hz)

        heart_bpm, heart_confidence = self._for_each_frame(table, "heart", len(time_s))
        beats = events.beat_events(traces, time_s, heart_bpm, heart_confidence, rate_hz)
        if self._tracking.count_beats and not self._causal:
            self._replace_by_counts(table[schema.HEART_RATE], beats, time_s)

        found = {"breath": breaths, "pause": pauses, "beat": beats, "hrv": events.variability(beats)}
        return table, dict(zip(schema.WAVEFORMS, waves, strict=True)), found

    def _replace_by_counts(self, heart_bpm: Real, beats: Columns, time_s: Real) -> None:
        for window in np.flatnonzero(np.isfinite(heart_bpm)):
            first, stop = self._rows[window].frames
            counted_bpm = events.counted_bpm(beats, time_s[first], time_s[stop - 1])
            if np.isfinite(counted_bpm):
                heart_bpm[window] = counted_bpm

    def _for_each_frame(self, table: dict[str, Any], vital: Vital, count: int) -> tuple[Real, Real]:
        """Spread the rates and their confidence over the frames that a window with a rate covers; NaN elsewhere."""
        rate_bpm, confidence = (table[name] for name in schema.RATES[vital])
        given = np.flatnonzero(np.isfinite(rate_bpm))
        frames = np.array([self._rows[window].frames for window in given]).reshape(-1, 2)
        is_covered = np.zeros(count, dtype=bool)
        for first, stop in frames:
            is_covered[first:stop] = True
        middles = frames.mean(axis=1)
        order = np.argsort(middles, kind="stable")

        def spread(values: Real) -> Real:
            at_frames = np.full(count, np.nan, dtype=np.float32)
            if len(given):
                at_frames[is_covered] = np.interp(np.flatnonzero(is_covered), middles[order], values[given[order]])
            return at_frames

        return spread(rate_bpm), spread(confidence)


def _body_speed(seen: Observation) -> float:
    """Return the RMS speed from each moment to the same moment of the next breath, which breathing leaves at 0."""
    breathing = seen.assessment.evidence.get("breathing")
    breath_s = TUNING.held_breath_s if breathing is None else 1 / breathing.best_hz
    raw = seen.motion.uncropped_raw
    rate_hz = seen.time.frame_rate_hz
    lag = int(np.clip(round(breath_s * rate_hz), 1, len(raw) // 2))
    travel = np.sqrt(np.mean((raw[lag:] - raw[:-lag]) ** 2))
    return float(travel) * rate_hz / lag

"""One person through a recording: their windows become columns, waveforms and events."""

import sys
from typing import Any, NamedTuple

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import Real, millimetres_per_radian
from rangevital.pipeline.config.settings import Settings
from rangevital.pipeline.engine import Finished, Sighting
from rangevital.pipeline.outputs import events
from rangevital.pipeline.outputs.events import Columns
from rangevital.pipeline.outputs.waveforms import Scale, Stitcher, beat_traces, hold_baseline, join
from rangevital.pipeline.tracking.rates import RateTrack, trust_beside_breathing
from rangevital.pipeline.window import Place, Setup
from rangevital.schema import State, Vital

_HELD_BREATH_S = 4.0  # over which movement is measured where no breath sets the time


class _Record(NamedTuple):
    state: State
    ran: str
    place: Place = Place(np.nan, np.nan)
    frames: tuple[int, int] = (0, 0)  # that were used
    speed: float = np.nan  # a second, in the unit of `scale`
    scale: Scale = Scale()


class Person:
    """Takes every finished window in order, whether or not this person is in it."""

    def __init__(self, number: int, setup: Setup, settings: Settings) -> None:
        self.number, self._setup, self._settings = number, setup, settings
        self.stitcher = Stitcher(setup, causal=settings.causal)
        self.beats: Columns = {}  # of the last causal window that had any, timed from the first frame
        self._records: list[_Record] = []
        self._tracks = {
            vital: RateTrack(
                rates_hz,
                vital,
                settings.pipeline.tracking,
                window_s=settings.window_s,
                step_s=settings.step_s,
                causal=settings.causal,
            )
            for vital, rates_hz in setup.rates_hz.items()
        }

    def was_absent(self, states: list[State]) -> None:
        """Stand in for the windows before this person first came."""
        self._records += [_Record(state, "") for state in states]
        for track in self._tracks.values():
            track.rate_bpm, track.confidence, track.life = ([np.nan] * len(states) for _ in range(3))

    def add(self, window: Finished, ran_first: tuple[str, ...] = ()) -> None:
        """Take the next window. `ran_first` are the stages that ran on the whole recording."""
        seen = window.people.get(self.number)
        for vital, track in self._tracks.items():
            track.add(seen.evidence.get(vital) if seen else None)
        ran = sys.intern(" ".join(ran_first + (seen or window).ran))
        if seen is None:
            self._records.append(_Record(window.state, ran))
            return
        factor, scale = self.stitcher.add(seen)
        if self._settings.causal and self._settings.pipeline.tracking.count_beats and "heart" in seen.evidence:
            self._count_now(seen)
        frames = seen.first_frame, seen.first_frame + len(seen.valid)
        if self._settings.causal:
            scale = Scale(scale.radians)  # as it is known now
        self._records.append(_Record(seen.state, ran, seen.place, frames, abs(factor) * self._speed(seen), scale))

    def _count_now(self, seen: Sighting) -> None:
        """Count the beats of this window alone. A spectrum has no one peak for a rate that is changing."""
        track, rate_hz = self._tracks["heart"], self._setup.frame_rate_hz
        track.settle()
        if track.confidence[-1] >= self._settings.pipeline.tracking.min_confidence:
            traces = np.where(seen.valid, beat_traces(seen.trace), np.nan)
            time_s = (seen.first_frame + np.arange(len(seen.valid))) / rate_hz
            expected = (np.full(len(time_s), each[-1]) for each in (track.rate_bpm, track.confidence))
            self.beats = events.beat_events(traces, time_s, next(expected), next(expected), rate_hz)
            if np.isfinite(rate_bpm := events.counted_bpm(self.beats, time_s[0], time_s[-1])):
                track.rate_bpm[-1] = rate_bpm

    def _speed(self, seen: Sighting) -> float:
        """Return the RMS speed from each moment to the same moment of the next breath, which breathing leaves at 0."""
        breathing, raw = seen.evidence.get("breathing"), seen.trace.uncut
        breath_s = 1 / breathing.rate_hz[breathing.log_odds.argmax()] if breathing else _HELD_BREATH_S
        lag = int(np.clip(round(breath_s * self._setup.frame_rate_hz), 1, len(raw) // 2))
        return float(np.sqrt(np.mean((raw[lag:] - raw[:-lag]) ** 2))) * self._setup.frame_rate_hz / lag

    def latest(self, kept_frames: int) -> dict[str, Any]:
        """Return the last window's `columns`, and forget all windows, and all but so many frames of waveforms."""
        values = {name: column[-1] for name, column in self.columns().items()}
        self._records.clear()
        for track in self._tracks.values():
            track.rate_bpm, track.confidence, track.life = [], [], []
        pieces = self.stitcher.pieces
        while len(pieces) > 1 and pieces[1].first_frame < pieces[-1].first_frame - kept_frames:
            del pieces[0]
        return values

    def columns(self) -> dict[str, Any]:
        """Settle the windows so far, and return the `schema.ROW` variables."""
        records = self._records
        to_mm = millimetres_per_radian(self._setup.carrier_hz)
        table: dict[str, Any] = {
            schema.RANGE_M: np.array([record.place.range_m for record in records]),
            schema.ANGLE: np.array([record.place.angle_deg for record in records]),
            schema.STATE: np.array([record.state.value for record in records]),
            schema.STAGES: np.array([record.ran for record in records], dtype=object),
            schema.MOVEMENT: np.array([record.speed * abs(record.scale.radians) * to_mm for record in records]),
        }
        for track in self._tracks.values():
            track.settle()
        # Breaths that repeat or a pulse: either shows that this is a person, and not something that flutters.
        alive = 1 - np.prod([1 - np.array(track.life) for track in self._tracks.values()], axis=0)
        table[schema.STATE] = np.where(
            (alive < 0.3) & (table[schema.STATE] == State.STILL), State.MOVING, table[schema.STATE]
        )
        for vital, (rate, confidence) in schema.RATES.items():
            table[rate], table[confidence] = np.full((2, len(records)), np.nan)
            if vital in self._tracks:
                table[confidence] = alive * self._tracks[vital].confidence
                if vital == "heart":
                    table[confidence] *= trust_beside_breathing(
                        self._tracks[vital].rate_bpm, table[schema.BREATHING_RATE]
                    )
                is_given = table[confidence] >= self._settings.pipeline.tracking.min_confidence
                table[rate] = np.where(is_given, self._tracks[vital].rate_bpm, np.nan)
        return table

    def result(self, time_s: Real, unit: str) -> tuple[dict[str, Any], dict[str, Real], dict[str, Columns]]:
        """Return the columns, the waveforms over the frames at `time_s`, and the events by their kind."""
        table, rate_hz = self.columns(), self._setup.frame_rate_hz
        waves, traces = join(self.stitcher.pieces, slice(0, len(time_s)), unit, self._setup.carrier_hz)
        breaths, pauses = events.breathing_events(
            waves[0], time_s, self._by_frame(table, "breathing", len(time_s))[0], rate_hz
        )
        if not self._settings.causal:
            hold_baseline(waves, time_s, pauses, rate_hz)
        beats = events.beat_events(traces, time_s, *self._by_frame(table, "heart", len(time_s)), rate_hz)
        if self._settings.pipeline.tracking.count_beats and not self._settings.causal:
            for window in np.flatnonzero(np.isfinite(table[schema.HEART_RATE])):
                first, stop = self._records[window].frames
                if np.isfinite(rate_bpm := events.counted_bpm(beats, time_s[first], time_s[stop - 1])):
                    table[schema.HEART_RATE][window] = rate_bpm
        found = {"breath": breaths, "pause": pauses, "beat": beats, "hrv": events.variability(beats)}
        return table, dict(zip(schema.WAVEFORMS, waves, strict=True)), found

    def _by_frame(self, table: dict[str, Any], vital: Vital, count: int) -> tuple[Real, Real]:
        """Spread the rates and their confidence over the frames that a window with a rate covers."""
        rate_bpm, confidence = (table[name] for name in schema.RATES[vital])
        given = np.flatnonzero(np.isfinite(rate_bpm))
        covered = np.full(count, np.nan, dtype=np.float32)
        if not len(given):
            return covered, covered
        frames = np.array([self._records[window].frames for window in given])
        for first, stop in frames:
            covered[first:stop] = 0
        order = np.argsort(middles := frames.mean(axis=1), kind="stable")
        rates, trust = (
            np.interp(np.arange(count), middles[order], each[given[order]]) for each in (rate_bpm, confidence)
        )
        return covered + rates.astype(np.float32), covered + trust.astype(np.float32)

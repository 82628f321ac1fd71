"""The engine: blocks of frames go in, finished windows come out. It keeps only the frames that a window may see."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rangevital.dsp.arrays import Mask, Samples
from rangevital.pipeline.config.definition import Pipeline
from rangevital.pipeline.registry import STAGES
from rangevital.pipeline.tracking.people import Roster
from rangevital.pipeline.window import Evidence, Place, Setup, Surroundings, Trace, Window
from rangevital.schema import State, Vital, finite_frames

_LEAST_VALID_SHARE = 0.7
_MISFIT_TRUST = 0.25
_MOVING_BURST_SHARE = 0.03
_MOVING_TRAVEL = 3.0  # times the depth of what compensation leaves

Observer = Callable[[int | None, Window], None]  # after the stage at this place has run; None before the first


class Sighting(NamedTuple):
    """What remains of one person in one window."""

    first_frame: int  # of `valid` and `trace`, which may cover only a part of the window
    valid: Mask
    state: State
    place: Place
    evidence: dict[Vital, Evidence]
    trace: Trace
    ran: tuple[str, ...]


class Finished(NamedTuple):
    """What remains of a window once its frames are let go. The last two say what holds for anybody who is absent."""

    frames: slice
    people: dict[int, Sighting]  # by their numbers
    notes: tuple[str, ...] = ()
    state: State = State.NOBODY
    ran: tuple[str, ...] = ()


class Engine:
    """Cuts a stream of frames into windows and runs a pipeline on each.

    Every `decimation` frames are averaged into one first; `setup` and all frame numbers are at that lower rate.
    Unless `causal`, a window waits for the later frames that its stages may see.
    """

    def __init__(
        self, pipeline: Pipeline, setup: Setup, *, window_frames: int, step_s: float, decimation: int, causal: bool
    ) -> None:
        self.observer: Observer | None = None
        self._pipeline, self._setup = pipeline, setup
        self._window_frames, self._step_s, self._decimation = window_frames, step_s, decimation
        self._frames_back = round(pipeline.reach_s * setup.frame_rate_hz)
        self._frames_ahead = 0 if causal else self._frames_back
        self._spare: tuple[Samples, Mask] | None = None  # too few to average yet
        self._held: tuple[Samples, Mask] | None = None
        self._first_held = 0
        self._windows_done = 0
        self._memory: dict[str, Any] = {}
        self._roster = Roster(step_s)

    def push(self, samples: Samples, valid: Mask) -> Iterator[Finished]:
        """Take the next frames, complex (time, channel, range) or real (time,), and yield the windows they complete."""
        valid = valid & finite_frames(samples)
        if not valid.all():
            samples = np.where(valid.reshape(-1, *(1,) * (samples.ndim - 1)), samples, 0)
        samples, valid = _join(self._spare, samples, valid)
        whole = len(valid) - len(valid) % self._decimation
        self._spare = samples[whole:], valid[whole:]
        self._held = _join(self._held, *_decimate(samples[:whole], valid[:whole], self._decimation))
        return self._windows(self._frames_ahead)

    def finish(self) -> Iterator[Finished]:
        """Yield the windows that were waiting for frames beyond the recording's end."""
        return self._windows(0)

    def _windows(self, least_ahead: int) -> Iterator[Finished]:
        while self._held is not None:
            first_frame = round(self._windows_done * self._step_s * self._setup.frame_rate_hz)
            spent = min(max(0, first_frame - self._frames_back - self._first_held), len(self._held[1]))
            frames, valid = self._held = self._held[0][spent:], self._held[1][spent:]
            self._first_held += spent
            own = slice(first_frame - self._first_held, first_frame - self._first_held + self._window_frames)
            if own.stop + least_ahead > len(valid):
                return
            self._windows_done += 1
            seen = slice(own.stop + self._frames_ahead)
            yield self._run(first_frame, Surroundings(frames[seen], valid[seen], self._first_held, own))

    def _run(self, first_frame: int, surroundings: Surroundings) -> Finished:
        samples, valid = surroundings.frames[surroundings.own], surroundings.valid[surroundings.own]
        frames = slice(first_frame, first_frame + len(valid))
        if valid.mean() < _LEAST_VALID_SHARE or _is_constant(samples, valid):
            return Finished(frames, {}, state=State.NO_DATA)
        window = Window(self._setup, valid, surroundings, self._memory, self._roster.known)
        samples = _bridge_gaps(samples, valid)
        if np.iscomplexobj(samples):
            # Powers of very large or small samples would not fit in single precision.
            parts = np.ascontiguousarray(samples).view(samples.real.dtype)
            window.scale = float(max(parts.max(), -parts.min()))
            window.cube = (parts / window.scale).astype(np.float32, copy=False).view(np.complex64)
        else:
            window.raw_phase = samples.real.astype(np.float64)
            window.phase = window.raw_phase[np.newaxis]
        if self.observer:
            self.observer(None, window)
        people = self._roster.number(self._through_stages(window, 0, self.observer))
        notes = tuple(note for person in people.values() for note in person.notes)
        sightings = {number: _sighting(person) for number, person in people.items()}
        return Finished(frames, sightings, notes, ran=() if people else tuple(window.ran))

    def _through_stages(self, window: Window, first: int, observer: Observer | None = None) -> list[Window]:
        """Run the stages from the `first` on. Return the window and those that split off, if somebody is in them."""
        others: list[Window] = []
        for place, (name, parameters) in list(enumerate(self._pipeline.stages))[first:]:
            if not STAGES[name].whole_recording and STAGES[name].run(window, **parameters):
                for each in (window, *window.others):
                    each.ran.append(name)
                if observer:
                    observer(place, window)
                while window.others:
                    others += self._through_stages(window.others.pop(0), place + 1)
            if window.nobody:
                return others
        return [window, *others]


def _is_constant(samples: Samples, valid: Mask) -> bool:
    kept = np.flatnonzero(valid)
    return all(np.array_equal(samples[frame], samples[kept[0]]) for frame in kept[::-1])


def _sighting(window: Window) -> Sighting:
    assert window.phase is not None
    assert window.raw_phase is not None
    radius = 1.0 if window.views is None else float(np.abs(window.views[0]).mean()) * window.scale
    uncut = window.raw_phase if window.uncut_phase is None else window.uncut_phase
    true_angle = window.true_angle and not window.bent
    trace = Trace(window.raw_phase, window.phase[0], true_angle, uncut, radius, window.vibration)
    unseen = {"breathing": window.hidden or window.uncountable or window.no_breathing, "heart": window.hidden}
    # What only just passes for a person may be none. In a held breath, little motion is what is expected.
    there = 1.0 if window.no_breathing else 1 - max(window.presence, 1) ** -2
    evidence = {
        vital: seen._replace(surest=there * (_MISFIT_TRUST if window.misfit else seen.surest))
        for vital, seen in window.evidence.items()
        if not unseen[vital]
    }
    return Sighting(
        window.frames.start, window.valid, _state(window, trace), window.place, evidence, trace, (*window.ran,)
    )


def _state(window: Window, trace: Trace) -> State:
    if window.hidden or window.uncountable or window.uncut_phase is not None:
        return State.MOVING
    if window.no_breathing:
        return State.NO_BREATHING
    travelled = np.ptp(trace.raw) > _MOVING_TRAVEL * np.ptp(trace.compensated)
    return State.MOVING if travelled or window.burst_share > _MOVING_BURST_SHARE else State.STILL


def _join(earlier: tuple[Samples, Mask] | None, samples: Samples, valid: Mask) -> tuple[Samples, Mask]:
    if earlier is None or not len(earlier[1]):
        return samples, valid
    return np.concatenate([earlier[0], samples]), np.concatenate([earlier[1], valid])


def _decimate(samples: Samples, valid: Mask, factor: int) -> tuple[Samples, Mask]:
    """Average each `factor` frames, leaving out those that are not valid, which are zero."""
    if factor == 1:
        return samples, valid
    counts = valid.reshape(-1, factor).sum(axis=1)
    total = samples.reshape(-1, factor, *samples.shape[1:]).sum(axis=1)
    return total / np.maximum(counts, 1).astype(np.float32).reshape(-1, *(1,) * (samples.ndim - 1)), counts > 0


def _bridge_gaps(samples: Samples, valid: Mask) -> Samples:
    """Fill each lost frame from a straight line between the valid frames around it."""
    if valid.all():
        return samples
    kept, lost = np.flatnonzero(valid), np.flatnonzero(~valid)
    place = np.interp(lost, kept, np.arange(len(kept)))
    share = (place % 1).reshape(-1, *(1,) * (samples.ndim - 1))
    filled = samples.copy()
    filled[lost] = (1 - share) * samples[kept[np.floor(place).astype(int)]]
    filled[lost] += share * samples[kept[np.ceil(place).astype(int)]]
    return filled

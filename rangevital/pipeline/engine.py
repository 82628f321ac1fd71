"""The engine: blocks of frames go in, finished windows come out. It keeps one window of frames and no more."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Mask, Samples
from rangevital.pipeline.definition import Pipeline
from rangevital.pipeline.stage import STAGES
from rangevital.pipeline.window import Evidence, Setup, Trace, Window
from rangevital.schema import State, Vital, finite_frames

_LEAST_VALID_SHARE = 0.7
_MOVING_BURST_SHARE = 0.03
_MOVING_TRAVEL = 3.0  # times the depth of what compensation leaves


class Finished(NamedTuple):
    """What remains of a window once its frames are let go."""

    first_frame: int
    valid: Mask
    state: State
    range_m: float
    evidence: dict[Vital, Evidence]
    trace: Trace | None
    ran: tuple[str, ...]


class Engine:
    """Cuts a stream of frames into windows and runs a pipeline on each.

    Every `decimation` frames are averaged into one first; `setup` and all frame numbers are at that lower rate.
    """

    def __init__(self, pipeline: Pipeline, setup: Setup, *, window_frames: int, step_s: float, decimation: int) -> None:
        self._pipeline, self._setup = pipeline, setup
        self._window_frames, self._step_s, self._decimation = window_frames, step_s, decimation
        self._held: tuple[Samples, Mask] | None = None  # before decimation
        self._first_held = 0
        self._windows_done = 0

    def push(self, samples: Samples, valid: Mask) -> Iterator[Finished]:
        """Take the next frames, complex (time, channel, range) or real (time,), and yield the windows they complete."""
        valid = valid & finite_frames(samples)
        if self._held is not None:
            samples, valid = np.concatenate([self._held[0], samples]), np.concatenate([self._held[1], valid])
        while True:
            first_frame = round(self._windows_done * self._step_s * self._setup.frame_rate_hz)
            start = first_frame * self._decimation - self._first_held
            stop = start + self._window_frames * self._decimation
            if stop > len(samples):
                break
            self._windows_done += 1
            yield self._finish(first_frame, *_decimate(samples[start:stop], valid[start:stop], self._decimation))
        start = min(start, len(samples))
        self._held, self._first_held = (samples[start:], valid[start:]), self._first_held + start

    def _finish(self, first_frame: int, samples: Samples, valid: Mask) -> Finished:
        if valid.mean() < _LEAST_VALID_SHARE or np.all(samples[valid] == samples[valid][0]):
            return Finished(first_frame, valid, State.NO_DATA, np.nan, {}, None, ())
        window = Window(self._setup, valid)
        samples = _bridge_gaps(samples, valid)
        if np.iscomplexobj(samples):
            # Powers of very large or small samples would not fit in single precision.
            window.cube = (samples / np.abs(samples).max()).astype(np.complex64)
        else:
            window.raw_phase = samples.real.astype(np.float64)
            window.phase = window.raw_phase[np.newaxis]
        for name, parameters in self._pipeline.stages:
            if STAGES[name].run(window, **parameters):
                window.ran.append(name)
            if window.nobody:
                return Finished(first_frame, valid, State.NOBODY, np.nan, {}, None, tuple(window.ran))
        assert window.phase is not None
        assert window.raw_phase is not None
        trace = Trace(window.raw_phase, window.phase[0], window.true_angle)
        if window.no_breathing:
            window.evidence.pop("breathing", None)
        range_m = float(self._setup.range_m[window.first_cell + window.cell])
        return Finished(first_frame, valid, _state(window, trace), range_m, window.evidence, trace, tuple(window.ran))


def _state(window: Window, trace: Trace) -> State:
    if window.no_breathing:
        return State.NO_BREATHING
    travelled = np.ptp(trace.raw) > _MOVING_TRAVEL * np.ptp(trace.compensated)
    return State.MOVING if travelled or window.burst_share > _MOVING_BURST_SHARE else State.STILL


def _decimate(samples: Samples, valid: Mask, factor: int) -> tuple[Samples, Mask]:
    """Average each `factor` frames, leaving out those that are not valid."""
    if factor == 1:
        return samples, valid
    groups = samples.reshape(-1, factor, *samples.shape[1:])
    counted = valid.reshape(groups.shape[:2] + (1,) * (samples.ndim - 1))
    total = np.where(counted, groups, 0).sum(axis=1)
    return total / np.maximum(counted.sum(axis=1), 1).astype(np.float32), np.any(valid.reshape(-1, factor), axis=1)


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

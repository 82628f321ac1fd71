"""The engine: blocks of frames go in, finished windows come out. Files and live sources share it."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Mask, Real, Samples
from rangevital.dsp.threads import ONE_BLAS_THREAD
from rangevital.pipeline import quality
from rangevital.pipeline.config.definition import Pipeline
from rangevital.pipeline.context import Context, RecordedFrames, Setup, TimeAxis
from rangevital.pipeline.dispatch import Branch, Dispatcher
from rangevital.pipeline.frames import WindowCutter, bridge_gaps, is_constant
from rangevital.pipeline.observation import Observation, observe
from rangevital.pipeline.products import ChestPhase, RangeProfiles
from rangevital.pipeline.steadiness import TUNING as STEADINESS
from rangevital.pipeline.steadiness import is_settled, is_unchanged
from rangevital.pipeline.tracking.people import PeopleTracker
from rangevital.schema import State


class FinishedWindow(NamedTuple):
    """What remains of a window once its frames are let go. The last two fields hold for anybody who is absent."""

    frames: slice
    people: dict[int, Observation]  # by their numbers
    notes: tuple[str, ...]
    state: State
    ran: tuple[str, ...]


class _Analysis(NamedTuple):
    """What the stages made of a window, before its people have their numbers."""

    frames: slice
    found: list[Observation]  # the strongest first
    has_data: bool = True
    ran: tuple[str, ...] = ()  # in the search for the strongest


class Engine:
    """Cuts a stream of frames into windows, runs a pipeline on each, and numbers the people that it finds.

    Every `decimation` frames are averaged into one first; `setup` and all frame numbers are at that lower rate.
    Unless `causal`, a window waits for the later frames that its stages may see.

    If the windows are `for_interpolation`, the last one ends with the last frame, those that lie between two clear
    and alike windows are left out, and a known multipath echo is not analysed in each.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        setup: Setup,
        *,
        window_frames: int,
        step_s: float,
        decimation: int,
        causal: bool,
        for_interpolation: bool = False,
    ) -> None:
        reach_frames = round(pipeline.reach_s * setup.frame_rate_hz)
        self._cutter = WindowCutter(
            window_frames=window_frames,
            step_frames=step_s * setup.frame_rate_hz,
            decimation=decimation,
            frames_back=reach_frames,
            frames_ahead=0 if causal else reach_frames,
            ends_with_last_frame=for_interpolation,
        )
        self.dispatcher = Dispatcher(pipeline.stages)
        self._setup = setup
        self._people = PeopleTracker(setup, step_s)
        self._leaves_windows_out = for_interpolation
        self._settled: list[Observation] | None = None  # the people of the last window, if it left no doubt
        self._put_off: list[RecordedFrames] = []  # the windows after that, until a later one shows if they are needed

    def push(self, samples: Samples, valid: Mask, velocity_m_s: Real | None = None) -> Iterator[FinishedWindow]:
        """Take the next frames, complex (time, channel, range) or real (time,), and yield the windows they complete."""
        return chain.from_iterable(map(self._take, self._cutter.push(samples, valid, velocity_m_s)))

    def finish(self) -> Iterator[FinishedWindow]:
        """Yield the windows that were waiting for frames beyond the recording's end."""
        for recorded in self._cutter.finish():
            yield from self._take(recorded)
        if self._put_off:
            yield from self._catch_up(self._put_off.pop())

    def _take(self, recorded: RecordedFrames) -> Iterator[FinishedWindow]:
        if not self._leaves_windows_out:
            yield self._finished(self._analyse(recorded))
        elif self._settled is not None and len(self._put_off) < STEADINESS.most_left_out:
            self._put_off.append(recorded)
        else:
            yield from self._catch_up(recorded)

    def _catch_up(self, recorded: RecordedFrames) -> Iterator[FinishedWindow]:
        """Yield a window, after those that were put off if anything has changed since."""
        analysis = self._analyse(recorded)
        people = self._people.without_echoes(analysis.found)
        if self._settled is not None and not (analysis.has_data and is_unchanged(self._settled, people)):
            for earlier in self._put_off:
                yield self._finished(self._analyse(earlier))
        self._put_off = []
        self._settled = people if analysis.has_data and is_settled(people) else None
        yield self._finished(analysis)

    def _analyse(self, recorded: RecordedFrames) -> _Analysis:
        first_frame = recorded.first_frame + recorded.window.start
        time = TimeAxis(first_frame, self._setup.frame_rate_hz, recorded.valid[recorded.window])
        samples = recorded.in_window()
        if not quality.has_enough_frames(time.valid) or is_constant(samples, time.valid):
            return _Analysis(time.frames, [], has_data=False)

        frames, scale = self._first_product(bridge_gaps(samples, time.valid), time)
        context = Context(
            **vars(self._setup),
            time=time,
            recorded=recorded,
            scale=scale,
            known_places=self._people.known_places,
            known_echoes=self._people.known_echoes(time) if self._leaves_windows_out else (),
        )
        with ONE_BLAS_THREAD:
            branches = self.dispatcher.run(frames, context)
        found = [observe(branch, context) for branch in branches if _holds_a_person(branch)]
        return _Analysis(time.frames, found, ran=branches[0].ran)

    def _finished(self, analysis: _Analysis) -> FinishedWindow:
        people = self._people.number(analysis.found) if analysis.has_data else {}
        notes = tuple(note for person in people.values() for note in person.notes)
        ran = () if people else analysis.ran
        return FinishedWindow(analysis.frames, people, notes, quality.state_of_absence(has_data=analysis.has_data), ran)

    def _first_product(self, samples: Samples, time: TimeAxis) -> tuple[RangeProfiles | ChestPhase, float]:
        """Return the window as a product, and the scale that its samples were divided by."""
        if not np.iscomplexobj(samples):
            trace = samples.real.astype(np.float64)
            return ChestPhase(time, trace[np.newaxis], trace), 1.0
        # Powers of very large or small samples would not fit in single precision.
        parts = np.ascontiguousarray(samples).view(samples.real.dtype)
        scale = float(max(parts.max(), -parts.min()))
        iq = (parts / scale).astype(np.float32, copy=False).view(np.complex64)
        return RangeProfiles(time, iq, self._setup.range_m), scale


def _holds_a_person(branch: Branch) -> bool:
    return not quality.is_nobody(branch.products) and branch.products.get(ChestPhase) is not None

"""The engine: blocks of frames go in, finished windows come out. Files and live sources share it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Mask, Real, Samples
from rangevital.pipeline import quality
from rangevital.pipeline.config.definition import Pipeline
from rangevital.pipeline.context import Context, RecordedFrames, Setup, TimeAxis
from rangevital.pipeline.dispatch import Branch, Dispatcher
from rangevital.pipeline.frames import WindowCutter, bridge_gaps, is_constant
from rangevital.pipeline.observation import Observation, observe
from rangevital.pipeline.products import ChestPhase, RangeProfiles
from rangevital.pipeline.tracking.people import PeopleTracker
from rangevital.schema import State


class FinishedWindow(NamedTuple):
    """What remains of a window once its frames are let go. The last two fields hold for anybody who is absent."""

    frames: slice
    people: dict[int, Observation]  # by their numbers
    notes: tuple[str, ...]
    state: State
    ran: tuple[str, ...]


class Engine:
    """Cuts a stream of frames into windows, runs a pipeline on each, and numbers the people that it finds.

    Every `decimation` frames are averaged into one first; `setup` and all frame numbers are at that lower rate.
    Unless `causal`, a window waits for the later frames that its stages may see.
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
        ends_with_last_frame: bool = False,
    ) -> None:
        reach_frames = round(pipeline.reach_s * setup.frame_rate_hz)
        self._cutter = WindowCutter(
            window_frames=window_frames,
            step_frames=step_s * setup.frame_rate_hz,
            decimation=decimation,
            frames_back=reach_frames,
            frames_ahead=0 if causal else reach_frames,
            ends_with_last_frame=ends_with_last_frame,
        )
        self.dispatcher = Dispatcher(pipeline.stages)
        self._setup = setup
        self._people = PeopleTracker(setup, step_s)

    def push(self, samples: Samples, valid: Mask, velocity_m_s: Real | None = None) -> Iterator[FinishedWindow]:
        """Take the next frames, complex (time, channel, range) or real (time,), and yield the windows they complete."""
        return map(self._run, self._cutter.push(samples, valid, velocity_m_s))

    def finish(self) -> Iterator[FinishedWindow]:
        """Yield the windows that were waiting for frames beyond the recording's end."""
        return map(self._run, self._cutter.finish())

    def _run(self, recorded: RecordedFrames) -> FinishedWindow:
        first_frame = recorded.first_frame + recorded.window.start
        time = TimeAxis(first_frame, self._setup.frame_rate_hz, recorded.valid[recorded.window])
        samples = recorded.in_window()
        if not quality.has_enough_frames(time.valid) or is_constant(samples, time.valid):
            return FinishedWindow(time.frames, {}, (), quality.state_of_absence(has_data=False), ())

        frames, scale = self._first_product(bridge_gaps(samples, time.valid), time)
        context = Context(
            **vars(self._setup), time=time, recorded=recorded, scale=scale, known_places=self._people.known_places
        )
        branches = self.dispatcher.run(frames, context)
        found = [observe(branch, context) for branch in branches if _holds_a_person(branch)]
        people = self._people.number(found)
        notes = tuple(note for person in people.values() for note in person.notes)
        ran = () if people else branches[0].ran
        return FinishedWindow(time.frames, people, notes, quality.state_of_absence(has_data=True), ran)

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

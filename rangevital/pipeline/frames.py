"""Cuts a stream of frames into windows. It keeps only the frames that a window may still see."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Mask, Real, Samples
from rangevital.pipeline.context import RecordedFrames
from rangevital.schema import finite_frames


class _Block(NamedTuple):
    samples: Samples
    valid: Mask
    velocity_m_s: Real  # (time, range); without any range bins if there is none

    def crop(self, kept: slice) -> "_Block":
        return _Block(self.samples[kept], self.valid[kept], self.velocity_m_s[kept])


class WindowCutter:
    """Takes blocks of any size. Every `decimation` frames are averaged into one, and all lengths count those.

    Each window comes with up to `frames_back` before it and `frames_ahead` after it. With `ends_with_last_frame`,
    one more window is made, off the grid of steps, so that no frame is left over.
    """

    def __init__(
        self,
        *,
        window_frames: int,
        step_frames: float,
        decimation: int,
        frames_back: int,
        frames_ahead: int,
        ends_with_last_frame: bool = False,
    ) -> None:
        self._ends_with_last_frame = ends_with_last_frame
        self._window_frames = window_frames
        self._step_frames = step_frames
        self._decimation = decimation
        self._frames_back = frames_back
        self._frames_ahead = frames_ahead
        self._spare: _Block | None = None  # too few to average yet
        self._held: _Block | None = None
        self._first_held = 0
        self._windows_done = 0
        self._last_start = -1

    def push(self, samples: Samples, valid: Mask, velocity_m_s: Real | None = None) -> Iterator[RecordedFrames]:
        """Take the next frames, complex (time, channel, range) or real (time,), and yield the windows they complete."""
        valid = valid & finite_frames(samples)
        if not valid.all():
            samples = np.where(_for_each_frame(valid, samples), samples, 0)
        if velocity_m_s is None or self._decimation > 1:  # Frames so fast do not alias.
            velocity_m_s = np.empty((len(valid), 0), dtype=np.float32)
        block = _join(self._spare, _Block(samples, valid, velocity_m_s))
        whole = len(block.valid) - len(block.valid) % self._decimation
        self._spare = block.crop(slice(whole, None))
        self._held = _join(self._held, _decimate(block.crop(slice(whole)), self._decimation))
        return self._windows(least_ahead=self._frames_ahead)

    def finish(self) -> Iterator[RecordedFrames]:
        """Yield the windows that were waiting for frames beyond the recording's end."""
        yield from self._windows(least_ahead=0)
        if self._ends_with_last_frame and self._held is not None:
            start = len(self._held.valid) - self._window_frames
            if start >= 0 and self._first_held + start > self._last_start:
                yield self._window_at(self._held, start)

    def _windows(self, least_ahead: int) -> Iterator[RecordedFrames]:
        while self._held is not None:
            first_frame = round(self._windows_done * self._step_frames)
            needed_from = self._last_start if self._ends_with_last_frame else first_frame
            spent = int(np.clip(needed_from - self._frames_back - self._first_held, 0, len(self._held.valid)))
            self._held = self._held.crop(slice(spent, None))
            self._first_held += spent

            start = first_frame - self._first_held
            if start + self._window_frames + least_ahead > len(self._held.valid):
                return
            self._windows_done += 1
            self._last_start = first_frame
            yield self._window_at(self._held, start)

    def _window_at(self, held: _Block, start: int) -> RecordedFrames:
        window = slice(start, start + self._window_frames)
        visible = held.crop(slice(window.stop + self._frames_ahead))
        velocity_m_s = visible.velocity_m_s[window] if visible.velocity_m_s.size else None
        return RecordedFrames(visible.samples, visible.valid, self._first_held, window, velocity_m_s)


def is_constant(samples: Samples, valid: Mask) -> bool:
    """Tell whether all valid frames are equal."""
    kept = np.flatnonzero(valid)
    return all(np.array_equal(samples[frame], samples[kept[0]]) for frame in kept[::-1])


def bridge_gaps(samples: Samples, valid: Mask) -> Samples:
    """Fill each lost frame from a straight line between the valid frames around it."""
    if valid.all():
        return samples
    kept = np.flatnonzero(valid)
    lost = np.flatnonzero(~valid)
    position = np.interp(lost, kept, np.arange(len(kept)))
    before = kept[np.floor(position).astype(int)]
    after = kept[np.ceil(position).astype(int)]
    share = _for_each_frame(position % 1, samples)
    filled = samples.copy()
    filled[lost] = (1 - share) * samples[before]
    filled[lost] += share * samples[after]
    return filled


def _for_each_frame(values: Mask | Real, samples: Samples) -> np.ndarray:
    """Shape one value a frame so that it broadcasts against the samples."""
    return values.reshape(-1, *(1,) * (samples.ndim - 1))


def _join(earlier: _Block | None, block: _Block) -> _Block:
    if earlier is None or not len(earlier.valid):
        return block
    return _Block(*(np.concatenate(parts) for parts in zip(earlier, block, strict=True)))


def _decimate(block: _Block, factor: int) -> _Block:
    """Average each `factor` frames, leaving out those that are not valid, which are zero."""
    if factor == 1:
        return block
    samples = block.samples
    counts = block.valid.reshape(-1, factor).sum(axis=1)
    total = samples.reshape(-1, factor, *samples.shape[1:]).sum(axis=1)
    divisor = np.maximum(counts, 1).astype(np.float32)
    return _Block(total / _for_each_frame(divisor, samples), counts > 0, block.velocity_m_s[::factor])

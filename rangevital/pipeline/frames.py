"""Cuts a stream of frames into windows. It keeps only the frames that a window may still see."""

from collections.abc import Iterator

import numpy as np

from rangevital.dsp.arrays import Mask, Real, Samples
from rangevital.pipeline.context import RecordedFrames
from rangevital.schema import finite_frames


class WindowCutter:
    """Takes blocks of any size. Every `decimation` frames are averaged into one, and all lengths count those.

    Each window comes with up to `frames_back` before it and `frames_ahead` after it.
    """

    def __init__(
        self, *, window_frames: int, step_frames: float, decimation: int, frames_back: int, frames_ahead: int
    ) -> None:
        self._window_frames = window_frames
        self._step_frames = step_frames
        self._decimation = decimation
        self._frames_back = frames_back
        self._frames_ahead = frames_ahead
        self._spare: tuple[Samples, Mask] | None = None  # too few to average yet
        self._held: tuple[Samples, Mask] | None = None
        self._first_held = 0
        self._windows_done = 0

    def push(self, samples: Samples, valid: Mask) -> Iterator[RecordedFrames]:
        """Take the next frames, complex (time, channel, range) or real (time,), and yield the windows they complete."""
        valid = valid & finite_frames(samples)
        if not valid.all():
            samples = np.where(_for_each_frame(valid, samples), samples, 0)
        samples, valid = _join(self._spare, samples, valid)
        whole = len(valid) - len(valid) % self._decimation
        self._spare = samples[whole:], valid[whole:]
        self._held = _join(self._held, *_decimate(samples[:whole], valid[:whole], self._decimation))
        return self._windows(least_ahead=self._frames_ahead)

    def finish(self) -> Iterator[RecordedFrames]:
        """Yield the windows that were waiting for frames beyond the recording's end."""
        return self._windows(least_ahead=0)

    def _windows(self, least_ahead: int) -> Iterator[RecordedFrames]:
        while self._held is not None:
            first_frame = round(self._windows_done * self._step_frames)
            samples, valid = self._held
            spent = int(np.clip(first_frame - self._frames_back - self._first_held, 0, len(valid)))
            samples, valid = samples[spent:], valid[spent:]
            self._held = samples, valid
            self._first_held += spent

            start = first_frame - self._first_held
            window = slice(start, start + self._window_frames)
            if window.stop + least_ahead > len(valid):
                return
            self._windows_done += 1
            visible = slice(window.stop + self._frames_ahead)
            yield RecordedFrames(samples[visible], valid[visible], self._first_held, window)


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
    divisor = np.maximum(counts, 1).astype(np.float32)
    return total / _for_each_frame(divisor, samples), counts > 0

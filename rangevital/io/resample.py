"""Frames with uneven time stamps, put on an even grid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate

from rangevital.dsp.arrays import Mask, Real
from rangevital.errors import DataError
from rangevital.io.lazy import ReadFrames
from rangevital.schema import finite_frames

_MARGIN = 32  # frames; the splines forget a point by a factor of 1.8 a frame or more, so blocks join unseen
_CLOSEST = 0.3  # frame periods; a stamp nearer than this to the next was written late, and would throw a spline
_REACH = 0.75  # frame periods; a grid point farther than this from every stamp lies in a gap
_MOST_STRETCH = 100
_MOST_DELAY = 5.0  # frame periods


class EvenGrid:
    """The even time axis that best fits rising time stamps, with gaps keeping their length."""

    def __init__(self, time_s: Real) -> None:
        steps_s = np.diff(time_s)
        if not (len(steps_s) and np.isfinite(time_s).all() and (steps_s > 0).all()):
            at = int(np.argmin(np.append(steps_s > 0, False))) + 1
            raise DataError(
                f"The time is missing, repeats or runs backward at frame {at}. Give each frame its own time in "
                "seconds, or, if the frames were even, give --frame-rate."
            )
        # Jitter is averaged out of the period. A late stamp and the early one after it are no gap, and both stay in.
        usual_s = np.median(steps_s)
        is_gap = (steps_s > 1.5 * usual_s) & (steps_s + np.append(steps_s[1:], usual_s) > 2.5 * usual_s)
        self.frame_rate_hz = float(f"{1 / steps_s[~is_gap].mean():.9g}")
        self._place = (time_s - time_s[0]) * self.frame_rate_hz
        self.frames = int(self._place[-1] + 0.5) + 1
        if self.frames > _MOST_STRETCH * len(time_s):
            raise DataError(
                f"The time jumps by {steps_s.max():g} s after frame {steps_s.argmax()}, so nearly all of the recording "
                "would be a gap. Correct that stamp, or split the file there."
            )
        if is_gap.mean() > 0.01 and self.frames > 3 * len(time_s):
            raise DataError(
                f"The time stamps come in bunches, mostly {usual_s:.3g} s apart but {steps_s.mean():.3g} s on "
                "average, as times of arrival do. If the radar's frames were even, give their rate with --frame-rate."
            )
        # Many long steps that short ones make up for are a busy host's, and no frame is missing.
        mean_s, count = steps_s.mean(), np.arange(len(time_s))
        is_jitter = is_gap.mean() > 0.05 and np.mean(steps_s < 0.6 * mean_s) > 0.1
        self.shows_arrival = bool(is_jitter and np.abs((time_s - time_s[0]) / mean_s - count).max() < _MOST_DELAY)
        if self.shows_arrival:
            self.frame_rate_hz, self.frames, self._place = float(f"{1 / mean_s:.9g}"), len(time_s), count.astype(float)
        least = _CLOSEST * np.arange(len(time_s))
        self._place = np.minimum.accumulate((self._place - least)[::-1])[::-1] + least
        self._is_steady = bool(np.abs(np.diff(self._place) - 1).max() < 0.1)
        self.is_even = bool(np.abs(self._place - np.arange(len(time_s))).max() < 0.02)

    def covered(self, start: int, stop: int) -> Mask:
        """Tell which grid frames have a stamp near them."""
        grid = np.arange(start, stop)
        after = np.clip(np.searchsorted(self._place, grid), 1, len(self._place) - 1)
        return np.minimum(np.abs(self._place[after] - grid), np.abs(grid - self._place[after - 1])) <= _REACH

    def resample(self, read: ReadFrames, start: int, stop: int) -> NDArray[Any]:
        """Return grid frames by spline interpolation. They are NaN in gaps, and next to frames that are not finite.

        Degree 7 keeps a phase that turns fast, but it magnifies noise between rough stamps, so those get degree 3.
        """
        first, last = np.searchsorted(self._place, [start, stop])
        first, last = max(0, first - _MARGIN), min(len(self._place), last + _MARGIN)
        frames, place, grid = read(int(first), int(last)), self._place[first:last], np.arange(start, stop)
        finite = finite_frames(frames)
        result = np.full((len(grid), *frames.shape[1:]), np.nan, dtype=frames.dtype)
        if finite.sum() > 1:
            known = self.covered(start, stop) & (np.interp(grid, place, finite) > 0.5)
            is_fine = self._is_steady and len(frames) > 7
            if not (is_fine and finite.all()):
                spline = interpolate.CubicSpline(place[finite], frames[finite])
            if is_fine:
                spline = interpolate.make_interp_spline(place, frames if finite.all() else spline(place), k=7)
            result[known] = spline(grid[known])
        return result

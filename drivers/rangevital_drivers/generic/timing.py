"""The times of an array's frames."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import FormatError, SettingsError
from rangevital.io.containers import Array
from rangevital.io.dates import clock_seconds, unit_of_time_s, utc_text
from rangevital.io.lazy import ReadFrames
from rangevital.io.names import words
from rangevital.io.reader import ReadOptions
from rangevital.io.resample import EvenGrid


class Timing:
    """The frame rate: as given, from time stamps, or as a stored number. Uneven stamps are resampled."""

    def __init__(
        self,
        arrays: Mapping[str, Array],
        time: str | None,
        stored_hz: float | None,
        frames: int,
        options: ReadOptions,
        notes: list[str],
    ) -> None:
        self.frames = frames
        self.start_time: str | None = None
        self._grid: EvenGrid | None = None
        if time is not None:
            if math.prod(arrays[time].shape) != frames or arrays[time].dtype.kind not in "fiu":
                raise FormatError(
                    f"{time} has shape {arrays[time].shape}, but there are {frames} frames. Put time on the first axis."
                )
            stamps_s, origin = clock_seconds(arrays[time].read().ravel().astype(float), unit_of_time_s(words(time)))
            self.start_time = utc_text(stamps_s[0]) if origin == "utc" else None
            if options.frame_rate_hz is not None:
                notes.append(
                    f"The frame rate given, {options.frame_rate_hz:g} a second, replaces the file's own timing."
                )
                stored_hz = None
            elif time == "time_s" or np.any(np.diff(stamps_s) != 1):  # Steps of 1 count rows.
                timed_hz = self._fit(time, stamps_s, notes)
                if stored_hz and time != "time_s" and not np.isclose(timed_hz, stored_hz, rtol=0.05):
                    raise SettingsError(
                        f"Its times, {time!r}, show {timed_hz:.4g} frames a second, but it also states "
                        f"{stored_hz:.4g}. Give the true rate with --frame-rate."
                    )
                stored_hz = timed_hz
        self.rate_hz = options.rate_hz(stored_hz, notes, "It holds neither times nor a frame rate")

    def _fit(self, name: str, stamps_s: Real, notes: list[str]) -> float:
        line_s = np.linspace(stamps_s[0], stamps_s[-1], len(stamps_s))
        written_s = np.diff(np.unique(stamps_s[np.isfinite(stamps_s)])).min(initial=np.inf)
        is_rounded = (np.diff(stamps_s) == 0).mean() > 0.1 if len(stamps_s) > 1 else False
        grid = EvenGrid(line_s if is_rounded and np.abs(stamps_s - line_s).max() <= written_s else stamps_s)
        if grid.frame_rate_hz < 1.5 and name != "time_s":
            raise SettingsError(
                f"Its times, {name!r}, step by {1 / grid.frame_rate_hz:g}, so they are not in seconds. Put the unit "
                "in that name, as in time_ms, or give --frame-rate."
            )
        if grid.shows_arrival:
            notes.append("Its times jitter as times of arrival do, so the frames were taken as evenly spaced.")
        if not grid.is_even:
            self._grid, self.frames = grid, grid.frames
            lost = np.sum(~grid.covered(0, grid.frames))
            notes.append(
                f"Uneven time stamps were resampled to {grid.frame_rate_hz:.5g} a second; {lost} frames are gaps."
            )
        return grid.frame_rate_hz

    def evened(self, read: ReadFrames) -> ReadFrames:
        """Return a function that reads frames on the even grid."""
        return partial(self._grid.resample, read) if self._grid else read

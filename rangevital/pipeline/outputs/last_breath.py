"""`since_breath_s`: a rate is a window's mean and outlasts the last breath, so this tells of a held breath first."""

from dataclasses import dataclass

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.dsp.smooth import smooth
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.outputs.apnoea import TUNING as APNOEA
from rangevital.pipeline.outputs.apnoea import usual_depth
from rangevital.pipeline.outputs.events import Columns


@dataclass(frozen=True)
class LastBreathTuning(Tuning):
    """When the last breath is known. Lengths in breaths are at the last rate that was given."""

    remembered_s: float = 60.0  # of displacement in which a causal run seeks the last breath
    overdue_breaths: float = 2.0  # beyond which the chest must lie flat, or a movement may have hidden the breaths
    settled_s: float = 0.3  # A breath that seems to end nearer to the newest frame may still be going on.


TUNING = LastBreathTuning()


def since_breath_s(breaths: Columns, pauses: Columns, end_s: Real, breath_s: Real) -> Real:
    """Return the time since the last breath at each of `end_s`, from the tables. `breath_s` is each one's period."""
    ends_s = np.append(-np.inf, breaths["end_s"])
    since_s = end_s - ends_s[np.searchsorted(ends_s, end_s, side="right") - 1]
    since_s[~(since_s <= TUNING.overdue_breaths * breath_s)] = np.nan
    overdue_s = TUNING.overdue_breaths * np.nanmax(breath_s, initial=0)
    for start_s, length_s in zip(pauses["start_s"], pauses["length_s"], strict=True):
        next_end_s = ends_s[ends_s > start_s + length_s].min(initial=np.inf)
        stop_s = min(next_end_s, start_s + length_s + overdue_s)
        is_paused = (end_s >= start_s) & (end_s < stop_s)
        since_s[is_paused] = end_s[is_paused] - start_s
    return since_s


class BreathClock:
    """Follows the end of one person's last breath through a causal run."""

    def __init__(self, frame_rate_hz: float) -> None:
        self._frame_rate_hz = frame_rate_hz
        self._breath_s = np.nan
        self._last_end_s = np.nan

    def read(self, raw: Real, end_s: float, rate_bpm: float, *, is_held: bool, mm_per_unit: float = np.nan) -> float:
        """Return the time since the last breath, or NaN if it is unknown.

        `raw` is the displacement up to `end_s`. `rate_bpm` and `is_held` are the rate and the state of this window.
        """
        if is_held:  # There is no breath in this window to compare with.
            return end_s - self._last_end_s
        if np.isfinite(rate_bpm):
            self._breath_s = 60 / rate_bpm
        known = np.flatnonzero(np.isfinite(raw))
        if np.isnan(self._breath_s) or len(known) < 2 * self._breath_s * self._frame_rate_hz:
            return np.nan
        raw = np.interp(np.arange(known[0], len(raw)), known, raw[known])
        length_s = len(raw) / self._frame_rate_hz

        breaths = dsp.find_breaths(raw, frame_rate_hz=self._frame_rate_hz, breath_s=self._breath_s)
        is_breath = breaths.depth > APNOEA.flat_depth * np.quantile(np.append(breaths.depth, 0), 0.75)
        ends_s = breaths.end_s[is_breath & (breaths.end_s < length_s - TUNING.settled_s)]
        since_s = length_s - ends_s[-1] if len(ends_s) else np.nan
        if since_s > TUNING.overdue_breaths * self._breath_s:
            since_s = self._flat_s(raw, since_s, mm_per_unit)
        elif np.isnan(rate_bpm):
            since_s = np.nan  # What was taken for a breath may be a movement.
        self._last_end_s = end_s - since_s
        return float(since_s)

    def _flat_s(self, raw: Real, since_s: float, mm_per_unit: float) -> float:
        """Return the time since the last breath if the chest has lain flat since, else NaN."""
        wave = smooth(raw - raw[0], APNOEA.smoothing_s * self._frame_rate_hz, "edge")
        breath = round(self._breath_s * self._frame_rate_hz)
        first = len(wave) - round(since_s * self._frame_rate_hz)
        if first < breath:
            return np.nan
        depth = usual_depth(wave[first:], breath)
        if depth * mm_per_unit > APNOEA.plain_breath_mm:
            return np.nan
        return since_s if depth < APNOEA.flat_depth * usual_depth(wave[:first], breath) else np.nan

"""How well beat times agree with a reference's."""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Index, Mask, Real

TOLERANCE_S = 0.075
_LONGEST_DELAY_S, _LARGEST_DRIFT = 0.7, 0.002


class BeatCounts(NamedTuple):
    """Sums over the good stretches of one recording. Those of several recordings can be added."""

    matched: int
    found: int
    true: int
    intervals: int
    squared_error_ms2: float
    good_s: float

    @property
    def f1(self) -> float:
        """In per cent."""
        return 200 * self.matched / (self.found + self.true) if self.found + self.true else np.nan

    @property
    def interval_error_ms(self) -> float:
        """The RMS error of the intervals between two matched beats."""
        return (self.squared_error_ms2 / self.intervals) ** 0.5 if self.intervals else np.nan


def count_beats(beats_s: Real, good: Mask, true_s: Real, span_s: tuple[float, float] = (-np.inf, np.inf)) -> BeatCounts:
    """Match the `good` beats with the true ones, after fitting one delay within 0.7 s and one drift within 0.2 %.

    A radar times a beat by the chest's motion, which follows the ECG's R peak by a delay of its own.
    Only the time within `span_s` counts toward `good_s`.
    """
    if not good.any() or len(true_s) < 2:
        return BeatCounts(0, 0, 0, 0, 0.0, 0.0)
    beats_s = _on_true_clock(beats_s, good, true_s)
    good = good & (beats_s > true_s[0] - TOLERANCE_S) & (beats_s < true_s[-1] + TOLERANCE_S)
    nearest = _nearest(true_s, beats_s)
    error_s = beats_s - true_s[nearest]
    matched = good & (np.abs(error_s) <= TOLERANCE_S)
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    first_s, last_s = beats_s[edges[:, 0]], beats_s[edges[:, 1] - 1]
    true = np.sum(np.searchsorted(true_s, last_s + TOLERANCE_S) - np.searchsorted(true_s, first_s - TOLERANCE_S))
    pairs = matched[1:] & matched[:-1] & (np.diff(nearest) == 1)
    squared_ms2 = float(np.sum((1000 * np.diff(error_s)[pairs]) ** 2))
    good_s = float(np.sum(last_s.clip(*span_s) - first_s.clip(*span_s)))
    return BeatCounts(int(matched.sum()), int(good.sum()), int(true), int(pairs.sum()), squared_ms2, good_s)


def _nearest(sorted_s: Real, times_s: Real) -> Index:
    return np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, times_s)


def _on_true_clock(beats_s: Real, good: Mask, true_s: Real) -> Real:
    since_s = beats_s - beats_s[good].mean()
    some = np.flatnonzero(good)[:: 1 + good.sum() // 300]
    delays_s = np.arange(-_LONGEST_DELAY_S, _LONGEST_DELAY_S, 0.01)[:, np.newaxis]
    steps = 1 + int(min(_LARGEST_DRIFT * np.abs(since_s[some]).max() / 0.02, 500))
    best = (np.inf, 0.0, 0.0)
    for drift in np.linspace(-_LARGEST_DRIFT, _LARGEST_DRIFT, 2 * steps + 1):
        moved_s = beats_s[some] + drift * since_s[some] + delays_s
        cost = np.minimum(np.abs(moved_s - true_s[_nearest(true_s, moved_s)]), TOLERANCE_S).sum(axis=1)
        best = min(best, (cost.min(), drift, delays_s[cost.argmin(), 0]))
    return beats_s + best[1] * since_s + best[2]

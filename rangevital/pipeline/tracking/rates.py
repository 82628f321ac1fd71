"""Follows one rate from window to window, and measures how well the evidence supports the track."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.products import RateEvidence
from rangevital.schema import TOLERANCE_BPM, Vital


@dataclass(frozen=True)
class RateTrackerTuning(Tuning):
    """How rates change, and how far one window speaks for another."""

    rate_spacing: float = 0.007  # of the log rate: under 1.3 beats/min at the top of the heart band
    breathing_wander: float = 0.04  # of the log rate in one second; people change their breathing at will
    heart_wander: float = 0.014  # of the log rate in one second, as in recovery from exercise
    looks_per_window: float = 4.0  # what the windows within one window's length are worth, however small their step
    memory_windows: float = 5.0  # window lengths after which a track has forgotten
    support_windows: float = 4.0  # window lengths to each side over which the track's evidence is averaged
    clear_log_odds: float = 6.0  # the cap in that average, so that a clear minute does not vouch for noise around it
    independent_s: float = 30.0  # of data for one independent measurement of periodicity


TUNING = RateTrackerTuning()


class TrackedRates(NamedTuple):
    """A track over windows, each field of shape (window,). A window without evidence has NaN in the first four."""

    rate_bpm: Real
    max_confidence: Real  # of the estimator
    log_odds: Real  # of the rate, in the window itself
    probability: Real  # of the hidden Markov model, within the tolerance of the rate
    mean_log_odds: Real  # along the track, in the windows nearby
    periodicity_log_odds: Real  # the mean in the windows nearby; NaN if the estimator abstained in all of them
    independent_windows: Real  # that this mean is worth

    @classmethod
    def unknown(cls, count: int) -> "TrackedRates":
        """Return so many windows without evidence."""
        return cls(*np.full((len(cls._fields), count), np.nan))

    @classmethod
    def joined(cls, parts: list["TrackedRates"]) -> "TrackedRates":
        """Return the parts' windows in one track."""
        return cls(*np.concatenate([cls.unknown(0), *parts], axis=1))


def candidate_rates_hz(low_bpm: float, high_bpm: float) -> Real:
    """Return rates that span the band in even steps of their logarithm."""
    count = 2 + round(np.log(high_bpm / low_bpm) / TUNING.rate_spacing)
    return np.geomspace(low_bpm, high_bpm, count) / 60


class RateTracker:
    """Takes one person's evidence for one vital, window by window.

    Unless `causal`, a window is settled only once later windows have had their say. Unless `enabled`, each window
    stands alone.
    """

    def __init__(
        self, rates_hz: Real, vital: Vital, *, enabled: bool, window_s: float, step_s: float, causal: bool
    ) -> None:
        self._rates_hz = rates_hz
        self._tolerance_hz = TOLERANCE_BPM[vital] / 60
        self._wander = {"breathing": TUNING.breathing_wander, "heart": TUNING.heart_wander}[vital]
        self._enabled = enabled
        self._window_s = window_s
        self._step_s = step_s
        self._causal = causal
        self._weight = 0.0  # of a window's evidence in the track; overlapping windows repeat each other
        self._reach = 0  # in windows
        if enabled:
            self._weight = min(1.0, TUNING.looks_per_window * step_s / window_s)
            self._reach = round(TUNING.support_windows * window_s / step_s)
        self._lag = max(1, round(TUNING.memory_windows * window_s / step_s))
        self._waiting: list[RateEvidence | None] = []
        self._settled: list[TrackedRates] = []
        self._belief: Real | None = None  # after the last settled window
        self._earlier_log_odds: Real = np.empty(0)  # of the last settled windows
        self._earlier_periodicity: Real = np.empty(0)

    def add(self, evidence: RateEvidence | None) -> None:
        """Take the next window. Those so long before it that it has no say in them are settled."""
        self._waiting.append(evidence)
        if len(self._waiting) >= 3 * self._lag:
            self._settle(2 * self._lag)

    def take(self) -> TrackedRates:
        """Settle all windows, and return those that have not been taken yet."""
        if self._waiting:
            self._settle(len(self._waiting))
        settled, self._settled = self._settled, []
        return TrackedRates.joined(settled)

    def _settle(self, count: int) -> None:
        """Settle the first `count` waiting windows. If `causal`, it does not matter when this is done."""
        no_evidence = np.zeros(len(self._rates_hz))
        log_odds = np.array([no_evidence if seen is None else seen.log_odds for seen in self._waiting])
        probability = self._rate_probability(log_odds, count)

        # The track says which peak. The window's own evidence says where it lies, or a causal rate would lag.
        tracked_hz = self._rates_hz[probability.argmax(axis=1), np.newaxis]
        tolerances_apart = np.abs(self._rates_hz - tracked_hz) / self._tolerance_hz
        chosen = np.where(tolerances_apart <= 0.5, log_odds, -np.inf).argmax(axis=1)
        rate_hz, max_confidence, own_log_odds, periodicity = self._at_candidates(chosen)

        capped = np.append(self._earlier_log_odds, np.minimum(own_log_odds, TUNING.clear_log_odds))
        periodicity = np.append(self._earlier_periodicity, periodicity)
        new = slice(len(self._earlier_log_odds), len(self._earlier_log_odds) + count)
        mean_log_odds, _ = _moving_mean(capped, self._reach, self._causal)
        mean_periodicity, windows = _moving_mean(periodicity, self._reach // 2, self._causal)
        covered_s = self._window_s + min(self._step_s, self._window_s) * np.maximum(windows - 1, 0)
        self._settled.append(
            TrackedRates(
                rate_bpm=60 * rate_hz[:count],
                max_confidence=max_confidence[:count],
                log_odds=own_log_odds[:count],
                probability=(probability * (tolerances_apart <= 1)).sum(axis=1)[:count],
                mean_log_odds=mean_log_odds[new],
                periodicity_log_odds=mean_periodicity[new],
                independent_windows=covered_s[new] / TUNING.independent_s,
            )
        )
        self._earlier_log_odds = capped[: new.stop][-self._reach - 1 :]
        self._earlier_periodicity = periodicity[: new.stop][-self._reach - 1 :]
        del self._waiting[:count]

    def _rate_probability(self, log_odds: Real, count: int) -> Real:
        """Return the probability of each rate (window, rate), and keep the belief after the first `count` windows."""
        probability = np.ones_like(log_odds)
        if self._enabled:
            probability = self._track(log_odds, causal=self._causal)
            self._belief = self._track(log_odds[:count], causal=True)[-1]
        # Overlap discounts the neighbours; the window's own evidence counts in full.
        probability *= np.exp((1 - self._weight) * (log_odds - log_odds.max(axis=1, keepdims=True)))
        return probability / probability.sum(axis=1, keepdims=True)

    def _track(self, log_odds: Real, *, causal: bool) -> Real:
        return dsp.track_rate(
            self._weight * log_odds,
            60 * self._rates_hz,
            step_s=self._step_s,
            wander=self._wander,
            causal=causal,
            before=self._belief,
        )

    def _at_candidates(self, chosen: Index) -> Real:
        """Return each waiting window's rate, maximum confidence, log odds and periodicity at its chosen candidate."""
        values = np.full((4, len(chosen)), np.nan)
        for window, (seen, candidate) in enumerate(zip(self._waiting, chosen, strict=True)):
            if seen is None:
                continue
            values[:3, window] = seen.rate_hz[candidate], seen.max_confidence, seen.log_odds[candidate]
            if seen.periodicity_log_odds is not None:
                values[3, window] = seen.periodicity_log_odds[candidate]
        return values


def _moving_mean(values: Real, reach: int, causal: bool) -> tuple[Real, Index]:
    """Average and count the values that are not NaN over `reach` places back and, unless `causal`, as many ahead."""
    place = np.arange(len(values))
    first = np.maximum(place - reach, 0)
    stop = place + 1 if causal else np.minimum(place + 1 + reach, len(values))
    running_total = np.append(0, np.nancumsum(values))
    running_count = np.append(0, np.cumsum(np.isfinite(values)))
    count = running_count[stop] - running_count[first]
    mean = (running_total[stop] - running_total[first]) / np.where(count > 0, count, np.nan)
    return mean, count

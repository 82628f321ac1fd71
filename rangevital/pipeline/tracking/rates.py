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
    second_harmonic_share: float = 0.5  # of the log odds at twice a heart rate, which also speak for the rate itself
    second_harmonic_cost: float = 1.0  # log odds; a pulse seldom shows its even harmonics alone
    looks_per_window: float = 4.0  # what the windows within one window's length are worth, however small their step
    memory_windows: float = 5.0  # window lengths after which a track has forgotten
    support_windows: float = 4.0  # window lengths to each side over which the track's evidence is averaged
    clear_log_odds: float = 6.0  # the cap in that average, so that a clear minute does not vouch for noise around it
    nearby_windows: float = 1.0  # window lengths to each side over which the other measurements are averaged
    rival_tolerances: float = 2.0  # from the tracked rate, beyond which a peak is another line
    chance_periodicity: float = 1.0  # log odds that flutter reaches by chance in one independent window
    independent_s: float = 30.0  # of data for one independent measurement of periodicity


TUNING = RateTrackerTuning()


class TrackedRates(NamedTuple):
    """A track over windows. Each array has the shape (window,), and NaN where a window had no evidence."""

    rate_bpm: Real
    measurements: dict[str, Real]  # of the window at the tracked rate, of the track, and of the windows nearby

    def get(self, name: str) -> Real:
        """Return a measurement, which is NaN throughout if it was never made."""
        if name in self.measurements:
            return self.measurements[name]
        return np.full(len(self.rate_bpm), np.nan)

    @classmethod
    def unknown(cls, count: int) -> "TrackedRates":
        """Return so many windows without evidence."""
        return cls(np.full(count, np.nan), {})

    @classmethod
    def joined(cls, parts: list["TrackedRates"]) -> "TrackedRates":
        """Return the parts' windows in one track."""
        parts = [part for part in parts if len(part.rate_bpm)] or [cls.unknown(0)]
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(name for part in parts for name in part.measurements)
        measurements = {name: np.concatenate([part.get(name) for part in parts]) for name in names}
        return cls(np.concatenate([part.rate_bpm for part in parts]), measurements)

    def crop(self, kept: slice) -> "TrackedRates":
        """Return some of its windows."""
        return TrackedRates(self.rate_bpm[kept], {name: values[kept] for name, values in self.measurements.items()})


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
        self._vital = vital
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
        self._earlier = TrackedRates.unknown(0)  # the last settled windows, without what was averaged over them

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
        own = self._at_candidates(chosen)
        is_rival = tolerances_apart > TUNING.rival_tolerances
        rival_log_odds = np.where(is_rival, log_odds, -np.inf).max(axis=1, initial=log_odds.min())
        own.measurements["rival_margin"] = own.get("log_odds") - rival_log_odds
        own.measurements["probability"] = (probability * (tolerances_apart <= 1)).sum(axis=1)

        known = TrackedRates.joined([self._earlier, own])
        new = slice(len(self._earlier.rate_bpm), len(self._earlier.rate_bpm) + count)
        self._settled.append(TrackedRates(known.rate_bpm, known.measurements | self._over_time(known)).crop(new))
        self._earlier = known.crop(slice(max(0, new.stop - self._reach - 1), new.stop))
        del self._waiting[:count]

    def _over_time(self, track: TrackedRates) -> dict[str, Real]:
        """Return what the windows around each window say."""
        ahead = 0 if self._causal else 1
        near = round(self._reach * TUNING.nearby_windows / TUNING.support_windows)
        nearby, _ = _moving_mean(np.array(list(track.measurements.values())), near, ahead * near)
        means = {f"{name}_nearby": values for name, values in zip(track.measurements, nearby, strict=True)}
        capped = np.minimum(track.get("log_odds"), TUNING.clear_log_odds)
        means["mean_log_odds"], _ = _moving_mean(capped, self._reach, ahead * self._reach)

        # What came before, or what follows, is enough: a person may have only just come, or be about to leave.
        reach = self._reach // 2
        sides = [(reach, 0)] if self._causal else [(reach, 0), (0, reach), (reach, reach)]
        beyond_chance = []
        for back, forward in sides:
            mean, windows = _moving_mean(track.get("periodicity"), back, forward)
            covered_s = self._window_s + min(self._step_s, self._window_s) * np.maximum(windows - 1, 0)
            beyond_chance.append(mean - TUNING.chance_periodicity / np.sqrt(covered_s / TUNING.independent_s))
        means["lasting_periodicity"] = np.fmax.reduce(beyond_chance)
        means["mean_periodicity"] = beyond_chance[-1]
        return means

    def _rate_probability(self, log_odds: Real, count: int) -> Real:
        """Return the probability of each rate (window, rate), and keep the belief after the first `count` windows."""
        probability = np.ones_like(log_odds)
        if self._enabled:
            support = log_odds.copy()
            if self._vital == "heart":  # This helps `beats`, whose evidence is modelled, but harms `music`.
                is_modelled = np.array([bool(seen and seen.measurements.get("is_modelled")) for seen in self._waiting])
                support[is_modelled] = _with_second_harmonic(log_odds, self._rates_hz)[is_modelled]
            probability = self._track(support, causal=self._causal)
            self._belief = self._track(support[:count], causal=True)[-1]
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

    def _at_candidates(self, chosen: Index) -> TrackedRates:
        """Return each waiting window's rate and measurements at its chosen candidate."""
        track = TrackedRates.unknown(len(chosen))
        for window, (seen, candidate) in enumerate(zip(self._waiting, chosen, strict=True)):
            if seen is None:
                continue
            track.rate_bpm[window] = 60 * seen.rate_hz[candidate]
            values = {"log_odds": seen.log_odds, "max_confidence": seen.max_confidence, **seen.measurements}
            if seen.periodicity_log_odds is not None:
                values["periodicity"] = seen.periodicity_log_odds
            for name, value in values.items():
                if name not in track.measurements:
                    track.measurements[name] = np.full(len(chosen), np.nan)
                track.measurements[name][window] = value[candidate] if isinstance(value, np.ndarray) else value
        return track


def _with_second_harmonic(log_odds: Real, rates_hz: Real) -> Real:
    """Let a line at twice a heart rate speak for that rate too, in log odds (window, rate).

    A faint pulse can lose its odd harmonics for a while, in a fade or under those of breathing. The track would then
    jump to twice the rate, which a heart all but never does.
    """
    at_twice = np.array([np.interp(2 * rates_hz, rates_hz, window, right=-np.inf) for window in log_odds])
    return np.maximum(log_odds, TUNING.second_harmonic_share * at_twice - TUNING.second_harmonic_cost)


def _moving_mean(values: Real, back: int, ahead: int) -> tuple[Real, Index]:
    """Average and count the values that are not NaN, over so many places back and ahead on the last axis."""
    length = values.shape[-1]
    place = np.arange(length)
    first = np.maximum(place - back, 0)
    stop = np.minimum(place + 1 + ahead, length)
    padded = np.concatenate([np.full((*values.shape[:-1], 1), np.nan), values], axis=-1)
    running_total = np.nancumsum(padded, axis=-1)
    running_count = np.cumsum(np.isfinite(padded), axis=-1)
    count = running_count[..., stop] - running_count[..., first]
    mean = (running_total[..., stop] - running_total[..., first]) / np.where(count > 0, count, np.nan)
    return mean, count

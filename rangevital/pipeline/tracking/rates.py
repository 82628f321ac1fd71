"""From each window's evidence to a rate and a confidence."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.pipeline.config.definition import Tracking
from rangevital.pipeline.window import Evidence
from rangevital.schema import TOLERANCE_BPM, Vital

_WANDER: dict[Vital, float] = {"breathing": 0.04, "heart": 0.014}  # of the log rate, in one second
_INDEPENDENT_LOOKS = 4.0  # that windows spread over one window's length are worth, however small their step
# A sign of life must beat what flutter shows by chance in one look; more looks lower that bar.
_LOOK_S, _CHANCE_SIGN, _SHARPNESS, _SURE_SIGN = 30.0, 1.0, 7.0, 100.0
_CLEAR_LOG_ODDS = 6.0
_HARMONIC_DOUBT = 0.1  # On real people, such rates are wrong that much more often.
_LAG_WINDOWS = 5.0  # window lengths after which a track has forgotten


def candidate_rates_hz(low_bpm: float, high_bpm: float) -> Real:
    """Return rates that span the band in steps of about 0.7 %."""
    return np.geomspace(low_bpm, high_bpm, 2 + round(np.log(high_bpm / low_bpm) / 0.007)) / 60


def trust_beside_breathing(heart_bpm: ArrayLike, breathing_bpm: Real) -> Real:
    """Return a factor for the heart's confidence: a rate at a low multiple of the breathing may be its harmonic."""
    multiples = np.divide(heart_bpm, breathing_bpm)[:, np.newaxis] / [2, 3, 4]
    return 1 - _HARMONIC_DOUBT * np.nan_to_num(np.exp(-0.5 * ((multiples - 1) / 0.03) ** 2).max(axis=1))


class RateTrack:
    """Takes one person's evidence for one vital, window by window, and settles each window's rate and confidence.

    The confidence is the track's probability within the tolerance of the rate, times the chance that there is a
    rhythm at all. A track can be drawn through noise too, so its peaks must stand above noise's best over the windows
    nearby, and must not vanish in this one.
    A window without evidence has neither figure. `life` is the chance that the rhythm around a window is no flutter.
    """

    def __init__(
        self, rates_hz: Real, vital: Vital, tracking: Tracking, *, window_s: float, step_s: float, causal: bool
    ) -> None:
        self.rate_bpm: list[float] = []
        self.confidence: list[float] = []
        self.life: list[float] = []
        self._rates_hz, self._vital, self._tracking, self._causal = rates_hz, vital, tracking, causal
        self._follow = partial(dsp.track_rate, rates=60 * rates_hz, step_s=step_s, wander=_WANDER[vital])
        self._weight = min(1.0, _INDEPENDENT_LOOKS * step_s / window_s) if tracking.enabled else 0.0
        self._reach = round(4 * window_s / step_s) if tracking.enabled else 0
        self._lag = max(1, round(_LAG_WINDOWS * window_s / step_s))
        blank = np.full(len(rates_hz), np.nan)
        self._nothing = Evidence(np.zeros(len(rates_hz)), blank, np.nan, blank)
        self._waiting: list[Evidence] = []
        self._belief: Real | None = None
        self._looks_per_window = min(step_s, window_s) / _LOOK_S
        self._first_looks = window_s / _LOOK_S
        self._earlier: Real = np.empty((2, 0))  # the track's log odds and sign of life in the windows settled last

    def add(self, evidence: Evidence | None) -> None:
        """Take the next window. Those so long before it that it has no say in them are settled."""
        self._waiting.append(evidence or self._nothing)
        if len(self._waiting) >= 3 * self._lag:
            self.settle(2 * self._lag)

    def settle(self, count: int | None = None) -> None:
        """Settle the first `count` waiting windows, or all. If `causal`, it does not matter when this is done."""
        if not self._waiting:
            return
        log_odds, estimates_hz, surest = (np.array(part) for part in list(zip(*self._waiting, strict=True))[:3])
        chance = np.ones_like(log_odds)
        if self._tracking.enabled:
            chance = self._follow(self._weight * log_odds, causal=self._causal, before=self._belief)
            self._belief = self._follow(self._weight * log_odds[:count], causal=True, before=self._belief)[-1]
        # Overlap discounts the neighbours; the window's own evidence counts in full.
        chance *= np.exp((1 - self._weight) * (log_odds - log_odds.max(axis=1, keepdims=True)))
        chance /= chance.sum(axis=1, keepdims=True)
        # The track says which peak; the window's own evidence says where it lies, or a causal rate would lag.
        apart = (
            np.abs(self._rates_hz - self._rates_hz[chance.argmax(axis=1), np.newaxis]) * 60 / TOLERANCE_BPM[self._vital]
        )
        rows, chosen = np.arange(len(chance)), np.where(apart <= 0.5, log_odds, -np.inf).argmax(axis=1)
        rate_bpm = 60 * estimates_hz[rows, chosen]
        own = np.where(np.isnan(rate_bpm), np.nan, log_odds[rows, chosen])
        signs = [
            _SURE_SIGN if seen.life is None else seen.life[at] for seen, at in zip(self._waiting, chosen, strict=True)
        ]
        known, new = np.hstack([self._earlier, np.array([own, signs])]), slice(self._earlier.shape[1], None)
        # The cap keeps a clear minute from vouching for the noise around it.
        lasting = _moving_mean(np.minimum(known[0], _CLEAR_LOG_ODDS), self._reach, self._causal)[0][new]
        sign, windows = (part[new] for part in _moving_mean(known[1], self._reach // 2, self._causal))
        looks = self._first_looks + self._looks_per_window * np.maximum(windows - 1, 0)
        self.life += (expit(_SHARPNESS * (sign - _CHANCE_SIGN / np.sqrt(looks))) * (windows > 0))[:count].tolist()
        confidence = surest * (chance * (apart <= 1)).sum(axis=1) * expit(2 * lasting) * expit(own + 3)
        self.rate_bpm += rate_bpm[:count].tolist()
        self.confidence += confidence[:count].tolist()
        self._earlier = known[:, : new.start + len(own[:count])][:, -self._reach - 1 :]
        del self._waiting[:count]


def _moving_mean(values: Real, reach: int, causal: bool) -> tuple[Real, Real]:
    """Average and count the values that are not NaN over `reach` places back and, unless `causal`, as many ahead."""
    place = np.arange(len(values))
    first, stop = np.maximum(place - reach, 0), np.minimum(place + 1 + (0 if causal else reach), len(values))
    total, count = (np.append(0, np.nancumsum(part)) for part in (values, np.isfinite(values)))
    return (total[stop] - total[first]) / np.maximum(count[stop] - count[first], 1), count[stop] - count[first]

"""From each window's evidence to a rate and a confidence."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.pipeline.definition import Tracking
from rangevital.pipeline.window import Evidence
from rangevital.schema import TOLERANCE_BPM, Vital

_WANDER: dict[Vital, float] = {"breathing": 0.04, "heart": 0.014}  # of the log rate, in one second
_INDEPENDENT_LOOKS = 4.0  # that windows spread over one window's length are worth, however small their step


def candidate_rates_hz(low_bpm: float, high_bpm: float) -> Real:
    """Return rates that span the band in steps of about 0.7 %."""
    return np.geomspace(low_bpm, high_bpm, 2 + round(np.log(high_bpm / low_bpm) / 0.007)) / 60


def choose_rates(
    evidence: Sequence[Evidence | None],
    rates_hz: Real,
    vital: Vital,
    tracking: Tracking,
    *,
    window_s: float,
    step_s: float,
    causal: bool,
) -> tuple[Real, Real]:
    """Return each window's rate a minute and its confidence.

    The confidence is the track's probability within the tolerance of the rate, times the chance that there is a
    rhythm at all. A track can be drawn through noise too, so its peaks must stand above noise's best over the windows
    nearby, and must not vanish in this one.
    A window without evidence has neither figure; one whose confidence is too low keeps that, but has no rate.
    """
    nothing = Evidence(np.zeros(len(rates_hz)), np.full(len(rates_hz), np.nan), np.nan)
    log_odds, estimates_hz, surest = (
        np.array(part) for part in zip(*(seen or nothing for seen in evidence), strict=True)
    )
    chance, weight = np.ones_like(log_odds), 0.0
    if tracking.enabled:
        weight = min(1.0, _INDEPENDENT_LOOKS * step_s / window_s)
        chance = dsp.track_rate(weight * log_odds, 60 * rates_hz, step_s=step_s, wander=_WANDER[vital], causal=causal)
    # Overlap discounts the neighbours; the window's own evidence counts in full.
    chance *= np.exp((1 - weight) * (log_odds - log_odds.max(axis=1, keepdims=True)))
    chance /= chance.sum(axis=1, keepdims=True)
    rows, chosen = np.arange(len(chance)), chance.argmax(axis=1)
    # The track says which peak; the window's own evidence says where it lies, or a causal rate would lag.
    tolerance_hz = TOLERANCE_BPM[vital] / 60
    near = np.abs(rates_hz - rates_hz[chosen, np.newaxis]) <= tolerance_hz
    close = np.abs(rates_hz - rates_hz[chosen, np.newaxis]) <= tolerance_hz / 2
    chosen = np.where(close, log_odds, -np.inf).argmax(axis=1)
    rate_bpm = 60 * estimates_hz[rows, chosen]
    own = np.where(np.isnan(rate_bpm), np.nan, log_odds[rows, chosen])
    lasting = _moving_mean(own, round(window_s / step_s) if tracking.enabled else 0, causal)
    confidence = surest * (chance * near).sum(axis=1) * expit(2 * lasting) * expit(own + 3)
    return np.where(confidence >= tracking.min_confidence, rate_bpm, np.nan), confidence


def _moving_mean(values: Real, reach: int, causal: bool) -> Real:
    """Average the values that are not NaN over `reach` places back and, unless `causal`, as many ahead."""
    place = np.arange(len(values))
    first, stop = np.maximum(place - reach, 0), np.minimum(place + 1 + (0 if causal else reach), len(values))
    total, count = (np.append(0, np.nancumsum(part)) for part in (values, np.isfinite(values)))
    return (total[stop] - total[first]) / np.maximum(count[stop] - count[first], 1)

"""The breathing-rate estimator of `auto`."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import BreathingEvidence, ChestPhase
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class BreathsStageTuning(Tuning):
    """The lines from score to log odds were fitted on the data of docs/accuracy.md."""

    clarity_exponent: float = 4.0  # A signal with one clear line outweighs several muddled ones.
    counted_peaks: int = 2  # The tracker seldom picks a lower one.
    line_width: float = 0.08  # as a share of the rate; closer rates are one oscillation
    sway_below_band: float = 0.95  # of the band's lower edge; a count below it is sway that leaks in
    log_odds_per_share: float = 20.0  # Clear breathing has a share of 0.5 or more.
    noise_log_odds: float = 2.0  # is subtracted, so that the best peak of noise has about 0
    max_confidence: float = 0.99  # Clear breathing is seldom a harmonic.
    flutter_repetition: float = 0.33  # correlation from cycle to cycle that a curtain often has in `flutter_s`
    flutter_s: float = 30.0  # In a shorter window, chance gives more.
    log_odds_per_repetition: float = 6.0  # Steady breathing then has 3 to 4.


TUNING = BreathsStageTuning()


@register("breaths")
def breaths(phase: ChestPhase, context: Context) -> BreathingEvidence:
    """Join the breathing spectra of all chest signals, and count the cycles of the leading peaks."""
    rates_hz = context.rates_hz["breathing"]
    shares = dsp.breathing_share(phase.rad, rates_hz, frame_rate_hz=context.frame_rate_hz)
    weight = shares.max(axis=1) ** TUNING.clarity_exponent + 1e-300
    share = weight @ shares / weight.sum()

    counted_hz = rates_hz.copy()
    peaks = np.flatnonzero((share >= np.roll(share, 1)) & (share > np.roll(share, -1)))
    for peak in peaks[np.argsort(share[peaks])[-TUNING.counted_peaks :]]:
        clearest = phase.rad[shares[:, peak].argmax()]
        same_line = np.abs(np.log(rates_hz / rates_hz[peak])) < TUNING.line_width
        counted_hz[same_line] = dsp.counted_rate_hz(clearest, rates_hz[peak], frame_rate_hz=context.frame_rate_hz)
    share[counted_hz < TUNING.sway_below_band * rates_hz[0]] = 0

    log_odds = TUNING.log_odds_per_share * share - TUNING.noise_log_odds
    return BreathingEvidence(log_odds, counted_hz, TUNING.max_confidence, _periodicity_log_odds(phase, rates_hz))


def _periodicity_log_odds(phase: ChestPhase, rates_hz: Real) -> Real:
    """Return how much better the motion repeats at each rate than a curtain's flutter would."""
    repetition = dsp.breathing_repetition(phase.rad, rates_hz, frame_rate_hz=phase.time.frame_rate_hz)
    candidates_on_a_line = round(1.5 * TUNING.line_width / np.log(rates_hz[1] / rates_hz[0])) + 1
    repetition = ndimage.maximum_filter1d(repetition, candidates_on_a_line)
    by_chance = TUNING.flutter_repetition * (TUNING.flutter_s / phase.time.duration_s) ** 0.25
    return TUNING.log_odds_per_repetition * (repetition - by_chance)

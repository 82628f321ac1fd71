"""The stage that finds spectral lines with MUSIC, and groups them into harmonic families."""

from dataclasses import dataclass

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import BandSignals, BreathingEvidence, HeartEvidence
from rangevital.pipeline.registry import register
from rangevital.schema import Vital


@dataclass(frozen=True)
class MusicStageTuning(Tuning):
    """How lines form families. The lines from score to log odds were fitted on the data of docs/accuracy.md."""

    breathing_line_width: float = 0.04  # as a share of the rate, by which breaths vary
    second_harmonic_share: float = 0.5  # of the fundamental, at most; or half the rate would win with it
    breathing_log_odds_per_share: float = 12.0  # A pure tone has a share of 1.
    breathing_noise_log_odds: float = 3.8  # is subtracted, so that the best peak of noise has about 0
    breathing_max_confidence: float = 0.99  # Clear breathing is seldom a harmonic.
    heart_line_width: float = 0.025  # as a share of the rate, by which beats vary
    heart_harmonics: int = 6  # Higher ones are smeared.
    harmonic_decay: float = 0.8  # weight of each harmonic over the one before
    missing_harmonic_cost: float = 0.05  # of the amplitude; it rejects half the true rate
    breathing_harmonics: int = 4  # that reach into the heart band with any power
    breathing_harmonic_width: float = 0.06  # as a share of the frequency
    breathing_harmonic_weight: float = 0.3  # of the power of a line there, which may still be the pulse
    heart_log_odds_per_score: float = 8.0  # A clear family scores about 1.
    heart_noise_log_odds: float = 3.3  # is subtracted, so that the best peak of noise has about 0
    heart_max_confidence: float = 0.85  # A clear family can still be the wrong octave.


TUNING = MusicStageTuning()

_FILTER_EDGE_FRAMES = 5  # at each end, where the second difference shows the band filter's transient


@register("music")
def music(
    bands: BandSignals, context: Context, *, breathing_order: int = 4, heart_order: int = 20
) -> tuple[BreathingEvidence, HeartEvidence | None, Remarks]:
    """Find each band's lines with MUSIC, and group them into harmonic families."""
    remarks = Remarks()
    breathing = _breathing_evidence(bands.signals["breathing"], breathing_order, context, remarks)
    if "heart" not in bands.signals:
        return breathing, None, remarks
    return breathing, _heart_evidence(bands.signals["heart"], breathing.best_hz, heart_order, context, remarks), remarks


def _breathing_evidence(wave: Complex, order: int, context: Context, remarks: Remarks) -> BreathingEvidence:
    lines_hz, power = _lines(wave, "breathing", order, context, remarks)
    # As in `breaths`, power is weighted by frequency, or sway would take the larger share.
    speed = np.diff(wave) * context.frame_rate_hz / (2 * np.pi)
    weighted_total = np.sqrt(np.mean(np.abs(wave) ** 2) * np.mean(np.abs(speed) ** 2))
    share = power * lines_hz / (weighted_total + 1e-300)

    rates_hz = context.rates_hz["breathing"]
    at_rate = _nearness(rates_hz, lines_hz, TUNING.breathing_line_width) * share
    fundamental = at_rate.sum(axis=1)
    second_harmonic = (_nearness(2 * rates_hz, lines_hz, TUNING.breathing_line_width) * share).sum(axis=1)
    family = fundamental + np.minimum(second_harmonic, TUNING.second_harmonic_share * fundamental)
    centre_hz = (at_rate @ lines_hz + 1e-6 * rates_hz) / (fundamental + 1e-6)
    log_odds = TUNING.breathing_log_odds_per_share * family - TUNING.breathing_noise_log_odds
    return BreathingEvidence(log_odds, centre_hz, TUNING.breathing_max_confidence)


def _heart_evidence(
    wave: Complex, breathing_hz: float, order: int, context: Context, remarks: Remarks
) -> HeartEvidence:
    log_odds = heart_family_log_odds(wave, context.rates_hz["heart"], breathing_hz, order, context, remarks)
    return HeartEvidence(log_odds, context.rates_hz["heart"], TUNING.heart_max_confidence)


def heart_family_log_odds(
    wave: Complex, rates_hz: Real, breathing_hz: float | None, order: int, context: Context, remarks: Remarks
) -> Real:
    """Score each rate by the MUSIC lines at its harmonics, in the analytic signal of the heart band."""
    # In the acceleration, the beat's harmonics are of one size, and those of breathing are small.
    acceleration = np.diff(wave, 2)[_FILTER_EDGE_FRAMES:-_FILTER_EDGE_FRAMES]
    lines_hz, power = _lines(acceleration, "heart", order, context, remarks)
    weight = np.ones(len(lines_hz))
    if breathing_hz:
        multiple = lines_hz / breathing_hz
        is_whole_multiple = np.abs(multiple - multiple.round()) < TUNING.breathing_harmonic_width * multiple
        weight[is_whole_multiple & (multiple.round() <= TUNING.breathing_harmonics)] = TUNING.breathing_harmonic_weight
    amplitude = np.sqrt(weight * power / (power.sum() + 1e-300))

    _, top_hz = context.band_hz("heart")
    harmonics = np.arange(1, TUNING.heart_harmonics + 1)
    harmonics_hz = np.outer(harmonics, rates_hz)
    nearness = _nearness(harmonics_hz.ravel(), lines_hz, TUNING.heart_line_width)
    found = np.max(nearness * amplitude, axis=1, initial=0).reshape(harmonics_hz.shape)
    expected = TUNING.missing_harmonic_cost * (harmonics_hz < top_hz)
    score = TUNING.harmonic_decay ** (harmonics - 1) @ (found - expected)
    return TUNING.heart_log_odds_per_score * score - TUNING.heart_noise_log_odds


def _lines(wave: Complex, vital: Vital, order: int, context: Context, remarks: Remarks) -> tuple[Real, Real]:
    """Return the frequencies and powers of a band's lines."""
    low_hz = 0.95 * context.rates_hz[vital][0]
    _, high_hz = context.band_hz(vital)
    resolvable = int(len(wave) / context.frame_rate_hz * high_hz / 2)  # A short window holds few lines.
    order = min(order, max(1, resolvable))
    lines_hz, power = dsp.music_lines(wave, low_hz, high_hz, frame_rate_hz=context.frame_rate_hz, order=order)
    remarks.show(f"{vital}_line_hz", lines_hz, f"{vital}_line")
    remarks.show(f"{vital}_line_power", power, f"{vital}_line")
    return lines_hz, power


def _nearness(rates_hz: Real, lines_hz: Real, width: float) -> Real:
    """Return how near each rate is to each line, (rate, line), from 0 to 1."""
    return np.exp(-0.5 * (np.log(rates_hz[:, np.newaxis] / lines_hz) / width) ** 2)

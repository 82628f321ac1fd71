"""The heart-rate estimator of `auto`."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.heart_rate import vibration_envelopes, vibration_rhythm
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import ZeroOrMore
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import BreathDetection
from rangevital.pipeline.products import BreathingEvidence, ChestPhase, HeartEvidence, Vibration
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages.pause import TOO_SLOW


@dataclass(frozen=True)
class BeatsStageTuning(Tuning):
    """The lines from score to log odds were fitted on the data of docs/accuracy.md."""

    dither_share: float = 3e-4  # of the motion's RMS. No radar is this quiet; without noise, rounding has a rhythm.
    weak_vibration_score: float = 4.0  # Below it, the vibration's rhythm is mostly noise, and counts less.
    log_odds_per_score: float = 1.3  # in a window of `reference_s`
    reference_s: float = 30.0  # Noise scores higher in a shorter window.
    length_exponent: float = 0.35  # by which it does so
    noise_log_odds: float = 3.1  # is subtracted, so that the best peak of noise has about 0
    nearby_rates: int = 61  # candidates, which span a fifth of the rate to each side
    periodicity_offset: float = 0.5  # log odds; flutter shows less of a pulse than white noise does
    max_confidence: float = 0.98  # of a very clear pulse
    faint_penalty: float = 0.1  # of the confidence, for a pulse at the level of noise
    faint_log_odds: float = 4.0  # at which half of that penalty is left


TUNING = BeatsStageTuning()


@register("beats", idle=TOO_SLOW)
def beats(
    phase: ChestPhase,
    breathing: BreathingEvidence | None,
    breath: BreathDetection | None,
    context: Context,
    *,
    burst_weight: ZeroOrMore = 1.5,
) -> tuple[HeartEvidence, Vibration] | None:
    """Score each heart rate by the beat's harmonics in all chest signals, and by the rhythm of the valves' vibration.

    The latter counts `burst_weight` times.
    """
    rates_hz = context.rates_hz.get("heart")
    if rates_hz is None:
        return None
    breathing_hz = None
    if breathing is not None and (breath is None or breath.is_breathing):
        breathing_hz = breathing.best_hz

    noise = np.random.default_rng(phase.time.first_frame).standard_normal(len(phase.time))
    dither = TUNING.dither_share * phase.undistorted_rad.std() * noise
    signals: Samples = phase.undistorted_rad + dither
    score = _harmonic_score(signals.real, rates_hz, breathing_hz, context)

    if phase.echo is not None:  # The echo shows the vibration even where its phase slips.
        signals = phase.echo.iq[: phase.echo.undistorted] * (1 + 1j * dither)
    envelope = vibration_envelopes(signals, context.frame_rate_hz)
    # Many chests show no vibration, so its absence says nothing.
    rhythm = np.maximum(vibration_rhythm(envelope, rates_hz, context.frame_rate_hz), 0)
    score += burst_weight * rhythm**2 / (rhythm + TUNING.weak_vibration_score)

    length_factor = (phase.time.duration_s / TUNING.reference_s) ** TUNING.length_exponent
    log_odds = TUNING.log_odds_per_score * score * length_factor - TUNING.noise_log_odds
    max_confidence = TUNING.max_confidence - TUNING.faint_penalty / (1 + max(log_odds.max(), 0) / TUNING.faint_log_odds)
    evidence = HeartEvidence(log_odds, rates_hz, max_confidence, _periodicity_log_odds(log_odds))
    return evidence, Vibration(phase.time, envelope)


def _harmonic_score(signals_rad: Real, rates_hz: Real, breathing_hz: float | None, context: Context) -> Real:
    # The first signal is the best one. Repeating it makes it count for half as much as all the others together.
    repeats = np.ones(len(signals_rad), dtype=int)
    repeats[0] += len(signals_rad) // 3
    weighted = np.repeat(signals_rad, repeats, axis=0)
    score = dsp.beat_harmonics(weighted, rates_hz, frame_rate_hz=context.frame_rate_hz, breathing_hz=breathing_hz)
    return score - max(float(median(score)), 0)  # What raises every rate is a bend in the noise floor.


def _periodicity_log_odds(log_odds: Real) -> Real:
    """Where flutter sinks into the noise, the spectrum has a hump. Unlike a pulse, that raises nearby rates too."""
    nearby = ndimage.median_filter(log_odds, TUNING.nearby_rates, mode="nearest")
    hump = np.maximum(nearby + TUNING.noise_log_odds, 0)
    return log_odds + TUNING.periodicity_offset - hump

"""The harmonic comb of the `beats` stage: from the chest's speed and vibration to log odds for each heart rate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangevital.dsp import heart_rate
from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.beat_events import whiten_traces
from rangevital.dsp.breathing_rate import analytic_near
from rangevital.dsp.comb import tooth_scores
from rangevital.dsp.sinus_arrhythmia import heart_clock
from rangevital.dsp.spline import resample
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class PulseCombTuning(Tuning):
    """The line from score to log odds was fitted on the data of docs/accuracy.md."""

    weak_vibration_score: float = 4.0  # Below it, the vibration's rhythm is mostly noise, and counts less.
    log_odds_per_score: float = 1.3  # in a window of `reference_s`
    reference_s: float = 30.0  # Noise scores higher in a shorter window.
    length_exponent: float = 0.35  # by which it does so
    noise_log_odds: float = 3.1  # is subtracted, so that the best peak of noise has about 0
    unmodulated_log_odds: float = 12.0  # A comb that is so clear has lost little to sinus arrhythmia.
    clock_cost: float = 1.5  # log odds; the best of many clocks raises noise too


TUNING = PulseCombTuning()


class CombScores(NamedTuple):
    """What the comb found."""

    log_odds: Real  # (searched rate,)
    speed_snr: Real  # the whitened spectrum of the speed
    vibration_score: Real  # (searched rate,)
    clock: Real | None = None  # the frames at which the pulse was resampled against sinus arrhythmia


@dataclass(frozen=True)
class PulseComb:
    """The comb for one person in one window."""

    rates_hz: Real  # that are searched: the band's candidates, continued to both sides
    inside: slice  # of them, the band
    frame_rate_hz: float
    breathing_hz: float | None
    vibration_weight: float
    is_known_line: Mask | None  # the bins of the spectrum that gaps or the radar's own steps fill

    def scores(self, pulses: Real, envelopes: Real, chest: Real) -> CombScores:
        """Score the `pulses` (signal, time) and the vibration's `envelopes` (band, time).

        `chest` (time,) still holds the breaths. If the heart follows them, it is scored on its own clock.
        """
        speeds = heart_rate.levelled_speed(_first_weighted_up(pulses), self.frame_rate_hz)
        plain = self._scores(speeds, envelopes)
        # Resampling would smear the lines of known artefacts, which could then not be left out.
        if (
            not self.breathing_hz
            or self.is_known_line is not None
            or plain.log_odds.max() > TUNING.unmodulated_log_odds
        ):
            return plain

        envelopes = envelopes[:, 1:]  # as long as the speed
        traces = [np.diff(pulses[0])]
        if len(envelopes):
            traces.append(envelopes.sum(axis=0))
        whitened = whiten_traces(np.array(traces), self.frame_rate_hz)
        breath = analytic_near(chest, self.breathing_hz, self.frame_rate_hz)[1:]
        clock = heart_clock(whitened, breath, self.rates_hz[self.inside], self.frame_rate_hz)
        if clock is None:
            return plain
        on_clock = self._scores(resample(speeds, clock), resample(envelopes, clock))
        log_odds = on_clock.log_odds - TUNING.clock_cost
        if log_odds.max() <= plain.log_odds.max():
            return plain
        return on_clock._replace(log_odds=log_odds, clock=clock)

    def _scores(self, speeds: Real, envelopes: Real) -> CombScores:
        lowest_hz = float(self.rates_hz[self.inside.start])
        speed_snr = heart_rate.speed_log_snr(speeds, lowest_hz, self.breathing_hz, self.frame_rate_hz)
        envelope_snr: Real = np.zeros(len(speed_snr))
        if len(envelopes):
            envelope_snr = heart_rate.envelope_log_snr(envelopes, lowest_hz, self.frame_rate_hz)
        if self.is_known_line is not None:
            speed_snr[self.is_known_line] = 0
            envelope_snr[self.is_known_line] = 0

        score = heart_rate.harmonic_score(speed_snr, self.rates_hz, self.breathing_hz)
        score -= max(float(median(score[self.inside])), 0)  # What raises every rate is a bend in the noise floor.
        vibration = tooth_scores(envelope_snr, self.rates_hz, heart_rate.TUNING.envelope_decay).sum(axis=0)
        vibration = np.maximum(vibration, 0)  # Many chests show no vibration, so its absence says nothing.
        score += self.vibration_weight * vibration**2 / (vibration + TUNING.weak_vibration_score)
        duration_s = (speeds.shape[1] + 1) / self.frame_rate_hz
        score *= (duration_s / TUNING.reference_s) ** TUNING.length_exponent
        return CombScores(TUNING.log_odds_per_score * score - TUNING.noise_log_odds, speed_snr, vibration)


def _first_weighted_up(signals: Real) -> Real:
    """Repeat the first signal, which is the best, so that it counts for half as much as all the others together."""
    repeats = np.ones(len(signals), dtype=int)
    repeats[0] += len(signals) // 3
    return np.repeat(signals, repeats, axis=0)

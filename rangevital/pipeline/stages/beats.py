"""The heart-rate estimator of `auto`: a harmonic comb, checked by MUSIC and by a count of single beats."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from rangevital import dsp
from rangevital.dsp import heart_rate, machines
from rangevital.dsp.arrays import Index, Mask, Real, Samples
from rangevital.dsp.beat_count import FASTEST_COUNTED_HZ, BeatCount, count_beats
from rangevital.dsp.comb import tooth_scores
from rangevital.dsp.fading import fading_depth, weight_by_amplitude
from rangevital.dsp.smooth import gaussian
from rangevital.dsp.spline import resample
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import ZeroOrMore
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import BreathDetection, ClockedSteps, Remarks
from rangevital.pipeline.products import BreathingEvidence, ChestPhase, HeartEvidence, Vibration
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages.music import heart_family_log_odds
from rangevital.pipeline.stages.pulse_comb import TUNING as COMB
from rangevital.pipeline.stages.pulse_comb import PulseComb


@dataclass(frozen=True)
class BeatsStageTuning(Tuning):
    """The rates that are searched, and when the count of beats overrules the comb."""

    dither_share: float = 3e-4  # of the motion's RMS. No radar is this quiet; without noise, rounding has a rhythm.
    slowest_heart_hz: float = 28 / 60  # searched below the band, as its harmonics would lie inside
    fastest_heart_hz: float = 260 / 60  # searched above the band, as its subharmonics would lie inside
    least_frames_per_beat: float = 2.5  # for a rate above the band to be searched
    least_artefacts: int = 5  # gaps or steps in a window, for them to have a rhythm
    fading_travel_rad: float = 50.0  # With fewer turns, a weak echo may only be a wrong centre of the I/Q arc.
    halving_fade: float = 0.35  # depth of fading at which the vibration counts half, as each fade is a burst too
    pulse_top_hz: float = 6.0  # A pulse has little power above this, and noise would count as its size.
    nearby_rates: int = 61  # candidates, which span a fifth of the rate to each side
    periodicity_offset: float = 0.5  # log odds; flutter shows less of a pulse than white noise does
    music_order: int = 20  # lines: several harmonics of the heart, and of what is left of breathing
    undoubted_log_odds: float = 12.0  # MUSIC is costly, and adds nothing to a rate with so much evidence.
    same_rate: float = 0.04  # as a share of the rate, within which two estimates agree
    clear_contrast: float = 1.2  # deviations of the noise, from which the count is surer than the comb
    crowded_hz: float = 2.0  # Faster beats come so near the refractory time that the count drops some.
    skipping_share: float = 0.3  # of the comb's rate; a count of every second or third beat has more
    irregular_spread: float = 0.1  # of the intervals over their mean; sinus arrhythmia at rest has less
    same_interval: float = 0.08  # as a share of the comb's period
    regular_share: float = 0.6  # of the intervals at the comb's rate, if the others are only beats that were missed
    count_log_odds: float = 8.0  # for a clear count, over the comb's best
    max_confidence: float = 0.98  # of a very clear pulse, where the confidence model is not used


TUNING = BeatsStageTuning()


class _Searched(NamedTuple):
    """The band's candidate rates, continued to both sides."""

    rates_hz: Real
    inside: slice


@register("beats", idle="the frame rate is too low for the heart band")
def beats(
    phase: ChestPhase,
    breathing: BreathingEvidence | None,
    breath: BreathDetection | None,
    steps: ClockedSteps | None,
    context: Context,
    *,
    burst_weight: ZeroOrMore = 1.5,
) -> tuple[HeartEvidence, Vibration, Remarks] | None:
    """Score each heart rate by the beat's harmonics in all chest signals, and by the rhythm of the valves' vibration.

    The latter counts `burst_weight` times. MUSIC and a count of single beats check the result, and a clear count
    overrules it.
    """
    if "heart" not in context.rates_hz:
        return None
    rate_hz = context.frame_rate_hz
    searched = _searched_rates(context)
    breathing_hz = _breathing_hz(breathing, breath)
    is_artefact, artefact_starts = _artefacts(phase, steps)

    noise = np.random.default_rng(phase.time.first_frame).standard_normal(len(phase.time))
    dither = TUNING.dither_share * phase.undistorted_rad.std() * noise
    pulses = heart_rate.without_breaths(phase.undistorted_rad + dither, breathing_hz, rate_hz)
    if phase.echo is not None and np.ptp(phase.raw_rad) > TUNING.fading_travel_rad:
        echoes = phase.echo.iq[: phase.echo.undistorted]
        pulses = weight_by_amplitude(pulses, echoes, rate_hz)
        burst_weight /= 1 + (fading_depth(echoes[0]) / TUNING.halving_fade) ** 2
    envelope = _vibration_envelope(phase, dither, is_artefact)

    is_known_line = None
    if len(artefact_starts) >= TUNING.least_artefacts:
        is_known_line = heart_rate.known_lines(artefact_starts, len(phase.time), rate_hz)
    comb = PulseComb(searched.rates_hz, searched.inside, rate_hz, breathing_hz, burst_weight, is_known_line)
    log_odds, speed_snr, rhythm, clock = comb.scores(pulses, envelope, phase.rad[0])
    regular_pulse = pulses[0] if clock is None else resample(pulses[0], clock)

    speed = np.where(is_artefact, 0, np.gradient(pulses[0]))
    count = count_beats(np.vstack([speed, envelope]), rate_hz)
    comb_hz = float(searched.rates_hz[log_odds.argmax()])
    estimate_hz = searched.rates_hz.copy()
    is_irregular = False
    if count and _overrules_the_comb(count, comb_hz):
        is_irregular = count.interval_spread > TUNING.irregular_spread
        nearness = _nearness(searched.rates_hz, count.rate_hz)
        best = max(log_odds.max(), 0)
        log_odds = np.maximum(np.minimum(log_odds, best / 3), (best + TUNING.count_log_odds + 3) * nearness - 3)
        estimate_hz[nearness > 0.1] = count.rate_hz

    rates_hz = searched.rates_hz[searched.inside]
    outside = np.delete(np.arange(len(log_odds)), searched.inside)
    outside = outside[_is_clear_of_the_edges(searched.rates_hz[outside], rates_hz)]
    best_outside = outside[log_odds[outside].argmax()] if len(outside) else None
    outside_log_odds = -COMB.noise_log_odds if best_outside is None else log_odds[best_outside]
    log_odds = log_odds[searched.inside]

    remarks = Remarks()
    music = np.full(len(rates_hz), np.nan)
    if log_odds.max() < TUNING.undoubted_log_odds:
        music = _music_log_odds(regular_pulse, rates_hz, breathing_hz, context, remarks)
    teeth = tooth_scores(speed_snr, rates_hz, heart_rate.TUNING.harmonic_decay)
    measurements = {
        "outside_margin": outside_log_odds - log_odds,
        "harmonics": teeth.sum(axis=0) - teeth.max(axis=0) + rhythm[searched.inside],
        "lines_between": heart_rate.lines_between_teeth(speed_snr, rates_hz),
        "music_log_odds": music,
        "music_margin": music - music.max(),
        "count_agreement": _count_agreement(count, rates_hz),
        "is_irregular": float(is_irregular),
        **_signs_of_a_machine(phase, rates_hz),
        "overtone_db": machines.overtone_db(pulses[0], rates_hz, rate_hz),
        "pulse_mm": _pulse_rms(pulses[0], context) * phase.apparent_mm_per_unit(context),
        "speed_mm_s": phase.doppler_speed_mm_s(context),
        "artefact_share": 0.0 if is_known_line is None else float(is_known_line.mean()),
    }
    evidence = HeartEvidence(
        log_odds,
        estimate_hz[searched.inside],
        TUNING.max_confidence,
        _periodicity_log_odds(log_odds),
        measurements,
        outside_hz=np.nan if best_outside is None else float(estimate_hz[best_outside]),
    )
    return evidence, Vibration(phase.time, envelope, is_artefact), remarks


def _searched_rates(context: Context) -> _Searched:
    rates_hz = context.rates_hz["heart"]
    ratio = rates_hz[1] / rates_hz[0]
    highest_hz = min(TUNING.fastest_heart_hz, context.frame_rate_hz / TUNING.least_frames_per_beat)
    below = max(0, int(np.log(rates_hz[0] / TUNING.slowest_heart_hz) / np.log(ratio)))
    above = max(0, int(np.log(highest_hz / rates_hz[-1]) / np.log(ratio)))
    slower_hz = rates_hz[0] * ratio ** np.arange(-below, 0)
    faster_hz = rates_hz[-1] * ratio ** np.arange(1, above + 1)
    return _Searched(np.concatenate([slower_hz, rates_hz, faster_hz]), slice(below, below + len(rates_hz)))


def _is_clear_of_the_edges(outside_hz: Real, band_hz: Real) -> Mask:
    """A rate just beyond an edge is the same line as the one just inside."""
    return (outside_hz < (1 - TUNING.same_rate / 2) * band_hz[0]) | (
        outside_hz > (1 + TUNING.same_rate / 2) * band_hz[-1]
    )


def _breathing_hz(breathing: BreathingEvidence | None, breath: BreathDetection | None) -> float | None:
    if breath is not None and (breath.is_held or breath.fast_hz):
        return breath.fast_hz
    if breathing is None:
        return None
    return breathing.best_hz if np.isnan(breathing.outside_hz) else breathing.outside_hz


def _artefacts(phase: ChestPhase, steps: ClockedSteps | None) -> tuple[Mask, Index]:
    """Return the frames that a gap or one of the radar's own steps touches, and the first frame of each."""
    is_artefact = ~phase.time.valid
    if steps is not None:
        frames = steps.frames + steps.time.first_frame - phase.time.first_frame
        frames = frames[(frames >= 0) & (frames < len(phase.time) - 1)]
        is_artefact[frames] = True
        is_artefact[frames + 1] = True
    return is_artefact, np.flatnonzero(is_artefact[1:] & ~is_artefact[:-1]) + 1


def _vibration_envelope(phase: ChestPhase, dither: Real, is_artefact: Mask) -> Real:
    signals: Samples = phase.undistorted_rad + dither
    if phase.echo is not None:  # The echo shows the vibration even where its phase slips.
        signals = phase.echo.iq[: phase.echo.undistorted] * (1 + 1j * dither)
    envelope = heart_rate.vibration_envelopes(signals, phase.time.frame_rate_hz)
    if is_artefact.any() and not is_artefact.all():
        envelope[:, is_artefact] = envelope[:, ~is_artefact].mean(axis=1, keepdims=True)
    return envelope


def _nearness(rates_hz: Real, rate_hz: float) -> Real:
    return gaussian(np.log(rates_hz / rate_hz), TUNING.same_rate)


def _overrules_the_comb(count: BeatCount, comb_hz: float) -> bool:
    """Tell whether single beats are clear, and are irregular or have another rate than the comb's."""
    if count.contrast < TUNING.clear_contrast or count.rate_hz > TUNING.crowded_hz:
        return False
    if comb_hz > FASTEST_COUNTED_HZ and count.rate_hz > TUNING.skipping_share * comb_hz:
        return False  # So fast a heart is counted at every second or third beat.
    at_comb_rate = np.abs(np.diff(count.time_s) * comb_hz - 1) < TUNING.same_interval
    if at_comb_rate.mean() >= TUNING.regular_share:
        return False
    is_other_rate = abs(np.log(count.rate_hz / comb_hz)) > TUNING.same_rate
    return bool(is_other_rate or count.interval_spread > TUNING.irregular_spread)


def _count_agreement(count: BeatCount | None, rates_hz: Real) -> Real:
    """Return the count's contrast for the rates that it agrees with, and its negative for the others."""
    if count is None:
        return np.zeros(len(rates_hz))
    agreement = max(count.contrast, 0) * (2 * _nearness(rates_hz, count.rate_hz) - 1)
    return np.where(rates_hz < FASTEST_COUNTED_HZ, agreement, 0)


def _music_log_odds(
    pulse: Real, rates_hz: Real, breathing_hz: float | None, context: Context, remarks: Remarks
) -> Real:
    wave = signal.hilbert(dsp.band_pass(pulse, *context.band_hz("heart"), frame_rate_hz=context.frame_rate_hz))
    return heart_family_log_odds(wave, rates_hz, breathing_hz, TUNING.music_order, context, remarks)


def _signs_of_a_machine(phase: ChestPhase, rates_hz: Real) -> dict[str, float]:
    rate_hz = phase.time.frame_rate_hz
    iq = None if phase.echo is None else phase.echo.uncalibrated
    samples = phase.raw_rad if iq is None else iq
    signs = {
        "exact_repetition": machines.exact_repetition(samples, rate_hz),
        "fast_share": machines.fast_share(samples, rate_hz),
    }
    if iq is not None:
        log_snr = heart_rate.second_axis_log_snr(iq, float(rates_hz[0]), rate_hz)
        signs["second_axis_score"] = float(tooth_scores(log_snr, rates_hz, decay=1.0).sum(axis=0).max())
    return signs


def _pulse_rms(pulse: Real, context: Context) -> float:
    """Return the usual size of the motion in the heart band, which a few sudden movements do not raise."""
    low_hz = 2 * context.rates_hz["heart"][0]
    wave = dsp.band_pass(
        pulse, min(low_hz, context.frame_rate_hz / 4), TUNING.pulse_top_hz, frame_rate_hz=context.frame_rate_hz
    )
    return float(median(np.abs(wave))) / 0.6745


def _periodicity_log_odds(log_odds: Real) -> Real:
    """Where flutter sinks into the noise, the spectrum has a hump. Unlike a pulse, that raises nearby rates too."""
    nearby = ndimage.median_filter(log_odds, TUNING.nearby_rates, mode="nearest")
    hump = np.maximum(nearby + COMB.noise_log_odds, 0)
    return log_odds + TUNING.periodicity_offset - hump

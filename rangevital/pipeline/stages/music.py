"""The stage that finds spectral lines with MUSIC, and groups them into harmonic families."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.music import joint_music_lines
from rangevital.dsp.smooth import gaussian, smooth
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import BandSignals, BreathingEvidence, HeartEvidence
from rangevital.pipeline.registry import register
from rangevital.schema import Vital


@dataclass(frozen=True)
class MusicStageTuning(Tuning):
    """How lines form families. The lines from score to log odds were fitted on the data of docs/accuracy.md."""

    breath_levelling_s: float = 3.0  # sigma of the local power; about one breath, so that deep ones count no more
    beat_levelling_s: float = 0.35  # sigma of the local power; about one beat, and the length of a jolt
    levelling_quantile: float = 0.2  # of the local power; weaker stretches are mostly noise, and are not turned up
    whitening_hz: float = 0.4  # sigma of the noise floor; far wider than a line, which so stays above it
    least_floor: float = 1e-3  # of the floor's top; what lies lower is the band filter's skirt
    breathing_line_width: float = 0.04  # as a share of the rate, by which steady breaths vary
    uneven_line_width: float = 0.08  # the same for uneven breaths
    uneven_mean_width: float = 0.25  # of the log rate; takes in their side lines, but not the second harmonic
    uneven_log_odds_per_share: float = 13.0  # Their side lines keep the family's share below that of a tone.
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
    white_harmonic_cost: float = 0.08  # White noise has lines near every harmonic, and a slow rate has more harmonics.
    white_noise_log_odds: float = 3.0  # With that cost, less is left of the best peak of noise.
    heart_max_confidence: float = 0.85  # A clear family can still be the wrong octave.


TUNING = MusicStageTuning()

_FILTER_EDGE_FRAMES = 5  # at each end, where the second difference shows the band filter's transient


@register("music")
def music(
    bands: BandSignals,
    context: Context,
    *,
    breathing_order: int = 4,
    heart_order: int = 20,
    order_factor: Annotated[float, Between(1, 4)] = 1.0,
    level: bool = False,
    uneven_breaths: bool = False,
) -> tuple[BreathingEvidence, HeartEvidence | None, Remarks]:
    """Find the lines that the chest signals share in each band with MUSIC, and group them into harmonic families.

    Both orders are multiplied by `order_factor`, as a rate that wanders splits its lines. With `level`, strong
    stretches are turned down first, and the heart band's noise is made white. With `uneven_breaths`, the breathing
    rate is the mean of the lines around the strongest.
    """
    remarks = Remarks()
    waves = bands.all_signals("breathing")
    if level:
        waves = _levelled(waves, TUNING.breath_levelling_s * context.frame_rate_hz)
    order = round(order_factor * breathing_order)
    breathing = _breathing_evidence(_equally_strong(waves), order, uneven_breaths, context, remarks)
    if len(waves) > 1:
        # All signals choose the line. The first places it best, as the weaker ones slip now and then.
        first = _breathing_evidence(waves[:1], order, uneven_breaths, context, Remarks())
        breathing = replace(breathing, rate_hz=np.where(first.log_odds > 0, first.rate_hz, breathing.rate_hz))
    if "heart" not in bands.signals:
        return breathing, None, remarks

    accelerations = _acceleration(bands.all_signals("heart"))
    if level:
        accelerations = _levelled(accelerations, TUNING.beat_levelling_s * context.frame_rate_hz)
        accelerations = _whitened(accelerations, context)
    lines = _lines(_equally_strong(accelerations), "heart", round(order_factor * heart_order), context, remarks)
    rates_hz = context.rates_hz["heart"]
    log_odds = _family_log_odds(*lines, rates_hz, breathing.best_hz, context, is_white=level)
    return breathing, HeartEvidence(log_odds, rates_hz, TUNING.heart_max_confidence), remarks


def _equally_strong(waves: Complex) -> Complex:
    """Give each signal the first one's power. Their units differ, and a phase that slips is the largest."""
    rms = np.sqrt(np.mean(np.abs(waves) ** 2, axis=1, keepdims=True))
    gain = np.divide(rms[0], rms, out=np.zeros_like(rms), where=rms > 0)
    return gain * waves


def _levelled(waves: Complex, sigma_frames: float) -> Complex:
    """Turn down each signal's strong stretches. MUSIC models steady tones, and would spend its lines on one jolt."""
    local_power = smooth(np.abs(waves) ** 2, sigma_frames)
    floor = np.quantile(local_power, TUNING.levelling_quantile, axis=1, keepdims=True)
    return waves / np.sqrt(np.maximum(local_power, floor) + 1e-300)


def _whitened(waves: Complex, context: Context) -> Complex:
    """Flatten the heart band's floor. MUSIC assumes white noise, and puts its lines where the noise is highest."""
    count = waves.shape[1]
    padded_count = 2 * count  # so that the filter does not wrap around
    spectra = np.fft.fft(waves, padded_count)
    frequency_hz = np.fft.fftfreq(padded_count, 1 / context.frame_rate_hz)
    floor = smooth(np.mean(np.abs(spectra) ** 2, axis=0), TUNING.whitening_hz / frequency_hz[1])
    gain = 1 / np.sqrt(floor + TUNING.least_floor * floor.max() + 1e-300)
    low_hz, high_hz = context.band_hz("heart")
    gain[(frequency_hz <= low_hz) | (frequency_hz >= high_hz)] = 0
    return np.fft.ifft(gain * spectra)[:, :count]


def _breathing_evidence(
    waves: Complex, order: int, is_uneven: bool, context: Context, remarks: Remarks
) -> BreathingEvidence:
    lines_hz, power = _lines(waves, "breathing", order, context, remarks)
    # As in `breaths`, power is weighted by frequency, or sway would take the larger share.
    speeds = np.diff(waves) * context.frame_rate_hz / (2 * np.pi)
    weighted_total = np.sqrt(np.mean(np.abs(waves) ** 2) * np.mean(np.abs(speeds) ** 2))
    share = power * lines_hz / (weighted_total + 1e-300)

    line_width = TUNING.breathing_line_width
    mean_width = TUNING.breathing_line_width
    log_odds_per_share = TUNING.breathing_log_odds_per_share
    if is_uneven:
        # In a short calm stretch of the window, a few cycles of noise look like uneven breaths.
        covered_share = waves.shape[1] / len(context.time)
        log_odds_per_share = covered_share * TUNING.uneven_log_odds_per_share
        line_width = TUNING.uneven_line_width
        mean_width = TUNING.uneven_mean_width
    rates_hz = context.rates_hz["breathing"]
    fundamental = (_nearness(rates_hz, lines_hz, line_width) * share).sum(axis=1)
    second_harmonic = (_nearness(2 * rates_hz, lines_hz, line_width) * share).sum(axis=1)
    family = fundamental + np.minimum(second_harmonic, TUNING.second_harmonic_share * fundamental)
    log_odds = log_odds_per_share * family - TUNING.breathing_noise_log_odds

    # The centre of the lines lies nearer to the mean rate than the strongest of them does.
    around = _nearness(rates_hz, lines_hz, mean_width) * share
    centre_hz = (around @ lines_hz + 1e-6 * rates_hz) / (around.sum(axis=1) + 1e-6)
    return BreathingEvidence(log_odds, centre_hz, TUNING.breathing_max_confidence)


def heart_family_log_odds(
    wave: Complex, rates_hz: Real, breathing_hz: float | None, order: int, context: Context, remarks: Remarks
) -> Real:
    """Score each rate by the MUSIC lines at its harmonics, in the analytic signal of the heart band."""
    lines_hz, power = _lines(_acceleration(wave[np.newaxis]), "heart", order, context, remarks)
    return _family_log_odds(lines_hz, power, rates_hz, breathing_hz, context, is_white=False)


def _acceleration(waves: Complex) -> Complex:
    """In the acceleration, the beat's harmonics are of one size, and those of breathing are small."""
    return np.diff(waves, 2)[:, _FILTER_EDGE_FRAMES:-_FILTER_EDGE_FRAMES]


def _family_log_odds(
    lines_hz: Real, power: Real, rates_hz: Real, breathing_hz: float | None, context: Context, *, is_white: bool
) -> Real:
    """Score each heart rate by the lines at its harmonics."""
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
    harmonic_cost = TUNING.missing_harmonic_cost
    noise_log_odds = TUNING.heart_noise_log_odds
    if is_white:
        harmonic_cost = TUNING.white_harmonic_cost
        noise_log_odds = TUNING.white_noise_log_odds
    expected = harmonic_cost * (harmonics_hz < top_hz)
    score = TUNING.harmonic_decay ** (harmonics - 1) @ (found - expected)
    return TUNING.heart_log_odds_per_score * score - noise_log_odds


def _lines(waves: Complex, vital: Vital, order: int, context: Context, remarks: Remarks) -> tuple[Real, Real]:
    """Return the frequencies and powers of the lines in one band of the chest signals (signal, time)."""
    low_hz = 0.95 * context.rates_hz[vital][0]
    _, high_hz = context.band_hz(vital)
    resolvable = int(waves.shape[1] / context.frame_rate_hz * high_hz / 2)  # A short window holds few lines.
    order = min(order, max(1, resolvable))
    lines_hz, power = joint_music_lines(waves, low_hz, high_hz, frame_rate_hz=context.frame_rate_hz, order=order)
    remarks.show(f"{vital}_line_hz", lines_hz, f"{vital}_line")
    remarks.show(f"{vital}_line_power", power, f"{vital}_line")
    return lines_hz, power


def _nearness(rates_hz: Real, lines_hz: Real, width: float) -> Real:
    """Return how near each rate is to each line, (rate, line), from 0 to 1."""
    return gaussian(np.log(rates_hz)[:, np.newaxis] - np.log(lines_hz), width)

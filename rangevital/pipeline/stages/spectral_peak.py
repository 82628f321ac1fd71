"""Stages that take the highest peak of each band's spectrum as its rate, as the papers do."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from scipy import signal

from rangevital import dsp
from rangevital.dsp.arrays import Real
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import EVIDENCE, BandSignals, BreathingEvidence, HeartEvidence
from rangevital.pipeline.registry import register
from rangevital.schema import Vital


@dataclass(frozen=True)
class SpectralPeakTuning(Tuning):
    """From a peak's share of the power to log odds. The line was fitted on the data of docs/accuracy.md."""

    log_odds_per_share: float = 10.0  # A pure tone has a share of 1.
    noise_log_odds: float = 3.0  # is subtracted, so that the best peak of noise has about 0
    music_peak_width: float = 0.02  # as a share of the rate; a pseudo-spectrum's own width means nothing
    most_off_peak_log_odds: float = 12.0  # that a rate loses by lying off MUSIC's peak


TUNING = SpectralPeakTuning()

GridStep = Annotated[float, Between(1e-4, 0.05)]
Evidence = BreathingEvidence | HeartEvidence

_HANN_WIDTH_BINS = 1.5  # the equivalent noise bandwidth


@register("fft")
def fft(bands: BandSignals, context: Context) -> tuple[Evidence | Remarks, ...]:
    """Take the highest peak of each band's Hann periodogram."""
    remarks = Remarks()
    found = []
    for vital, wave in bands.signals.items():
        rates_hz = context.rates_hz[vital]
        share = _line_share(wave.real, rates_hz, context)
        remarks.show(f"{vital}_spectrum", share, f"{vital}_bpm")
        if share.any():
            peak_share = _peak_share(wave.real, bands.unfiltered_rad, rates_hz[share.argmax()], vital, context)
            found.append(_evidence(vital, _log_odds(share - share.max() + peak_share), rates_hz))
    return *found, remarks


@register("music-peak")
def music_peak(
    bands: BandSignals,
    context: Context,
    *,
    of: Literal["angle", "signal"] = "angle",
    order: Annotated[int, Between(1, 30)] = 2,
    subarray_share: Annotated[float, Between(0.2, 0.8)] = 0.6,
    zero_padding: bool = True,
    breathing_step_hz: GridStep = 0.0033,
    heart_step_hz: GridStep = 0.005,
) -> tuple[Evidence | Remarks, ...]:
    """Take the highest peak of the MUSIC spectrum `of` each band's angle or complex signal, at the full frame rate."""
    remarks = Remarks()
    found = []
    for vital, wave in bands.signals.items():
        samples = np.angle(wave) if of == "angle" else wave
        samples = samples - samples.mean()
        if zero_padding:
            samples = np.pad(samples, (0, len(samples)))
        rates_hz = context.rates_hz[vital]
        step_hz = breathing_step_hz if vital == "breathing" else heart_step_hz
        grid_hz = np.arange(rates_hz[0] - step_hz, rates_hz[-1] + 1.5 * step_hz, step_hz)
        length = max(2, round(subarray_share * len(samples)))
        spectrum = dsp.music_spectrum(samples, grid_hz, frame_rate_hz=context.frame_rate_hz, order=order, length=length)
        remarks.show(f"{vital}_grid_hz", grid_hz, f"{vital}_grid_hz")
        remarks.show(f"{vital}_spectrum", spectrum, f"{vital}_grid_hz")

        peaks = signal.find_peaks(spectrum)[0]
        if len(peaks):
            peak_hz = grid_hz[peaks[spectrum[peaks].argmax()]]
            found.append(_evidence_at_peak(peak_hz, vital, bands.unfiltered_rad, context))
    return *found, remarks


def _evidence_at_peak(peak_hz: float, vital: Vital, unfiltered_rad: Real, context: Context) -> Evidence:
    """Judge a peak by its share in the phase before MEPA and MUSIC, which make a sharp peak of noise too."""
    unfocused = dsp.band_pass(unfiltered_rad, *context.band_hz(vital), frame_rate_hz=context.frame_rate_hz)
    share = _peak_share(unfocused.real, unfiltered_rad, peak_hz, vital, context)
    rates_hz = context.rates_hz[vital]
    off_peak = 0.5 * (np.log(rates_hz / peak_hz) / TUNING.music_peak_width) ** 2
    log_odds = _log_odds(np.full(len(rates_hz), share)) - np.minimum(off_peak, TUNING.most_off_peak_log_odds)
    return _evidence(vital, log_odds, np.full(len(rates_hz), peak_hz))


def _evidence(vital: Vital, log_odds: Real, rate_hz: Real) -> Evidence:
    return EVIDENCE[vital](log_odds, rate_hz, EVIDENCE[vital].peak_confidence)


def _log_odds(share: Real) -> Real:
    return TUNING.log_odds_per_share * share - TUNING.noise_log_odds


def _line_power(power: Real, rates_hz: Real, duration_s: float) -> Real:
    """Return the summed power of a tone at each rate, from a Hann periodogram."""
    line_bins = _HANN_WIDTH_BINS / duration_s / STEP_HZ
    return np.interp(rates_hz, STEP_HZ * np.arange(len(power)), power) * line_bins


def _line_share(wave: Real, rates_hz: Real, context: Context) -> Real:
    """Return the share of the wave's power that a tone at each rate would explain."""
    power = periodogram(wave, frame_rate_hz=context.frame_rate_hz, high_hz=1.3 * rates_hz[-1], taper=1)
    return _line_power(power, rates_hz, len(wave) / context.frame_rate_hz) / (power.sum() + 1e-300)


def _peak_share(wave: Real, unfiltered_rad: Real, peak_hz: float, vital: Vital, context: Context) -> float:
    """Judge a peak by its share of the band's wave, and of the unfiltered speed.

    A step or a drift makes the band filter ring at its edge, but has no line in the speed.
    """
    low_hz, high_hz = context.band_hz(vital)
    of_wave = _line_share(wave, np.array([peak_hz, high_hz / 1.2]), context)[0]

    speed = np.diff(unfiltered_rad)
    power = periodogram(speed - speed.mean(), frame_rate_hz=context.frame_rate_hz, high_hz=high_hz, taper=1)
    line = _line_power(power, np.array([peak_hz]), len(speed) / context.frame_rate_hz)[0]
    if vital == "heart":
        power = power[STEP_HZ * np.arange(len(power)) >= low_hz]  # Breathing would dwarf any pulse.
    of_speed = line / (power.sum() + 1e-300)
    return float(min(of_wave, 2 * of_speed))

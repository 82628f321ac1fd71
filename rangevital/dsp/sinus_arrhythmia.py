"""Takes respiratory sinus arrhythmia out of the pulse, by resampling it on a clock that speeds up with each breath.

A heart that follows the breath is frequency-modulated. Its harmonics then split into sidebands one breathing rate
apart, and a sideband can be higher than the line at the mean rate. On the heart's own clock they are one line again.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.fft import padded_length, rfft
from rangevital.dsp.smooth import gaussian
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class SinusArrhythmiaTuning(Tuning):
    """The modulations that are tried, and the comb that judges them."""

    depths: tuple[float, ...] = (0.05, 0.11, 0.17)  # of the rate, to each side; slow, deep breaths reach the last
    lags: tuple[int, ...] = (4, 6, 8)  # tried over one breath at each depth; the delay differs between people
    fine_depth: float = 0.035  # around the best of those, which is half their spacing
    fine_lags: int = 6
    top_hz: float = 8.0  # Beat-to-beat variation smears the harmonics above this.
    harmonics: int = 6  # teeth of the comb
    harmonic_decay: float = 0.8  # weight of each tooth against the one before
    tooth_width: float = 0.015  # sigma, as a share of the tooth's frequency
    least_gain: float = 1.15  # of the comb's score, for a clock to be worth a full test


TUNING = SinusArrhythmiaTuning()


def heart_clock(whitened: Real, breath: Complex, rates_hz: Real, frame_rate_hz: float) -> Real | None:
    """Return the frames (time,) at which to sample a pulse so that it is most regular, or None if it is so already.

    `whitened` (trace, time) shows the beats in white noise, and `breath` (time,) is the analytic signal of breathing.
    The first and the last frame stay in place, so the mean rate is unchanged.
    """
    phasor = breath / (np.abs(breath) + 1e-300)
    comb = _comb(float(rates_hz[0]), float(rates_hz[-1]), len(phasor), frame_rate_hz)
    coarse = np.concatenate([[0], *map(_ring, TUNING.depths, TUNING.lags)])
    scores = _comb_scores(whitened, _clocks(coarse, phasor), comb)
    if scores.max() <= TUNING.least_gain * scores[0]:
        return None
    fine = coarse[scores.argmax()] + np.append(0, _ring(TUNING.fine_depth, TUNING.fine_lags))
    clocks = _clocks(fine, phasor)
    return clocks[_comb_scores(whitened, clocks, comb).argmax()]


def _ring(depth: float, lags: int) -> Complex:
    """Return modulations of one depth and evenly spread lags, each as a complex number."""
    return np.asarray(depth * np.exp(2j * np.pi * np.arange(lags) / lags), dtype=complex)


def _clocks(modulations: Complex, phasor: Complex) -> Real:
    """Return, for each modulation of the rate, the frames at which the heart has made equal progress."""
    frames = np.arange(len(phasor))
    progress = np.cumsum(1 + np.outer(modulations, phasor).real, axis=1)
    progress -= progress[:, :1]
    progress *= frames[-1] / progress[:, -1:]
    return np.array([np.interp(frames, each, frames) for each in progress])


def _comb_scores(whitened: Real, clocks: Real, comb: Real) -> Real:
    """Return the score of the best heart rate on each clock."""
    frames = np.arange(whitened.shape[1])
    log_snr = np.zeros((len(clocks), len(comb)))
    for trace in whitened:
        spectra = rfft(np.interp(clocks, frames, trace), n=padded_length(len(frames)))[:, : len(comb)]
        power = spectra.real**2 + spectra.imag**2
        log_snr += np.log1p(power / (power.mean(axis=1, keepdims=True) + 1e-300))
    log_snr -= log_snr.mean(axis=1, keepdims=True)
    return (log_snr @ comb).max(axis=1)


@lru_cache(maxsize=4)
def _comb(low_hz: float, high_hz: float, count: int, frame_rate_hz: float) -> Real:
    """Return templates (bin, rate) of unit norm, for the spectrum of `count` frames at their `padded_length`."""
    step_hz = frame_rate_hz / padded_length(count)
    frequency_hz = np.arange(0, min(TUNING.top_hz, frame_rate_hz / 2), step_hz)[:, np.newaxis]
    rates_hz = np.exp(np.arange(np.log(low_hz), np.log(high_hz), TUNING.tooth_width))
    comb = np.zeros((len(frequency_hz), len(rates_hz)))
    for index in range(TUNING.harmonics):
        line_hz = (index + 1) * rates_hz
        width_hz = np.hypot(step_hz, TUNING.tooth_width * line_hz)
        comb += TUNING.harmonic_decay**index / np.sqrt(width_hz) * gaussian(frequency_hz - line_hz, width_hz)
    return comb / np.linalg.norm(comb, axis=0)

"""Periodograms on one frequency grid, and their whitening."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import interpolate, signal

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import require_samples
from rangevital.dsp.fft import rfft
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class SpectrumTuning(Tuning):
    """The frequency grid, and the fit of a spectrum's floor."""

    step_hz: float = 1 / 120  # half a cycle a minute
    floor_knots: int = 40  # frequencies at which the floor is fitted; it is too smooth to need more
    floor_widening: float = 0.1  # of the frequency, added to the width of the fit; empirical
    deepest_notch: float = 1.5  # natural log of power below the first floor; anything lower is clipped
    clipping_bias: float = 0.3662  # -E[max(log x, -deepest_notch)] for exponential x; change the two together


TUNING = SpectrumTuning()


STEP_HZ = TUNING.step_hz

_tukey = lru_cache(maxsize=16)(signal.windows.tukey)


def periodogram(samples: Real, *, frame_rate_hz: float, high_hz: float, taper: float = 0.3) -> Real:
    """Return the power along the last axis at 0, `STEP_HZ`, 2 `STEP_HZ` and so on, below `high_hz` and Nyquist.

    `taper` is the tapered share of a Tukey window; 1 is Hann. A tone of amplitude A peaks at A² / 2.
    """
    require_samples(samples.T, 3, "A periodogram")
    count = samples.shape[-1]
    grid_size = round(frame_rate_hz / STEP_HZ)
    bins = min(int(high_hz / STEP_HZ), grid_size // 2)
    # A signal longer than 1 / STEP_HZ resolves more than the grid, so several FFT bins are averaged into each.
    oversampling = math.ceil(count / grid_size)
    window = _tukey(count, taper)
    spectrum = rfft(samples * window, n=grid_size * oversampling)[..., : (bins + 1) * oversampling]
    power = (spectrum.real**2 + spectrum.imag**2) * (2 / window.sum() ** 2)
    if oversampling == 1:
        return power[..., :bins]
    centred = np.roll(power, oversampling // 2, axis=-1)[..., : bins * oversampling]
    return centred.reshape(*samples.shape[:-1], bins, oversampling).mean(axis=-1)


def whiten(power: Real, *, low_hz: float, width_hz: float) -> Real:
    """Divide a `periodogram` by its own smooth floor, so that noise has mean 1. Bins below `low_hz` become 1.

    The floor is a local power law, fitted to the log power over `width_hz` and a tenth of the frequency. A local
    mean would not do: on the steep flank of the breathing it leaves a hump, which passes for a slow pulse.
    """
    first = max(1, round(low_hz / STEP_HZ))
    log_power = np.log(power[..., first:] + 1e-300)
    to_knots, from_knots = _floor_matrices(first, power.shape[-1], width_hz)
    # The mean log of exponential noise lies Euler's constant below the log of its mean.
    log_floor = log_power @ to_knots @ from_knots + np.euler_gamma
    # A notch, as where breathing was subtracted, would pull the floor down and make the noise beside it stand out.
    clipped = np.maximum(log_power, log_floor - TUNING.deepest_notch)
    log_floor = clipped @ to_knots @ from_knots + TUNING.clipping_bias
    snr = np.exp(np.minimum(log_power - log_floor, 30))  # The limit guards against overflow.
    return np.concatenate([np.ones_like(power[..., :first]), snr], axis=-1)


@lru_cache(maxsize=8)
def _floor_matrices(first: int, stop: int, width_hz: float) -> tuple[Real, Real]:
    """Return the matrix of a local linear regression from the bins to a few knots, and that of a spline back."""
    frequency_hz = STEP_HZ * np.arange(first, stop)
    knots_hz = np.geomspace(frequency_hz[0], frequency_hz[-1], TUNING.floor_knots)
    widths_hz = width_hz + TUNING.floor_widening * knots_hz
    weight = np.exp(-0.5 * ((frequency_hz[:, np.newaxis] - knots_hz) / widths_hz) ** 2)
    weight[weight < 1e-12] = 0  # Denormal numbers are slow.
    log_ratio = np.log(frequency_hz[:, np.newaxis] / knots_hz)
    total = np.sum(weight, axis=0)
    first_moment = np.sum(weight * log_ratio, axis=0)
    second_moment = np.sum(weight * log_ratio**2, axis=0)
    to_knots = weight * (second_moment - first_moment * log_ratio) / (total * second_moment - first_moment**2)

    from_knots = interpolate.CubicSpline(np.log(knots_hz), np.eye(len(knots_hz)))(np.log(frequency_hz)).T
    from_knots[np.abs(from_knots) < 1e-12] = 0
    return to_knots, from_knots

"""Periodograms on one frequency grid, and their whitening."""

from functools import lru_cache

import numpy as np
from scipy import interpolate, signal

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import require_samples
from rangevital.dsp.fft import rfft

STEP_HZ = 1 / 120  # half a cycle a minute
_tukey = lru_cache(maxsize=16)(signal.windows.tukey)
_DEEPEST, _CLIPPED_BIAS = 1.5, 0.3662  # -E[max(log x, -1.5)] for exponential x


def periodogram(samples: Real, *, frame_rate_hz: float, high_hz: float, taper: float = 0.3) -> Real:
    """Return the power along the last axis at 0, `STEP_HZ`, 2 `STEP_HZ` and so on, below `high_hz` and Nyquist.

    `taper` is the tapered share of a Tukey window; 1 is Hann. A tone of amplitude A peaks at A² / 2.
    """
    require_samples(samples.T, 3, "A periodogram")
    count, size = samples.shape[-1], round(frame_rate_hz / STEP_HZ)
    window = _tukey(count, taper)
    fold = -(-count // size)  # A window longer than 1 / STEP_HZ resolves more than the grid: average those bins.
    bins = min(int(high_hz / STEP_HZ), size // 2)
    spectrum = rfft(samples * window, n=size * fold)[..., : (bins + 1) * fold]
    power = (spectrum.real**2 + spectrum.imag**2) * (2 / window.sum() ** 2)
    if fold == 1:
        return power[..., :bins]
    centred = np.roll(power, fold // 2, axis=-1)[..., : bins * fold]
    return centred.reshape(*samples.shape[:-1], bins, fold).mean(axis=-1)


def whiten(power: Real, *, low_hz: float, width_hz: float) -> Real:
    """Divide a `periodogram` by its own smooth floor, so that noise has mean 1. Bins below `low_hz` become 1.

    The floor is a local power law, fitted to the log power over `width_hz` and a tenth of the frequency. A local
    mean would not do: on the steep flank of the breathing it leaves a hump, which passes for a slow pulse.
    """
    first = max(1, round(low_hz / STEP_HZ))
    log_power = np.log(power[..., first:] + 1e-300)
    at_knots, between_knots = _local_line(first, power.shape[-1], width_hz)
    # A notch, as where breathing was subtracted, would pull the floor down and make the noise beside it stand out.
    floor = log_power @ at_knots @ between_knots + np.euler_gamma
    floor = np.maximum(log_power, floor - _DEEPEST) @ at_knots @ between_knots + _CLIPPED_BIAS
    ratio = np.exp(np.minimum(log_power - floor, 30))
    return np.concatenate([np.ones_like(power[..., :first]), ratio], axis=-1)


@lru_cache(maxsize=8)
def _local_line(first: int, stop: int, width_hz: float) -> tuple[Real, Real]:
    """Return the matrices from the bins to the floor at a few knots, and back. The floor is too smooth to need more."""
    frequency_hz = STEP_HZ * np.arange(first, stop)
    knots_hz = np.geomspace(frequency_hz[0], frequency_hz[-1], 40)
    apart = np.log(frequency_hz[:, np.newaxis] / knots_hz)
    weight = np.exp(-0.5 * ((frequency_hz[:, np.newaxis] - knots_hz) / (width_hz + 0.1 * knots_hz)) ** 2)
    weight[weight < 1e-12] = 0
    total, lean, spread = (np.sum(weight * apart**power, axis=0) for power in range(3))
    between = interpolate.CubicSpline(np.log(knots_hz), np.eye(len(knots_hz)))(np.log(frequency_hz)).T
    between[np.abs(between) < 1e-12] = 0  # Denormal numbers are slow.
    return weight * (spread - lean * apart) / (total * spread - lean**2), between

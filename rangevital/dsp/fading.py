"""Chest signals that survive fading, as when the parts of a moving body cancel each other in one range bin."""

from dataclasses import dataclass

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.phase import accumulate
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import quantile
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class FadingTuning(Tuning):
    """How far a faded echo is trusted."""

    full_quantile: float = 0.7  # of the amplitude, from which a step of the phase counts in full
    slow_s: float = 0.4  # sigma of the speed that stands in during a fade; it follows breathing, but not the pulse


TUNING = FadingTuning()


def fading_depth(iq: Complex) -> float:
    """Return the deviation of a centred echo's amplitude over its mean. One reflector has 0, and many have 0.52."""
    amplitude = np.abs(iq)
    return float(amplitude.std() / (amplitude.mean() + 1e-300))


def phase_step_sum(centred: Complex) -> Complex:
    """Join the signals (time, signal) by their phase steps, each weighted by its power, and return one echo (time,).

    A fade in one of them costs it its weight, and so cannot make the phase slip. Nor does it matter which range bin
    the body is in.
    """
    rotations = np.sum(centred[1:] * centred[:-1].conj(), axis=1)
    amplitude = np.sqrt(np.sum(centred.real**2 + centred.imag**2, axis=1))
    return amplitude * np.exp(1j * accumulate(np.angle(rotations).astype(np.float64)))


def weight_by_amplitude(rad: Real, centred: Complex, frame_rate_hz: float) -> Real:
    """Turn down the fast part of the phase (signal, time) where its echo is weak.

    In a fade, the phase is that of the other reflectors and of noise, and swings far more than any pulse.
    """
    amplitude = np.abs(centred)
    share = np.minimum(amplitude / (quantile(amplitude, TUNING.full_quantile, keepdims=True) + 1e-300), 1)
    weights = share[:, 1:] * share[:, :-1]
    steps = np.diff(rad)
    weighted_sum, total_weight = smooth(np.array([steps * weights, weights]), TUNING.slow_s * frame_rate_hz)
    slow = weighted_sum / (total_weight + 1e-9)
    return accumulate(slow + weights * (steps - slow))

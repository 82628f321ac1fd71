"""Random numbers, times and signals that the parts of a scene share."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy import fft

from rangevital.dsp.arrays import Real

_Option = TypeVar("_Option")


def log_uniform(rng: Generator, least: float, most: float) -> float:
    """Draw a size for which each octave is equally likely."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def chance(rng: Generator, probability: float) -> bool:
    """Return True with this probability."""
    return bool(rng.uniform() < probability)


def sign(rng: Generator) -> int:
    """Draw 1 or -1."""
    return 1 if chance(rng, 0.5) else -1


def phasor(rng: Generator) -> complex:
    """Draw a complex number of size 1."""
    return complex(np.exp(2j * np.pi * rng.uniform()))


def weighted(rng: Generator, weights: Mapping[_Option, float]) -> _Option:
    """Draw a key, each in proportion to its weight."""
    shares = np.array(list(weights.values()), dtype=float)
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def frame_rate_hz(time_s: Real) -> float:
    """Return the rate of evenly spaced frames."""
    return float(1 / (time_s[1] - time_s[0]))


def event_times_s(rng: Generator, time_s: Real, interval_s: float, *, is_periodic: bool) -> Real:
    """Draw at least one time in the recording, `interval_s` apart: exactly, or else on average."""
    first_s = rng.uniform(0, min(interval_s, time_s[-1]))
    if is_periodic:
        return np.arange(first_s, time_s[-1], interval_s)
    later_s = rng.uniform(first_s, time_s[-1], rng.poisson((time_s[-1] - first_s) / interval_s))
    return np.sort(np.append(later_s, first_s))


def shaped_noise(rng: Generator, time_s: Real, amplitude_at: Callable[[Real], Real]) -> Real:
    """Return Gaussian noise of RMS 1 whose amplitude spectrum is `amplitude_at(frequency_hz)`."""
    rate_hz = frame_rate_hz(time_s)
    # The extra 30 s keep the end from joining the start, and give a short recording its slow part.
    length = fft.next_fast_len(len(time_s) + round(30 * rate_hz), real=True)
    spectrum = fft.rfft(rng.standard_normal(length)) * amplitude_at(fft.rfftfreq(length, 1 / rate_hz))
    spectrum[0] = 0
    noise = fft.irfft(spectrum, length)
    return noise[: len(time_s)] / noise.std()


def band_noise(rng: Generator, time_s: Real, centre_hz: float, width_hz: float) -> Real:
    """Return noise of RMS 1 from a resonance with this half-power width. A centre beyond Nyquist is aliased."""
    rate_hz = frame_rate_hz(time_s)
    alias_hz = abs(centre_hz - rate_hz * round(centre_hz / rate_hz))
    return shaped_noise(rng, time_s, lambda hz: 1 / np.sqrt(1 + (2 * (hz - alias_hz) / width_hz) ** 4))


def smooth_step(share: Real) -> Real:
    """Rise from 0 to 1 as `share` does, with no speed at either end."""
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2

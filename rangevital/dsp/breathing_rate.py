"""Evidence for each breathing rate, and the mean rate by counting cycles."""

from functools import lru_cache

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.fft import fft, ifft, rfft
from rangevital.dsp.smooth import smooth
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.summaries import median, variance

_RATE_SPREAD = 0.06  # Breath lengths vary by about this share.


@takes_arrays()
def breathing_share(phase: Real, rates_hz: Real, *, frame_rate_hz: float) -> Real:
    """Return the share of each trace's slow motion that breathing at each of `rates_hz` explains: (trace, rate).

    `phase` is (trace, time). Power is weighted by frequency, halfway between displacement, where sway wins, and speed,
    where the second harmonic wins. A rate is credited with its second harmonic, up to its own power.
    """
    power = periodogram(phase, frame_rate_hz=frame_rate_hz, high_hz=2.2 * float(rates_hz[-1]))
    frequency_hz = STEP_HZ * np.arange(power.shape[-1])
    power = power * frequency_hz
    # A trace with next to nothing in this band must not have that little blown up to a whole.
    power /= power.sum(axis=-1, keepdims=True) + 0.01 * variance(phase)[..., np.newaxis] + 1e-300
    first, second = (
        power @ line for line in _lines(tuple(rates_hz), len(frequency_hz), frame_rate_hz / phase.shape[-1])
    )
    return first + 0.5 * np.minimum(second, first)


@lru_cache(maxsize=8)
def _lines(rates_hz: tuple[float, ...], bins: int, resolution_hz: float) -> Real:
    """Return the shapes of each rate's line and of its second harmonic: (2, bin, rate)."""
    line_hz = np.outer([1, 2], rates_hz)[:, np.newaxis]
    width_hz = np.hypot(0.7 * resolution_hz, _RATE_SPREAD * line_hz)
    apart = (STEP_HZ * np.arange(bins)[:, np.newaxis] - line_hz) / width_hz
    return np.exp(-0.5 * np.minimum(apart**2, 200))


@takes_arrays(2)
def breathing_repetition(phase: Real, rates_hz: Real, *, frame_rate_hz: float) -> Real:
    """Return how well the best of the traces (trace, time) repeats after one breath at each of `rates_hz`, up to 1.

    Breaths repeat, however uneven their depth; a curtain's flutter does not. Loud stretches are levelled.
    """
    size = 2 * phase.shape[-1]
    frequency_hz = np.fft.rfftfreq(size, 1 / frame_rate_hz)
    bins = int(np.sum(frequency_hz < 1.8 * rates_hz[-1]))
    spectrum = rfft(phase - phase.mean(axis=-1, keepdims=True), n=size)[:, :bins] * np.sqrt(frequency_hz[:bins])
    count, rate_hz = 4 * bins, 8 * bins / size * frame_rate_hz
    wave = ifft(spectrum, n=2 * count).real[:, :count]
    wave /= np.sqrt(smooth(wave**2, 3 * rate_hz) + 1e-300)
    likeness = ifft(np.abs(fft(wave, n=2 * count)) ** 2).real[:, :count] / (count - np.arange(count))
    likeness = (likeness / (likeness[:, :1] + 1e-300)).max(axis=0)
    # Where under a third of the window overlaps its shifted self, chance would decide.
    return np.minimum(np.interp(rate_hz / rates_hz, np.arange(2 * count // 3), likeness[: 2 * count // 3], right=0), 1)


@takes_arrays(1)
def counted_rate_hz(phase: Real, near_hz: float, *, frame_rate_hz: float) -> float:
    """Return the mean rate of the oscillation near `near_hz` in `phase` (time,): its cycles over the time they take.

    A spectral peak favours the deepest breaths; a count weighs them alike. Only faint stretches count less.
    """
    count = len(phase)
    size = 2 * count
    band = np.exp(-0.5 * ((np.fft.fftfreq(size, 1 / frame_rate_hz) - near_hz) / (0.25 * near_hz)) ** 2)
    analytic = ifft(fft(phase - phase.mean(), n=size) * band)[:count]
    turn = analytic[1:] * analytic[:-1].conj()
    weight = np.minimum(np.abs(turn), 0.5 * median(np.abs(turn))) + 1e-300
    return float(np.average(np.angle(turn), weights=weight)) * frame_rate_hz / (2 * np.pi)

"""Measurements by which the echo of a machine differs from that of a chest."""

from dataclasses import dataclass

import numpy as np

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.fft import fft, ifft, padded_length
from rangevital.dsp.smooth import smooth
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class MachineTuning(Tuning):
    """The band and the lags at which a machine shows."""

    fast_hz: float = 2.5  # Above this, breathing and the pulse's fundamental have little power.
    line_width_hz: float = 0.08  # sigma; takes in a harmonic that the heart's variability has spread
    shortest_lag_s: float = 4.0  # After so long, the beats of a sinus rhythm are out of step with the earlier ones.
    longest_lag: float = 0.5  # of the window; with less overlap, chance would decide


TUNING = MachineTuning()


def exact_repetition(samples: Samples, frame_rate_hz: float) -> float:
    """Return the highest autocorrelation of the fast part of `samples` (time,) after several seconds, up to 1."""
    count = len(samples)
    acceleration = np.diff(samples, 2)
    frequency_hz = np.fft.fftfreq(padded_length(count), 1 / frame_rate_hz)
    power = np.abs(fft(acceleration, n=len(frequency_hz))) ** 2
    power[np.abs(frequency_hz) < min(TUNING.fast_hz, frame_rate_hz / 4)] = 0
    products = ifft(power).real
    lags = np.arange(min(round(TUNING.shortest_lag_s * frame_rate_hz), count // 3), round(TUNING.longest_lag * count))
    return float(np.max(products[lags] / (count - lags)) * count / (products[0] + 1e-300))


def overtone_db(pulse: Real, rates_hz: Real, frame_rate_hz: float) -> Real:
    """Return the power of the speed's second and third harmonics over that of its fundamental, at each rate.

    A heartbeat is sharp, and has about 0 dB. A hum or a seat that resonates has only the noise there.
    """
    power = periodogram(np.diff(pulse), frame_rate_hz=frame_rate_hz, high_hz=3 * float(rates_hz[-1]))
    power = smooth(power, TUNING.line_width_hz / STEP_HZ)
    frequency_hz = STEP_HZ * np.arange(len(power))
    fundamental, second, third = np.interp(np.outer([1, 2, 3], rates_hz), frequency_hz, power)
    return 10 * np.log10((second + third + 1e-300) / (fundamental + 1e-300))


def fast_share(iq: Samples, frame_rate_hz: float) -> float:
    """Return the share of the echo's moving power at Doppler frequencies that a resting chest does not reach."""
    power = np.abs(fft(iq - iq.mean())) ** 2
    frequency_hz = np.fft.fftfreq(len(iq), 1 / frame_rate_hz)
    is_fast = np.abs(frequency_hz) > min(2 * TUNING.fast_hz, frame_rate_hz / 4)
    return float(power[is_fast].sum() / (power.sum() + 1e-300))

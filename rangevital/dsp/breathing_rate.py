"""Evidence for each breathing rate, and the mean rate by counting cycles."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.fft import fft, ifft, padded_length, rfft
from rangevital.dsp.smooth import gaussian, smooth
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.summaries import median, quantile, variance
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class BreathingRateTuning(Tuning):
    """The spectrum, the autocorrelation and the count of breathing."""

    spectrum_top: float = 2.2  # times the highest rate, to take in its second harmonic
    power_floor: float = 0.01  # of a trace's variance; one with next to nothing in the band must get no large share
    harmonic_weight: float = 0.5  # of the second harmonic, against the fundamental; empirical
    rate_spread: float = 0.06  # Breath lengths vary by about this share.
    line_width_bins: float = 0.7  # sigma of a steady tone's line, in units of 1 / duration; empirical
    repetition_top: float = 1.8  # times the highest rate, kept for the autocorrelation; empirical
    gain_control_s: float = 3.0  # sigma of the power by which deep and shallow breaths are levelled; empirical
    longest_lag: float = 2 / 3  # of the window; with less overlap, chance would decide
    speed_smoothing_s: float = 0.25  # sigma; takes the pulse and the noise out of the speed
    speed_limit: float = 2.0  # times its upper quartile, which inhaling sets; a sudden movement is cut to this
    count_bandwidth: float = 0.25  # sigma of the filter before counting, as a share of the rate; empirical
    faint_power: float = 0.5  # of the median; stretches below it count less, as their phase is noisy


TUNING = BreathingRateTuning()


@takes_arrays()
def breathing_share(phase: Real, rates_hz: Real, *, frame_rate_hz: float) -> Real:
    """Return the share of each trace's slow motion that breathing at each candidate rate explains.

    Power is weighted by frequency. That is halfway between displacement, where sway wins, and speed, where the second
    harmonic wins. A rate is credited with its second harmonic, up to its own power.

    Parameters
    ----------
    phase : array, shape (trace, time)
        Chest motion in any unit.
    rates_hz : array, shape (rate,)
        The candidates, rising.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    ndarray, shape (trace, rate)
        Shares from 0 to about 1.
    """
    power = periodogram(phase, frame_rate_hz=frame_rate_hz, high_hz=TUNING.spectrum_top * float(rates_hz[-1]))
    frequency_hz = STEP_HZ * np.arange(power.shape[-1])
    power = power * frequency_hz
    floor = TUNING.power_floor * variance(phase)[..., np.newaxis]
    power /= power.sum(axis=-1, keepdims=True) + floor + 1e-300

    line_shapes = _line_shapes(tuple(rates_hz), len(frequency_hz), frame_rate_hz / phase.shape[-1])
    fundamental = power @ line_shapes[0]
    second_harmonic = power @ line_shapes[1]
    return fundamental + TUNING.harmonic_weight * np.minimum(second_harmonic, fundamental)


@lru_cache(maxsize=8)
def _line_shapes(rates_hz: tuple[float, ...], bins: int, resolution_hz: float) -> Real:
    """Return the Gaussian shapes of each rate's line and of its second harmonic: (2, bin, rate)."""
    line_hz = np.outer([1, 2], rates_hz)[:, np.newaxis]
    width_hz = np.hypot(TUNING.line_width_bins * resolution_hz, TUNING.rate_spread * line_hz)
    return gaussian(STEP_HZ * np.arange(bins)[:, np.newaxis] - line_hz, width_hz)


@takes_arrays(2)
def breathing_repetition(phase: Real, rates_hz: Real, *, frame_rate_hz: float) -> Real:
    """Return how well the motion repeats after one breath at each candidate rate.

    Breaths repeat, however uneven their depth; a curtain's flutter does not. The amplitude is levelled first.

    Parameters
    ----------
    phase : array, shape (trace, time)
        Chest motion in any unit.
    rates_hz : array, shape (rate,)
        The candidates, rising.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    ndarray, shape (rate,)
        The best trace's autocorrelation at a lag of one breath, at most 1. It is 0 where a breath takes more than two
        thirds of the signal.
    """
    padded_count = padded_length(phase.shape[-1])
    frequency_hz = np.fft.rfftfreq(padded_count, 1 / frame_rate_hz)
    bins = int(np.count_nonzero(frequency_hz < TUNING.repetition_top * rates_hz[-1]))
    spectrum = rfft(phase - phase.mean(axis=-1, keepdims=True), n=padded_count)
    spectrum = spectrum[:, :bins] * np.sqrt(frequency_hz[:bins])  # weighted as in `breathing_share`

    # Going back with fewer bins resamples the wave, to 8 samples in a cycle of the highest frequency kept.
    resampled_count = padded_length(4 * bins)
    sample_rate_hz = resampled_count / padded_count * frame_rate_hz
    count = round(phase.shape[-1] * resampled_count / padded_count)
    wave = ifft(spectrum, n=resampled_count).real[:, :count]
    wave /= np.sqrt(smooth(wave**2, TUNING.gain_control_s * sample_rate_hz) + 1e-300)

    overlap = count - np.arange(count)
    autocorrelation = ifft(np.abs(fft(wave, n=resampled_count)) ** 2).real[:, :count] / overlap
    best = (autocorrelation / (autocorrelation[:, :1] + 1e-300)).max(axis=0)
    lags = int(TUNING.longest_lag * count)
    repetition = np.interp(sample_rate_hz / rates_hz, np.arange(lags), best[:lags], right=0)
    return np.minimum(repetition, 1)


@takes_arrays(1)
def counted_rate_hz(phase: Real, near_hz: float, *, frame_rate_hz: float) -> float:
    """Return the mean rate of an oscillation: its cycles over the time they take.

    A spectral peak favours the deepest breaths; a count weighs them alike. Only faint stretches count less.

    Parameters
    ----------
    phase : array, shape (time,)
        Chest motion in any unit.
    near_hz : float
        Roughly the rate of the oscillation to count.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    float
        The mean instantaneous frequency, in hertz.
    """
    analytic = analytic_near(phase, near_hz, frame_rate_hz)
    rotations = analytic[1:] * analytic[:-1].conj()
    power = np.abs(rotations)
    weights = np.minimum(power, TUNING.faint_power * median(power)) + 1e-300
    mean_step_rad = float(np.average(np.angle(rotations), weights=weights))
    return mean_step_rad * frame_rate_hz / (2 * np.pi)


def speed_repetition(trace: Real, frame_rate_hz: float) -> tuple[Real, Real]:
    """Return lags in seconds, and the autocorrelation at each of the speed of an unfiltered `trace` (time,).

    Motion compensation is a high-pass filter, behind which the second harmonic of a slow breath can outweigh its
    fundamental. The unfiltered speed repeats only with the whole breath, whatever its shape.
    """
    speed = np.diff(smooth(trace, TUNING.speed_smoothing_s * frame_rate_hz, "edge"))
    speed = speed - median(speed)
    limit = TUNING.speed_limit * quantile(np.abs(speed), 0.75)
    speed = np.clip(speed, -limit, limit)
    speed -= speed.mean()
    count = len(speed)
    lags = np.arange(int(TUNING.longest_lag * count))
    products = ifft(np.abs(fft(speed, n=padded_length(count))) ** 2).real[lags]
    energy = np.cumsum(speed**2)
    earlier_energy = energy[count - 1 - lags]
    later_energy = energy[-1] - np.append(0, energy)[lags]
    return lags / frame_rate_hz, products / np.sqrt(earlier_energy * later_energy + 1e-300)


def depth_variation(trace: Real, near_hz: float, frame_rate_hz: float) -> float:
    """Return how much an oscillation's amplitude varies, over its mean. Narrow-band noise has about 0.5."""
    amplitude = np.abs(analytic_near(trace, near_hz, frame_rate_hz))
    return float(amplitude.std() / (amplitude.mean() + 1e-300))


def analytic_near(trace: Real, near_hz: float, frame_rate_hz: float) -> Complex:
    """Return the analytic signal of the oscillation in `trace` (time,) whose rate is about `near_hz`."""
    count = len(trace)
    frequency_hz = np.fft.fftfreq(padded_length(count), 1 / frame_rate_hz)
    band = gaussian(frequency_hz - near_hz, TUNING.count_bandwidth * near_hz)
    return ifft(fft(trace - trace.mean(), n=len(band)) * band)[:count]

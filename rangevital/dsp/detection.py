"""The range-Doppler map, and the search for a living target in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Real, Samples
from rangevital.dsp.checks import require_band, require_samples, takes_arrays
from rangevital.dsp.fft import fft
from rangevital.dsp.jit import summing_kernel
from rangevital.dsp.summaries import median, quantile
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class DetectionTuning(Tuning):
    """The noise floor, and the choice of a range bin."""

    noise_from: float = 0.5  # of the highest Doppler frequency; the bins beyond it are taken as noise
    quiet_share: float = 0.2  # of the frames, in which the noise of a single range bin is measured
    least_moving_share: float = 0.25  # of a bin's power; with less above the noise, its Doppler is unknown
    drift_corner_hz: float = 0.5  # Below this, thermal drift of a static echo outgrows the receiver's white noise.
    least_noise: float = 1e-12  # of the highest power; single precision cannot show a wider range
    candidate_share: float = 0.5  # of the best SNR makes a range bin a candidate; empirical
    candidate_root_factor: float = 5.0  # times the root of the best SNR does too, if that is less; empirical


TUNING = DetectionTuning()

_TILE_FRAMES = 16  # A transposition by tiles stays in the cache. Only the speed depends on this.


class BinMotion(NamedTuple):
    """How each range bin moves in the vital band. Both fields have the shape (range,)."""

    peak_snr: Real  # its highest Doppler line over its floor of noise and drift, as a power ratio
    power: Real


@takes_arrays(3)
def range_doppler_map(iq: Samples, *, frame_rate_hz: float) -> tuple[Real, Real]:
    """Return the Doppler spectrum of every range bin: Yoon et al. (2024), Eq. (14).

    Each bin's mean and linear drift are removed, and a Hann taper is applied.

    Parameters
    ----------
    iq : real or complex array, shape (time, channel, range)
        Range profiles in any unit.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    doppler_hz : ndarray, shape (doppler,)
        Rising frequencies, one for each frame. Positive Doppler is toward the radar.
    power : ndarray, shape (doppler, range)
        Unnormalised power in the squared unit of `iq`, summed over the channels.
    """
    require_samples(iq, 4, "The range-Doppler map")
    count, channels, bins = iq.shape
    profiles = np.ascontiguousarray(iq, np.result_type(iq.dtype, np.complex64))
    taper = np.sin(np.pi * np.arange(count) / count) ** 2  # Hann
    ramp = np.linspace(-1, 1, count)
    rows = np.empty((bins, count), profiles.dtype)
    power = np.zeros((bins, count), profiles.real.dtype)
    for channel in range(channels):  # One channel stays in the cache.
        _taper_into(profiles, channel, taper, ramp, rows)
        _add_shifted_power(fft(rows), power)
    doppler_hz = np.fft.fftshift(np.fft.fftfreq(count, 1 / frame_rate_hz))
    return doppler_hz, power.T


@summing_kernel
def _taper_into(iq: Complex, channel: int, taper: Real, ramp: Real, rows: Complex) -> None:
    """Write each range bin of a channel as a row, without its mean and its drift along `ramp`, and under the taper."""
    count, _, width = iq.shape
    for first in range(0, count, _TILE_FRAMES):
        for column in range(width):
            for now in range(first, min(first + _TILE_FRAMES, count)):
                # An unsigned index spares numba the test for a negative one.
                rows[column, np.uint64(now)] = iq[np.uint64(now), np.uint64(channel), column]

    for row in range(width):
        mean_i = mean_q = slope_i = slope_q = ramp_energy = 0.0
        for now in range(count):
            value = rows[row, now]
            mean_i += value.real
            mean_q += value.imag
            slope_i += value.real * ramp[now]
            slope_q += value.imag * ramp[now]
            ramp_energy += ramp[now] * ramp[now]
        mean_i /= count
        mean_q /= count
        slope_i /= ramp_energy
        slope_q /= ramp_energy
        for now in range(count):
            i = rows[row, now].real - mean_i - slope_i * ramp[now]
            q = rows[row, now].imag - mean_q - slope_q * ramp[now]
            rows[row, now] = complex(i * taper[now], q * taper[now])


@summing_kernel
def _add_shifted_power(spectra: Complex, power: Real) -> None:
    """Add the power of spectra (range, doppler) to `power`, in the order of `fftshift`."""
    bins, count = spectra.shape
    negative = np.uint64(count // 2)  # frequencies, which the FFT gives last
    others = np.uint64(count) - negative
    for range_bin in range(bins):
        for at in range(negative):
            value = spectra[range_bin, others + at]
            power[range_bin, at] += value.real * value.real + value.imag * value.imag
        for at in range(others):
            value = spectra[range_bin, at]
            power[range_bin, negative + at] += value.real * value.real + value.imag * value.imag


@takes_arrays()
def find_person(doppler_hz: Real, power: Real, *, low_hz: float = 0.1, high_hz: float = 4.0) -> tuple[int, float]:
    """Find the range bin most likely to hold a person.

    Among the bins whose SNR is nearly the best, the one with the most moving power is chosen, so that a clean side
    lobe or the jitter on a strong static echo does not win.

    Parameters
    ----------
    doppler_hz : array, shape (doppler,)
        The frequencies of `range_doppler_map`.
    power : array, shape (doppler, range)
        Its power.
    low_hz, high_hz : float
        The band of vital motion, which is searched on both sides of 0 Hz.

    Returns
    -------
    range_bin : int
        An index along the range axis.
    peak_snr : float
        The best power ratio of a bin's highest line in the band to its own floor of noise and drift: about 10 in an
        empty room, and from hundreds upward for a person.
    """
    require_band(low_hz, high_hz)
    motion = measure_motion(doppler_hz, power, low_hz=low_hz, high_hz=high_hz)
    return select_range_bin(motion), float(motion.peak_snr.max())


def select_range_bin(motion: BinMotion) -> int:
    """Return the range bin with the most moving power among those whose SNR is nearly the best."""
    best_snr = motion.peak_snr.max()
    least_snr = min(TUNING.candidate_share * best_snr, TUNING.candidate_root_factor * np.sqrt(best_snr))
    return int(np.argmax(np.where(motion.peak_snr >= least_snr, motion.power, 0)))


def doppler_noise(doppler_hz: Real, power: Real) -> Real:
    """Return each range bin's noise in a `range_doppler_map`, from its outer Doppler bins."""
    frequency_hz = np.abs(doppler_hz)
    is_noise = frequency_hz >= TUNING.noise_from * frequency_hz.max()
    # The power of noise is exponentially distributed, so its mean is its median over ln 2.
    return median(np.ascontiguousarray(power.T[:, is_noise])) / np.log(2)


def quiet_noise_power(iq: Samples) -> float:
    """Return the power of the white noise in `iq` (time,), from its quietest moments. A movement spares those."""
    # The second difference of white noise has six times its power, and is exponentially distributed.
    quiet_power = quantile(np.abs(np.diff(iq, 2)) ** 2, TUNING.quiet_share)
    return float(quiet_power / (-6 * np.log(1 - TUNING.quiet_share)))


def median_doppler_hz(iq: Samples, frame_rate_hz: float) -> float:
    """Return the median Doppler frequency, without its sign, of the moving part of `iq` (time,); NaN if it is noise.

    It gives the body's usual speed without any demodulation, so it holds where the parts of a body blur the phase.
    """
    power = np.abs(fft(iq - iq.mean())) ** 2
    frequency_hz = np.abs(np.fft.fftfreq(len(iq), 1 / frame_rate_hz))
    order = np.argsort(frequency_hz)
    power_below = np.cumsum(power[order] - len(iq) * quiet_noise_power(iq))
    if power_below[-1] < TUNING.least_moving_share * power.sum():
        return np.nan
    return float(frequency_hz[order[np.argmax(power_below >= power_below[-1] / 2)]])


def measure_motion(
    doppler_hz: Real, power: Real, *, low_hz: float, high_hz: float, noise: Real | None = None
) -> BinMotion:
    """Return each range bin's SNR and power between `low_hz` and `high_hz`, from a `range_doppler_map`."""
    frequency_hz = np.abs(doppler_hz)
    if noise is None:
        noise = doppler_noise(doppler_hz, power)
    least_noise = max(TUNING.least_noise * float(power.max()), 1e-300)
    noise = np.maximum(noise, least_noise, dtype=np.float64)

    in_band = (frequency_hz >= low_hz) & (frequency_hz <= high_hz)
    drift_factor = 1 + (TUNING.drift_corner_hz / frequency_hz[in_band, np.newaxis]) ** 2
    whitened = power[in_band] / drift_factor
    return BinMotion(whitened.max(axis=0) / noise, whitened.sum(axis=0))

"""The range-Doppler map, and the search for a living target in it."""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft
from rangevital.dsp.jit import summing_kernel
from rangevital.dsp.summaries import median

_DRIFT_CORNER_HZ = 0.5  # Below this, thermal drift of a static echo outgrows the receiver's white noise.


class BinMotion(NamedTuple):
    """How each range cell moves."""

    peak_snr: Real  # its highest line over its floor
    power: Real


@takes_arrays(3)
def range_doppler_map(iq: Samples, *, frame_rate_hz: float) -> tuple[Real, Real]:
    """Return Doppler frequencies in Hz, rising, and the power over (Doppler, range), summed over channels.

    `iq` is (time, channel, range). This is Yoon et al. (2024), Eq. (14), for every cell, after removing its mean
    and linear drift and under a Hann taper. Positive Doppler is toward the radar.
    """
    require_samples(iq, 4, "The range-Doppler map")
    columns = np.ascontiguousarray(iq, np.result_type(iq.dtype, np.complex64)).reshape(len(iq), -1)
    power = _shifted_power(fft(_tapered_rows(columns)).reshape(*iq.shape[1:], len(iq)))
    return np.fft.fftshift(np.fft.fftfreq(len(iq), 1 / frame_rate_hz)), power.T


@summing_kernel
def _tapered_rows(columns: Complex) -> Complex:
    """Return each column as a row, without its mean and drift and under a Hann taper."""
    count, cells = columns.shape
    rows = np.empty((cells, count), columns.dtype)
    for first in range(0, count, 16):  # by tiles that stay in the cache
        for cell in range(cells):
            for now in range(first, min(first + 16, count)):
                rows[cell, np.uint64(now)] = columns[np.uint64(now), cell]
    ramp, taper = np.linspace(-1, 1, count), np.sin(np.pi * np.arange(count) / count) ** 2
    spread = np.sum(ramp**2)
    for row in rows:
        mean_x = mean_y = drift_x = drift_y = 0.0
        for now in range(count):
            mean_x, drift_x = mean_x + row[now].real, drift_x + row[now].real * ramp[now]
            mean_y, drift_y = mean_y + row[now].imag, drift_y + row[now].imag * ramp[now]
        mean_x, mean_y, drift_x, drift_y = mean_x / count, mean_y / count, drift_x / spread, drift_y / spread
        for now in range(count):
            x, y = row[now].real - mean_x - drift_x * ramp[now], row[now].imag - mean_y - drift_y * ramp[now]
            row[now] = complex(x * taper[now], y * taper[now])
    return rows


@summing_kernel
def _shifted_power(spectra: Complex) -> Real:
    channels, cells, count = spectra.shape
    power, half = np.zeros((cells, count), spectra.real.dtype), count // 2
    for channel in range(channels):
        for cell in range(cells):
            own, total = spectra[channel, cell], power[cell]
            for source, target in ((own[: count - half], total[half:]), (own[count - half :], total[:half])):
                for at in range(len(source)):
                    target[at] += source[at].real ** 2 + source[at].imag ** 2
    return power


@takes_arrays()
def find_person(doppler_hz: Real, power: Real, *, low_hz: float = 0.1, high_hz: float = 4.0) -> tuple[int, float]:
    """Return the range cell most likely to hold a person, and how far its motion stands above noise and drift.

    Takes a `range_doppler_map`. The ratio is that of the cell's highest line between `low_hz` and `high_hz` to its
    own floor: about 10 in an empty room, and from hundreds upward for a person. Among the cells that stand out
    nearly as well as the best, the one with the most moving power is chosen, so that a clean side lobe or the
    jitter on a strong static echo does not win.
    """
    lively = measure_motion(doppler_hz, power, low_hz=low_hz, high_hz=high_hz)
    return select_range_bin(lively), float(lively.peak_snr.max())


def select_range_bin(lively: BinMotion) -> int:
    """Return the cell of `find_person`."""
    best = lively.peak_snr.max()
    return int(np.argmax(lively.power * (lively.peak_snr >= min(best / 2, np.sqrt(best) * 5))))


def measure_motion(doppler_hz: Real, power: Real, *, low_hz: float, high_hz: float) -> BinMotion:
    """Return the figures of `find_person` for every cell."""
    speed_hz = np.abs(doppler_hz)
    far = np.ascontiguousarray(power.T[:, speed_hz >= speed_hz.max() / 2])
    noise = median(far) / np.log(2)  # to the mean of chi-squared
    # Single precision cannot show more than this range, and a noiseless cell must not divide by zero.
    noise = np.maximum(noise, max(1e-12 * float(power.max()), 1e-300), dtype=np.float64)
    vital = (speed_hz >= low_hz) & (speed_hz <= high_hz)
    beyond_drift = power[vital] / (1 + (_DRIFT_CORNER_HZ / speed_hz[vital, np.newaxis]) ** 2)
    return BinMotion(beyond_drift.max(axis=0) / noise, beyond_drift.sum(axis=0))

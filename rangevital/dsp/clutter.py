"""Static clutter removal, the range-Doppler map, and the search for a living target in it."""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft
from rangevital.dsp.jit import summing_kernel
from rangevital.dsp.summaries import median, variance

_DRIFT_CORNER_HZ = 0.5  # Below this, thermal drift of a static echo outgrows the receiver's white noise.
_STEADY_CELLS = 12
_LARGEST_JITTER = 0.02  # RMS; ten times an X4's


class Liveliness(NamedTuple):
    """How each range cell moves."""

    presence: Real  # its highest line over its floor
    power: Real


@takes_arrays()
def remove_static_clutter(iq: Complex) -> Complex:
    """Subtract each cell's mean over time, the first axis: the static term of Mercuri et al. (2022), Eq. (3).

    This also takes the mean of the body's own echo, so fit the circle again before taking a phase.
    """
    return iq - iq.mean(axis=0)


@takes_arrays(2)
def common_jitter(moving: Complex, static: Complex) -> Complex:
    """Return the relative change (time,) that all static echoes share, as from the jitter of a radar's own clock.

    `static` (cell,) is what clutter removal took from `moving` (time, cell). The median over the steadiest strong cells
    is taken. It is zero unless it is small and explains a good part of their motion.
    """
    size = np.abs(static) ** 2
    steadiness = size / (np.mean(np.abs(moving[:: 1 + len(moving) // 200]) ** 2, axis=0) + 1e-30) * (size > 0)
    cells = np.argsort(-steadiness)[: min(_STEADY_CELLS, np.count_nonzero(size) // 2)]
    if len(cells) < 5 or np.ptp(cells) < len(static) / 4:  # Cells that lie together may all be one chest's.
        return np.zeros(len(moving), dtype=moving.dtype)
    relative = moving[:, cells] / static[cells]
    common = median(relative.real) + 1j * median(relative.imag)
    left = variance(relative.T - common) / (variance(relative.T) + 1e-30)
    return common * bool(median(left) < 0.7 and variance(common) < _LARGEST_JITTER**2)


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
    lively = liveliness(doppler_hz, power, low_hz=low_hz, high_hz=high_hz)
    return liveliest_cell(lively), float(lively.presence.max())


def liveliest_cell(lively: Liveliness) -> int:
    """Return the cell of `find_person`."""
    best = lively.presence.max()
    return int(np.argmax(lively.power * (lively.presence >= min(best / 2, np.sqrt(best) * 5))))


def liveliness(doppler_hz: Real, power: Real, *, low_hz: float, high_hz: float) -> Liveliness:
    """Return the figures of `find_person` for every cell."""
    speed_hz = np.abs(doppler_hz)
    far = np.ascontiguousarray(power.T[:, speed_hz >= speed_hz.max() / 2])
    noise = median(far) / np.log(2)  # to the mean of chi-squared
    # Single precision cannot show more than this range, and a noiseless cell must not divide by zero.
    noise = np.maximum(noise, max(1e-12 * float(power.max()), 1e-300), dtype=np.float64)
    vital = (speed_hz >= low_hz) & (speed_hz <= high_hz)
    beyond_drift = power[vital] / (1 + (_DRIFT_CORNER_HZ / speed_hz[vital, np.newaxis]) ** 2)
    return Liveliness(beyond_drift.max(axis=0) / noise, beyond_drift.sum(axis=0))

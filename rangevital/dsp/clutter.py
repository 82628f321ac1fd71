"""Static clutter removal, the range-Doppler map, and the search for a living target in it."""

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Complex, Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft

_DRIFT_CORNER_HZ = 0.5  # Below this, thermal drift of a static echo outgrows the receiver's white noise.


@takes_arrays()
def remove_static_clutter(iq: Complex) -> Complex:
    """Subtract each cell's mean over time, the first axis: the static term of Mercuri et al. (2022), Eq. (3).

    This also takes the mean of the body's own echo, so fit the circle again before taking a phase.
    """
    return iq - iq.mean(axis=0)


@takes_arrays(3)
def range_doppler_map(iq: Samples, *, frame_rate_hz: float) -> tuple[Real, Real]:
    """Return Doppler frequencies in Hz, rising, and the power over (Doppler, range), summed over channels.

    `iq` is (time, channel, range). This is Yoon et al. (2024), Eq. (14), for every cell, after removing its mean
    and linear drift and under a Hann taper. Positive Doppler is toward the radar.
    """
    require_samples(iq, 4, "The range-Doppler map")
    cells = (iq - iq.mean(axis=0)).reshape(len(iq), -1)
    ramp = np.linspace(-1, 1, len(iq), dtype=np.float32)
    cells = cells - np.outer(ramp / (ramp @ ramp), ramp @ cells)
    taper = signal.windows.hann(len(iq), sym=False).astype(np.float32)
    spectrum = fft(np.ascontiguousarray(cells.T * taper))
    power = (spectrum.real**2 + spectrum.imag**2).T.reshape(iq.shape).sum(axis=1)
    doppler_hz = np.fft.fftfreq(len(iq), 1 / frame_rate_hz)
    return np.fft.fftshift(doppler_hz), np.fft.fftshift(power, axes=0)


@takes_arrays()
def find_person(doppler_hz: Real, power: Real, *, low_hz: float = 0.1, high_hz: float = 4.0) -> tuple[int, float]:
    """Return the range cell most likely to hold a person, and how far its motion stands above noise and drift.

    Takes a `range_doppler_map`. The ratio is that of the cell's highest line between `low_hz` and `high_hz` to its
    own floor: about 10 in an empty room, and from hundreds upward for a person. Among the cells that stand out
    nearly as well as the best, the one with the most moving power is chosen, so that a clean side lobe or the
    jitter on a strong static echo does not win.
    """
    speed_hz = np.abs(doppler_hz)
    noise = np.median(power[speed_hz >= speed_hz.max() / 2], axis=0) / np.log(2)  # median to mean of chi-squared
    # Single precision cannot show more than this range, and a noiseless cell must not divide by zero.
    noise = np.maximum(noise, max(1e-12 * float(power.max()), 1e-300), dtype=np.float64)
    vital = (speed_hz >= low_hz) & (speed_hz <= high_hz)
    beyond_drift = power[vital] / (1 + (_DRIFT_CORNER_HZ / speed_hz[vital, np.newaxis]) ** 2)
    ratio = beyond_drift.max(axis=0) / noise
    alive = ratio >= min(ratio.max() / 2, np.sqrt(ratio.max()) * 5)
    cell = int(np.argmax(beyond_drift.sum(axis=0) * alive))
    return cell, float(ratio.max())

"""Motion compensation of the unwrapped phase: Yoon et al. (2024), sections 3.2.4 and 3.2.5."""

from functools import lru_cache

import numpy as np
from scipy import interpolate, ndimage

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import kernel
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import variance


@takes_arrays()
def mocom_gaussian(phase: Real, *, frame_rate_hz: float, sigma_s: float = 1.5, printed: bool = False) -> Real:
    """MOCOM #1: subtract the Gaussian-smoothed phase along the last axis, Eqs. (36) to (39).

    The `printed` FFT form of Eq. (38) wraps one end of the window into the other. Otherwise the trend is removed and
    the ends are mirrored. The method is a high-pass filter, of gain 1 − exp(−2 (π σ f)²).
    """
    require_samples(phase.T, 3, "MOCOM #1")
    if printed:
        return phase - ndimage.gaussian_filter1d(phase, sigma_s * frame_rate_hz, mode="wrap", truncate=6)
    # A parabola takes out the velocity and acceleration of Eq. (12), which would leave a kink at each mirror.
    trend = _parabolas(phase.shape[-1])
    level = phase - phase @ trend @ trend.T
    return level - smooth(level, sigma_s * frame_rate_hz, "reflect")


@takes_arrays()
def mocom_envelope(
    phase: Real,
    *,
    frame_rate_hz: float,
    length_s: float = 6.0,
    step_s: float = 6.0,
    iterations: int = 3,
    printed: bool = False,
) -> Real:
    """MOCOM #2: subtract the mean of the upper and lower envelopes along the last axis, Eqs. (40) to (42).

    The envelopes are cubic splines through the extremes of stretches of `length_s`, one every `step_s`. As `printed`,
    they are centred on 0, `step_s` and so on and padded with zeros, which bends both ends; otherwise the outer
    stretches stay inside the data. It stops once the mean envelope is flat, or after `iterations`.
    """
    require_samples(phase.T, 3, "MOCOM #2")
    count = phase.shape[-1]
    length = int(np.clip(round(length_s * frame_rate_hz), 1, count))
    step = max(step_s * frame_rate_hz, 1)
    if printed:
        starts = np.unique(np.round(step * np.arange(round(count / step) + 1)).astype(int)) - length // 2
    else:
        starts = np.unique(np.linspace(0, count - length, round((count - length) / step) + 1).astype(int))
    spline = _spline(tuple(starts + (length - 1) / 2), count, "not-a-knot" if printed else "clamped")
    for _ in range(iterations):
        middles = _mid_ranges(np.ascontiguousarray(phase, np.float64).reshape(-1, count), starts, length)
        mean_envelope = (middles @ spline.T).reshape(phase.shape)
        phase = phase - mean_envelope
        if np.all(variance(mean_envelope) <= 1e-4 * variance(phase)):
            break
    return phase


@kernel
def _mid_ranges(rows: Real, starts: Index, length: int) -> Real:
    """Return the mean of the two extremes of each stretch of each row. Beyond the ends lie zeros."""
    middles = np.empty((len(rows), len(starts)))
    for row in range(len(rows)):
        for at, start in enumerate(starts):
            inside = rows[row, max(start, 0) : start + length]
            low = high = inside[0] if len(inside) == length else 0.0
            for value in inside:
                low, high = min(low, value), max(high, value)
            middles[row, at] = (low + high) / 2
    return middles


@lru_cache(maxsize=4)
def _parabolas(count: int) -> Real:
    return np.linalg.qr(np.vander(np.linspace(-1, 1, count), 3))[0]


@lru_cache(maxsize=4)
def _spline(knots: tuple[float, ...], count: int, ends: str) -> Real:
    """Return the matrix (sample, knot) that draws a spline through values at the knots."""
    if len(knots) < 2:
        return np.ones((count, 1))
    places = np.clip(np.arange(count), knots[0], knots[-1])
    return interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type=ends)(places)

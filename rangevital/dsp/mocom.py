"""Motion compensation (MOCOM) of the unwrapped phase: Yoon et al. (2024), sections 3.2.4 and 3.2.5."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import interpolate, ndimage

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import kernel
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import variance
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class MocomTuning(Tuning):
    """Numerical limits of the two compensations."""

    printed_reach_sigmas: float = 6.0  # of the Gaussian; the paper's FFT form does not cut it at all
    flat_envelope: float = 1e-4  # of the phase's variance; a mean envelope with less ends the iteration


TUNING = MocomTuning()


@takes_arrays()
def mocom_gaussian(phase: Real, *, frame_rate_hz: float, sigma_s: float = 1.5, printed: bool = False) -> Real:
    """MOCOM #1: subtract the Gaussian-smoothed phase, Eqs. (36) to (39).

    This is a high-pass filter, of gain 1 − exp(−2 (π σ f)²). The trend is removed first and the ends are mirrored.

    Parameters
    ----------
    phase : array, shape (..., time)
        Unwrapped phase, or motion in any unit.
    frame_rate_hz : float
        Frames per second.
    sigma_s : float
        σ, the standard deviation of the Gaussian.
    printed : bool
        Use the FFT form of Eq. (38), which wraps one end of the window into the other.

    Returns
    -------
    ndarray, shape (..., time)
        The phase without the body's slow motion.
    """
    require_samples(phase.T, 3, "MOCOM #1")
    sigma = sigma_s * frame_rate_hz
    if printed:
        return phase - ndimage.gaussian_filter1d(phase, sigma, mode="wrap", truncate=TUNING.printed_reach_sigmas)
    # A parabola takes out the velocity and acceleration of Eq. (12), which would leave a kink at each mirror.
    basis = _parabola_basis(phase.shape[-1])
    detrended = phase - phase @ basis @ basis.T
    return detrended - smooth(detrended, sigma, "reflect")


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
    """MOCOM #2: subtract the mean of the upper and lower envelopes, Eqs. (40) to (42).

    The envelopes are cubic splines through the extremes of stretches, which all lie inside the data.

    Parameters
    ----------
    phase : array, shape (..., time)
        Unwrapped phase, or motion in any unit.
    frame_rate_hz : float
        Frames per second.
    length_s : float
        The length of a stretch.
    step_s : float
        The time from one stretch to the next.
    iterations : int
        The most rounds. It stops earlier once the mean envelope is flat.
    printed : bool
        Follow the paper: centre the stretches on 0, `step_s` and so on and pad with zeros, which bends both ends.

    Returns
    -------
    ndarray, shape (..., time)
        The phase without the body's slow motion.
    """
    require_samples(phase.T, 3, "MOCOM #2")
    count = phase.shape[-1]
    length = int(np.clip(round(length_s * frame_rate_hz), 1, count))
    step = max(step_s * frame_rate_hz, 1)
    if printed:
        middles = np.round(step * np.arange(round(count / step) + 1)).astype(int)
        starts = np.unique(middles) - length // 2
        ends = "not-a-knot"
    else:
        last_start = count - length
        starts = np.unique(np.linspace(0, last_start, round(last_start / step) + 1).astype(int))
        ends = "clamped"
    spline = _spline_matrix(tuple(starts + (length - 1) / 2), count, ends)
    for _ in range(iterations):
        # A spline is linear in its values, so one through the mid-ranges is the mean of the two envelopes.
        rows = np.ascontiguousarray(phase, np.float64).reshape(-1, count)
        mean_envelope = (_mid_ranges(rows, starts, length) @ spline.T).reshape(phase.shape)
        phase = phase - mean_envelope
        if np.all(variance(mean_envelope) <= TUNING.flat_envelope * variance(phase)):
            break
    return phase


@kernel
def _mid_ranges(rows: Real, starts: Index, length: int) -> Real:
    """Return the mean of the two extremes of each stretch of each row. Beyond the ends lie zeros."""
    mid_ranges = np.empty((len(rows), len(starts)))
    for row in range(len(rows)):
        for at, start in enumerate(starts):
            inside = rows[row, max(start, 0) : start + length]
            low = high = 0.0
            if len(inside) == length:
                low = high = inside[0]
            for value in inside:
                low = min(low, value)
                high = max(high, value)
            mid_ranges[row, at] = (low + high) / 2
    return mid_ranges


@lru_cache(maxsize=4)
def _parabola_basis(count: int) -> Real:
    """Return orthonormal columns (time, 3) that span all parabolas."""
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 3))
    return basis


@lru_cache(maxsize=4)
def _spline_matrix(knots: tuple[float, ...], count: int, ends: str) -> Real:
    """Return the matrix (sample, knot) that draws a spline through values at the knots."""
    if len(knots) < 2:
        return np.ones((count, 1))
    frames = np.clip(np.arange(count), knots[0], knots[-1])
    return interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type=ends)(frames)

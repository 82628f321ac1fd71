"""Removal of static clutter, and of the jitter that all static echoes share."""

from dataclasses import dataclass

import numpy as np

from rangevital.dsp.arrays import Complex
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.summaries import median, variance
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class CommonJitterTuning(Tuning):
    """Which range bins measure the jitter, and when it is believed."""

    ranking_frames: int = 200  # at most, to rank the bins by steadiness; more would only cost time
    most_bins: int = 12  # of the steadiest, for the median; empirical
    least_bins: int = 5  # for a median to be trusted; empirical
    least_span: float = 0.25  # of all bins; those that lie closer together may all be one chest's
    max_residual: float = 0.7  # share of the bins' variance that may be left unexplained; empirical
    max_jitter: float = 0.02  # relative RMS; ten times an X4's


TUNING = CommonJitterTuning()


@takes_arrays()
def remove_static_clutter(iq: Complex) -> Complex:
    """Subtract each range bin's mean over time: the static term of Mercuri et al. (2022), Eq. (3).

    This also takes the mean of the body's own echo, so fit the circle again before taking a phase.

    Parameters
    ----------
    iq : complex array, shape (time, ...)
        Range profiles in any unit.

    Returns
    -------
    complex ndarray, shape (time, ...)
        What moves.
    """
    return iq - iq.mean(axis=0)


@takes_arrays(2)
def common_jitter(moving: Complex, static: Complex) -> Complex:
    """Return the relative change that all static echoes share, as from the jitter of a radar's own clock.

    It is the median over the steadiest strong range bins.

    Parameters
    ----------
    moving : complex array, shape (time, bin)
        Echoes without static clutter.
    static : complex array, shape (bin,)
        The clutter that was removed from them.

    Returns
    -------
    complex ndarray, shape (time,)
        The change as a share of the static echo. All zero unless it is small and explains a good part of the motion.
    """
    static_power = np.abs(static) ** 2
    stride = 1 + len(moving) // TUNING.ranking_frames
    moving_power = np.mean(np.abs(moving[::stride]) ** 2, axis=0)
    steadiness = static_power / (moving_power + 1e-30)
    bin_count = min(TUNING.most_bins, int(np.count_nonzero(static_power)) // 2)
    bins = np.argsort(-steadiness)[:bin_count]
    if len(bins) < TUNING.least_bins or np.ptp(bins) < TUNING.least_span * len(static):
        return np.zeros(len(moving), dtype=moving.dtype)

    relative = moving[:, bins] / static[bins]
    jitter = median(relative.real) + 1j * median(relative.imag)
    residual = variance(relative.T - jitter) / (variance(relative.T) + 1e-30)
    if median(residual) < TUNING.max_residual and variance(jitter) < TUNING.max_jitter**2:
        return jitter
    return np.zeros_like(jitter)

"""Removal of static clutter, and of the jitter that all static echoes share."""

import numpy as np

from rangevital.dsp.arrays import Complex
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.summaries import median, variance

_STEADY_CELLS = 12
_LARGEST_JITTER = 0.02  # RMS; ten times an X4's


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

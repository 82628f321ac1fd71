"""The Optimized Cost (OC) arc fit, and the measures that judge a fit: Gouveia et al. (2021), sections 2.1 and 3.2."""

from dataclasses import dataclass

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.circle_fit import NO_CIRCLE, Circle, is_one_point
from rangevital.dsp.jit import inlined, summing_kernel
from rangevital.dsp.tuning import Tuning
from rangevital.errors import SettingsError


@dataclass(frozen=True)
class ArcFitTuning(Tuning):
    """The paper's thresholds are in its receiver's unit. Public recordings of that receiver spread by 6.6e-4."""

    failed_clearance: float = 0.6  # spreads; the paper's 4e-4
    critical_clearance: float = 1.2  # spreads; the paper's 8e-4
    printed_samples: int = 1000  # in the paper's window, for which its weight of continuity holds


TUNING = ArcFitTuning()

FAILED_CLEARANCE = TUNING.failed_clearance
CRITICAL_CLEARANCE = TUNING.critical_clearance


@takes_arrays(1)
def fit_arc_centre(
    iq: Complex, *, scale: float = 3.5, candidates: int = 200, previous: complex | None = None, continuity: float = 1.0
) -> Circle:
    """Choose the best centre on a ring around the samples: Eqs. (1) to (6).

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.
    scale : float
        A_W, the ring's radius over the cloud's spread. It must exceed 1, so that the centre stays outside the cloud.
    candidates : int
        The number of centres on the ring.
    previous : complex, optional
        The centre of the stretch before.
    continuity : float
        α, the weight of the distance from `previous`, as if there were the paper's 1000 samples.

    Returns
    -------
    Circle
        `centre` and `radius` in the unit of `iq`; NaN for identical points. The radius is not the true one.
    """
    require_samples(iq, 3, "The OC fit")
    if not (scale > 1 and candidates >= 3 and continuity >= 0):
        raise SettingsError(
            f"The OC fit cannot work with scale {scale:g}, {candidates} candidates and continuity {continuity:g}. "
            "Give a scale above 1, at least 3 candidates and a continuity of 0 or more."
        )
    middle, spread = _middle_and_spread(iq)
    if is_one_point(middle, spread):
        return NO_CIRCLE
    points = (iq.astype(np.complex128) - middle) / spread
    ring = scale * np.exp(2j * np.pi * np.arange(candidates) / candidates).astype(np.complex128)
    cost, radius = _ring_costs(points.real.copy(), points.imag.copy(), ring)
    if previous is not None:
        jump = np.abs(ring - (previous - middle) / spread)
        cost += continuity / TUNING.printed_samples * jump**2
    best = cost.argmin()
    return Circle(complex(middle + spread * ring[best]), float(spread * radius[best]))


@summing_kernel
def _ring_costs(x: Real, y: Real, ring: Complex) -> tuple[Real, Real]:
    """Return for each centre the mean squared deviation of the points' distances from their median, and that median.

    Sorting all distances would take most of the time. The median changes smoothly along the ring, so only those near
    its extrapolated value are ranked. The search widens until it holds the median, so its widths affect only speed.
    """
    count = len(x)
    lower_middle = (count - 1) // 2
    upper_middle = count // 2
    cost = np.empty(len(ring))
    radius = np.empty(len(ring))
    distance = np.empty(count)
    near = np.empty(count + 1)
    for k in range(len(ring)):
        centre_x = ring[k].real
        centre_y = ring[k].imag
        for at in range(count):
            distance[at] = np.sqrt((x[at] - centre_x) ** 2 + (y[at] - centre_y) ** 2)

        guess = 0.0
        if k > 1:
            guess = 2 * radius[k - 1] - radius[k - 2]
        spacing = 1.001 * abs(ring[k] - ring[k - 1])
        for width in (spacing / 8, 2 * spacing, np.inf):
            below = 0
            kept = 0
            for at in range(count):
                # Every distance is written, and kept only by advancing the index: a branch would be slower.
                near[kept] = distance[at]
                below += int(distance[at] < guess - width)
                kept += int((distance[at] >= guess - width) & (distance[at] <= guess + width))
            if below <= lower_middle and upper_middle < below + kept:
                break
        radius[k] = 0
        for rank in range(lower_middle, upper_middle + 1):
            radius[k] += _select(near, kept, rank - below) / (upper_middle - lower_middle + 1)

        total = 0.0
        for at in range(count):
            total += (distance[at] - radius[k]) ** 2
        cost[k] = total / count
    return cost, radius


@inlined
def _select(values: Real, count: int, rank: int) -> float:
    """Return what sorting the first `count` values would put at `rank`, by Hoare's selection. It reorders them."""
    first = 0
    last = count - 1
    while first < last:
        pivot = values[rank]
        left = first
        right = last
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            first = left
        if rank < left:
            last = right
    return values[rank]


@takes_arrays(1)
def centre_clearance(iq: Complex, centre: complex) -> float:
    """Return d_min, the distance from a fitted centre to the nearest sample, over the cloud's spread.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit. Their spread is the median distance from their median.
    centre : complex
        The fitted centre, in the same unit.

    Returns
    -------
    float
        Under 0.6 the fit has failed, for its centre is in the cloud, and under 1.2 it is critical. NaN for identical
        points or no centre.
    """
    require_samples(iq, 3, "The clearance of a centre")
    middle, spread = _middle_and_spread(iq)
    if is_one_point(middle, spread):
        return np.nan
    return float(np.abs(iq - centre).min() / spread)


@takes_arrays(1)
def centre_stability(centres: Complex) -> float:
    """Return σ(Δ_C), the standard deviation of the steps between consecutive centres.

    Parameters
    ----------
    centres : complex array, shape (stretch,)
        Fitted centres, as from `track_offset`. Those that are NaN are left out.

    Returns
    -------
    float
        In the unit of `centres`.
    """
    found = centres[np.isfinite(centres)]
    require_samples(found, 3, "The stability of centres")
    return float(np.diff(found).std())


def _middle_and_spread(iq: Complex) -> tuple[complex, float]:
    middle = complex(np.median(iq.real), np.median(iq.imag))
    return middle, float(np.median(np.abs(iq - middle)))

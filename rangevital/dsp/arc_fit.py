"""The Optimized Cost (OC) arc fit, and the measures that judge a fit: Gouveia et al. (2021), sections 2.1 and 3.2."""

import numpy as np

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.circle_fit import NO_CIRCLE, Circle, is_one_point
from rangevital.dsp.jit import summing_kernel
from rangevital.errors import SettingsError

# The paper's thresholds of 4e-4 and 8e-4 are in its receiver's unit. Public recordings of that receiver have a
# spread of 6.6e-4, which gives these in spreads.
FAILED_CLEARANCE, CRITICAL_CLEARANCE = 0.6, 1.2
_PRINTED_SAMPLES = 1000


@takes_arrays(1)
def fit_arc_centre(
    iq: Complex, *, scale: float = 3.5, candidates: int = 200, previous: complex | None = None, continuity: float = 1.0
) -> Circle:
    """Choose the best of `candidates` centres on a ring around the samples (time,): Eqs. (1) to (6).

    The ring is `scale` (A_W) times the cloud's spread, so the centre stays outside the cloud, but the radius is not the
    true one. `continuity` (α) weighs the distance from the `previous` centre as if there were the paper's 1000 samples.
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
    ring = scale * np.exp(2j * np.pi * np.arange(candidates) / candidates).astype(np.complex128)
    cost, radius = _ring_costs((iq.astype(np.complex128) - middle) / spread, ring)
    if previous is not None:
        cost += continuity / _PRINTED_SAMPLES * np.abs(ring - (previous - middle) / spread) ** 2
    best = cost.argmin()
    return Circle(complex(middle + spread * ring[best]), float(spread * radius[best]))


@summing_kernel
def _ring_costs(points: Complex, ring: Complex) -> tuple[Real, Real]:
    """The median distance changes smoothly along the ring, so it is first sought only near where it is due."""
    count, cost, radius = len(points), np.empty(len(ring)), np.empty(len(ring))
    x, y, distance, near = points.real.copy(), points.imag.copy(), np.empty(count), np.empty(count + 1)
    for k in range(len(ring)):
        cx, cy, reach = ring[k].real, ring[k].imag, 1.001 * abs(ring[k] - ring[k - 1])
        for at in range(count):
            distance[at] = np.sqrt((x[at] - cx) ** 2 + (y[at] - cy) ** 2)
        guess = 2 * radius[k - 1] - radius[k - 2] if k > 1 else 0.0
        for width in (reach / 8, 2 * reach, np.inf):
            below = kept = 0
            for at in range(count):
                near[kept] = distance[at]
                below += distance[at] < guess - width
                kept += (distance[at] >= guess - width) & (distance[at] <= guess + width)
            if below <= (count - 1) // 2 and count // 2 < below + kept:
                break
        middle = np.sort(near[:kept])
        radius[k] = (middle[(count - 1) // 2 - below] + middle[count // 2 - below]) / 2
        total = 0.0
        for at in range(count):
            total += (distance[at] - radius[k]) ** 2
        cost[k] = total / count
    return cost, radius


@takes_arrays(1)
def centre_clearance(iq: Complex, centre: complex) -> float:
    """Return d_min, the distance from `centre` to the nearest of the samples (time,), over the cloud's spread.

    The spread is the median distance from the cloud's median. Under 0.6 the fit has failed, for its centre is in the
    cloud, and under 1.2 it is critical. NaN for identical points or no centre.
    """
    require_samples(iq, 3, "The clearance of a centre")
    middle, spread = _middle_and_spread(iq)
    return np.nan if is_one_point(middle, spread) else float(np.abs(iq - centre).min() / spread)


@takes_arrays(1)
def centre_stability(centres: Complex) -> float:
    """Return σ(Δ_C), the standard deviation of the steps between consecutive centres. NaN ones are left out."""
    found = centres[np.isfinite(centres)]
    require_samples(found, 3, "The stability of centres")
    return float(np.diff(found).std())


def _middle_and_spread(iq: Complex) -> tuple[complex, float]:
    middle = complex(np.median(iq.real), np.median(iq.imag))
    return middle, float(np.median(np.abs(iq - middle)))

"""Circle fits: Mercuri et al. (2022), sections 2.4 and 2.5, and the rivals of Gouveia et al. (2021)."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays

_FLATTEST = 1e6  # A radius this many times the cloud's size is a straight line.


class Circle(NamedTuple):
    """A fitted circle, in the samples' unit. Both fields are NaN for collinear or identical points."""

    centre: complex
    radius: float


NO_CIRCLE = Circle(complex(np.nan, np.nan), np.nan)


def is_one_point(place: complex, size: float) -> bool:
    """Tell whether a cloud of this size at this place is mere rounding."""
    return size <= 1e-12 * abs(place)


def standardise(iq: Complex) -> tuple[Complex, complex, float]:
    """Return the samples with mean 0 and RMS 1, and the mean and size that they had. Identical points have size 0."""
    points = iq.astype(np.complex128)
    mean, size = complex(points.mean()), float(points.std())
    return (points - mean, mean, 0.0) if is_one_point(mean, size) else ((points - mean) / size, mean, size)


@takes_arrays(1)
def fit_circle_kasa(iq: Complex) -> Circle:
    """Fit `|x|² + b·x + c = 0` to the samples (time,) by least squares. On a short, thick arc it shrinks into it."""
    require_samples(iq, 3, "A circle fit")
    points, mean, size = standardise(iq)
    if not size:
        return NO_CIRCLE
    design = np.stack([points.real, points.imag], axis=1)
    solution, _, rank, _ = np.linalg.lstsq(design, (np.abs(points) ** 2 - 1) / 2, rcond=1 / _FLATTEST)
    centre = complex(*solution)
    return Circle(mean + size * centre, size * float(np.hypot(abs(centre), 1))) if rank == 2 else NO_CIRCLE


@takes_arrays(1)
def fit_circle_algebraic(iq: Complex) -> Circle:
    """Fit `a |x|² + b·x + c = 0` to the samples (time,) by least squares: Eqs. (6) to (9).

    The paper leaves the scale of (a, b, c) open. Taubin's choice is used, which does not shrink the circle on a
    short arc and does not depend on the plane's origin, scale or rotation.
    """
    require_samples(iq, 3, "A circle fit")
    points, mean, size = standardise(iq)
    if not size:
        return NO_CIRCLE
    design = np.stack([(np.abs(points) ** 2 - 1) / 2, points.real, points.imag])
    a, b1, b2 = np.linalg.eigh(design @ design.T)[1][:, 0]
    if abs(a) < 1 / _FLATTEST:
        return NO_CIRCLE
    centre = -complex(b1, b2) / a
    return Circle(mean + size * centre, size * float(np.hypot(abs(centre), 1)))


@takes_arrays(1)
def fit_circle_geometric(iq: Complex, *, iterations: int = 50) -> Circle:
    """Minimise the samples' distances from the circle, Eqs. (11) and (12), starting from the algebraic fit.

    For any centre the best radius is the mean distance, so Gauss-Newton steps move the centre alone.
    """
    centre, radius = fit_circle_algebraic(iq)
    if np.isnan(radius):
        return NO_CIRCLE
    points, size = iq.astype(np.complex128), float(iq.std())
    distance = np.abs(points - centre)
    for _ in range(iterations):
        outward = (points - centre) / np.maximum(distance, 1e-12 * size)
        outward -= outward.mean()
        jacobian = np.stack([outward.real, outward.imag])
        move = complex(*np.linalg.lstsq(jacobian @ jacobian.T, jacobian @ (distance - distance.mean()))[0])
        while (trial := np.abs(points - centre - move)).var() > distance.var() and abs(move) > 1e-6 * size:
            move /= 2
        centre, distance = centre + move, trial
        if abs(move) <= 1e-6 * size:
            break
    return Circle(centre, float(distance.mean())) if distance.mean() < _FLATTEST * size else NO_CIRCLE


@takes_arrays(1)
def fit_circle_levenberg_marquardt(iq: Complex, *, start: complex | None = None) -> Circle:
    """Minimise the same distances as `fit_circle_geometric` by Levenberg-Marquardt, from the centre `start`.

    Without a `start` it is the algebraic centre. From the wrong side of a flat arc, the centre runs far away.
    """
    algebraic = fit_circle_algebraic(iq)
    start = algebraic.centre if start is None else start
    if np.isnan(algebraic.radius) or np.isnan(start):
        return NO_CIRCLE
    points, mean, size = standardise(iq)
    guess = (start - mean) / size

    def misfit(circle: Real) -> Real:
        return np.abs(points - complex(*circle[:2])) - circle[2]

    def jacobian(circle: Real) -> Real:
        inward = np.exp(1j * np.angle(complex(*circle[:2]) - points))
        return np.stack([inward.real, inward.imag, -np.ones(len(points))], axis=1)

    first = [guess.real, guess.imag, np.abs(points - guess).mean()]
    x, y, radius = optimize.least_squares(misfit, first, jacobian, method="lm").x
    return Circle(mean + size * complex(x, y), size * float(radius)) if radius < _FLATTEST else NO_CIRCLE

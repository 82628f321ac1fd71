"""Circle fits: Mercuri et al. (2022), sections 2.4 and 2.5, and the rivals of Gouveia et al. (2021)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import inlined, summing_kernel
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class CircleFitTuning(Tuning):
    """Numerical limits of the fits. A cloud's size is its RMS distance from its mean."""

    max_radius: float = 1e6  # cloud sizes; a larger circle is a straight line
    least_size: float = 1e-12  # of the cloud's distance from the origin; a smaller cloud is mere rounding
    settled_step: float = 1e-6  # cloud sizes; a smaller step of the centre ends the iteration
    max_iterations: int = 50  # in `fit_circles`, as in `fit_circle_geometric` by default


TUNING = CircleFitTuning()

# Compiled kernels cannot read a dataclass.
_MAX_RADIUS = TUNING.max_radius
_LEAST_SIZE = TUNING.least_size
_SETTLED_STEP = TUNING.settled_step

_JACOBI_STEPS = 18  # six sweeps; four reach the rounding error
_NEGLIGIBLE = 1e-20  # of the diagonal; a smaller element needs no rotation


class Circle(NamedTuple):
    """A fitted circle, in the samples' unit. Both fields are NaN for collinear or identical points."""

    centre: complex
    radius: float


NO_CIRCLE = Circle(complex(np.nan, np.nan), np.nan)


def is_one_point(place: complex, size: float) -> bool:
    """Tell whether a cloud of this size at this place is mere rounding."""
    return size <= _LEAST_SIZE * abs(place)


def standardise(iq: Complex) -> tuple[Complex, complex, float]:
    """Return the samples with mean 0 and RMS 1, and the mean and size that they had. Identical points have size 0."""
    points = iq.astype(np.complex128)
    mean = complex(points.mean())
    size = float(points.std())
    if is_one_point(mean, size):
        return points - mean, mean, 0.0
    return (points - mean) / size, mean, size


@takes_arrays(1)
def fit_circle_kasa(iq: Complex) -> Circle:
    """Fit `|x|² + b·x + c = 0` by least squares, after Kåsa. On a short, thick arc the circle shrinks into the cloud.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.

    Returns
    -------
    Circle
        `centre` and `radius` in the unit of `iq`; NaN for collinear or identical points.
    """
    require_samples(iq, 3, "A circle fit")
    points, mean, size = standardise(iq)
    if not size:
        return NO_CIRCLE
    design = np.stack([points.real, points.imag], axis=1)
    solution, _, rank, _ = np.linalg.lstsq(design, (np.abs(points) ** 2 - 1) / 2, rcond=1 / _MAX_RADIUS)
    if rank < 2:
        return NO_CIRCLE
    centre = complex(*solution)
    radius = float(np.hypot(abs(centre), 1))
    return Circle(mean + size * centre, size * radius)


@takes_arrays(1)
def fit_circle_algebraic(iq: Complex) -> Circle:
    """Fit `a |x|² + b·x + c = 0` by least squares: Eqs. (6) to (9).

    The paper leaves the scale of (a, b, c) open. Taubin's choice is used, which does not shrink the circle on a
    short arc and does not depend on the plane's origin, scale or rotation.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.

    Returns
    -------
    Circle
        `centre` and `radius` in the unit of `iq`; NaN for collinear or identical points.
    """
    require_samples(iq, 3, "A circle fit")
    return _fit_one(iq, iterations=0, geometric=False)


@takes_arrays(1)
def fit_circle_geometric(iq: Complex, *, iterations: int = 50) -> Circle:
    """Minimise the samples' distances from the circle, Eqs. (11) and (12), starting from the algebraic fit.

    For any centre the best radius is the mean distance, so Gauss-Newton steps move the centre alone.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.
    iterations : int
        The most steps to take.

    Returns
    -------
    Circle
        `centre` and `radius` in the unit of `iq`; NaN for collinear or identical points.
    """
    require_samples(iq, 3, "A circle fit")
    return _fit_one(iq, iterations=iterations, geometric=True)


@takes_arrays(2)
def fit_circles(iq: Complex, *, geometric: bool = True) -> tuple[Complex, Real]:
    """Fit a circle to each of many rows at once.

    Parameters
    ----------
    iq : complex array, shape (row, time)
        Samples in any unit.
    geometric : bool
        Fit as `fit_circle_geometric` does, or else as `fit_circle_algebraic`.

    Returns
    -------
    centres : complex ndarray, shape (row,)
        In the unit of `iq`; NaN for collinear or identical points.
    radii : ndarray, shape (row,)
        Likewise.
    """
    require_samples(iq.T, 3, "A circle fit")
    x, y, radius = _fit_rows(np.ascontiguousarray(iq, np.complex128), TUNING.max_iterations, geometric).T
    return x + 1j * y, radius


def _fit_one(iq: Complex, *, iterations: int, geometric: bool) -> Circle:
    rows = np.ascontiguousarray(iq, np.complex128)[np.newaxis]
    x, y, radius = _fit_rows(rows, iterations, geometric)[0].tolist()
    return Circle(complex(x, y), radius)


@summing_kernel
def _fit_rows(rows: Complex, iterations: int, geometric: bool) -> Real:
    """Return the centre's I and Q and the radius for each row: (row, 3)."""
    circles = np.empty((len(rows), 3))
    x = np.empty(rows.shape[1])
    y = np.empty(rows.shape[1])
    for row in range(len(rows)):
        circles[row, 0] = circles[row, 1] = circles[row, 2] = np.nan
        mean, size = _standardise_into(rows[row], x, y)
        if size <= _LEAST_SIZE * abs(mean):
            continue
        a, b_x, b_y = _taubin(x, y)
        if abs(a) < 1 / _MAX_RADIUS:
            continue
        centre_x = -b_x / a
        centre_y = -b_y / a
        radius = np.sqrt(centre_x**2 + centre_y**2 + 1)
        if geometric:
            centre_x, centre_y, radius = _gauss_newton(x, y, centre_x, centre_y, radius, iterations)
        if radius < _MAX_RADIUS:
            circles[row, 0] = mean.real + size * centre_x
            circles[row, 1] = mean.imag + size * centre_y
            circles[row, 2] = size * radius
    return circles


@inlined
def _standardise_into(points: Complex, x: Real, y: Real) -> tuple[complex, float]:
    """Fill `x` and `y` as `standardise` would, and return the mean and the size."""
    count = len(points)
    mean_x = 0.0
    mean_y = 0.0
    for at in range(count):
        mean_x += points[at].real / count
        mean_y += points[at].imag / count
    energy = 0.0
    for at in range(count):
        x[at] = points[at].real - mean_x
        y[at] = points[at].imag - mean_y
        energy += x[at] ** 2 + y[at] ** 2
    size = np.sqrt(energy / count)
    for at in range(count):
        x[at] /= size
        y[at] /= size
    return complex(mean_x, mean_y), size


@inlined
def _taubin(x: Real, y: Real) -> tuple[float, float, float]:
    """Return the unit vector (a, b_x, b_y) that minimises `a z + b_x x + b_y y`, where z = (x² + y² − 1) / 2."""
    zz = zx = zy = xx = xy = yy = 0.0  # sums of products
    for at in range(len(x)):
        z = (x[at] ** 2 + y[at] ** 2 - 1) / 2
        zz += z * z
        zx += z * x[at]
        zy += z * y[at]
        xx += x[at] ** 2
        xy += x[at] * y[at]
        yy += y[at] ** 2
    return _least_eigenvector(zz, xx, yy, zx, zy, xy)


@inlined
def _least_eigenvector(aa: float, bb: float, cc: float, ab: float, ac: float, bc: float) -> tuple[float, float, float]:
    """Return the eigenvector of the least eigenvalue of a symmetric 3 × 3 matrix, by Jacobi's rotations.

    Each step turns the axes a and b so that `ab` vanishes, and then renames the axes in a cycle. This is as exact as
    `numpy.linalg.eigh`, which takes a second to compile.
    """
    a = (1.0, 0.0, 0.0)
    b = (0.0, 1.0, 0.0)
    c = (0.0, 0.0, 1.0)
    for _ in range(_JACOBI_STEPS):
        tan = 0.0
        if abs(ab) > _NEGLIGIBLE * (abs(aa) + abs(bb)):
            cot_twice = (bb - aa) / (2 * ab)
            tan = 1 / (cot_twice + math.copysign(math.sqrt(cot_twice * cot_twice + 1), cot_twice))
        cos = 1 / math.sqrt(tan * tan + 1)
        sin = tan * cos
        turned_a = (cos * a[0] - sin * b[0], cos * a[1] - sin * b[1], cos * a[2] - sin * b[2])
        turned_b = (sin * a[0] + cos * b[0], sin * a[1] + cos * b[1], sin * a[2] + cos * b[2])
        a, b, c = turned_b, c, turned_a
        aa, bb, cc = bb + tan * ab, cc, aa - tan * ab
        ab, ac, bc = sin * ac + cos * bc, 0.0, cos * ac - sin * bc
    if aa <= bb and aa <= cc:
        return a
    if bb <= cc:
        return b
    return c


@inlined
def _gauss_newton(
    x: Real, y: Real, centre_x: float, centre_y: float, radius: float, iterations: int
) -> tuple[float, float, float]:
    """Return the centre and radius after damped Gauss-Newton steps: a step is halved until the fit improves."""
    radius, misfit, step_x, step_y = _gauss_newton_step(x, y, centre_x, centre_y, radius)
    for _ in range(iterations):
        while True:
            trial = _gauss_newton_step(x, y, centre_x + step_x, centre_y + step_y, radius)
            trial_misfit = trial[1]
            if not (trial_misfit > misfit and np.hypot(step_x, step_y) > _SETTLED_STEP):
                break
            step_x /= 2
            step_y /= 2
        centre_x += step_x
        centre_y += step_y
        has_settled = np.hypot(step_x, step_y) <= _SETTLED_STEP
        radius, misfit, step_x, step_y = trial
        if has_settled:
            break
    return centre_x, centre_y, radius


@summing_kernel
def _gauss_newton_step(
    x: Real, y: Real, centre_x: float, centre_y: float, rough_radius: float
) -> tuple[float, float, float, float]:
    """Return the mean and variance of the distances from a centre, and the centre's next step in x and y.

    The step regresses each point's radial error e on its direction (u, v) from the centre.
    """
    # From a far centre all distances and directions are alike. Taking out what they share keeps the sums precise.
    scale = 1 / np.sqrt(max(centre_x**2 + centre_y**2, 1.0))
    sum_u = sum_v = sum_e = 0.0
    uu = uv = vv = ue = ve = ee = 0.0  # sums of products
    for at in range(len(x)):
        distance = np.sqrt((x[at] - centre_x) ** 2 + (y[at] - centre_y) ** 2)
        inverse = 1 / max(distance, 1e-12)
        u = (x[at] - centre_x) * inverse + centre_x * scale
        v = (y[at] - centre_y) * inverse + centre_y * scale
        e = distance - rough_radius
        sum_u += u
        sum_v += v
        sum_e += e
        uu += u * u
        uv += u * v
        vv += v * v
        ue += u * e
        ve += v * e
        ee += e * e

    # The normal equations need the sums of products about the means.
    count = len(x)
    uu -= sum_u * sum_u / count
    uv -= sum_u * sum_v / count
    vv -= sum_v * sum_v / count
    ue -= sum_u * sum_e / count
    ve -= sum_v * sum_e / count
    ridge = 1e-15 * (uu + vv) + 1e-300
    determinant = (uu + ridge) * (vv + ridge) - uv**2 + 1e-300
    step_x = ((vv + ridge) * ue - uv * ve) / determinant
    step_y = ((uu + ridge) * ve - uv * ue) / determinant
    mean_error = sum_e / count
    return rough_radius + mean_error, ee / count - mean_error**2, step_x, step_y


@takes_arrays(1)
def fit_circle_levenberg_marquardt(iq: Complex, *, start: complex | None = None) -> Circle:
    """Minimise the same distances as `fit_circle_geometric`, by Levenberg-Marquardt.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.
    start : complex, optional
        The first centre; by default the algebraic one. From the wrong side of a flat arc, the centre runs far away.

    Returns
    -------
    Circle
        `centre` and `radius` in the unit of `iq`; NaN for collinear or identical points.
    """
    algebraic = fit_circle_algebraic(iq)
    if start is None:
        start = algebraic.centre
    if np.isnan(algebraic.radius) or np.isnan(start):
        return NO_CIRCLE
    points, mean, size = standardise(iq)

    def misfit(circle: Real) -> Real:
        return np.abs(points - complex(*circle[:2])) - circle[2]

    def jacobian(circle: Real) -> Real:
        inward = np.exp(1j * np.angle(complex(*circle[:2]) - points))
        return np.stack([inward.real, inward.imag, -np.ones(len(points))], axis=1)

    first_centre = (start - mean) / size
    first_circle = [first_centre.real, first_centre.imag, np.abs(points - first_centre).mean()]
    x, y, radius = optimize.least_squares(misfit, first_circle, jacobian, method="lm").x
    if radius < _MAX_RADIUS:
        return Circle(mean + size * complex(x, y), size * float(radius))
    return NO_CIRCLE

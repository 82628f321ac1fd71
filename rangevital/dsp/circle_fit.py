"""Circle fits: Mercuri et al. (2022), sections 2.4 and 2.5, and the rivals of Gouveia et al. (2021)."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import kernel, summing_kernel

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
    return _fit(iq, 0)


@takes_arrays(1)
def fit_circle_geometric(iq: Complex, *, iterations: int = 50) -> Circle:
    """Minimise the samples' distances from the circle, Eqs. (11) and (12), starting from the algebraic fit.

    For any centre the best radius is the mean distance, so Gauss-Newton steps move the centre alone.
    """
    require_samples(iq, 3, "A circle fit")
    return _fit(iq, iterations, geometric=True)


@takes_arrays(2)
def fit_circles(iq: Complex, *, geometric: bool = True) -> tuple[Complex, Real]:
    """Return the centres and radii of `fit_circle_geometric` or `fit_circle_algebraic` for many rows (row, time)."""
    require_samples(iq.T, 3, "A circle fit")
    x, y, radius = _fit_rows(np.ascontiguousarray(iq, np.complex128), 50, geometric).T
    return x + 1j * y, radius


def _fit(iq: Complex, iterations: int, geometric: bool = False) -> Circle:
    x, y, radius = _fit_rows(np.ascontiguousarray(iq, np.complex128)[np.newaxis], iterations, geometric)[0].tolist()
    return Circle(complex(x, y), radius)


@kernel
def _fit_rows(rows: Complex, iterations: int, geometric: bool) -> Real:
    count = rows.shape[1]
    circles, x, y = np.full((len(rows), 3), np.nan), np.empty(count), np.empty(count)
    for row in range(len(rows)):
        mean, size = _standardise(rows[row], x, y)
        if size <= 1e-12 * abs(mean):
            continue
        a, b1, b2 = _taubin(x, y)
        if abs(a) < 1 / _FLATTEST:
            continue
        cx, cy = -b1 / a, -b2 / a
        radius = np.sqrt(cx**2 + cy**2 + 1)
        if geometric:
            radius, misfit, dx, dy = _gauss_newton(x, y, cx, cy, radius)
            for _ in range(iterations):
                trial = _gauss_newton(x, y, cx + dx, cy + dy, radius)
                while trial[1] > misfit and np.hypot(dx, dy) > 1e-6:
                    dx, dy = dx / 2, dy / 2
                    trial = _gauss_newton(x, y, cx + dx, cy + dy, radius)
                cx, cy, has_settled = cx + dx, cy + dy, np.hypot(dx, dy) <= 1e-6
                radius, misfit, dx, dy = trial
                if has_settled:
                    break
        if radius < _FLATTEST:
            circles[row, 0], circles[row, 1] = mean.real + size * cx, mean.imag + size * cy
            circles[row, 2] = size * radius
    return circles


@summing_kernel
def _standardise(points: Complex, x: Real, y: Real) -> tuple[complex, float]:
    """Fill `x` and `y` as `standardise` would."""
    count, mean_x, mean_y, power = len(points), 0.0, 0.0, 0.0
    for at in range(count):
        mean_x += points[at].real / count
        mean_y += points[at].imag / count
    for at in range(count):
        x[at], y[at] = points[at].real - mean_x, points[at].imag - mean_y
        power += x[at] ** 2 + y[at] ** 2
    size = np.sqrt(power / count)
    for at in range(count):
        x[at], y[at] = x[at] / size, y[at] / size
    return complex(mean_x, mean_y), size


@summing_kernel
def _taubin(x: Real, y: Real) -> tuple[float, float, float]:
    zz = zx = zy = xx = xy = yy = 0.0
    for at in range(len(x)):
        z = (x[at] ** 2 + y[at] ** 2 - 1) / 2
        zz, zx, zy = zz + z * z, zx + z * x[at], zy + z * y[at]
        xx, xy, yy = xx + x[at] ** 2, xy + x[at] * y[at], yy + y[at] ** 2
    least = np.linalg.eigh(np.array(((zz, zx, zy), (zx, xx, xy), (zy, xy, yy))))[1]
    return least[0, 0], least[1, 0], least[2, 0]


@summing_kernel
def _gauss_newton(x: Real, y: Real, cx: float, cy: float, near: float) -> tuple[float, float, float, float]:
    """Return the mean and variance of the distances from a centre, and its next step. The mean is `near` that."""
    u = v = e = uu = uv = vv = ue = ve = ee = 0.0
    scale = 1 / np.sqrt(max(cx**2 + cy**2, 1.0))  # Far from the centre, all directions are alike: keep what differs.
    for at in range(len(x)):
        distance = np.sqrt((x[at] - cx) ** 2 + (y[at] - cy) ** 2)
        inverse = 1 / max(distance, 1e-12)
        du, dv, de = (x[at] - cx) * inverse + cx * scale, (y[at] - cy) * inverse + cy * scale, distance - near
        u, v, e, ee = u + du, v + dv, e + de, ee + de * de
        uu, uv, vv, ue, ve = uu + du * du, uv + du * dv, vv + dv * dv, ue + du * de, ve + dv * de
    n = len(x)
    uu, uv, vv, ue, ve = uu - u * u / n, uv - u * v / n, vv - v * v / n, ue - u * e / n, ve - v * e / n
    ridge = 1e-15 * (uu + vv) + 1e-300
    det = (uu + ridge) * (vv + ridge) - uv**2 + 1e-300
    return near + e / n, ee / n - (e / n) ** 2, ((vv + ridge) * ue - uv * ve) / det, ((uu + ridge) * ve - uv * ue) / det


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

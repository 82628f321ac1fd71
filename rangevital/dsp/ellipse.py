"""Ellipse fits, I/Q imbalance, and the movements that draw a full ellipse: Gouveia et al. (2018), section III-B."""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Mask
from rangevital.dsp.checks import require_samples
from rangevital.dsp.circle import NO_CIRCLE, is_one_point

_WIDEST_GAP_RAD = np.pi / 4
_THIN = 0.15  # RMS distance from the ellipse, over its radius
_ACROSS = 0.85  # share of the spread that is radial; mere noise has 0.71
_WORST_GAIN, _WORST_PHASE_RAD = 1.6, np.radians(30)  # Beyond a receiver's imbalance, it is a loop of two reflectors.
_MOVEMENT_SPREADS = 2.0


class Ellipse(NamedTuple):
    """I = radius cos θ and Q = gain radius sin(θ + phase_rad), around `centre`. All NaN if the points fix none."""

    centre: complex
    radius: float
    gain: float
    phase_rad: float


NO_ELLIPSE = Ellipse(NO_CIRCLE.centre, np.nan, np.nan, np.nan)


def fit_ellipse(iq: Complex) -> Ellipse:
    """Fit an ellipse to the samples (time,) by least squares.

    The conic `a I² + b I Q + c Q² + …` is held to `4 a c − b² = 1`, Fitzgibbon's constraint, so it is no hyperbola.
    """
    require_samples(iq, 6, "An ellipse fit")
    mean, size = complex(iq.mean(dtype=np.complex128)), float(iq.std())
    if is_one_point(mean, size):
        return NO_ELLIPSE
    points = (iq.astype(np.complex128) - mean) / size
    if 1 - abs(np.mean(points**2)) / np.mean(np.abs(points) ** 2) < 1e-10 or len(np.unique(points)) < 5:
        return NO_ELLIPSE
    x, y = points.real, points.imag
    square, linear = np.stack([x * x, x * y, y * y]), np.stack([x, y, np.ones_like(x)])
    # The best linear terms follow from the square ones, which leaves a 3 × 3 eigenproblem.
    to_linear = -np.linalg.solve(linear @ linear.T, linear @ square.T)
    residual = square + to_linear.T @ linear
    constraint = np.array([[0, 0, 2], [0, -1, 0], [2, 0, 0]])
    vectors = np.linalg.eig(np.linalg.solve(constraint, residual @ residual.T))[1].real
    a, b, c = best = max(vectors.T, key=lambda vector: vector @ constraint @ vector)
    d, e, f = to_linear @ best
    if (determinant := 4 * a * c - b * b) <= 1e-12:
        return NO_ELLIPSE
    centre = complex(b * e - 2 * c * d, b * d - 2 * a * e) / determinant
    radius_squared = -(f + (d * centre.real + e * centre.imag) / 2) * 4 * c / determinant
    if radius_squared <= 0:
        return NO_ELLIPSE
    phase_rad = np.arcsin(-b / (2 * a * np.sqrt(c / a)))
    return Ellipse(mean + size * centre, size * float(np.sqrt(radius_squared)), float(np.sqrt(a / c)), float(phase_rad))


def correct_imbalance(iq: Complex, ellipse: Ellipse) -> Complex:
    """Subtract the ellipse's centre and undo its gain and phase imbalance, which makes it a circle around 0."""
    points = iq - ellipse.centre
    upright = points.imag / ellipse.gain - points.real * np.sin(ellipse.phase_rad)
    return points.real + 1j * upright / np.cos(ellipse.phase_rad)


def lies_on(iq: Complex, ellipse: Ellipse) -> bool:
    """Tell whether the samples keep close to the ellipse, and do not run across it."""
    if np.isnan(ellipse.radius):
        return False
    on_unit_circle = correct_imbalance(iq, ellipse) / ellipse.radius
    off = np.abs(on_unit_circle) - 1
    return bool(np.sqrt(np.mean(off**2)) < _THIN and off.std() <= _ACROSS * on_unit_circle.std())


def is_full(iq: Complex, ellipse: Ellipse) -> bool:
    """Tell whether the samples go all the way round the ellipse, and a receiver could have made its shape."""
    if not (1 / _WORST_GAIN < ellipse.gain < _WORST_GAIN and abs(ellipse.phase_rad) < _WORST_PHASE_RAD):
        return False
    angle_rad = np.sort(np.angle(correct_imbalance(iq, ellipse)))
    widest_gap_rad = np.diff(angle_rad, append=angle_rad[0] + 2 * np.pi).max()
    return bool(widest_gap_rad < _WIDEST_GAP_RAD) and lies_on(iq, ellipse)


def detect_movement(iq: Complex, *, frame_rate_hz: float, length_s: float = 4.0) -> Mask:
    """Mark the frames of the samples (time,) in which a movement draws a full ellipse.

    The paper leaves this detector open. A stretch of `length_s` counts if it spreads twice as far as the calm quarter
    of all stretches, which only breathe, and lies on a thin ellipse without a gap of 45°. The echo of a waving arm
    fills its ellipse, and does not count.
    """
    require_samples(iq, 6, "The movement detector")
    length = int(np.clip(round(length_s * frame_rate_hz), 6, len(iq)))
    starts = np.unique(np.append(np.arange(0, len(iq) - length, max(1, length // 4)), len(iq) - length))
    spreads = np.array([iq[start : start + length].std() for start in starts])
    moving = np.zeros(len(iq), dtype=bool)
    for start in starts[spreads > _MOVEMENT_SPREADS * np.quantile(spreads, 0.25)]:
        points = iq[start : start + length]
        moving[start : start + length] |= is_full(points, fit_ellipse(points))
    return moving

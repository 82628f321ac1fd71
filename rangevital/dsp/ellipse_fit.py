"""Ellipse fits, I/Q imbalance, and the movements that draw a full ellipse: Gouveia et al. (2018), section III-B."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from rangevital.dsp.arrays import Complex, Mask
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.circle_fit import NO_CIRCLE, standardise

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


@takes_arrays(1)
def fit_ellipse(iq: Complex) -> Ellipse:
    """Fit an ellipse to the samples (time,) by least squares. On a short arc the best conic is often no ellipse.

    The conic's residual is divided by its mean gradient, as Taubin's circle is. A fit that is forced to be an ellipse
    would shrink into every short arc.
    """
    require_samples(iq, 6, "An ellipse fit")
    points, mean, size = standardise(iq)
    if not size or 1 - abs(np.mean(points**2)) < 1e-10 or len(np.unique(points)) < 5:
        return NO_ELLIPSE
    x, y, one = points.real, points.imag, np.ones(len(points))
    terms = np.stack([x * x, x * y, y * y, x, y])
    along_x, along_y = np.stack([2 * x, y, 0 * x, one, 0 * x]), np.stack([0 * x, x, 2 * y, 0 * x, one])
    best = linalg.eigh(np.cov(terms), along_x @ along_x.T + along_y @ along_y.T)[1][:, 0]
    a, b, c, d, e = best = best / np.linalg.norm(best)
    f = -best @ terms.mean(axis=1)
    if (determinant := 4 * a * c - b * b) <= 1e-12:
        return NO_ELLIPSE
    centre = complex(b * e - 2 * c * d, b * d - 2 * a * e) / determinant
    radius_squared = -(f + (d * centre.real + e * centre.imag) / 2) * 4 * c / determinant
    if radius_squared <= 0:
        return NO_ELLIPSE
    phase_rad = np.arcsin(-b / (2 * a * np.sqrt(c / a)))
    return Ellipse(mean + size * centre, size * float(np.sqrt(radius_squared)), float(np.sqrt(a / c)), float(phase_rad))


@takes_arrays()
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


@takes_arrays(1)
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

"""Ellipse fits, I/Q imbalance, and the movements that draw a full ellipse: Gouveia et al. (2018), section III-B."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.circle_fit import NO_CIRCLE, standardise
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class EllipseFitTuning(Tuning):
    """When samples draw a full ellipse, and when that is a movement."""

    max_scatter: float = 0.15  # RMS distance from the ellipse, over its radius; empirical
    max_radial_share: float = 0.85  # of the spread; mere noise has 0.71
    max_gap_deg: float = 45.0  # without samples, in an ellipse that counts as full; empirical
    max_gain: float = 1.6  # of Q over I, or its inverse; beyond a receiver's imbalance it is a loop of two reflectors
    max_phase_deg: float = 30.0  # of imbalance; likewise
    calm_quantile: float = 0.25  # The calmest quarter of the stretches only breathe.
    movement_spread: float = 2.0  # times the spread of those calm stretches; empirical
    starts_per_stretch: int = 4  # Stretches overlap, so that one of them fits the movement.


TUNING = EllipseFitTuning()


class Ellipse(NamedTuple):
    """I = radius cos θ and Q = gain radius sin(θ + phase_rad), around `centre`. All NaN if the points fix none."""

    centre: complex
    radius: float
    gain: float
    phase_rad: float


NO_ELLIPSE = Ellipse(NO_CIRCLE.centre, np.nan, np.nan, np.nan)


@takes_arrays(1)
def fit_ellipse(iq: Complex) -> Ellipse:
    """Fit an ellipse by least squares. On a short arc the best conic is often no ellipse.

    The conic's residual is divided by its mean gradient, as Taubin's circle is. A fit that is forced to be an ellipse
    would shrink into every short arc.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.

    Returns
    -------
    Ellipse
        `centre` and `radius` in the unit of `iq`, and the imbalance of Q against I as `gain` and `phase_rad`. All are
        NaN if the points fix no ellipse.
    """
    require_samples(iq, 6, "An ellipse fit")
    points, mean, size = standardise(iq)
    is_collinear = 1 - abs(np.mean(points**2)) < 1e-10
    if not size or is_collinear or not _has_five_points(points):
        return NO_ELLIPSE
    a, b, c, d, e, f = _fit_conic(points.real, points.imag)
    determinant = 4 * a * c - b * b
    if determinant <= 1e-12:  # a parabola or a hyperbola
        return NO_ELLIPSE
    centre = complex(b * e - 2 * c * d, b * d - 2 * a * e) / determinant
    value_at_centre = f + (d * centre.real + e * centre.imag) / 2
    radius_squared = -value_at_centre * 4 * c / determinant
    if radius_squared <= 0:
        return NO_ELLIPSE
    return Ellipse(
        centre=mean + size * centre,
        radius=size * float(np.sqrt(radius_squared)),
        gain=float(np.sqrt(a / c)),
        phase_rad=float(np.arcsin(-b / (2 * a * np.sqrt(c / a)))),
    )


def _has_five_points(points: Complex) -> bool:
    """Five different points fix a conic. The first few samples usually hold them, which spares sorting all."""
    return len(set(points[:10])) >= 5 or len(np.unique(points)) >= 5


def _fit_conic(x: Real, y: Real) -> Real:
    """Return a to f of the conic `a x² + b x y + c y² + d x + e y + f = 0`."""
    zero = np.zeros(len(x))
    one = np.ones(len(x))
    terms = np.stack([x * x, x * y, y * y, x, y])
    gradient_x = np.stack([2 * x, y, zero, one, zero])
    gradient_y = np.stack([zero, x, 2 * y, zero, one])
    _, vectors = linalg.eigh(np.cov(terms), gradient_x @ gradient_x.T + gradient_y @ gradient_y.T)
    coefficients = vectors[:, 0] / np.linalg.norm(vectors[:, 0])
    constant = -coefficients @ terms.mean(axis=1)
    return np.append(coefficients, constant)


@takes_arrays()
def correct_imbalance(iq: Complex, ellipse: Ellipse) -> Complex:
    """Subtract an ellipse's centre and undo its gain and phase imbalance.

    Parameters
    ----------
    iq : complex array, any shape
        Samples.
    ellipse : Ellipse
        As from `fit_ellipse`, in the same unit.

    Returns
    -------
    complex ndarray, in the shape of `iq`
        The samples, with the ellipse made a circle around 0.
    """
    points = iq - ellipse.centre
    quadrature = points.imag / ellipse.gain - points.real * np.sin(ellipse.phase_rad)
    return points.real + 1j * quadrature / np.cos(ellipse.phase_rad)


def lies_on(iq: Complex, ellipse: Ellipse) -> bool:
    """Tell whether the samples keep close to the ellipse, and do not run across it."""
    if np.isnan(ellipse.radius):
        return False
    on_unit_circle = correct_imbalance(iq, ellipse) / ellipse.radius
    radial_error = np.abs(on_unit_circle) - 1
    is_close = np.sqrt(np.mean(radial_error**2)) < TUNING.max_scatter
    return bool(is_close and radial_error.std() <= TUNING.max_radial_share * on_unit_circle.std())


def is_full(iq: Complex, ellipse: Ellipse) -> bool:
    """Tell whether the samples go all the way round the ellipse, and a receiver could have made its shape."""
    has_likely_gain = 1 / TUNING.max_gain < ellipse.gain < TUNING.max_gain
    has_likely_phase = abs(ellipse.phase_rad) < np.radians(TUNING.max_phase_deg)
    if not (has_likely_gain and has_likely_phase):
        return False
    angle_rad = np.sort(np.angle(correct_imbalance(iq, ellipse)))
    widest_gap_rad = np.diff(angle_rad, append=angle_rad[0] + 2 * np.pi).max()
    return bool(widest_gap_rad < np.radians(TUNING.max_gap_deg)) and lies_on(iq, ellipse)


@takes_arrays(1)
def detect_movement(iq: Complex, *, frame_rate_hz: float, length_s: float = 4.0) -> Mask:
    """Mark the frames in which a movement draws a full ellipse.

    The paper leaves this detector open. A stretch counts if it spreads twice as far as the calm quarter of all
    stretches, which only breathe, and lies on a thin ellipse without a gap of 45°. The echo of a waving arm fills its
    ellipse, and does not count.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.
    frame_rate_hz : float
        Frames per second.
    length_s : float
        The length of a stretch.

    Returns
    -------
    bool ndarray, shape (time,)
        True in the stretches that count.
    """
    require_samples(iq, 6, "The movement detector")
    length = int(np.clip(round(length_s * frame_rate_hz), 6, len(iq)))
    last_start = len(iq) - length
    hop = max(1, length // TUNING.starts_per_stretch)
    starts = np.append(np.arange(0, last_start, hop), last_start)
    spreads = np.array([iq[start : start + length].std() for start in starts])
    calm_spread = np.quantile(spreads, TUNING.calm_quantile)
    moving = np.zeros(len(iq), dtype=bool)
    for start in starts[spreads > TUNING.movement_spread * calm_spread]:
        points = iq[start : start + length]
        if is_full(points, fit_ellipse(points)):
            moving[start : start + length] = True
    return moving

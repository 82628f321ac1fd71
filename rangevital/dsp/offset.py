"""DC offset calibration of one stretch of samples by any method, and a choice among them."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from rangevital.dsp.arc_fit import fit_arc_centre
from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.circle_fit import (
    Circle,
    fit_circle_algebraic,
    fit_circle_geometric,
    fit_circle_kasa,
    fit_circle_levenberg_marquardt,
)
from rangevital.dsp.ellipse_fit import fit_ellipse, is_full
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import variance
from rangevital.errors import unknown_name

OffsetMethod = Literal[
    "auto", "ac", "linear", "algebraic", "geometric", "none", "kasa", "taubin", "levenberg-marquardt", "oc", "arc"
]

_CIRCLE_FITS = {
    "algebraic": fit_circle_algebraic,
    "taubin": fit_circle_algebraic,
    "kasa": fit_circle_kasa,
    "geometric": fit_circle_geometric,
    "levenberg-marquardt": fit_circle_levenberg_marquardt,
}

_FIT_SMOOTH_S = 0.04  # Averages noise out of the fit, and is short against a breath.
_SHORT_ARC_RAD = 0.15  # RMS. Below this a chord is within 1 % of the arc, and the curvature is lost in noise.
_LONG, _OBLONG = 0.6, 0.3  # axes of 2 and of 1.4 to 1
_THIN_RING = 0.25  # Radial scatter over radius. A filled, round cloud has about 0.5.


class Calibrated(NamedTuple):
    """A signal whose angle follows the chest, the method that gave it, and whether that angle is true radians."""

    iq: Complex
    method: OffsetMethod
    true_angle: bool


@takes_arrays(1)
def linear_demodulation(iq: Complex) -> Real:
    """Project the samples (time,) on the long axis of their cloud: Mercuri et al. (2022), section 2.3.

    The unit is that of `iq`. The paper leaves the sign open. It is taken from the way the arc bends, as that of the
    angle about its centre.
    """
    require_samples(iq, 2, "Linear demodulation")
    points = iq - iq.mean()
    points = points * np.exp(-0.5j * np.angle(np.sum(points**2)))
    return points.real if np.sum(points.real**2 * points.imag) >= 0 else -points.real


@takes_arrays(1)
def calibrate_offset(iq: Complex, *, frame_rate_hz: float, method: OffsetMethod = "auto") -> Calibrated:
    """Remove the static offset from the samples (time,).

    `ac` subtracts the mean: Mercuri et al. (2022), Eq. (5). `linear` puts the projection on a short arc, so that its
    angle is proportional to the motion. `algebraic` or `taubin`, `kasa`, `geometric`, `levenberg-marquardt` and `oc`
    subtract the centre of a circle, Eq. (10), and `arc` that of an ellipse; where there is none, they fall back to
    `linear`. `auto` chooses by shape: `linear` for a thin, short arc, `oc` for a thick one, else `geometric`.
    """
    require_samples(iq, 3, "DC calibration")
    match method:
        case "none":
            return Calibrated(iq, method, False)
        case "ac":
            return Calibrated(iq - iq.mean(), method, False)
        case "linear":
            return Calibrated(on_short_arc(linear_demodulation(iq)), method, False)
        case "auto":
            return _calibrate_by_shape(iq, frame_rate_hz)
        case "oc":
            centre, true_angle = fit_arc_centre(iq).centre, False
        case "arc":
            ellipse = fit_ellipse(iq)
            centre, true_angle = ellipse.centre, is_full(iq, ellipse)
        case _ if method in _CIRCLE_FITS:
            circle = _CIRCLE_FITS[method](iq)
            centre, true_angle = circle.centre, _is_ring(iq, circle)
        case _:
            raise unknown_name("DC calibration", method, get_args(OffsetMethod))
    if np.isnan(centre):
        return calibrate_offset(iq, frame_rate_hz=frame_rate_hz, method="linear")
    return Calibrated(iq - centre, method, true_angle)


def on_short_arc(motion: Real) -> Complex:
    """Return a centred echo whose angle is proportional to `motion` (time,), and within half a radian of 0."""
    motion = motion - motion.mean()
    radius = 2 * float(np.abs(motion).max()) or 1.0
    return radius * np.exp(1j * motion / radius)


def _calibrate_by_shape(iq: Complex, frame_rate_hz: float) -> Calibrated:
    smoothed = smooth(iq, _FIT_SMOOTH_S * frame_rate_hz)
    # Smoothing pulls a fast-turning echo toward the centre; such an echo needs no help against noise.
    is_kept = variance(smoothed) > 0.9 * variance(iq) or variance(np.diff(smoothed)) < 0.1 * variance(np.diff(iq))
    points = smoothed if is_kept else iq
    circle = fit_circle_geometric(points, iterations=8)
    if _is_ring(points, circle):
        return Calibrated(iq - circle.centre, "geometric", True)
    about_mean = points - points.mean()
    lean = abs(np.mean(about_mean**2))
    if lean > _LONG * variance(points) or np.isnan(circle.radius):
        return calibrate_offset(iq, frame_rate_hz=frame_rate_hz, method="linear")
    # In a weak, thick arc the fitted centre falls among the samples. A round cloud is more often a blurred ring.
    is_weak_arc = lean > _OBLONG * variance(points) and not surrounds_a_centre(points)
    if is_weak_arc and np.isfinite(centre := fit_arc_centre(points, candidates=40).centre):
        return Calibrated(iq - centre, "oc", False)
    return Calibrated(iq - circle.centre, "geometric", surrounds_a_centre(points))


def surrounds_a_centre(iq: Complex) -> bool:
    """Tell whether the samples (time,) draw about half a ring or more."""
    circle = fit_circle_algebraic(iq)
    around = iq - circle.centre
    return bool(np.abs(around).std() < 0.4 * circle.radius and abs(around.mean()) < 0.65 * circle.radius)


def _is_ring(iq: Complex, circle: Circle) -> bool:
    """Tell whether the samples draw enough of a thin ring to fix its centre."""
    if np.isnan(circle.radius):
        return False
    arc_rad = variance(iq) ** 0.5 / circle.radius
    scatter = variance(np.abs(iq - circle.centre)) ** 0.5 / circle.radius
    sagitta = arc_rad**2 / 2
    return bool(arc_rad > _SHORT_ARC_RAD and scatter < min(_THIN_RING, sagitta))

"""DC offset calibration: Mercuri et al. (2022), sections 2.2 to 2.5, and a choice among them."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples
from rangevital.dsp.circle import Circle, fit_circle_algebraic, fit_circle_geometric
from rangevital.errors import unknown_name

OffsetMethod = Literal["auto", "ac", "linear", "algebraic", "geometric", "none"]

_FIT_SMOOTH_S = 0.04  # Averages noise out of the fit, and is short against a breath.
_SHORT_ARC_RAD = 0.15  # RMS. Below this a chord is within 1 % of the arc, and the curvature is lost in noise.
_THIN_RING = 0.25  # Radial scatter over radius. A filled, round cloud has about 0.5.


class Calibrated(NamedTuple):
    """A signal whose angle follows the chest, the method that gave it, and whether that angle is true radians."""

    iq: Complex
    method: OffsetMethod
    true_angle: bool


def linear_demodulation(iq: Complex) -> Real:
    """Project the samples (time,) on the long axis of their cloud: section 2.3. The unit is that of `iq`.

    The paper leaves the sign open. It is taken from the way the arc bends, as that of the angle about its centre.
    """
    require_samples(iq, 2, "Linear demodulation")
    points = iq - iq.mean()
    points = points * np.exp(-0.5j * np.angle(np.sum(points**2)))
    return points.real if np.sum(points.real**2 * points.imag) >= 0 else -points.real


def calibrate_offset(iq: Complex, *, frame_rate_hz: float, method: OffsetMethod = "auto") -> Calibrated:
    """Remove the static offset from the samples (time,).

    `ac` subtracts the mean, Eq. (5). `algebraic` and `geometric` subtract a fitted centre, Eq. (10), and fall back to
    `linear` where no circle exists. `linear` puts the projection on a short arc, so that its angle is proportional to
    the motion. `auto` chooses by shape: `linear` for a short arc or a long cloud with no hole, else `geometric`.
    """
    require_samples(iq, 3, "DC calibration")
    match method:
        case "none":
            return Calibrated(iq, method, False)
        case "ac":
            return Calibrated(iq - iq.mean(), method, False)
        case "linear":
            motion = linear_demodulation(iq)
            radius = 2 * float(np.abs(motion).max()) or 1.0
            return Calibrated(radius * np.exp(1j * motion / radius), method, False)
        case "algebraic" | "geometric":
            circle = (fit_circle_algebraic if method == "algebraic" else fit_circle_geometric)(iq)
            if np.isnan(circle.radius):
                return calibrate_offset(iq, frame_rate_hz=frame_rate_hz, method="linear")
            return Calibrated(iq - circle.centre, method, _is_ring(iq, circle))
        case "auto":
            return _calibrate_by_shape(iq, frame_rate_hz)
    raise unknown_name("DC calibration", method, ("auto", "ac", "linear", "algebraic", "geometric", "none"))


def _calibrate_by_shape(iq: Complex, frame_rate_hz: float) -> Calibrated:
    smooth = ndimage.gaussian_filter1d(iq, _FIT_SMOOTH_S * frame_rate_hz)
    # Smoothing pulls a fast-turning echo toward the centre; such an echo needs no help against noise.
    points = smooth if smooth.var() > 0.9 * iq.var() or np.diff(smooth).var() < 0.1 * np.diff(iq).var() else iq
    circle = fit_circle_geometric(points, iterations=8)
    if _is_ring(points, circle):
        return Calibrated(iq - circle.centre, "geometric", True)
    about_mean = points - points.mean()
    is_long = abs(np.mean(about_mean**2)) > 0.6 * points.var()  # axes of 2 to 1
    if is_long or np.isnan(circle.radius):
        return calibrate_offset(iq, frame_rate_hz=frame_rate_hz, method="linear")
    return Calibrated(iq - circle.centre, "geometric", False)


def _is_ring(iq: Complex, circle: Circle) -> bool:
    """Tell whether the samples draw enough of a thin ring to fix its centre."""
    if np.isnan(circle.radius):
        return False
    arc_rad = iq.std() / circle.radius
    scatter = np.abs(iq - circle.centre).std() / circle.radius
    sagitta = arc_rad**2 / 2
    return bool(arc_rad > _SHORT_ARC_RAD and scatter < min(_THIN_RING, sagitta))

"""DC offset calibration of one stretch of samples by any method, and a choice among them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import ndimage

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
from rangevital.dsp.fft import fft, ifft
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import variance
from rangevital.dsp.tuning import Tuning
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


@dataclass(frozen=True)
class OffsetCalibrationTuning(Tuning):
    """How `auto` tells the shapes of a cloud apart. Elongation is the difference of its variances over their sum."""

    fit_smoothing_s: float = 0.04  # sigma; averages noise out of the fit, and is short against a breath
    kept_variance: float = 0.9  # Smoothing that keeps this share of the variance has not shrunk the arc.
    noise_step_variance: float = 0.1  # Smoothing that keeps less of the steps' variance has removed mostly noise.
    fit_iterations: int = 8  # of the geometric fit; bounds the time
    short_arc_rad: float = 0.15  # RMS; below it a chord is within 1 % of the arc, and the curvature is lost in noise
    thin_ring_scatter: float = 0.25  # radial scatter over radius; a filled, round cloud has about 0.5
    line_elongation: float = 0.6  # axes of 2 to 1; a longer cloud is demodulated linearly
    wiener_smoothing_hz: float = 0.3  # sigma of the Doppler spectrum; wider than the spacing of breathing's side bands
    wiener_noise_quantile: float = 0.25  # of that spectrum; deep breathing fills most of the rest
    arc_elongation: float = 0.3  # axes of 1.4 to 1; a longer cloud may be a weak arc
    arc_candidates: int = 40  # centres that OC tries; fewer than the paper's, to save time
    half_ring_scatter: float = 0.4  # radial scatter over radius, still below a filled cloud's
    half_ring_mean: float = 0.65  # radii from the centre to the samples' mean; a half circle has 2 / π


TUNING = OffsetCalibrationTuning()


class Calibrated(NamedTuple):
    """A signal whose angle follows the chest, the method that gave it, and whether that angle is true radians."""

    iq: Complex
    method: OffsetMethod
    true_angle: bool


@takes_arrays(1)
def linear_demodulation(iq: Complex) -> Real:
    """Project the samples on the long axis of their cloud: Mercuri et al. (2022), section 2.3.

    The paper leaves the sign open. It is taken from the way the arc bends, as that of the angle about its centre.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit, with or without their DC offset.

    Returns
    -------
    ndarray, shape (time,)
        The motion about its mean, in the unit of `iq`.
    """
    require_samples(iq, 2, "Linear demodulation")
    points = iq - iq.mean()
    long_axis_rad = 0.5 * np.angle(np.sum(points**2))
    points = points * np.exp(-1j * long_axis_rad)
    curvature = np.sum(points.real**2 * points.imag)
    if curvature < 0:
        return -points.real
    return points.real


@takes_arrays(1)
def calibrate_offset(iq: Complex, *, frame_rate_hz: float, method: OffsetMethod = "auto") -> Calibrated:
    """Remove the DC offset that static echoes and the receiver add.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.
    frame_rate_hz : float
        Frames per second.
    method : str
        - `none` changes nothing.
        - `ac` subtracts the mean: Mercuri et al. (2022), Eq. (5).
        - `linear` puts the projection on a short arc, so that its angle is proportional to the motion.
        - `algebraic` or `taubin`, `kasa`, `geometric`, `levenberg-marquardt` and `oc` subtract the centre of a circle,
          Eq. (10), and `arc` that of an ellipse. Where there is none, they fall back to `linear`.
        - `auto` chooses by shape: `linear` for a thin, short arc, `oc` for a thick one, else `geometric`.

    Returns
    -------
    Calibrated
        `iq` (time,), whose angle follows the chest; the `method` that was used; and `true_angle`, which tells whether
        that angle is in true radians.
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
            centre = fit_arc_centre(iq).centre
            true_angle = False
        case "arc":
            ellipse = fit_ellipse(iq)
            centre = ellipse.centre
            true_angle = is_full(iq, ellipse)
        case _ if method in _CIRCLE_FITS:
            circle = _CIRCLE_FITS[method](iq)
            centre = circle.centre
            true_angle = _is_ring(iq, circle)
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
    points = _denoised(iq, frame_rate_hz)
    circle = fit_circle_geometric(points, iterations=TUNING.fit_iterations)
    if _is_ring(points, circle):
        return Calibrated(iq - circle.centre, "geometric", True)

    power = variance(points)
    axis_difference = abs(np.mean((points - points.mean()) ** 2))  # the variance along the long axis, less that across
    if axis_difference > TUNING.line_elongation * power or np.isnan(circle.radius):
        return calibrate_offset(iq, frame_rate_hz=frame_rate_hz, method="linear")
    # In a weak, thick arc the fitted centre falls among the samples. A round cloud is more often a blurred ring.
    is_blurred_ring = surrounds_a_centre(points)
    if axis_difference > TUNING.arc_elongation * power and not is_blurred_ring:
        centre = fit_arc_centre(points, candidates=TUNING.arc_candidates).centre
        if np.isfinite(centre):
            return Calibrated(iq - centre, "oc", False)
    return Calibrated(iq - circle.centre, "geometric", is_blurred_ring)


def _denoised(iq: Complex, frame_rate_hz: float) -> Complex:
    """Smooth the samples for a fit, unless they turn so fast that this would pull them toward the centre."""
    smoothed = smooth(iq, TUNING.fit_smoothing_s * frame_rate_hz)
    if variance(smoothed) > TUNING.kept_variance * variance(iq):
        return smoothed
    if variance(np.diff(smoothed)) < TUNING.noise_step_variance * variance(np.diff(iq)):
        return smoothed
    return iq


def surrounds_a_centre(iq: Complex) -> bool:
    """Tell whether the samples (time,) draw about half a ring or more."""
    circle = fit_circle_algebraic(iq)
    centred = iq - circle.centre
    is_hollow = np.abs(centred).std() < TUNING.half_ring_scatter * circle.radius
    return bool(is_hollow and abs(centred.mean()) < TUNING.half_ring_mean * circle.radius)


def _is_ring(iq: Complex, circle: Circle) -> bool:
    """Tell whether the samples draw enough of a thin ring to fix its centre."""
    if np.isnan(circle.radius):
        return False
    arc_rad = variance(iq) ** 0.5 / circle.radius
    scatter = variance(np.abs(iq - circle.centre)) ** 0.5 / circle.radius
    sagitta = arc_rad**2 / 2  # The arc must bend by more than it scatters.
    return bool(arc_rad > TUNING.short_arc_rad and scatter < min(TUNING.thin_ring_scatter, sagitta))


def wiener_filter(iq: Complex, frame_rate_hz: float) -> Complex:
    """Keep the Doppler frequencies of `iq` (signal, time) at which the first signal stands above its noise."""
    mean = iq.mean(axis=-1, keepdims=True)
    spectra = fft(iq - mean)
    sigma_bins = TUNING.wiener_smoothing_hz * iq.shape[-1] / frame_rate_hz
    power = ndimage.gaussian_filter1d(np.abs(spectra[0]) ** 2, sigma_bins, mode="wrap")
    noise = np.quantile(power, TUNING.wiener_noise_quantile)
    gain = np.maximum(1 - noise / (power + 1e-300), 0)
    return ifft(spectra * gain) + mean


def is_round(iq: Complex) -> bool:
    """Tell whether the samples (time,) spread in both directions of the I/Q plane, unlike those of a short arc."""
    axis_difference = abs(np.mean((iq - iq.mean()) ** 2))  # the variance along the long axis, less that across
    return bool(axis_difference <= TUNING.line_elongation * variance(iq))

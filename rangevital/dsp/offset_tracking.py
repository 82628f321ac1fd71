"""Following an offset that changes, and turning the arc to 0°: Gouveia et al. (2021), section 2.2."""

from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import interpolate, signal

from rangevital.dsp.arc_fit import CRITICAL_CLEARANCE, centre_clearance, fit_arc_centre
from rangevital.dsp.arrays import Complex, Index, Mask, Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.circle_fit import NO_CIRCLE, fit_circle_algebraic, fit_circle_kasa, fit_circle_levenberg_marquardt
from rangevital.errors import unknown_name

CentreFit = Literal["oc", "kasa", "taubin", "levenberg-marquardt"]


class OffsetTrack(NamedTuple):
    """The centre fitted in each stretch, and the offset that follows. Both are NaN where there is no circle."""

    stretches: Index  # (stretch, frame): the frames of each
    centres: Complex  # (stretch,)
    smoothed: Complex  # (stretch,)
    offset: Complex  # (time,)


@takes_arrays(1)
def track_offset(
    iq: Complex,
    *,
    frame_rate_hz: float,
    fit: CentreFit = "oc",
    length_s: float = 10.0,
    smooth_s: float = 155.0,
    scale: float = 3.5,
    candidates: int = 200,
    continuity: float = 1.0,
    valid: Mask | None = None,
) -> OffsetTrack:
    """Fit a centre every half `length_s` of the samples (time,), smooth and interpolate: Figure 10a.

    Subtract the result's `offset`. The smoothing is a first-order Savitzky-Golay filter over `smooth_s`, the paper's 31
    stretches, or over as many as there are; the interpolation is PCHIP. `scale`, `candidates` and `continuity` are
    those of `fit_arc_centre`, whose centre also starts Levenberg-Marquardt. Frames that are not `valid` are left out.
    """
    if fit not in get_args(CentreFit):
        raise unknown_name("centre fit", fit, get_args(CentreFit))
    valid = np.ones(len(iq), dtype=bool) if valid is None else valid
    require_samples(iq[valid], 3, "Offset tracking")
    stretches = _half_overlapping(len(iq), length_s * frame_rate_hz)
    centres, previous = np.full(len(stretches), NO_CIRCLE.centre), None
    for number, frames in enumerate(stretches):
        points = iq[frames[valid[frames]]]
        if len(points) < max(3, len(frames) / 2):
            continue
        if fit in ("kasa", "taubin"):
            centres[number] = (fit_circle_kasa if fit == "kasa" else fit_circle_algebraic)(points).centre
            continue
        centre = fit_arc_centre(
            points, scale=scale, candidates=candidates, previous=previous, continuity=continuity
        ).centre
        if centre_clearance(points, centre) >= CRITICAL_CLEARANCE:
            previous = centre
        centres[number] = centre if fit == "oc" else fit_circle_levenberg_marquardt(points, start=centre).centre
    found, places = np.isfinite(centres), stretches.mean(axis=1)
    if not found.any():
        return OffsetTrack(stretches, centres, centres, np.full(len(iq), NO_CIRCLE.centre))
    smoothed = np.interp(places, places[found], centres[found])
    span = min(round(2 * smooth_s / length_s), len(centres))
    if span >= 3:
        parts = signal.savgol_filter([smoothed.real, smoothed.imag], span - 1 + span % 2, 1)
        smoothed = parts[0] + 1j * parts[1]
    real, imaginary = (_pchip(places, part, len(iq)) for part in (smoothed.real, smoothed.imag))
    return OffsetTrack(stretches, centres, smoothed, real + 1j * imaginary)


@takes_arrays(1)
def rotate_arc(iq: Complex, *, frame_rate_hz: float, length_s: float = 10.0) -> Complex:
    """Turn the centred samples (time,) so that each `length_s` of them swings around 0°: Eqs. (7) and (8)."""
    require_samples(iq, 3, "Arc rotation")
    stretches = _half_overlapping(len(iq), length_s * frame_rate_hz)
    angle_rad = np.unwrap(np.angle(iq[stretches].sum(axis=1)))
    return iq * np.exp(-1j * _pchip(stretches.mean(axis=1), angle_rad, len(iq)))


@takes_arrays(1)
def clear_origin(iq: Complex, *, printed: bool = False) -> Complex:
    """Push a rotated arc (time,) to the right until no sample has a negative real part: Eq. (9).

    The `printed` equation adds the negative minimum, which pushes it further over the origin.
    """
    require_samples(iq, 1, "The final offset")
    least = min(float(iq.real.min()), 0.0)
    return iq + least if printed else iq - least


def _half_overlapping(count: int, length_frames: float) -> Index:
    length = min(count, max(4, round(length_frames)))
    return np.arange(0, count - length + 1, length // 2)[:, np.newaxis] + np.arange(length)


def _pchip(places: Real, values: Samples, count: int) -> Real:
    """Interpolate for every frame. Beyond the outer places the value is held, as a cubic would run away."""
    if len(places) == 1:
        return np.full(count, values[0])
    return interpolate.PchipInterpolator(places, values)(np.clip(np.arange(count), places[0], places[-1]))

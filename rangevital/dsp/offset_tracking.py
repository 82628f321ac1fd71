"""Following a DC offset that changes, and turning the arc to 0°: Gouveia et al. (2021), section 2.2."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import interpolate, signal

from rangevital.dsp.arc_fit import CRITICAL_CLEARANCE, centre_clearance, fit_arc_centre
from rangevital.dsp.arrays import Complex, Index, Mask, Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.circle_fit import NO_CIRCLE, fit_circle_algebraic, fit_circle_kasa, fit_circle_levenberg_marquardt
from rangevital.dsp.tuning import Tuning
from rangevital.errors import unknown_name

CentreFit = Literal["oc", "kasa", "taubin", "levenberg-marquardt"]


@dataclass(frozen=True)
class OffsetTrackingTuning(Tuning):
    """The stretches that centres are fitted to."""

    least_valid_share: float = 0.5  # of a stretch's frames, or its centre is interpolated instead; empirical
    least_frames: int = 4  # in a stretch; a circle needs three, and a stretch is halved for the overlap


TUNING = OffsetTrackingTuning()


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
    """Fit a centre to stretches that overlap by half, smooth the centres and interpolate them by PCHIP: Figure 10a.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit.
    frame_rate_hz : float
        Frames per second.
    fit : {"oc", "kasa", "taubin", "levenberg-marquardt"}
        The fit of each centre. Levenberg-Marquardt starts from the OC centre.
    length_s : float
        The length of a stretch.
    smooth_s : float
        The span of a first-order Savitzky-Golay filter, cut to the stretches there are. The default is the paper's 31.
    scale, candidates, continuity
        As in `fit_arc_centre`.
    valid : bool array, shape (time,), optional
        The frames to use; by default all.

    Returns
    -------
    OffsetTrack
        `offset` (time,) is to be subtracted from `iq`. `stretches` (stretch, frame) holds the frame numbers of each
        stretch, and `centres` and `smoothed` (stretch,) its centre before and after smoothing.
    """
    if fit not in get_args(CentreFit):
        raise unknown_name("centre fit", fit, get_args(CentreFit))
    if valid is None:
        valid = np.ones(len(iq), dtype=bool)
    require_samples(iq[valid], 3, "Offset tracking")
    stretches = _half_overlapping(len(iq), length_s * frame_rate_hz)
    centres = np.full(len(stretches), NO_CIRCLE.centre)
    previous = None
    for number, frames in enumerate(stretches):
        points = iq[frames[valid[frames]]]
        if len(points) < max(3, TUNING.least_valid_share * len(frames)):
            continue
        if fit == "kasa":
            centre = fit_circle_kasa(points).centre
        elif fit == "taubin":
            centre = fit_circle_algebraic(points).centre
        else:
            arc = fit_arc_centre(points, scale=scale, candidates=candidates, previous=previous, continuity=continuity)
            centre = arc.centre
            if centre_clearance(points, centre) >= CRITICAL_CLEARANCE:  # A doubtful centre must not attract the next.
                previous = centre
            if fit == "levenberg-marquardt":
                centre = fit_circle_levenberg_marquardt(points, start=centre).centre
        centres[number] = centre

    found = np.isfinite(centres)
    if not found.any():
        return OffsetTrack(stretches, centres, centres, np.full(len(iq), NO_CIRCLE.centre))
    middles = stretches.mean(axis=1)
    filled = np.interp(middles, middles[found], centres[found])
    smoothed = _savitzky_golay(filled, round(2 * smooth_s / length_s))
    offset = _pchip(middles, smoothed.real, len(iq)) + 1j * _pchip(middles, smoothed.imag, len(iq))
    return OffsetTrack(stretches, centres, smoothed, offset)


@takes_arrays(1)
def rotate_arc(iq: Complex, *, frame_rate_hz: float, length_s: float = 10.0) -> Complex:
    """Turn the samples so that each stretch of them swings around 0°: Eqs. (7) and (8).

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples without their DC offset.
    frame_rate_hz : float
        Frames per second.
    length_s : float
        The length of a stretch.

    Returns
    -------
    complex ndarray, shape (time,)
        The turned samples.
    """
    require_samples(iq, 3, "Arc rotation")
    stretches = _half_overlapping(len(iq), length_s * frame_rate_hz)
    angle_rad = np.unwrap(np.angle(iq[stretches].sum(axis=1)))
    return iq * np.exp(-1j * _pchip(stretches.mean(axis=1), angle_rad, len(iq)))


@takes_arrays(1)
def clear_origin(iq: Complex, *, printed: bool = False) -> Complex:
    """Push an arc to the right until no sample has a negative real part: Eq. (9).

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples as from `rotate_arc`.
    printed : bool
        Follow the printed equation, which adds the negative minimum and so pushes the arc further over the origin.

    Returns
    -------
    complex ndarray, shape (time,)
        The shifted samples.
    """
    require_samples(iq, 1, "The final offset")
    leftmost = min(float(iq.real.min()), 0.0)
    if printed:
        return iq + leftmost
    return iq - leftmost


def _half_overlapping(count: int, length_frames: float) -> Index:
    """Return the frame numbers (stretch, frame) of stretches that overlap by half."""
    length = min(count, max(TUNING.least_frames, round(length_frames)))
    starts = np.arange(0, count - length + 1, length // 2)
    return starts[:, np.newaxis] + np.arange(length)


def _savitzky_golay(centres: Complex, span: int) -> Complex:
    span = min(span, len(centres))
    if span < 3:
        return centres
    if span % 2 == 0:  # An even span would delay the result.
        span -= 1
    real, imaginary = signal.savgol_filter([centres.real, centres.imag], span, 1)
    return real + 1j * imaginary


def _pchip(frames: Real, values: Samples, count: int) -> Real:
    """Interpolate for all `count` frames. Beyond the outer `frames` the value is held, as a cubic would run away."""
    if len(frames) == 1:
        return np.full(count, values[0])
    return interpolate.PchipInterpolator(frames, values)(np.clip(np.arange(count), frames[0], frames[-1]))

"""Rigid-body Doppler removal, after Yoon et al. (2024), section 3.2.3, and two ways from the echo to its phase."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning
from rangevital.errors import unknown_name

DopplerEstimator = Literal["peak", "mean"]


@dataclass(frozen=True)
class UnwrapTuning(Tuning):
    """The guard against fades."""

    fade_level: float = 0.5  # of the median magnitude; steps count less below it; empirical
    longest_gap_s: float = 0.5  # Over a longer one, the chest's speed changes too much to count its turns.
    gap_speed_s: float = 0.04  # sigma of the speed beside a gap, against noise


TUNING = UnwrapTuning()


@takes_arrays(1)
def body_doppler_hz(iq: Complex, *, frame_rate_hz: float, estimator: DopplerEstimator = "peak") -> float:
    """Estimate the Doppler frequency of the body as a whole.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples without their DC offset.
    frame_rate_hz : float
        Frames per second.
    estimator : {"peak", "mean"}
        `peak` is Eq. (34), the highest line of the spectrum. When a breath turns the phase by several radians, as at
        60 GHz, that line is a side band of the breathing. `mean`, the mean turn between frames, has no such fault.

    Returns
    -------
    float
        Hertz; positive is toward the radar.
    """
    if estimator not in get_args(DopplerEstimator):
        raise unknown_name("Doppler estimator", estimator, get_args(DopplerEstimator))
    require_samples(iq, 2, "Doppler estimation")
    if estimator == "mean":
        mean_step_rad = float(np.angle(np.vdot(iq[:-1], iq[1:])))
        return mean_step_rad * frame_rate_hz / (2 * np.pi)
    frequency_hz = np.fft.fftfreq(len(iq), 1 / frame_rate_hz)
    return float(frequency_hz[np.abs(fft(iq)).argmax()])


@takes_arrays()
def remove_doppler(iq: Complex, doppler_hz: float, *, frame_rate_hz: float) -> Complex:
    """Shift a Doppler frequency to zero: Eq. (35), conjugated, for the printed sign doubles the shift.

    Parameters
    ----------
    iq : complex array, shape (..., time)
        Samples without their DC offset.
    doppler_hz : float
        The frequency to remove, as from `body_doppler_hz`.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    complex ndarray, shape (..., time)
        The shifted samples.
    """
    return iq * np.exp(-2j * np.pi * doppler_hz * np.arange(iq.shape[-1]) / frame_rate_hz)


@takes_arrays()
def unwrap_phase(iq: Complex, *, valid: Mask | None = None, fade_guard: bool = False) -> Real:
    """Return the unwrapped phase of the echo: Eq. (23).

    The target must move less than a quarter wavelength between frames.

    Parameters
    ----------
    iq : complex array, shape (..., time)
        Samples without their DC offset.
    valid : bool array, shape (time,), optional
        The phase is held across frames that are not valid, since the turns made there are unknown.
    fade_guard : bool
        Let steps count less where the echo is below half its usual magnitude. Near the centre, noise swings the angle
        by up to a whole turn.

    Returns
    -------
    ndarray, shape (..., time)
        Radians since the first frame.
    """
    steps_rad = np.angle(iq[..., 1:] * iq[..., :-1].conj()).astype(np.float64)
    if fade_guard:
        magnitude = np.abs(iq)
        fade_magnitude = TUNING.fade_level * median(magnitude, keepdims=True)
        weight = np.minimum(magnitude / (fade_magnitude + 1e-30), 1)
        steps_rad *= weight[..., 1:] * weight[..., :-1]
    return _accumulate_valid(steps_rad, valid)


def plain_arctangent(iq: Complex) -> Real:
    """Return arctan(Q / I), as Mercuri et al. (2022) print it in Eqs. (5) and (10). It jumps where I changes sign."""
    return (np.angle(iq).astype(np.float64) + np.pi / 2) % np.pi - np.pi / 2


@takes_arrays()
def dacm(iq: Complex, *, valid: Mask | None = None) -> Real:
    """Return the phase of the echo by differentiating and cross-multiplying (DACM).

    Each step is `(I ΔQ − Q ΔI) / (I² + Q²)`, so nothing wraps; it is the sine of the true step. The phase is held at
    samples of zero.

    Parameters
    ----------
    iq : complex array, shape (..., time)
        Samples without their DC offset.
    valid : bool array, shape (time,), optional
        The phase is held across frames that are not valid, since the turns made there are unknown.

    Returns
    -------
    ndarray, shape (..., time)
        Radians since the first frame.
    """
    require_samples(iq.T, 2, "DACM")
    later = iq[..., 1:].astype(np.complex128)
    steps_rad = np.divide(np.diff(iq), later, out=np.zeros_like(later), where=later != 0).imag
    return _accumulate_valid(steps_rad, valid)


@takes_arrays()
def rebuild_echo(iq: Complex, phase: Real) -> Complex:
    """Give the echo its compensated phase: Eq. (43).

    Parameters
    ----------
    iq : complex array, any shape
        The echo, of which only the magnitude is kept.
    phase : array, in the shape of `iq`
        The new phase, in radians.

    Returns
    -------
    complex ndarray, in the shape of `iq`
        The rebuilt echo.
    """
    return np.abs(iq) * np.exp(1j * phase)


def _accumulate_valid(steps: Real, valid: Mask | None) -> Real:
    """Add up the steps, leaving out those from or to a frame that is not valid."""
    if valid is not None:
        steps = np.where(valid[1:] & valid[:-1], steps, 0)
    return accumulate(steps)


def accumulate(steps: Real) -> Real:
    """Undo `numpy.diff` along the last axis, starting from zero."""
    return np.concatenate([np.zeros_like(steps[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)


def bridge_short_gaps(rad: Real, iq: Complex, valid: Mask, *, frame_rate_hz: float) -> Real:
    """Let the phase (signal, time), which is held across lost frames, run on through the short gaps.

    A held phase would have a kink at each gap, and regular gaps would pass for a pulse. The speed on both sides says
    how many whole turns were made, and the echo `iq` gives the rest.
    """
    if valid.all():
        return rad
    steps = np.diff(rad)
    is_measured = valid[1:] & valid[:-1]
    if not is_measured.any():
        return rad
    measured = np.flatnonzero(is_measured)
    speed = smooth(steps[:, measured], TUNING.gap_speed_s * frame_rate_hz)
    expected = np.array([np.interp(np.arange(steps.shape[1]), measured, row) for row in speed])
    kept = np.flatnonzero(valid)
    lengths = np.diff(kept)
    is_short_gap = (lengths > 1) & (lengths - 1 <= TUNING.longest_gap_s * frame_rate_hz)
    for before, after in zip(kept[:-1][is_short_gap], kept[1:][is_short_gap], strict=True):
        guess = expected[:, before:after]
        shortfall = np.angle(iq[:, after] * iq[:, before].conj() * np.exp(-1j * guess.sum(axis=1)))
        steps[:, before:after] = guess + shortfall[:, np.newaxis] / (after - before)
    return rad[:, :1] + accumulate(steps)

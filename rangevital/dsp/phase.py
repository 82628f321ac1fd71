"""Rigid-body Doppler removal, after Yoon et al. (2024), section 3.2.3, and two ways from the echo to its phase."""

from typing import Literal

import numpy as np

from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft
from rangevital.dsp.summaries import median


@takes_arrays(1)
def body_doppler_hz(iq: Complex, *, frame_rate_hz: float, estimator: Literal["peak", "mean"] = "peak") -> float:
    """Return the Doppler frequency of the body in the centred samples (time,); positive is toward the radar.

    `peak` is Eq. (34), the highest line of the spectrum. When a breath turns the phase by several radians, as at
    60 GHz, that line is a side band of the breathing. `mean`, the mean turn between frames, has no such fault.
    """
    require_samples(iq, 2, "Doppler estimation")
    if estimator == "mean":
        return float(np.angle(np.vdot(iq[:-1], iq[1:]))) * frame_rate_hz / (2 * np.pi)
    return float(np.fft.fftfreq(len(iq), 1 / frame_rate_hz)[np.abs(fft(iq)).argmax()])


@takes_arrays()
def remove_doppler(iq: Complex, doppler_hz: float, *, frame_rate_hz: float) -> Complex:
    """Shift `doppler_hz` to zero along the last axis: Eq. (35), conjugated, for the printed sign doubles the shift."""
    return iq * np.exp(-2j * np.pi * doppler_hz * np.arange(iq.shape[-1]) / frame_rate_hz)


@takes_arrays()
def unwrap_phase(iq: Complex, *, valid: Mask | None = None, fade_guard: bool = False) -> Real:
    """Return the angle since the first frame along the last axis, in radians: Eq. (23).

    The target must move less than a quarter wavelength between frames. The phase is held across frames that are not
    `valid`, since the turns made there are unknown. With `fade_guard`, steps count less where the echo is below half
    its usual size: near the centre, noise swings the angle by up to a whole turn.
    """
    steps = np.angle(iq[..., 1:] * iq[..., :-1].conj()).astype(np.float64)
    if fade_guard:
        size = np.abs(iq)
        trust = np.minimum(size / (0.5 * median(size, keepdims=True) + 1e-30), 1)
        steps *= trust[..., 1:] * trust[..., :-1]
    if valid is not None:
        steps *= valid[1:] & valid[:-1]
    return accumulate(steps)


def plain_arctangent(iq: Complex) -> Real:
    """Return arctan(Q / I), as Mercuri et al. (2022) print it in Eqs. (5) and (10). It jumps where I changes sign."""
    return (np.angle(iq).astype(np.float64) + np.pi / 2) % np.pi - np.pi / 2


@takes_arrays()
def dacm(iq: Complex, *, valid: Mask | None = None) -> Real:
    """Return the angle since the first frame along the last axis, by differentiating and cross-multiplying.

    Each step is `(I ΔQ − Q ΔI) / (I² + Q²)`, so nothing wraps; it is the sine of the true step. The samples must be
    centred. The phase is held across frames that are not `valid`, and at samples of zero.
    """
    require_samples(iq.T, 2, "DACM")
    later = iq[..., 1:].astype(np.complex128)
    steps = np.divide(np.diff(iq), later, out=np.zeros_like(later), where=later != 0).imag
    return accumulate(steps if valid is None else steps * (valid[1:] & valid[:-1]))


@takes_arrays()
def rebuild_echo(iq: Complex, phase: Real) -> Complex:
    """Return the amplitude of `iq` with the compensated `phase`, of the same shape: Eq. (43)."""
    return np.abs(iq) * np.exp(1j * phase)


def accumulate(steps: Real) -> Real:
    """Undo `numpy.diff` along the last axis, starting from zero."""
    return np.concatenate([np.zeros_like(steps[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)

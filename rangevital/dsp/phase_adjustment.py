"""Minimum-entropy phase adjustment (MEPA): Yoon et al. (2024), section 3.2.7."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft, ifft
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class PhaseAdjustmentTuning(Tuning):
    """The search for the least entropy."""

    padding: int = 2  # times the length; keeps the entropy from favouring the FFT's own bins
    smooth_iterations: int = 15  # at most, for the smooth correction; bounds the time
    free_iterations: int = 50  # at most, for the printed form; bounds the time
    settled_entropy: float = 1e-4  # nats; a smaller fall ends the printed form's iteration


TUNING = PhaseAdjustmentTuning()


@takes_arrays(1)
def mepa(analytic: Complex, *, order: int = 3, limit_rad: float = 1.5, printed: bool = False) -> Complex:
    """Apply the phase correction that minimises the entropy of the spectrum: Eqs. (45) to (47).

    The correction is a sum of sine arches. They vanish at both ends, so the number of cycles in the window, and with
    it the mean rate, cannot change.

    Parameters
    ----------
    analytic : complex array, shape (time,)
        The analytic signal of one band.
    order : int
        The number of arches. With 0, the signal is returned as it is.
    limit_rad : float
        The largest amplitude of each arch.
    printed : bool
        Follow the paper, where each sample's correction is free. That turns pure noise into a line, and may add a
        linear phase, which moves the rate.

    Returns
    -------
    complex ndarray, shape (time,)
        The corrected signal, with the same magnitude.
    """
    require_samples(analytic, 4, "MEPA")
    energy = float(np.sum(np.abs(analytic) ** 2))
    if energy == 0 or order < 1:
        return analytic
    if printed:
        return _free_phase(analytic / np.sqrt(energy)) * np.sqrt(energy)
    count = len(analytic)
    arches = np.sin(np.pi * np.outer(np.arange(1, order + 1), np.linspace(0, 1, count)))
    padded_count = TUNING.padding * count
    normalised = analytic / np.sqrt(energy * padded_count)  # Its power spectrum sums to 1.

    def entropy_and_gradient(amplitudes_rad: Real) -> tuple[float, Real]:
        adjusted = normalised * np.exp(1j * amplitudes_rad @ arches)
        spectrum = fft(adjusted, n=padded_count)
        share = np.abs(spectrum) ** 2
        log_share = np.log(share + 1e-30)
        entropy = -float(share @ log_share)
        weighted = ifft(log_share * spectrum)[:count] * padded_count
        gradient = 2 * arches @ np.imag(adjusted * weighted.conj())
        return entropy, gradient

    best = optimize.minimize(
        entropy_and_gradient,
        np.zeros(order),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-limit_rad, limit_rad)] * order,
        options={"maxiter": TUNING.smooth_iterations},
    )
    return analytic * np.exp(1j * best.x @ arches)


def _free_phase(normalised: Complex) -> Complex:
    """Give each sample the phase at which the entropy's gradient vanishes, until the entropy stops falling."""
    magnitude = np.abs(normalised)
    last_entropy = np.inf
    for _ in range(TUNING.free_iterations):
        spectrum = fft(normalised)
        share = np.abs(spectrum) ** 2 / len(normalised)
        log_share = np.log(share + 1e-30)
        entropy = -float(share @ log_share)
        if entropy > last_entropy - TUNING.settled_entropy:
            break
        last_entropy = entropy
        weights = log_share - log_share.min()  # Weights of at least 0 make every round lower the entropy.
        normalised = magnitude * np.exp(1j * np.angle(ifft(weights * spectrum)))
    return normalised

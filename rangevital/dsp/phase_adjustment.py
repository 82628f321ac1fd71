"""Minimum-entropy phase adjustment (MEPA): Yoon et al. (2024), section 3.2.7."""

import numpy as np
from scipy import optimize

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft, ifft

_FREE_ITERATIONS = 50


@takes_arrays(1)
def mepa(analytic: Complex, *, order: int = 3, limit_rad: float = 1.5, printed: bool = False) -> Complex:
    """Return the complex signal (time,) with the phase correction that minimises its spectrum's entropy, Eqs. (45-47).

    As `printed`, each sample's correction is free: that turns pure noise into a line, and may add a linear phase, which
    moves the rate. Otherwise it is a sum of `order` sine arches, each of at most `limit_rad`. They vanish at both ends,
    so the number of cycles in the window, and with it the mean rate, cannot change.
    """
    require_samples(analytic, 4, "MEPA")
    energy = float(np.sum(np.abs(analytic) ** 2))
    if energy == 0 or order < 1:
        return analytic
    if printed:
        return _free_phase(analytic / np.sqrt(energy)) * np.sqrt(energy)
    place = np.linspace(0, 1, len(analytic))
    shapes = np.sin(np.pi * np.outer(np.arange(1, order + 1), place))
    size = 2 * len(analytic)  # Padding keeps the entropy from favouring the FFT's own bins.
    unit = analytic / np.sqrt(energy * size)

    def entropy_and_gradient(weights: Real) -> tuple[float, Real]:
        adjusted = unit * np.exp(1j * weights @ shapes)
        spectrum = fft(adjusted, n=size)
        share = np.abs(spectrum) ** 2
        log_share = np.log(share + 1e-30)
        pull = ifft(log_share * spectrum)[: len(unit)] * size
        return -float(share @ log_share), 2 * shapes @ np.imag(adjusted * pull.conj())

    bounds = [(-limit_rad, limit_rad)] * order
    best = optimize.minimize(
        entropy_and_gradient, np.zeros(order), jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 15}
    )
    return analytic * np.exp(1j * best.x @ shapes)


def _free_phase(unit: Complex) -> Complex:
    """Give each sample in turn the phase at which the entropy's gradient vanishes, until the entropy stops falling."""
    size, least = np.abs(unit), np.inf
    for _ in range(_FREE_ITERATIONS):
        spectrum = fft(unit)
        share = np.abs(spectrum) ** 2 / len(unit)
        log_share = np.log(share + 1e-30)
        if (entropy := -float(share @ log_share)) > least - 1e-4:
            break
        # Weights of at least 0 make every round lower the entropy.
        least, unit = entropy, size * np.exp(1j * np.angle(ifft((log_share - log_share.min()) * spectrum)))
    return unit

"""Directions from a row of antennas. Places are in half wavelengths, and positive angles lie toward positive places."""

from functools import lru_cache

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays

_AZIMUTHS_DEG = np.arange(-75, 75.5, 0.5)
_LOADING = 1e-3  # of the mean power. Without it, the antennas' own errors would split one echo into two.
_BODY_DEG = 4.0  # to each side of a null


def steering(antenna_x: Real, azimuth_deg: Real) -> Complex:
    """Return the echo from each azimuth at each antenna, (antenna, azimuth). A nearer antenna has the higher phase."""
    return np.exp(1j * np.pi * np.outer(antenna_x, np.sin(np.radians(azimuth_deg))))


@lru_cache(maxsize=4)
def _scan(antenna_x: tuple[float, ...]) -> Complex:
    return steering(np.array(antenna_x), _AZIMUTHS_DEG)


@takes_arrays(2)
def find_azimuths(snapshots: Complex, antenna_x: Real) -> tuple[Real, Real]:
    """Return the peaks of Capon's spectrum of `snapshots` (snapshot, antenna): degrees and power, strongest first."""
    require_samples(snapshots, len(antenna_x), "Direction finding")
    rows = snapshots.astype(np.complex128)
    covariance = rows.T @ rows.conj() / len(rows)
    covariance += (_LOADING * np.trace(covariance).real / len(antenna_x) + 1e-300) * np.eye(len(antenna_x))
    toward = _scan(tuple(antenna_x))
    power = 1 / np.sum(toward.conj() * (np.linalg.inv(covariance) @ toward), axis=0).real
    peaks = signal.find_peaks(np.log(power), prominence=np.log(1.5))[0]
    peaks = peaks[np.argsort(-power[peaks])]
    return _AZIMUTHS_DEG[peaks], power[peaks]


@takes_arrays(1)
def null_toward(antenna_x: Real, azimuth_deg: Real) -> Complex:
    """Return the matrix that takes the echoes from `azimuth_deg` out of a column of channels.

    Each null is as wide as a body if the antennas can afford that.
    """
    spread_deg = [-_BODY_DEG, _BODY_DEG] if 2 * len(azimuth_deg) < len(antenna_x) else [0.0]
    unwanted = steering(antenna_x, np.add.outer(azimuth_deg, spread_deg).ravel())
    return np.eye(len(antenna_x), dtype=complex) - unwanted @ np.linalg.pinv(unwanted)

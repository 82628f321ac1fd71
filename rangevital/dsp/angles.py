"""Directions from a row of antennas. Positions are in half wavelengths; positive angles lie toward positive ones."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class AnglesTuning(Tuning):
    """Capon's beamformer, and the nulls."""

    max_azimuth_deg: float = 75.0  # searched to each side; empirical
    azimuth_step_deg: float = 0.5  # of the search; empirical
    diagonal_loading: float = 1e-3  # of the mean power; without it, the antennas' errors split one echo into two
    peak_prominence: float = 1.5  # a peak's power over that of the dip beside it; empirical
    null_half_width_deg: float = 4.0  # A body is no point.


TUNING = AnglesTuning()

_AZIMUTHS_DEG = np.arange(
    -TUNING.max_azimuth_deg, TUNING.max_azimuth_deg + TUNING.azimuth_step_deg, TUNING.azimuth_step_deg
)


def steering(antenna_x: Real, azimuth_deg: Real) -> Complex:
    """Return the steering vectors, (antenna, azimuth). A nearer antenna has the higher phase."""
    return np.exp(1j * np.pi * np.outer(antenna_x, np.sin(np.radians(azimuth_deg))))


@lru_cache(maxsize=4)
def _scan_vectors(antenna_x: tuple[float, ...]) -> Complex:
    return steering(np.array(antenna_x), _AZIMUTHS_DEG)


@takes_arrays(2)
def find_azimuths(snapshots: Complex, antenna_x: Real) -> tuple[Real, Real]:
    """Find the directions of echoes, as the peaks of Capon's spectrum.

    Parameters
    ----------
    snapshots : complex array, shape (snapshot, antenna)
        At least as many snapshots as antennas.
    antenna_x : array, shape (antenna,)
        Positions along the row, in half wavelengths.

    Returns
    -------
    azimuth_deg : ndarray, shape (peak,)
        Directions in degrees, strongest first. Positive ones lie toward positive `antenna_x`.
    power : ndarray, shape (peak,)
        Their power, in the squared unit of `snapshots`.
    """
    antennas = len(antenna_x)
    require_samples(snapshots, antennas, "Direction finding")
    rows = snapshots.astype(np.complex128)
    covariance = rows.T @ rows.conj() / len(rows)
    loading = TUNING.diagonal_loading * np.trace(covariance).real / antennas + 1e-300
    covariance += loading * np.eye(antennas)

    vectors = _scan_vectors(tuple(antenna_x))
    power = 1 / np.sum(vectors.conj() * (np.linalg.inv(covariance) @ vectors), axis=0).real
    peaks, _ = signal.find_peaks(np.log(power), prominence=np.log(TUNING.peak_prominence))
    peaks = peaks[np.argsort(-power[peaks])]
    return _AZIMUTHS_DEG[peaks], power[peaks]


@takes_arrays(1)
def null_toward(antenna_x: Real, azimuth_deg: Real) -> Complex:
    """Return the projection that takes the echoes from some directions out of a column of channels.

    Each null is as wide as a body if there are more than two antennas for each direction.

    Parameters
    ----------
    antenna_x : array, shape (antenna,)
        Positions along the row, in half wavelengths.
    azimuth_deg : array, shape (direction,)
        The directions to suppress, in degrees.

    Returns
    -------
    complex ndarray, shape (antenna, antenna)
        The matrix to multiply the channels by.
    """
    offsets_deg = [0.0]
    if 2 * len(azimuth_deg) < len(antenna_x):
        offsets_deg = [-TUNING.null_half_width_deg, TUNING.null_half_width_deg]
    unwanted = steering(antenna_x, np.add.outer(azimuth_deg, offsets_deg).ravel())
    return np.eye(len(antenna_x), dtype=complex) - unwanted @ np.linalg.pinv(unwanted)

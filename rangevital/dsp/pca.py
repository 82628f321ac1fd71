"""Denoising by principal components: Yoon et al. (2024), section 3.2.2."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from rangevital.dsp.arrays import Complex
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class PrincipalAxesTuning(Tuning):
    """The covariance that ranks the components."""

    change_lag_s: float = 0.5  # Breathing and heartbeat dominate the change over this time.


TUNING = PrincipalAxesTuning()


@takes_arrays(2)
def principal_components(cells: Complex, *, frame_rate_hz: float, vital: bool = True) -> Complex:
    """Project range bins on the eigenvectors of their covariance: Eqs. (30) to (32).

    Parameters
    ----------
    cells : complex array, shape (time, bin)
        The range bins, of any channels, that cover the chest.
    frame_rate_hz : float
        Frames per second.
    vital : bool
        Take the covariance of the change over half a second, which breathing and heartbeat dominate, so that the
        first component shows the chest best. The printed covariance (False) holds the static echo, so its first
        component can be clutter.

    Returns
    -------
    complex ndarray, shape (component, time)
        The components, strongest first, in the unit of `cells`. Each keeps its mean.
    """
    return (cells @ principal_axes(cells, frame_rate_hz=frame_rate_hz, vital=vital)).T


def principal_axes(cells: Complex, *, frame_rate_hz: float, vital: bool = True, most: int | None = None) -> Complex:
    """Return the eigenvectors of `principal_components` as columns: all, or at `most` so many."""
    require_samples(cells, 2, "PCA")
    if vital:
        lag = int(np.clip(round(TUNING.change_lag_s * frame_rate_hz), 1, len(cells) - 1))
        rows = cells[lag:] - cells[:-lag]
    else:
        rows = cells.astype(np.complex128)  # Beside a static echo, the motion needs double precision.
    rows = rows / (np.abs(rows.real).max() or 1)
    bins = rows.shape[1]
    strongest = max(0, bins - (most or bins)), bins - 1
    _, vectors = eigh((rows.conj().T @ rows).astype(np.complex128), subset_by_index=strongest, check_finite=False)
    if not vital:
        # An eigenvector's phase is free, and the sum of Eq. (33) depends on it. Its largest entry is made positive.
        largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
        vectors = vectors * np.exp(-1j * np.angle(largest))
    return vectors[:, ::-1]

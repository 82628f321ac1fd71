"""Denoising by principal components: Yoon et al. (2024), section 3.2.2."""

import numpy as np

from rangevital.dsp.arrays import Complex
from rangevital.dsp.checks import require_samples, takes_arrays


@takes_arrays(2)
def principal_components(cells: Complex, *, frame_rate_hz: float, vital: bool = True) -> Complex:
    """Project `cells` (time, cell) on the eigenvectors of their covariance, strongest first: Eqs. (30) to (32).

    Returns (component, time); the mean stays in each. The printed covariance (`vital=False`) holds the static echo,
    so its first component can be clutter. With `vital` it is that of the change over half a second, which breathing
    and heartbeat dominate, so that the first component is the best view of the chest.
    """
    return (cells @ principal_axes(cells, frame_rate_hz=frame_rate_hz, vital=vital)).T


def principal_axes(cells: Complex, *, frame_rate_hz: float, vital: bool = True) -> Complex:
    """Return the eigenvectors of `principal_components` as columns."""
    require_samples(cells, 2, "PCA")
    lag = int(np.clip(round(frame_rate_hz / 2), 1, len(cells) - 1))
    rows = cells[lag:] - cells[:-lag] if vital else cells.astype(np.complex128)  # A static echo needs the precision.
    rows = rows / (np.abs(rows.real).max() or 1)
    _, vectors = np.linalg.eigh((rows.conj().T @ rows).astype(np.complex128))
    if not vital:
        # An eigenvector's phase is free, and the sum of Eq. (33) depends on it. Its largest entry is made positive.
        vectors = vectors * np.exp(-1j * np.angle(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))]))
    return vectors[:, ::-1]

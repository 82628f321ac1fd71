"""Takes the slow motion of the whole body out of the chest's phase, where it is far larger than a breath."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import interpolate, signal

from rangevital.dsp.arrays import Real
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class SwayTuning(Tuning):
    """The bands of a lean and of the comparison with other parts of the body."""

    deepest_breath_mm: float = 25.0  # from peak to peak; a larger motion is a lean, or rocking
    spare_sequences: int = 1  # beyond the band's own number, so that a lean 30 dB above the breathing leaves little


TUNING = SwayTuning()


def slow_part(rad: Real, top_hz: float, frame_rate_hz: float) -> Real:
    """Return the part of `rad` (signal, time) below `top_hz`.

    It is a projection on Slepian sequences. Unlike a filter as steep, that needs no settling time at the ends.
    """
    basis = _slow_basis(rad.shape[-1], top_hz / frame_rate_hz)
    return rad @ basis @ basis.T


@lru_cache(maxsize=16)
def _slow_basis(count: int, cycles_per_frame: float) -> Real:
    half_bandwidth = max(1.0, count * cycles_per_frame)
    coarse = min(count, 300)  # The sequences are smooth, and slow to work out at full length.
    sequences = signal.windows.dpss(coarse, half_bandwidth, round(2 * half_bandwidth) + TUNING.spare_sequences)
    places = np.linspace(0, 1, count)
    fine = interpolate.CubicSpline(np.linspace(0, 1, coarse), sequences, axis=1)(places)
    return np.linalg.qr(np.vstack([np.ones(count), places, fine]).T)[0]


def subtract_references(chest: Real, references: Real, top_hz: float, frame_rate_hz: float) -> Real:
    """Return the chest's phase (time,) less each reference (signal, time), scaled to the body's share in it.

    Head, shoulders and hips follow a lean each by their own factor, and hardly breathe. That factor is fitted below
    `top_hz`, where only the body moves.
    """
    slow = np.diff(slow_part(np.vstack([chest, references]), top_hz, frame_rate_hz))
    slow -= slow.mean(axis=1, keepdims=True)
    factors = slow[1:] @ slow[0] / (np.sum(slow[1:] ** 2, axis=1) + 1e-300)
    return chest - factors[:, np.newaxis] * references

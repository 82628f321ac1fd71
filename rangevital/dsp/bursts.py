"""Turning down sudden movements, which are too fast for MOCOM and far larger than a breath."""

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.phase import accumulate

_SPEED_SPAN_S = 0.4  # about half the shortest breath


@takes_arrays()
def damp_bursts(phase: Real, *, frame_rate_hz: float, limit: float = 1.5) -> tuple[Real, Real]:
    """Return the phase with its bursts of speed turned down along the last axis, and the gain used at each step.

    A burst is where the speed exceeds `limit` times its upper quartile, which ordinary inhaling sets. The gain falls
    with the square of the excess, so that a large shift leaves a small step.
    """
    steps = np.diff(phase)
    steps = steps - np.median(steps, axis=-1, keepdims=True)
    power = ndimage.gaussian_filter1d(steps**2, _SPEED_SPAN_S * frame_rate_hz)
    allowed = limit**2 * np.quantile(power, 0.75, axis=-1, keepdims=True) + 1e-300
    gain = allowed / np.maximum(power, allowed)
    drift = np.sum(steps * gain, axis=-1, keepdims=True) / gain.sum(axis=-1, keepdims=True)
    return accumulate((steps - drift) * gain), gain

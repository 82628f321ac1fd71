"""Turning down sudden movements, which are too fast for MOCOM and far larger than a breath."""

import numpy as np
from scipy import ndimage, signal

from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.phase import accumulate
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import median, quantile

_SPEED_SPAN_S = 0.4  # about half the shortest breath
_SLOW_BREATH_S, _LULL_S = 6.0, 2.5
_MOVEMENT = 2.5  # times the speed of the fastest calm breath


@takes_arrays()
def damp_bursts(phase: Real, *, frame_rate_hz: float, limit: float = 1.5) -> tuple[Real, Real]:
    """Return the phase with its bursts of speed turned down along the last axis, and the gain used at each step.

    A burst is where the speed exceeds `limit` times its upper quartile, which ordinary inhaling sets. The gain falls
    with the square of the excess, so that a large shift leaves a small step.
    """
    steps = np.diff(phase)
    steps = steps - median(steps, keepdims=True)
    power = smooth(steps**2, _SPEED_SPAN_S * frame_rate_hz)
    allowed = limit**2 * quantile(power, 0.75, keepdims=True) + 1e-300
    gain = allowed / np.maximum(power, allowed)
    drift = np.sum(steps * gain, axis=-1, keepdims=True) / gain.sum(axis=-1, keepdims=True)
    return accumulate((steps - drift) * gain), gain


def find_movement(phase: Real, *, frame_rate_hz: float) -> tuple[Mask, slice]:
    """Tell where the phase (time,) is far faster than in its quietest stretch, and return that stretch too."""
    steps = np.diff(phase, prepend=phase[0])
    power = smooth((steps - median(steps)) ** 2, _SPEED_SPAN_S * frame_rate_hz)
    length = min(round(_SLOW_BREATH_S * frame_rate_hz), len(phase) // 2)
    peaks = ndimage.maximum_filter1d(power, length, origin=-(length // 2))[: len(phase) - length + 1]
    first = int(peaks.argmin())
    # The lulls within one movement belong to it.
    lull = round(_LULL_S * frame_rate_hz) | 1
    moving = ndimage.minimum_filter1d(ndimage.maximum_filter1d(power > _MOVEMENT**2 * peaks[first], lull), lull)
    return moving, slice(first, first + length)


def is_breathing(phase: Real, *, frame_rate_hz: float) -> bool:
    """Tell whether a few seconds of phase are mostly slow swings, and not the beats and the noise of a held breath."""
    level = signal.detrend(phase)
    slow = smooth(level, 0.25 * frame_rate_hz, "edge")
    return bool(slow.var() > 6 * (level - slow).var())

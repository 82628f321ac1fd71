"""Finding and turning down sudden movements, which are too fast for MOCOM and far larger than a breath."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.detection import quiet_noise_power
from rangevital.dsp.offset import is_round
from rangevital.dsp.phase import accumulate
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import detrend, median, quantile
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class MovementSpeedTuning(Tuning):
    """How the speed of a movement is told from that of breathing."""

    speed_smoothing_s: float = 0.4  # sigma; about half the shortest breath
    inhaling_quantile: float = 0.75  # of the speed; ordinary inhaling sets the upper quartile
    quietest_s: float = 6.0  # The quietest stretch must hold a slow breath.
    movement_speed: float = 2.5  # times the speed of the fastest calm breath; empirical
    lull_s: float = 2.5  # A shorter lull within a movement belongs to it.
    activity_lag_s: float = 0.25  # over which the echo's change is taken
    active_share: float = 0.3  # of the largest change, where the echo draws its ring
    silent_noise_ratio: float = 3.0  # of the change over that of noise alone, where nothing moves
    centre_share: float = 0.5  # of the ring's radius
    shortest_absence_s: float = 3.0  # A fade between two reflectors on the body is shorter.
    breathing_smoothing_s: float = 0.25  # sigma; separates breaths from beats and noise
    breathing_power_ratio: float = 6.0  # of the slow part over the rest; empirical


TUNING = MovementSpeedTuning()


@takes_arrays()
def damp_bursts(phase: Real, *, frame_rate_hz: float, limit: float = 1.5) -> tuple[Real, Real]:
    """Turn down bursts of movement in the phase.

    The gain falls with the square of the excess speed, so that a large shift of the body leaves a small step.

    Parameters
    ----------
    phase : array, shape (..., time)
        Unwrapped phase, or motion in any unit.
    frame_rate_hz : float
        Frames per second.
    limit : float
        A burst is where the speed exceeds this many times its upper quartile, which ordinary inhaling sets.

    Returns
    -------
    damped : ndarray, shape (..., time)
        The phase from 0, without bursts and without steady drift.
    gain : ndarray, shape (..., time - 1)
        The gain used at each step, from 0 to 1.
    """
    steps = np.diff(phase)
    steps = steps - median(steps, keepdims=True)
    speed_squared = smooth(steps**2, TUNING.speed_smoothing_s * frame_rate_hz)
    allowed = limit**2 * quantile(speed_squared, TUNING.inhaling_quantile, keepdims=True) + 1e-300
    gain = allowed / np.maximum(speed_squared, allowed)
    drift = np.sum(steps * gain, axis=-1, keepdims=True) / gain.sum(axis=-1, keepdims=True)
    return accumulate((steps - drift) * gain), gain


def find_movement(phase: Real, *, frame_rate_hz: float) -> tuple[Mask, slice]:
    """Tell where the phase (time,) is far faster than in its quietest stretch, and return that stretch too."""
    steps = np.diff(phase, prepend=phase[0])
    speed_squared = smooth((steps - median(steps)) ** 2, TUNING.speed_smoothing_s * frame_rate_hz)
    length = min(round(TUNING.quietest_s * frame_rate_hz), len(phase) // 2)
    peak_by_start = ndimage.maximum_filter1d(speed_squared, length, origin=-(length // 2))[: len(phase) - length + 1]
    quietest_start = int(peak_by_start.argmin())
    is_fast = speed_squared > TUNING.movement_speed**2 * peak_by_start[quietest_start]

    # A morphological closing fills the lulls. Its length is odd, so that it shifts nothing.
    lull = round(TUNING.lull_s * frame_rate_hz) | 1
    moving = ndimage.minimum_filter1d(ndimage.maximum_filter1d(is_fast, lull), lull)
    return moving, slice(quietest_start, quietest_start + length)


def is_breathing(phase: Real, *, frame_rate_hz: float) -> bool:
    """Tell whether a few seconds of phase are mostly slow swings, and not the beats and the noise of a held breath."""
    detrended = detrend(phase)
    slow = smooth(detrended, TUNING.breathing_smoothing_s * frame_rate_hz, "edge")
    fast = detrended - slow
    return bool(slow.var() > TUNING.breathing_power_ratio * fast.var())


def find_absence(iq: Complex, *, frame_rate_hz: float) -> Mask:
    """Tell where the echo (time,) has gone, as when somebody has left or is yet to come.

    Walking spins the echo around the static offset. A chest that stops stays on that ring, but an empty place lies at
    its centre, and nothing moves there.
    """
    nowhere = np.zeros(len(iq), dtype=bool)
    lag = max(1, round(TUNING.activity_lag_s * frame_rate_hz))
    change = np.abs(iq - np.concatenate([np.full(lag, iq[0]), iq[:-lag]])) ** 2
    activity = smooth(change, TUNING.speed_smoothing_s * frame_rate_hz)
    is_active = activity > TUNING.active_share * activity.max()
    is_silent = activity < TUNING.silent_noise_ratio * 2 * quiet_noise_power(iq)
    if is_silent.sum() < TUNING.shortest_absence_s * frame_rate_hz or np.any(is_active & is_silent):
        return nowhere
    ring = iq[is_active]
    if len(ring) < 4 or not is_round(ring):
        return nowhere
    distance = np.abs(iq - ring.mean())
    at_centre = smooth(distance, TUNING.speed_smoothing_s * frame_rate_hz) < TUNING.centre_share * median(
        distance[is_active]
    )
    length = round(TUNING.shortest_absence_s * frame_rate_hz) | 1
    return ndimage.maximum_filter1d(ndimage.minimum_filter1d(is_silent & at_centre, length), length)

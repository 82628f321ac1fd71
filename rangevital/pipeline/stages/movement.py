"""Stages that deal with movements too fast or too large for motion compensation."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Mask
from rangevital.dsp.movement import find_absence, find_movement, is_breathing
from rangevital.dsp.summaries import detrend, median
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import LongMovement, SuddenMovement
from rangevital.pipeline.products import ChestPhase
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class MovementTuning(Tuning):
    """When a movement is long, and when it is fast."""

    long_share: float = 0.28  # of a window; `bursts` copes with less
    uncountable_share: float = 0.35  # of a window; more movement than this hides too many breaths to count them
    enough_calm_share: float = 0.6  # of a window, where that is less than `shortest_s`
    fast_mm_s: float = 10.0  # median speed; calm breathing stays under it
    aliased_share: float = 0.25  # of the steps that exceed a quarter turn; a random phase has a half
    speed_smoothing_s: float = 0.05  # or noise would count as speed
    least_repetition: float = 0.6  # correlation from breath to breath, which even hard breathing reaches
    damped_gain: float = 0.25  # A frame that `bursts` turns down to less than this counts as movement.


TUNING = MovementTuning()


@register("calm", idle="no long movement was seen")
def calm(
    phase: ChestPhase, context: Context, *, shortest_s: Annotated[float, Between(5)] = 10.0
) -> tuple[ChestPhase, LongMovement] | None:
    """Where movement fills much of the window, keep to the longest calm stretch.

    The time before somebody comes, or after they leave, is cut off too.
    If what is left is under `shortest_s`, or all of the window is fast and irregular, the vitals are hidden.
    """
    rate_hz = context.frame_rate_hz
    remaining_share: float | None = None
    if phase.echo is not None and phase.echo.uncalibrated is not None:
        is_absent = find_absence(phase.echo.uncalibrated, frame_rate_hz=rate_hz)
        if is_absent.any():
            stay = _longest_run(~is_absent)
            if stay.stop - stay.start < min(shortest_s * rate_hz, TUNING.enough_calm_share * len(is_absent)):
                return replace(phase, time=replace(phase.time, valid=phase.time.valid & ~is_absent)), LongMovement(1.0)
            phase = phase.crop(stay)
            remaining_share = 0.0

    moving, quietest = find_movement(phase.rad[0], frame_rate_hz=rate_hz)
    # Beside a held breath, ordinary breathing would look like movement.
    if moving.mean() > TUNING.long_share and is_breathing(phase.rad[0, quietest], frame_rate_hz=rate_hz):
        longest = _longest_run(~moving)
        if longest.stop - longest.start >= min(shortest_s * rate_hz, TUNING.enough_calm_share * len(moving)):
            phase = phase.crop(longest)
            remaining_share = 0.0
        elif moving.mean() > TUNING.uncountable_share:
            remaining_share = float(moving.mean())
    if _is_fast_and_irregular(phase, context):
        remaining_share = 1.0
    if remaining_share is None:
        return None
    return phase, LongMovement(remaining_share)


def _longest_run(mask: Mask) -> slice:
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(mask)[0])]
    return max(runs, key=lambda run: run.stop - run.start)


def _is_fast_and_irregular(phase: ChestPhase, context: Context) -> bool:
    """Tell whether the body is fast for most of the window. Hard breathing is too, but that repeats."""
    if phase.echo is None or not context.carrier_hz or np.ptp(phase.rad[0]) < 2 * np.pi:
        return False
    rate_hz = context.frame_rate_hz
    steps_rad = ndimage.gaussian_filter1d(np.diff(phase.rad[0]), TUNING.speed_smoothing_s * rate_hz)
    speed_mm_s = median(np.abs(steps_rad - median(steps_rad))) * rate_hz * context.mm_per_rad
    # An aliased phase looks slow once it is smoothed, but on a clean ring only speed makes such large steps.
    large_share = np.mean(np.abs(np.diff(phase.rad[0])) > np.pi / 2)
    is_aliased = phase.echo.true_angle and large_share > TUNING.aliased_share
    if speed_mm_s < TUNING.fast_mm_s and not is_aliased:
        return False
    level = detrend(phase.rad)
    repetition = dsp.breathing_repetition(level, context.rates_hz["breathing"], frame_rate_hz=rate_hz)
    return bool(repetition.max() < TUNING.least_repetition)


@register("bursts")
def bursts(phase: ChestPhase, context: Context, *, limit: float = 1.5) -> tuple[ChestPhase, SuddenMovement]:
    """Turn down sudden movements that are over `limit` times as fast as ordinary breaths."""
    damped_rad, gain = dsp.damp_bursts(phase.rad, frame_rate_hz=context.frame_rate_hz, limit=limit)
    return phase.with_rad(damped_rad), SuddenMovement(float(np.mean(gain[0] < TUNING.damped_gain)))

"""The stage that tests whether the chest breathes at all, and whether its motion can be a chest's."""

from dataclasses import dataclass

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.summaries import median, variance
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import ZeroOrMore
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import BreathDetection, Remarks
from rangevital.pipeline.products import ChestPhase, Target
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class PauseTuning(Tuning):
    """The sizes and rates that tell a breath from a pulse."""

    slowest_breath_hz: float = 6 / 60  # searched even if the band is narrower, which must not make a pause
    fastest_breath_hz: float = 40 / 60  # likewise
    drift_corner_hz: float = 0.25  # A trunk at rest still wanders, the more the slower.
    calm_rad: float = 0.8  # RMS. A pulse alone stays under this even at 60 GHz; more is movement or a slipping phase.
    largest_beat_mm: float = 0.5  # RMS
    least_beat_mm: float = 1e-3  # RMS, a hundredth of a weak pulse
    rounding_rad: float = 1e-6  # of the second difference: the resolution of single precision


TUNING = PauseTuning()

TOO_SLOW = "the frame rate is too low for the heart band"


@register("pause", idle=TOO_SLOW)
def pause(
    phase: ChestPhase, target: Target | None, earlier: Remarks, context: Context, *, min_power_ratio: ZeroOrMore = 3.0
) -> tuple[BreathDetection, Remarks] | Remarks:
    """Call the breath held where the breathing band's peak is under `min_power_ratio` times the heart band's.

    The phase must also be calm, and no earlier stage in doubt.
    """
    mismatches = _too_small_for_a_chest(phase, context)
    if "heart" not in context.rates_hz:
        return Remarks(applied=False, mismatches=mismatches)

    power = _power_beyond_drift(phase, context)
    rates_hz = context.rates_hz["breathing"]
    first = round(min(rates_hz[0], TUNING.slowest_breath_hz) / STEP_HZ)
    last = round(max(rates_hz[-1], TUNING.fastest_breath_hz) / STEP_HZ)
    breathing_peak = power[:, first : last + 1].max(axis=1)
    heart_peak = power[:, round(1.2 * last) :].max(axis=1, initial=0)
    ratio = breathing_peak / (heart_peak + 1e-300)

    peak_mm = np.sqrt(power[0].max()) * _mm_per_rad(phase, context)
    if power[0].argmax() > 1.05 * last and peak_mm > TUNING.largest_beat_mm:
        mismatches.append("a rhythm above the breathing band was too large for a heartbeat (see --breathing-band)")

    is_calm = phase.echo is None or median(np.sqrt(variance(phase.undistorted_rad))) < TUNING.calm_rad
    can_tell = is_calm and not (mismatches or earlier.mismatches)
    is_held = can_tell and median(ratio) < min_power_ratio
    is_motionless = target is not None and target.is_motionless
    remarks = Remarks(mismatches=mismatches)
    remarks.show("power_ratio", ratio, "view")
    return BreathDetection(is_breathing=not (is_held or is_motionless)), remarks


def _mm_per_rad(phase: ChestPhase, context: Context) -> float:
    """Return the phase's scale, or NaN if it has none."""
    if phase.echo is None or not phase.echo.true_angle:
        return np.nan
    return context.mm_per_rad


def _too_small_for_a_chest(phase: ChestPhase, context: Context) -> list[str]:
    mismatches = []
    if phase.echo is not None and np.diff(phase.rad[0], 2).std() < TUNING.rounding_rad:
        mismatches.append("the phase held nothing but rounding")
    if phase.rad[0].std() * _mm_per_rad(phase, context) < TUNING.least_beat_mm:
        mismatches.append("the echo moved by less than any heartbeat")
    return mismatches


def _power_beyond_drift(phase: ChestPhase, context: Context) -> Real:
    """Return each signal's periodogram up to the top of the heart band, with the slowest rates weighted down."""
    high_hz = context.rates_hz["heart"][-1]
    power = periodogram(phase.undistorted_rad, frame_rate_hz=context.frame_rate_hz, high_hz=high_hz, taper=0.5)
    frequency_hz = STEP_HZ * np.arange(power.shape[1])
    return power * np.minimum(frequency_hz / TUNING.drift_corner_hz, 1) ** 2

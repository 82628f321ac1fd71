"""The stage that tests whether the chest breathes at all, and whether its motion can be a chest's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.dsp.detection import quiet_noise_power
from rangevital.dsp.machines import fast_share
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.summaries import median, variance
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import ZeroOrMore
from rangevital.pipeline.context import Context, Place
from rangevital.pipeline.measurements import BreathDetection, Remarks
from rangevital.pipeline.products import ChestPhase, Target
from rangevital.pipeline.registry import Memory, register


@dataclass(frozen=True)
class PauseTuning(Tuning):
    """The sizes and rates that tell a breath from a pulse."""

    slowest_breath_hz: float = 6 / 60  # searched even if the band is narrower, which must not make a pause
    fastest_breath_hz: float = 40 / 60  # likewise
    fastest_infant_hz: float = 85 / 60  # A faster line is no breathing.
    drift_corner_hz: float = 0.25  # A trunk at rest still wanders, the more the slower.
    calm_rad: float = 0.8  # RMS. A pulse alone stays under this even at 60 GHz; more is movement or a slipping phase.
    movement_snr: float = 5.0  # of the echo's motion over its quietest moments, for its fast part to be no noise
    movement_fast_share: float = 0.25  # of that motion at fast Doppler; a pulse has far less
    pulse_snr: float = 14.0  # of the heart band's peak over its median; noise reaches about 8
    largest_beat_mm: float = 0.2  # RMS of a pulse's fundamental, which is 0.5 mm from peak to peak
    least_breath_mm: float = 0.1  # RMS; even a newborn's chest moves more
    least_beat_mm: float = 1e-3  # RMS, a hundredth of a weak pulse
    pulse_harmonic_share: float = 0.12  # of the fundamental's power in the next two harmonics; a breath has less
    held_depth_share: float = 0.3  # of the earlier breaths' depth; a line so small may be the pulse
    stopped_depth_share: float = 0.05  # of it; a line so small is no breath, whatever else is seen
    line_resolutions: float = 1.2  # the equivalent width of a steady line, in units of 1 / duration
    line_share: float = 0.5  # of the power, for a window to set the depth of the breaths
    longest_memory_s: float = 180.0  # Few hold their breath longer.
    same_person_m: float = 0.2  # between the places in two windows
    rounding_rad: float = 1e-6  # of the second difference: the resolution of single precision


TUNING = PauseTuning()


class _Breathing(NamedTuple):
    place: Place
    depth: float  # RMS travel of the echo, in the recording's unit
    time_s: float


class EarlierBreaths(Memory):
    """How deeply each person last breathed."""

    def __init__(self) -> None:
        self._seen: list[_Breathing] = []

    def depth(self, place: Place, time_s: float) -> float:
        """Return the recent depth at a place, or NaN."""
        self._seen = [each for each in self._seen if time_s - each.time_s < TUNING.longest_memory_s]
        near = [each.depth for each in self._seen if each.place.distance_m(place) < TUNING.same_person_m]
        return max(near, default=np.nan)

    def remember(self, breathing: _Breathing) -> None:
        """Keep a depth. The windows that lead into a pause have less and less, so the largest one counts."""
        self._seen = [
            each
            for each in self._seen
            if each.depth > breathing.depth or each.place.distance_m(breathing.place) >= TUNING.same_person_m
        ]
        self._seen.append(breathing)


@register("pause")
def pause(
    phase: ChestPhase,
    target: Target | None,
    earlier: Remarks,
    context: Context,
    history: EarlierBreaths,
    *,
    min_power_ratio: ZeroOrMore = 3.0,
) -> tuple[BreathDetection, Remarks]:
    """Call the breath held where the breathing band's peak is under `min_power_ratio` times the heart band's.

    That needs a calm phase in which a breath would have shown: one with a pulse, or with deeper breaths before.
    """
    mismatches = _too_small_for_a_chest(phase, context)
    power = _power_beyond_drift(phase, context)
    rates_hz = context.rates_hz["breathing"]
    first = round(min(rates_hz[0], TUNING.slowest_breath_hz) / STEP_HZ)
    last = round(max(rates_hz[-1], TUNING.fastest_breath_hz) / STEP_HZ)
    heart_top_hz = context.rates_hz["heart"][-1] if "heart" in context.rates_hz else 0.0
    heart_band = power[:, round(1.2 * last) : round(heart_top_hz / STEP_HZ)]
    heart_peak = heart_band.max(axis=1, initial=0)
    ratio = power[:, first : last + 1].max(axis=1) / np.maximum(heart_peak, 1e-12 * power.max() + 1e-300)
    remarks = Remarks(mismatches=mismatches)
    remarks.show("power_ratio", ratio, "view")

    place = Place() if target is None else target.place
    time_s = phase.time.first_frame / context.frame_rate_hz
    depth = _echo_radius(phase, context) * np.sqrt(power[0, first:].max())
    depth_share = depth / (history.depth(place, time_s) + 1e-300)
    has_shrunk = depth_share < TUNING.held_depth_share
    fast_hz = None if has_shrunk else _fast_breathing_hz(power[0], last, phase.mm_per_unit(context))
    has_stopped = depth_share < TUNING.stopped_depth_share
    # A strong pulse can be nearly as large as shallow breaths, so their own size counts too.
    size_mm = np.sqrt(power[0, first : last + 1].max()) * phase.apparent_mm_per_unit(context)
    breathes = fast_hz or median(ratio) >= min_power_ratio or size_mm > TUNING.least_breath_mm
    if breathes and not has_stopped:
        if _is_one_line(power[0, first:], phase.time.duration_s):
            history.remember(_Breathing(place, depth, time_s))
        is_held = False
    else:
        has_pulse = heart_band.size > 0 and median(heart_peak / (median(heart_band) + 1e-300)) > TUNING.pulse_snr
        is_held = _is_calm(phase) and (has_pulse or has_shrunk) and not (mismatches or earlier.mismatches)
    if target is not None and target.is_motionless:
        return BreathDetection(is_held=True, has_shrunk=True), remarks
    return BreathDetection(bool(is_held), bool(has_shrunk), fast_hz), remarks


def _is_calm(phase: ChestPhase) -> bool:
    """Tell whether the body is at rest. A linear demodulation makes any motion look small, so the echo is asked too."""
    if phase.echo is None:
        return True
    iq = phase.echo.uncalibrated
    if iq is not None:
        is_fast = fast_share(iq, phase.time.frame_rate_hz) > TUNING.movement_fast_share
        if is_fast and variance(iq) > TUNING.movement_snr * quiet_noise_power(iq):
            return False
    return bool(median(np.sqrt(variance(phase.undistorted_rad))) < TUNING.calm_rad)


def _is_one_line(power: Real, duration_s: float) -> bool:
    """Tell whether most of a spectrum lies in its highest line, as that of breathing does and a movement's does not."""
    line_bins = TUNING.line_resolutions / duration_s / STEP_HZ
    return bool(power.max() * line_bins > TUNING.line_share * power.sum())


def _echo_radius(phase: ChestPhase, context: Context) -> float:
    """Return how far the echo travels for one unit of the phase. That can be compared between windows."""
    if phase.echo is None:
        return 1.0
    return float(np.abs(phase.echo.iq[0]).mean()) * context.scale


def _fast_breathing_hz(power: Real, last_in_band: int, mm_per_unit: float) -> float | None:
    """Return the rate of the highest line, if it lies above the band and is too large or too smooth for a pulse."""
    peak = int(power.argmax())
    if not 1.05 * last_in_band < peak <= max(TUNING.fastest_infant_hz / STEP_HZ, 2 * last_in_band):
        return None

    def line_power(harmonic: int) -> float:
        around = power[round((harmonic - 0.2) * peak) : round((harmonic + 0.2) * peak)]
        return float(around.sum())

    above_band = power[last_in_band:]
    if power[peak] < TUNING.pulse_snr * median(above_band):
        return None
    size_mm = np.sqrt(power[peak]) * mm_per_unit  # NaN without a true angle
    if size_mm < TUNING.least_breath_mm:
        return None
    is_large = size_mm > TUNING.largest_beat_mm
    is_smooth = line_power(2) + line_power(3) < TUNING.pulse_harmonic_share * line_power(1)
    return peak * STEP_HZ if is_large or is_smooth else None


def _too_small_for_a_chest(phase: ChestPhase, context: Context) -> list[str]:
    mismatches = []
    if phase.echo is not None and np.diff(phase.rad[0], 2).std() < TUNING.rounding_rad:
        mismatches.append("the phase held nothing but rounding")
    if phase.rad[0].std() * phase.mm_per_unit(context) < TUNING.least_beat_mm:
        mismatches.append("the echo moved by less than any heartbeat")
    return mismatches


def _power_beyond_drift(phase: ChestPhase, context: Context) -> Real:
    """Return each signal's periodogram, with the slowest rates weighted down."""
    high_hz = max(*(rates_hz[-1] for rates_hz in context.rates_hz.values()), 3.2 * TUNING.fastest_infant_hz)
    power = periodogram(phase.undistorted_rad, frame_rate_hz=context.frame_rate_hz, high_hz=high_hz, taper=0.5)
    frequency_hz = STEP_HZ * np.arange(power.shape[1])
    return power * np.minimum(frequency_hz / TUNING.drift_corner_hz, 1) ** 2

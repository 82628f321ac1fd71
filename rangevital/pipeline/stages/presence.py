"""The stage that decides whether somebody is there, and in which range bin."""

from dataclasses import dataclass

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.dsp.detection import BinMotion, doppler_noise, measure_motion, quiet_noise_power, select_range_bin
from rangevital.dsp.summaries import quantile
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import ZeroOrMore
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Detection, Remarks
from rangevital.pipeline.products import ChestPhase, RangeProfiles, Target
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages.motionless import ArcHistory, bins_at


@dataclass(frozen=True)
class LocateTuning(Tuning):
    """The detection of a person."""

    staying_share: float = 0.4  # of the threshold, where somebody just was; few bins have fewer false alarms
    doppler_margin_hz: float = 1.0  # searched above the highest rate, as breathing spreads the pulse's line
    own_echo_ratio: float = 4.0  # of a bin's floor over the receiver's noise, from which it is the echo's own Doppler
    changing_share: float = 0.05  # of an echo's power; the jitter on a static echo is far less
    least_bins: int = 8  # With fewer, a body can fill most of them, and they do not show the receiver's noise.
    arm_reach_m: tuple[float, float] = (0.25, 0.6)  # from hands that work to the chest behind them
    calmer_ratio: float = 2.0  # of the chest's share of slow Doppler over the hands'
    least_chest_share: float = 0.3  # of the hands' power at slow Doppler
    one_way_path_ratio: float = 1.05  # path over distance; a breathing chest turns back, and so has far more


TUNING = LocateTuning()


@register("locate")
def locate(
    frames: RangeProfiles | ChestPhase, context: Context, history: ArcHistory, *, min_presence: ZeroOrMore = 30.0
) -> tuple[Detection, Target, Remarks]:
    """Find the person in the range-Doppler map. Below `min_presence` times the noise floor, nobody is there.

    Less will do where somebody was a moment ago: in a held breath, only the heart moves.
    """
    doppler_hz, power = _doppler_map(frames, context)
    rates_hz = np.concatenate(list(context.rates_hz.values()))
    noise = doppler_noise(doppler_hz, power)
    if isinstance(frames, RangeProfiles):
        noise = _without_own_echo(noise, frames)
    high_hz = rates_hz.max() + TUNING.doppler_margin_hz
    motion = measure_motion(doppler_hz, power, low_hz=rates_hz.min(), high_hz=high_hz, noise=noise)

    threshold = np.full(len(motion.peak_snr), min_presence + 1e-9)
    for place in context.known_places:
        threshold[bins_at(place, context)] *= TUNING.staying_share
    snr_over_threshold = motion.peak_snr / threshold
    motionless_bins = history.motionless_bins(snr_over_threshold, context)
    snr_over_threshold[motionless_bins] = 1
    detection = Detection(snr_over_threshold, motion.power, tuple(motionless_bins))

    detected_snr = np.maximum(motion.peak_snr, 1) * (snr_over_threshold >= 1)
    range_bin = select_range_bin(BinMotion(detected_snr, motion.power))

    remarks = Remarks()
    if isinstance(frames, RangeProfiles):
        range_bin = _chest_behind_hands(range_bin, doppler_hz, power, snr_over_threshold >= 1, context)
        index = int(np.clip(range_bin - frames.first_bin, 0, len(frames.range_m) - 1))
        range_bin = frames.first_bin + index
        if _drifts_one_way(frames.iq[..., index], context.frame_rate_hz):
            remarks.mismatches.append("the echo only drifted along a line")
    remarks.show("doppler_hz", doppler_hz, "doppler_hz")
    remarks.show("power", power * np.float64(context.scale) ** 2, "doppler_hz", "range")
    remarks.show("presence", motion.peak_snr.max())
    return detection, detection.target(range_bin, context), remarks


def _doppler_map(frames: RangeProfiles | ChestPhase, context: Context) -> tuple[Real, Real]:
    """Return the range-Doppler map over all bins of the recording, with a floor at the rounding of the samples."""
    if isinstance(frames, ChestPhase):
        doppler_hz, power = dsp.range_doppler_map(frames.rad.T[:, np.newaxis], frame_rate_hz=context.frame_rate_hz)
        largest = float(np.abs(frames.rad).max())
    else:
        doppler_hz, power = dsp.range_doppler_map(frames.iq, frame_rate_hz=context.frame_rate_hz)
        largest = 1.0  # The engine scales the profiles so.
        bins_after = len(context.range_m) - frames.first_bin - power.shape[1]
        if frames.first_bin or bins_after:
            power = np.pad(power, ((0, 0), (frames.first_bin, bins_after)))
    # The rounding of a noiseless ramp is periodic, and is no person.
    power += float(np.finfo(np.float32).eps * largest * len(frames.time)) ** 2
    return doppler_hz, power


def _without_own_echo(noise: Real, profiles: RangeProfiles) -> Real:
    """Lower the floor to the receiver's noise where a fast echo fills its Doppler spectrum, and would hide in it."""
    noise = noise.copy()
    own = noise[profiles.first_bin : profiles.first_bin + len(profiles.range_m)]
    if len(own) < TUNING.least_bins:
        hann_energy = 3 / 8 * len(profiles.time)
        quietest = hann_energy * np.array([sum(map(quiet_noise_power, channels)) for channels in profiles.iq.T])
        is_filled = (own > TUNING.own_echo_ratio * quietest) & (quietest > 0)
        own[is_filled] = quietest[is_filled]
    elif own.any():
        receiver_noise = quantile(own[own > 0], 0.25)
        raised = np.flatnonzero(own > TUNING.own_echo_ratio * receiver_noise)
        iq = profiles.iq[:, 0, raised]
        static = iq.mean(axis=0) + (0 if profiles.static is None else profiles.static[0, raised])
        own[raised[iq.var(axis=0) > TUNING.changing_share * np.abs(static) ** 2]] = receiver_noise
    return noise


def _chest_behind_hands(range_bin: int, doppler_hz: Real, power: Real, is_detected: Mask, context: Context) -> int:
    """Return the bin of a calm echo within an arm's length behind a restless one, or else `range_bin` as it is.

    Hands that type or knit are nearer than the chest and move farther, so they can have the stronger moving echo.
    """
    behind_m = context.range_m - context.range_m[range_bin]
    is_in_reach = is_detected & (behind_m >= TUNING.arm_reach_m[0]) & (behind_m <= TUNING.arm_reach_m[1])
    if not is_in_reach.any():
        return range_bin
    low_hz, high_hz = context.band_hz("breathing")
    is_moving = np.abs(doppler_hz) >= low_hz
    slow = power[is_moving & (np.abs(doppler_hz) <= high_hz)].sum(axis=0)
    slow_share = slow / power[is_moving].sum(axis=0)
    chest = int(np.where(is_in_reach, slow, 0).argmax())
    is_calmer = slow_share[chest] > TUNING.calmer_ratio * slow_share[range_bin]
    return chest if is_calmer and slow[chest] > TUNING.least_chest_share * slow[range_bin] else range_bin


def _drifts_one_way(iq: Complex, frame_rate_hz: float) -> bool:
    """Tell whether the echo (time, channel) never turns back, judged in steps of half a second."""
    steps = np.diff(iq[:: max(1, round(frame_rate_hz / 2))], axis=0)
    path = np.linalg.norm(steps, axis=1).sum()
    distance = np.linalg.norm(steps.sum(axis=0))
    return bool(path < TUNING.one_way_path_ratio * distance)

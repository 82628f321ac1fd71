"""The stage that tells several people apart, by range and by angle."""

from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from scipy import ndimage, signal

from rangevital.dsp.arrays import Complex, Mask
from rangevital.dsp.summaries import quantile
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import Between, ZeroOrMore
from rangevital.pipeline.context import Context, Place
from rangevital.pipeline.measurements import Detection, Remarks, target_in
from rangevital.pipeline.products import RangeProfiles, Target
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages import directions
from rangevital.pipeline.stages.motionless import bins_at


@dataclass(frozen=True)
class PeopleTuning(Tuning):
    """When two peaks of motion may be two people."""

    faintest_share: float = 1e-3  # of the strongest person's moving power; range side lobes lie below this
    least_prominence: float = 3.0  # power of a peak over the dip beside it; the parts of one body have less
    faintest_abreast_share: float = 0.02  # of the stronger one's power; below it, an antenna side lobe is likelier
    least_apart_deg: float = 15.0  # about what four antennas resolve
    chest_reach_m: float = 0.15  # to each side of a peak
    change_lag_s: float = 0.5  # Breathing and the pulse dominate the change over this time.
    copy_share: float = 0.9  # of an echo's motion that a stronger one explains, if it is a side lobe
    activity_s: float = 5.0  # This long holds a part of even the slowest breath.
    least_activity: float = 0.1  # of an echo's usual moving power, while it is there
    together_share: float = 0.7  # of the shorter stay in which both are there; less is one person who changed place
    same_echo_m: float = 0.25  # by which an echo's strongest range bin wanders from one window to the next


TUNING = PeopleTuning()


class _Candidate(NamedTuple):
    power: float
    bin_index: int  # on the profiles' range axis
    place: Place
    changes: Complex  # (time, channel and bin), over `change_lag_s`


@register("people", idle="nobody else was there, or the ranges are unknown")
def people(
    profiles: RangeProfiles,
    target: Target,
    detection: Detection | None,
    context: Context,
    *,
    most: Annotated[int, Between(1, 16)] = 4,
    apart_m: float = 0.45,
    apart_in_range_m: ZeroOrMore = 0.0,
) -> list[tuple[RangeProfiles, Target]] | tuple[Target, Remarks] | None:
    """Give each of at `most` so many people, `apart_m` from each other in range or sideways, their own range bins.

    `apart_in_range_m`, unless it is 0, takes the place of `apart_m` along the range, where the radar resolves more.
    The later stages run for each. Whether one is only another's echo is judged from their breathing afterwards.
    """
    if detection is None or not context.bin_m > 0:
        return None
    in_range_m = apart_in_range_m or apart_m
    peaks = _motion_peaks(profiles, target, detection, context, in_range_m)
    if len(peaks) == 1 and context.antenna_row is None:
        return None
    candidates = [found for index in peaks for found in _candidates_at(index, profiles, detection, context)]

    kept: list[_Candidate] = []
    for found in sorted(candidates, key=lambda found: -found.power):
        if len(kept) < most and all(_are_two(found, stronger, context, apart_m, in_range_m) for stronger in kept):
            kept.append(found)
    if len(kept) > 1:
        isolated = [_isolate(kept[0], kept, profiles, detection, context, in_range_m)]
        for weaker in kept[1:]:
            is_known = _is_near(weaker.place, context.known_places, apart_m)
            if not is_known and _is_near(weaker.place, context.known_echoes, TUNING.same_echo_m):
                continue
            own_profiles, own_target = _isolate(weaker, kept, profiles, detection, context, in_range_m)
            is_newcomer = not is_known and len(context.known_places) < 2  # or it may be one of those, who has moved
            isolated.append((own_profiles, replace(own_target, is_newcomer=is_newcomer)))
        return isolated
    if kept[0].bin_index == peaks[0]:
        return target.at_angle(kept[0].place.angle_deg), Remarks(applied=False)
    return None


def _is_near(place: Place, others: tuple[Place, ...], reach_m: float) -> bool:
    return any(place.distance_m(other) < reach_m for other in others)


def _motion_peaks(
    profiles: RangeProfiles, target: Target, detection: Detection, context: Context, apart_m: float
) -> list[int]:
    """Return where on the profiles' range axis somebody may be, the target first."""
    power = np.where(detection.snr_over_threshold >= 1, detection.moving_power, 0)
    floor = max(1e-3 * TUNING.faintest_share * power.max(), 1e-300)
    level = np.log(np.maximum(np.pad(detection.moving_power, 1), floor))  # The padding lets the end bins be peaks.
    least_apart = max(2, round(apart_m / context.bin_m))
    peaks = signal.find_peaks(level, distance=least_apart, prominence=np.log(TUNING.least_prominence))[0] - 1

    bins = [target.range_bin]
    for peak in peaks:
        is_strong = power[peak] > TUNING.faintest_share * power[target.range_bin]
        if is_strong and abs(peak - target.range_bin) * context.bin_m >= apart_m:
            bins.append(peak)
    if len(context.known_places) > 1:
        for known in context.known_places:  # A held breath is too faint to make a peak.
            near = bins_at(known, context)
            if power[near].any() and np.abs(context.range_m[bins] - known.range_m).min() >= apart_m:
                bins.append(near.start + int(power[near].argmax()))
    indices = [int(range_bin) - profiles.first_bin for range_bin in bins]
    return [index for index in indices if 0 <= index < len(profiles.range_m)]


def _lag_and_stride(frame_rate_hz: float) -> tuple[int, int]:
    """Return the frames over which a change is taken, and those from one change to the next."""
    lag = max(1, round(TUNING.change_lag_s * frame_rate_hz))
    return lag, max(1, lag // 5)


def _candidates_at(index: int, profiles: RangeProfiles, detection: Detection, context: Context) -> list[_Candidate]:
    """Return one candidate for each direction from which something moves at this range."""
    range_bin = profiles.first_bin + index
    body = profiles.iq[..., profiles.around(range_bin, round(TUNING.chest_reach_m / context.bin_m))]
    lag, stride = _lag_and_stride(context.frame_rate_hz)
    changes = body[lag::stride] - body[:-lag:stride]
    range_m = float(profiles.range_m[index])
    power = float(detection.moving_power[range_bin] * (detection.snr_over_threshold[range_bin] >= 1))

    row = context.antenna_row
    azimuths_deg, shares = directions.azimuths(changes, row)
    azimuths_deg = azimuths_deg[shares >= TUNING.faintest_abreast_share]
    if row is None or len(azimuths_deg) < 2:
        place = Place(range_m, directions.strongest(azimuths_deg))
        return [_Candidate(power, index, place, changes.reshape(len(changes), -1))]

    azimuths_deg = azimuths_deg[: len(row.x) - 1]
    found = []
    for number, azimuth_deg in enumerate(azimuths_deg):
        alone = directions.nulling_matrix(row, changes.shape[1], np.delete(azimuths_deg, number)) @ changes
        place = Place(range_m, float(azimuth_deg))
        found.append(_Candidate(power * shares[number], index, place, alone.reshape(len(alone), -1)))
    return found


def _are_two(weaker: _Candidate, stronger: _Candidate, context: Context, apart_m: float, in_range_m: float) -> bool:
    """Tell whether these may be two people: not parts of one, nor a side lobe, nor one who changed place."""
    if _are_abreast(weaker, stronger, in_range_m):
        is_resolved = abs(weaker.place.angle_deg - stronger.place.angle_deg) >= TUNING.least_apart_deg
        if not (is_resolved and weaker.place.distance_m(stronger.place) >= apart_m):
            return False

    shared_motion = abs(np.vdot(_first_component(weaker.changes), _first_component(stronger.changes))) ** 2
    if shared_motion > TUNING.copy_share:
        return False

    are_known = all(_is_near(found.place, context.known_places, apart_m) for found in (weaker, stronger))
    if len(context.known_places) > 1 and are_known:
        return True  # One of them may be holding their breath.

    changes_per_s = context.frame_rate_hz / _lag_and_stride(context.frame_rate_hz)[1]
    weaker_active = is_active(weaker.changes, changes_per_s)
    stronger_active = is_active(stronger.changes, changes_per_s)
    shorter_stay = min(weaker_active.sum(), stronger_active.sum())
    return bool(np.sum(weaker_active & stronger_active) >= TUNING.together_share * shorter_stay)


def _are_abreast(one: _Candidate, other: _Candidate, apart_m: float) -> bool:
    return abs(one.place.range_m - other.place.range_m) < apart_m


def _first_component(changes: Complex) -> Complex:
    """Return the first principal component, of length 1."""
    axis = np.linalg.eigh(changes.conj().T @ changes)[1][:, -1]
    component = changes @ axis
    return component / (np.linalg.norm(component) + 1e-30)


def is_active(changes: Complex, changes_per_s: float) -> Mask:
    """Tell when a moving echo is there, from its changes (time, channel and bin)."""
    length = max(1, round(TUNING.activity_s * changes_per_s))
    power = ndimage.uniform_filter1d(np.sum(np.abs(changes) ** 2, axis=1), length)
    return power > TUNING.least_activity * quantile(power, 0.75)


def _isolate(
    own: _Candidate,
    everybody: list[_Candidate],
    profiles: RangeProfiles,
    detection: Detection,
    context: Context,
    apart_m: float,
) -> tuple[RangeProfiles, Target]:
    """Keep the bins up to halfway to the neighbours in range, and put a null on those at the same range."""
    start, stop = 0, len(profiles.range_m)
    abreast_deg = []
    for other in everybody:
        if other is own:
            continue
        border = (other.bin_index + own.bin_index) // 2 + 1
        if _are_abreast(own, other, apart_m):
            abreast_deg.append(other.place.angle_deg)
        elif border <= own.bin_index:
            start = max(start, border)
        else:
            stop = min(stop, border)
    profiles = replace(profiles.crop_range(slice(start, stop)), as_recorded=False)
    target = target_in(profiles, own.bin_index - start, detection, context)
    if not abreast_deg or context.antenna_row is None:
        return profiles, target

    matrix = directions.nulling_matrix(context.antenna_row, profiles.iq.shape[1], np.array(abreast_deg))
    static = None if profiles.static is None else matrix @ profiles.static
    return replace(profiles, iq=matrix @ profiles.iq, static=static), target.at_angle(own.place.angle_deg)

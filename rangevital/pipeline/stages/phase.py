"""Stages from the chest's echo to its phase, and back."""

from dataclasses import replace
from typing import Literal

import numpy as np

from rangevital import dsp
from rangevital.dsp.aliasing import TUNING as ALIASING
from rangevital.dsp.aliasing import moving_velocity, separate_reflectors, steps_toward, turns_toward
from rangevital.dsp.arrays import LIGHT_M_S, Complex, Real
from rangevital.dsp.phase import accumulate, bridge_short_gaps, plain_arctangent
from rangevital.dsp.smooth import smooth
from rangevital.pipeline.context import Context, TimeAxis
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import ChestIQ, ChestPhase, RangeProfiles, RebuiltIQ, Target
from rangevital.pipeline.registry import register


@register("doppler")
def doppler(
    echo: ChestIQ, context: Context, *, estimator: Literal["peak", "mean"] = "mean", printed: bool = False
) -> tuple[ChestIQ, Remarks]:
    """Remove the Doppler shift of the body as a whole. The `printed` sign doubles it."""
    found_hz = dsp.body_doppler_hz(echo.iq[0], frame_rate_hz=context.frame_rate_hz, estimator=estimator)
    shift_hz = -found_hz if printed else found_hz
    shifted = dsp.remove_doppler(echo.iq, shift_hz, frame_rate_hz=context.frame_rate_hz)
    ramp_rad = 2 * np.pi * shift_hz * np.arange(len(echo.time)) / context.frame_rate_hz
    remarks = Remarks()
    remarks.show("doppler_hz", found_hz)
    return replace(echo.with_iq(shifted), removed_rad=echo.removed_rad + ramp_rad), remarks


@register("unwrap")
def unwrap(echo: ChestIQ, *, fade_guard: bool = False, printed: bool = False) -> ChestPhase:
    """Take the unwrapped phase of each chest signal. With `fade_guard`, steps count less where the echo fades.

    As `printed` by Mercuri et al., it is the plain arctangent of Q / I, with two quadrants and no unwrapping.
    """
    if printed:
        return _phase_of(replace(echo, true_angle=False), plain_arctangent(echo.iq))
    rad = dsp.unwrap_phase(echo.iq, valid=echo.time.valid, fade_guard=fade_guard)
    return _phase_of(echo, _through_short_gaps(rad, echo))


@register("dacm")
def dacm(echo: ChestIQ) -> ChestPhase:
    """Take the phase of each chest signal by differentiating and cross-multiplying, in place of `unwrap`."""
    return _phase_of(echo, _through_short_gaps(dsp.dacm(echo.iq, valid=echo.time.valid), echo))


def _through_short_gaps(rad: Real, echo: ChestIQ) -> Real:
    return bridge_short_gaps(rad, echo.iq, echo.time.valid, frame_rate_hz=echo.time.frame_rate_hz)


def _phase_of(echo: ChestIQ, rad: Real) -> ChestPhase:
    return ChestPhase(echo.time, rad, raw_rad=rad[0] + echo.removed_rad, echo=echo)


@register("unalias", idle="the chest never moved over a quarter wavelength between frames")
def unalias(
    phase: ChestPhase,
    profiles: RangeProfiles | None,
    target: Target | None,
    context: Context,
    *,
    use_doppler: bool = True,
) -> ChestPhase | None:
    """Add the whole turns that the phase made unseen, as the Doppler across each frame's chirps tells them.

    Without that, or without `use_doppler`, they are told by the smoothness of the speed and by the travel in range.
    Where the Doppler shows that the whole body travels, the chest's signals are made anew along that path.
    """
    if phase.echo is None:
        return None
    valid = phase.time.valid
    is_measured = valid[1:] & valid[:-1]
    removed_steps_rad = np.diff(np.broadcast_to(phase.echo.removed_rad, len(valid)))
    doppler_steps_rad = _steps_by_doppler(phase, target, context) if use_doppler else None
    if doppler_steps_rad is not None:
        followed = _follow_body(phase, profiles, target, doppler_steps_rad, context)
        if followed is not None:
            return followed
        turns = turns_toward(phase.echo.iq, doppler_steps_rad - removed_steps_rad, context.frame_rate_hz)
    else:
        turns = dsp.hidden_turns(phase.echo.iq)
    unseen_rad = 2 * np.pi * accumulate(turns * is_measured)
    raw_rad = phase.raw_rad + unseen_rad[0]

    turns_per_frame = 0 if doppler_steps_rad is not None else _steady_turns(raw_rad, phase.time, target, context)
    if not (unseen_rad.any() or turns_per_frame):
        return None
    raw_rad += 2 * np.pi * turns_per_frame * np.arange(len(raw_rad))
    return replace(phase, rad=phase.rad + unseen_rad, raw_rad=raw_rad)


def _steps_by_doppler(phase: ChestPhase, target: Target | None, context: Context) -> Real | None:
    """Return the step of the phase after each frame that the recorded velocity foretells, if it ever nears aliasing."""
    velocity_m_s = context.recorded.velocity_m_s
    if velocity_m_s is None or target is None or not context.carrier_hz:
        return None
    frames = np.arange(len(context.time))[context.time.overlap(phase.time)]
    centre = np.full(len(frames), target.range_bin)
    if target.track_bins is not None:
        centre += np.round(target.track_bins[frames]).astype(int)
    bins = np.clip(centre[:, np.newaxis] + [-1, 0, 1], 0, velocity_m_s.shape[1] - 1)
    echoes = np.asarray(context.recorded.in_window()[frames[:, np.newaxis], :, bins] / context.scale, dtype=complex)
    static = context.recorded.in_window()[:, :, bins.min() : bins.max() + 1].mean(axis=0).T[bins - bins.min()]
    chest_m_s = moving_velocity(
        velocity_m_s[frames[:, np.newaxis], bins], echoes, static / context.scale, context.frame_rate_hz
    )
    steps_rad = 1000 * (chest_m_s[1:] + chest_m_s[:-1]) / 2 / context.mm_per_rad / context.frame_rate_hz
    if np.abs(steps_rad).max() <= np.pi * ALIASING.near_aliasing:
        return None
    # A real radar's Doppler has offsets that can fake a speed. So the phase must be fast itself, or agree with it.
    own_steps_rad = np.diff(phase.raw_rad)
    is_fast = np.mean(np.abs(own_steps_rad) > np.pi / 2) > ALIASING.least_fast_share
    agrees = np.mean(np.cos(own_steps_rad - steps_rad)) > ALIASING.least_agreement
    return steps_rad if is_fast or agrees else None


def _follow_body(
    phase: ChestPhase, profiles: RangeProfiles | None, target: Target | None, steps_rad: Real, context: Context
) -> ChestPhase | None:
    """Return the phase of single reflectors along the path of `steps_rad`, or None if the body is not on it."""
    if phase.echo is None or profiles is None or target is None or not context.bin_m > 0:
        return None
    travel_m = np.ptp(accumulate(steps_rad)) * context.mm_per_rad / 1000
    if travel_m < ALIASING.least_travel_m or len(phase.time) != len(profiles.time):
        return None
    rate_hz = context.frame_rate_hz
    aligned = _along_path(profiles, target, steps_rad, context)
    in_place = profiles.iq[..., profiles.around(target.range_bin, 1)]
    if _bin_power(aligned).max() < ALIASING.least_focus * _bin_power(in_place).max():
        return None
    # The Doppler is a mean over the body's parts. The strongest part's own phase then gives a more exact path.
    strongest = separate_reflectors(aligned)[:1]
    path_steps_rad = smooth(steps_toward(strongest, steps_rad, rate_hz)[0], ALIASING.speed_s * rate_hz)
    echoes = separate_reflectors(_along_path(profiles, target, path_steps_rad, context))

    is_measured = phase.time.valid[1:] & phase.time.valid[:-1]
    rad = accumulate(np.where(is_measured, steps_toward(echoes, path_steps_rad, rate_hz), steps_rad))
    removed_rad = phase.echo.removed_rad
    echo = replace(phase.echo.with_iq(echoes * np.exp(-1j * removed_rad)), undistorted=None)
    return replace(phase, rad=rad - removed_rad, raw_rad=rad[0], echo=echo)


def _along_path(profiles: RangeProfiles, target: Target, steps_rad: Real, context: Context) -> Complex:
    """Return the body's range bins (time, channel, range) without static echoes, shifted so that it stays in them."""
    shifts_bins = -accumulate(steps_rad) * context.mm_per_rad / 1000 / context.bin_m
    if target.track_bins is not None:
        shifts_bins -= target.track_bins  # These have been made already.
    shifts_bins -= shifts_bins.mean()
    reach = context.bins_in(ALIASING.body_reach_m, least=1)
    iq = profiles.iq[..., profiles.around(target.range_bin, 2 * reach + int(np.ceil(np.abs(shifts_bins).max())))]
    aligned = dsp.shift_profiles(iq - iq.mean(axis=0), shifts_bins)
    strongest = int(_bin_power(aligned).argmax())
    return aligned[..., max(strongest - reach, 0) : strongest + reach + 1]


def _bin_power(iq: Complex) -> Real:
    return iq.var(axis=0).sum(axis=0)


def _steady_turns(raw_rad: Real, time: TimeAxis, target: Target | None, context: Context) -> int:
    """Return the turns in each frame of a speed that aliases throughout. The range bins then show more travel."""
    if not context.carrier_hz or target is None or target.track_bins is None:
        return 0
    track_bins = target.track_bins[context.time.overlap(time)]
    turns_by_range = 2 * (track_bins[0] - track_bins[-1]) * context.bin_m * context.carrier_hz / LIGHT_M_S
    turns_by_phase = (raw_rad[-1] - raw_rad[0]) / (2 * np.pi)
    return round((turns_by_range - turns_by_phase) / (len(raw_rad) - 1)) if np.isfinite(turns_by_range) else 0


@register("rebuild")
def rebuild(phase: ChestPhase) -> RebuiltIQ | None:
    """Join the compensated phase with the echo's amplitude into a complex echo again."""
    echo = phase.echo
    if echo is None:
        return None
    return RebuiltIQ(
        phase.time,
        dsp.rebuild_echo(echo.iq, phase.rad),
        undistorted=echo.undistorted,
        true_angle=echo.true_angle,
        phase_distorted=not echo.true_angle,
        removed_rad=phase.raw_rad - phase.rad[0],
        compensated_rad=phase.rad[0],
    )

"""Stages that find the radar's own faults, and repair or mark them, before any rate is sought."""

from dataclasses import dataclass, replace

import numpy as np

from rangevital.dsp import glitches
from rangevital.dsp.arrays import Mask, Samples
from rangevital.dsp.common_motion import common_gain, remove_common_gain
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context, TimeAxis
from rangevital.pipeline.frames import bridge_gaps
from rangevital.pipeline.measurements import ClockedSteps, MissingQuadrature, Remarks
from rangevital.pipeline.products import ChestPhase, RangeProfiles
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class ConditioningTuning(Tuning):
    """When repeated frames and a dead channel are faults."""

    least_repeated_values: int = 4  # in a frame; with fewer, coarse quantisation repeats frames too
    most_repaired_share: float = 0.4  # of a window; more repeats are a slower frame rate, and not losses
    held_share: float = 0.6  # of the samples that repeat, if each frame was written several times
    spread_frames: int = 100  # that are enough to tell a dead channel; more would only cost time
    dead_channel_ratio: float = 1e-3  # of the other's RMS; even a receiver's noise is more
    fastest_calibration_hz: float = (
        3.0  # Faster steps are the true frames, whose chirps were written as if spread evenly.
    )


TUNING = ConditioningTuning()


@register("repair", idle="no frame was spoilt")
def repair(profiles: RangeProfiles, context: Context) -> tuple[RangeProfiles, MissingQuadrature | None, Remarks] | None:
    """Replace the frames that interference, a spike, a repeat or the receiver's start-up has spoilt.

    It also tells of a constant I or Q.
    """
    remarks = Remarks()
    dead_channel = _dead_channel(profiles.iq[:, 0], remarks)
    spoilt = _spoilt(profiles.iq[:, 0], profiles.time, remarks)
    if not remarks.notes:
        return None
    time = replace(profiles.time, valid=profiles.time.valid & ~spoilt)
    repaired = np.asarray(bridge_gaps(profiles.iq, time.valid), dtype=np.complex64)
    return replace(profiles, time=time, iq=repaired), dead_channel, remarks


def _dead_channel(iq: Samples, remarks: Remarks) -> MissingQuadrature | None:
    iq = iq[:: 1 + len(iq) // TUNING.spread_frames]
    spread = {"I": iq.real.std(axis=0).max(), "Q": iq.imag.std(axis=0).max()}
    dead = min(spread, key=spread.__getitem__)
    if spread[dead] > TUNING.dead_channel_ratio * max(spread.values()):
        return None
    remarks.notes.append(
        f"{dead} was constant. One channel alone shows twice the true rates at some distances; check the wiring of "
        f"{dead}, or the columns that were read."
    )
    return MissingQuadrature()


def _spoilt(samples: Samples, time: TimeAxis, remarks: Remarks) -> Mask:
    """Tell which frames of `samples` (time, signal) cannot be used, and note why."""
    start_up = np.zeros(len(time), dtype=bool)
    if time.first_frame == 0:
        start_up[: glitches.start_up_frames(samples, time.frame_rate_hz)] = True
    outliers = glitches.spoilt_frames(samples, time.frame_rate_hz)
    if samples.shape[1] < glitches.TUNING.least_bins:
        outliers = glitches.spikes(samples, time.frame_rate_hz)
    repeats = glitches.repeated_frames(samples) & (samples.shape[1] >= TUNING.least_repeated_values)
    faults = {
        "the first frames held a start-up transient, and were left out.": start_up,
        "some frames were spoilt, as by another radar or a transmission error, and were left out.": outliers,
        "some frames only repeated the one before, and were left out.": repeats,
    }
    spoilt = np.zeros(len(time), dtype=bool)
    for note, frames in faults.items():
        frames = frames & time.valid
        if frames.any() and np.mean(spoilt | frames | ~time.valid) < TUNING.most_repaired_share:
            spoilt |= frames
            remarks.notes.append(note)
    return spoilt


@register("common-phase", idle="the static echoes shared no change of phase or gain")
def common_phase(profiles: RangeProfiles, context: Context) -> tuple[RangeProfiles, Remarks] | None:
    """Remove the phase and gain that all static echoes share, as from the radar's own steps or its shaking."""
    if not context.bin_m > 0 or profiles.static is not None:
        return None
    gain = common_gain(profiles.iq[:, 0], profiles.range_m)
    if gain is None:
        return None
    remarks = Remarks(notes=["all static echoes changed alike, as when the radar steps or shakes. That was removed."])
    remarks.show("phase_rad", np.unwrap(np.angle(gain)), "time")
    return profiles.with_iq(remove_common_gain(profiles.iq, gain)), remarks


@register("steps", idle="the chest signal had no steps or spikes")
def steps(phase: ChestPhase, context: Context) -> tuple[ChestPhase, ClockedSteps | None, Remarks] | None:
    """Find steps that keep a clock's time, as of held or bunched samples. In a demodulated trace, repair spikes too."""
    remarks = Remarks()
    if phase.echo is None:
        spoilt = _spoilt(phase.rad.T, phase.time, remarks)
        time = replace(phase.time, valid=phase.time.valid & ~spoilt)
        trace = bridge_gaps(phase.rad[0], time.valid).real
        phase = replace(phase, time=time, rad=trace[np.newaxis], raw_rad=trace)

    found = _held_samples(phase.time, context) or _clocked_steps(phase)
    if found is not None:
        remarks.notes.append(
            f"the signal stepped {found.rate_hz:.2g} times a second, as held samples or a radar's own calibration "
            "make it do. That rhythm was not taken for a pulse."
        )
    return (phase, found, remarks) if remarks.notes else None


def _held_samples(time: TimeAxis, context: Context) -> ClockedSteps | None:
    samples = context.recorded.in_window()[context.time.overlap(time)]
    repeats = glitches.repeated_frames(samples.reshape(len(samples), -1)[:, :8]) & time.valid
    if repeats.mean() < TUNING.held_share:
        return None
    changes = np.flatnonzero(~repeats[1:])
    lengths = np.diff(changes)
    if len(lengths) < glitches.TUNING.least_jumps or np.quantile(lengths, 0.9) > 2 * lengths.min() + 1:
        return None  # Coarse quantisation holds a value for any length of time.
    return ClockedSteps(time, time.frame_rate_hz / lengths.mean(), changes, are_frames=True)


def _clocked_steps(phase: ChestPhase) -> ClockedSteps | None:
    clock = glitches.clocked_steps(phase.rad[0], phase.time.frame_rate_hz)
    if clock is None:
        return None
    are_frames = clock.rate_hz > TUNING.fastest_calibration_hz
    skipped_share = glitches.skipped_share(phase.rad[0], clock, phase.time.frame_rate_hz)
    return ClockedSteps(phase.time, clock.rate_hz, clock.frames, are_frames, skipped_share)

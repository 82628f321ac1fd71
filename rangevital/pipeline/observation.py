"""What is kept of one person in one window, for tracking and for the outputs."""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Mask, Real
from rangevital.pipeline import quality
from rangevital.pipeline.context import Context, Place, TimeAxis
from rangevital.pipeline.dispatch import Branch
from rangevital.pipeline.products import ChestPhase, Target, Vibration


class ChestMotion(NamedTuple):
    """The first chest signal, before and after motion compensation."""

    raw: Real
    compensated: Real
    uncropped_raw: Real  # over the whole window
    true_angle: bool  # whether these are radians of the carrier, or only proportional to them
    radius: float  # how far the echo travels in the I/Q plane for each of these radians, in the recording's unit
    vibration: Real  # (band, time): the envelope of the valves' vibration; no bands if it was not measured
    is_artefact: Mask  # (time,): where a gap or a step of the radar's own could pass for a beat


class Observation(NamedTuple):
    """One person in one window."""

    time: TimeAxis  # of the signals, which may cover only a part of the window
    place: Place
    assessment: quality.Assessment
    motion: ChestMotion
    all_signals_rad: Real  # (signal, time), compensated
    ran: tuple[str, ...]
    notes: tuple[str, ...]


def observe(branch: Branch, context: Context) -> Observation:
    """Gather what the stages made of a person. The branch must hold a phase."""
    phase = branch.products.get(ChestPhase)
    assert phase is not None
    target = branch.products.get(Target)
    place = Place() if target is None else target.place
    motion = _chest_motion(phase, branch.products.get(Vibration), context.scale)
    return Observation(
        phase.time, place, quality.assess(branch.products, context), motion, phase.rad, branch.ran, branch.notes
    )


def _chest_motion(phase: ChestPhase, vibration: Vibration | None, scale: float) -> ChestMotion:
    true_angle = False
    radius = 1.0
    if phase.echo is not None:
        true_angle = phase.echo.true_angle and not phase.echo.phase_distorted
        radius = float(np.abs(phase.echo.iq[0]).mean()) * scale

    uncropped = phase.raw_rad if phase.uncropped_raw_rad is None else phase.uncropped_raw_rad
    envelope: Real = np.empty((0, len(phase.time)))
    is_artefact = ~phase.time.valid
    if vibration is not None:
        shared = vibration.envelope[:, vibration.time.overlap(phase.time)]
        if shared.shape[1] == len(phase.time):
            envelope = shared
            is_artefact = vibration.is_artefact[vibration.time.overlap(phase.time)]
    return ChestMotion(phase.raw_rad, phase.rad[0], uncropped, true_angle, radius, envelope, is_artefact)

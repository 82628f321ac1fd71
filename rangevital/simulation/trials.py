"""Random rooms before random radars, to fit and validate the confidence on."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.random import Generator

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.simulation import draws
from rangevital.simulation.faults import Frames
from rangevital.simulation.kinds import draw_parts
from rangevital.simulation.plans import Plan, plan_room
from rangevital.simulation.radars import RADARS, Radar
from rangevital.simulation.receiver import apply_faults, noisy_profiles
from rangevital.simulation.scene import check_limits
from rangevital.simulation.staging import Room, stage_room
from rangevital.simulation.truth import Truth

PULSELESS_KIND = "faint"
SWAYING_KIND = "swaying"
# Rooms that chance draws too seldom for the confidence to learn them, by their kind.
RARE_KINDS = {
    PULSELESS_KIND: ("hidden-pulse", "sitting"),
    SWAYING_KIND: ("mannequin",),
    "fan": ("fan", "sitting"),
    "seat": ("seat",),
    "motor": ("motor",),
}

_STREAM = 7919  # keeps a trial's random numbers apart from those of a scene with the same seed
_RADARS = RADARS | {
    "cw10": replace(RADARS["cw"], carrier_hz=10.525e9),
    "cw24": replace(RADARS["cw"], carrier_hz=24.125e9),
    "cw60": replace(RADARS["cw"], carrier_hz=61e9),
    "bin60": replace(RADARS["iwr6843"], channels=1),
    "trace": replace(RADARS["cw"], carrier_hz=24.125e9),
}
_RESOLVING = {"x4m03": 17, "iwr6843": 25, "imec": 10}  # Like the next two, percent of the trials.
_CW = {"cw": 7, "cw10": 4, "cw24": 7, "cw60": 5}
_OTHERS = {"distance2go": 10, "bin60": 7, "trace": 8.5}
_BASEBAND_FAULTS = {"dead-channel", "imbalance", "ac-coupling", "clipping"}


@dataclass(frozen=True)
class Trial:
    """One random recording, in memory, and its truth."""

    recording: xr.Dataset
    people: tuple[Truth, ...]  # An empty room has one, without breaths or beats.
    kind: str  # the main difficulty: a key of `kinds.KINDS`
    description: str


def draw_trial(seed: int, duration_s: float = 60.0, *, rare_kind: str | None = None) -> Trial:
    """Draw a radar, a room and an SNR, as docs/simulator.md describes. A seed always gives the same trial.

    With `rare_kind`, the room is that one of `RARE_KINDS`.
    """
    check_limits(seed, duration_s=duration_s)
    rng = np.random.default_rng([seed, _STREAM])
    kind, parts = draw_parts(rng, resolves_range=True)
    if rare_kind:
        kind, parts = rare_kind, RARE_KINDS[rare_kind]
    plan = plan_room(rng, parts)
    name = _draw_radar_name(rng, parts)
    radar = _vary_radar(rng, name)
    time_s = np.arange(round(duration_s * radar.frame_rate_hz)) / radar.frame_rate_hz
    clutter_gain = 1.0
    if name == "trace":  # Its maker has removed the static offset, wholly or nearly.
        clutter_gain = draws.weighted(rng, {0.0: 2, 0.02: 1, 0.06: 1})
    room = stage_room(rng, time_s, plan, clutter_gain)
    radar = replace(radar, span_m=_draw_span_m(rng, name, plan, room))
    snr_db = rng.uniform(15, 35) if draws.chance(rng, 0.6) else rng.uniform(0, 45)
    iq = noisy_profiles(rng, radar, room.echoes, slice(0, len(time_s)), 10 ** (-snr_db / 20))
    frames, faults = apply_faults(rng, time_s, iq, parts)
    if name == "trace":
        trace = _demodulate(rng, frames)
        recording = schema.make_recording(
            trace, frame_rate_hz=radar.frame_rate_hz, device="simulated trace", valid=frames.valid
        )
    else:
        recording = radar.recording(name, frames.iq, frames.valid)
    recording.attrs[schema.SOURCE] = f"simulated trial, seed {seed}"
    setup = f"{name} at {radar.carrier_hz / 1e9:.1f} GHz and {radar.frame_rate_hz:g} frames/s, SNR {snr_db:.0f} dB"
    return Trial(recording, room.people, kind, "; ".join(["+".join(parts), setup, *room.descriptions, *faults]))


def _draw_radar_name(rng: Generator, parts: tuple[str, ...]) -> str:
    """Draw a radar on which these parts make sense."""
    if "partner" in parts:
        return draws.weighted(rng, _RESOLVING)
    if _BASEBAND_FAULTS.intersection(parts):  # Only a CW radar's frames are the mixer's own I and Q.
        return draws.weighted(rng, _CW)
    weights = _RESOLVING | _CW | _OTHERS
    if "receding" in parts:  # The person would be out of a single bin within seconds.
        weights["bin60"] = 0
    if parts == ("vacant",):  # The unwrapped phase of noise is a random walk, which is easily taken for breathing.
        weights["trace"] = 35
    return draws.weighted(rng, weights)


def _vary_radar(rng: Generator, name: str) -> Radar:
    radar = _RADARS[name]
    carrier_hz = radar.carrier_hz
    if name == "trace":
        carrier_hz = draws.weighted(rng, {5.8e9: 1, 24e9: 2, 61e9: 3})
    frame_rate_hz = round(draws.log_uniform(rng, 10, 100), 1)
    if radar.frame_rate_hz <= 100 and draws.chance(rng, 0.4):
        frame_rate_hz = radar.frame_rate_hz
    return replace(radar, carrier_hz=carrier_hz * rng.uniform(0.95, 1.05), frame_rate_hz=frame_rate_hz)


def _draw_span_m(rng: Generator, name: str, plan: Plan, room: Room) -> tuple[float, float]:
    """Draw the first and the last range that is recorded. They hold every person for the whole stay."""
    if name == "bin60":
        centre_m = plan.range_m + rng.uniform(-0.02, 0.02)
        return centre_m, centre_m + 0.01
    ranges_m = np.array([plan.range_m])
    for truth in room.people:
        ranges_m = np.append(ranges_m, truth.range_m[truth.is_present(truth.time_s, truth.time_s)])
    margin_m = max(0.35, 3 * (_RADARS[name].cell_m or 0))
    first_m = max(0.0, float(ranges_m.min()) - margin_m - rng.uniform(0, 0.5))
    if draws.chance(rng, 0.5):
        first_m = 0.0
    return first_m, float(ranges_m.max()) + margin_m + rng.uniform(0, 0.9)


def _demodulate(rng: Generator, frames: Frames) -> Real:
    """Return the unwrapped phase in an unknown unit and sign. Some traces also slip by whole turns."""
    phase_rad = np.zeros(len(frames.time_s))
    phase_rad[frames.valid] = np.unwrap(np.angle(frames.iq[frames.valid, 0, 0]))
    if draws.chance(rng, 0.4):
        for slip_s in draws.event_times_s(rng, frames.time_s, draws.log_uniform(rng, 4, 40), is_periodic=False):
            phase_rad[frames.valid & (frames.time_s >= slip_s)] += 2 * np.pi * draws.sign(rng)
    if draws.chance(rng, 0.5):
        return phase_rad
    return phase_rad * draws.sign(rng) * draws.log_uniform(rng, 1e-3, 1e2)

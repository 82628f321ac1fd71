"""Sets a planned room in motion: the truth of its people, and every echo in it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rangevital.dsp.arrays import Real
from rangevital.simulation import anatomy, draws
from rangevital.simulation.hearts import beat
from rangevital.simulation.lungs import breathe
from rangevital.simulation.machines import MACHINES
from rangevital.simulation.movement import MOVEMENTS
from rangevital.simulation.plans import Person, Plan
from rangevital.simulation.radars import Echo
from rangevital.simulation.truth import Truth

_NEAREST_M = 0.45  # Nothing is put closer to the radar.


class Room(NamedTuple):
    """A room in motion, and a phrase for each thing that was drawn."""

    people: tuple[Truth, ...]
    echoes: list[Echo]
    descriptions: list[str]


def stage_room(rng: Generator, time_s: Real, plan: Plan, clutter_gain: float = 1.0) -> Room:
    """Make the room of a plan. `clutter_gain` scales the static echoes."""
    echoes, descriptions, seat_m = _machines(rng, time_s, plan)
    people: list[Truth] = []
    pose = anatomy.Pose(plan.range_m, rng.uniform(-0.45, 0.45))
    for number, person in enumerate(plan.people):
        if number:
            partner_m = _beside_m(rng, plan.range_m, 0.35, 0.6)
            pose = anatomy.Pose(partner_m, pose.azimuth_rad + rng.normal(0, 0.15), gain=rng.uniform(0.5, 1.2))
        staged = _person(rng, time_s, person, replace(pose, size=person.size), seat_m)
        people += staged.people
        echoes += staged.echoes
        descriptions += staged.descriptions
    if echoes and draws.chance(rng, 0.4):
        echoes += anatomy.wall_images(rng, echoes)
        descriptions.append("multipath by a wall")
    if "passer" in plan.parts:
        echoes += anatomy.passer_echoes(rng, time_s, plan.range_m)
        descriptions.append("somebody passes behind")
    echoes += _furniture(rng, plan.range_m, clutter_gain)
    if "shaking" in plan.parts:
        shake_m, description = _radar_shake_m(rng, time_s)
        echoes = [echo._replace(range_m=echo.range_m - shake_m * np.cos(echo.azimuth_rad)) for echo in echoes]
        descriptions.append(description)
    # The direct path between the antennas moves with the radar, so no shaking reaches it.
    leakage = Echo(np.array([0.08]), clutter_gain * draws.log_uniform(rng, 1, 8) * draws.phasor(rng), 0.0)
    return Room(tuple(people) or (Truth.of_empty_room(time_s),), [leakage, *echoes], descriptions)


def _person(rng: Generator, time_s: Real, person: Person, pose: anatomy.Pose, seat_m: Real) -> Room:
    breaths = breathe(rng, time_s, person.lungs)
    heart_m, beats_s = beat(rng, time_s, person.heart, breaths.travel_m)
    movement = MOVEMENTS[person.movement](rng, time_s)
    movement = replace(movement, shift_m=movement.shift_m + seat_m)
    trunk_m = movement.lean_m + movement.shift_m
    truth = Truth(
        breaths_s=breaths.starts_s,
        beats_s=beats_s,
        hold_s=next(iter(breaths.pauses_s), None),
        range_m=pose.range_m - trunk_m,
        breathing_m=breaths.travel_m,
        heart_m=heart_m,
        trunk_m=trunk_m,
        peaks_s=breaths.peaks_s,
        pauses_s=breaths.pauses_s,
        moves_s=movement.moves_s,
        angle_deg=float(np.degrees(pose.azimuth_rad)),
        leaves_s=movement.leaves_s,
        enters_s=movement.enters_s,
        time_s=time_s,
    )
    echoes = anatomy.body_echoes(rng, time_s, pose, movement, breaths.travel_m, heart_m)
    description = f"person at {pose.range_m:.2f} m ({movement.description}, {person.lungs}, {person.heart})"
    return Room((truth,), echoes, [description])


def _machines(rng: Generator, time_s: Real, plan: Plan) -> tuple[list[Echo], list[str], Real]:
    """Return the machines' echoes and descriptions, and how they shake the people."""
    echoes: list[Echo] = []
    descriptions = []
    seat_m = np.zeros(len(time_s))
    for name in (part for part in plan.parts if part in MACHINES):
        range_m = plan.range_m
        gain = 1.0
        if plan.people:
            gain = draws.log_uniform(rng, 0.2, 1.5)
            range_m = plan.range_m + 0.2 if name == "seat" else _beside_m(rng, plan.range_m, 0.15, 1.2)
        machine = MACHINES[name](rng, time_s, range_m)
        echoes += [echo._replace(amplitude=gain * echo.amplitude) for echo in machine.echoes]
        descriptions.append(f"{machine.description}, at {range_m:.2f} m")
        seat_m += machine.shakes_sitter_m
    return echoes, descriptions, seat_m


def _beside_m(rng: Generator, range_m: float, least_m: float, most_m: float) -> float:
    """Draw a range that is this much further, or nearer if there is room."""
    apart_m = rng.uniform(least_m, most_m)
    if range_m - apart_m > _NEAREST_M and draws.chance(rng, 0.5):
        return range_m - apart_m
    return range_m + apart_m


def _furniture(rng: Generator, range_m: float, gain: float) -> list[Echo]:
    """Return static reflectors: a chair or a bed just behind `range_m`, and others anywhere."""
    places_m = [range_m + rng.uniform(0.05, 0.35), *rng.uniform(0.5, 3.8, rng.integers(2, 7))]
    return [
        Echo(np.array([place_m]), gain * draws.log_uniform(rng, 0.3, 4) * draws.phasor(rng), rng.uniform(-1, 1))
        for place_m in places_m
    ]


def _radar_shake_m(rng: Generator, time_s: Real) -> tuple[Real, str]:
    """Return the travel of a radar on a mount that rings, sharply or in a broad band."""
    centre_hz = draws.log_uniform(rng, 0.7, 6)
    rms_m = draws.log_uniform(rng, 0.02e-3, 0.5e-3)
    shake_m = rms_m * draws.band_noise(rng, time_s, centre_hz, centre_hz * draws.log_uniform(rng, 0.01, 0.6))
    return shake_m, f"radar that shakes around {centre_hz:.1f} Hz by {1000 * rms_m:.2f} mm"

"""The names of all scenes, and the rooms of the basic ones, in which a body is three reflectors."""

from dataclasses import replace

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.simulation import body
from rangevital.simulation.machines import MACHINES, cloth
from rangevital.simulation.plans import PARTS
from rangevital.simulation.radars import Echo
from rangevital.simulation.truth import WALK_S, Truth

__all__ = ["BASIC_SCENES", "SCENES", "Truth", "furnish"]

# A scene's place in this list is part of its seed.
BASIC_SCENES = (
    *("still", "drift", "sway", "fidget", "hold", "empty"),
    *("pauses", "recovery", "restless", "curtain", "two", "abreast", "leaving"),
)
SCENES = (*BASIC_SCENES, *PARTS, *(f"sitting+{machine}" for machine in MACHINES), "random")
_ABREAST_DEG = 40.0
_LEAVING_M_S = 0.3


def furnish(
    rng: np.random.Generator,
    time_s: Real,
    scene: str,
    breathing_bpm: float | None,
    heart_bpm: float | None,
    range_m: float | None,
) -> tuple[tuple[Truth, ...], list[Echo]]:
    """Return the people of a scene and all its reflectors. The rates and the range given are the first person's."""
    is_pair = scene in ("two", "leaving")
    least, most = ([30, 140, 1.0], [38, 175, 2.5]) if scene == "recovery" else ([8, 50, 1.0], [28, 120, 2.5])
    drawn = rng.uniform(least, [*most[:2], 1.6] if is_pair else most)
    range_m = range_m or drawn[2]
    if scene in ("empty", "curtain"):
        return (Truth.of_empty_room(time_s),), _furniture(rng) + (
            cloth(rng, time_s, range_m).echoes if scene == "curtain" else []
        )
    first = _truth(rng, time_s, scene, breathing_bpm or drawn[0], heart_bpm or drawn[1], range_m)
    furniture = _furniture(rng)
    first, echoes = _person(rng, time_s, first, -_ABREAST_DEG / 2 if scene == "abreast" else None)
    if not is_pair and scene != "abreast":
        return (first,), furniture + echoes
    apart_m = rng.uniform(0.9, 1.4) * (1 if range_m < 2.3 else -1) if is_pair else 0.0
    second = _truth(rng, time_s, "still", rng.uniform(8, 28), rng.uniform(50, 120), range_m + apart_m)
    second, more = _person(rng, time_s, second, None if is_pair else _ABREAST_DEG / 2)
    gain = rng.uniform(0.4, 0.9)
    return (first, second), furniture + echoes + [echo._replace(amplitude=gain * echo.amplitude) for echo in more]


def _truth(
    rng: np.random.Generator, time_s: Real, scene: str, breathing_bpm: float, heart_bpm: float, range_m: float
) -> Truth:
    pauses_s = [(0.3 * time_s[-1], 0.7 * time_s[-1])] if scene == "hold" else []
    if scene == "pauses":
        pauses_s = body.spans(rng, time_s[-1], (25, 60), (10, 55))
    breaths = body.breathing(rng, time_s, breathing_bpm, pauses_s, scene == "recovery")
    heart_m, beats_s = body.heartbeat(rng, time_s, heart_bpm, breaths.travel_m, scene == "recovery")
    trunk_m = body.trunk_motion(rng, time_s, scene)
    moves_s = body.spans(rng, time_s[-1], (35, 55), (8, 25)) if scene == "restless" else []
    if moves_s:
        trunk_m += body.changing_place(rng, time_s, moves_s) + body.stirring(rng, time_s, moves_s, 0.02)
    leaves_s = time_s[-1] / 2 if scene == "leaving" else np.inf
    trunk_m -= _LEAVING_M_S * np.clip(time_s - leaves_s, 0, WALK_S)
    return Truth(
        breaths.starts_s,
        beats_s,
        next(iter(breaths.pauses_s), None),
        range_m - trunk_m,
        breaths.travel_m,
        heart_m,
        trunk_m,
        breaths.peaks_s,
        breaths.pauses_s,
        tuple(moves_s),
        leaves_s=leaves_s,
        time_s=time_s,
    )


def _person(rng: np.random.Generator, time_s: Real, truth: Truth, angle_deg: float | None) -> tuple[Truth, list[Echo]]:
    """The chest; the belly, which breathes but hardly beats; and the shoulders, which only follow the trunk."""
    chest_m = truth.range_m - truth.breathing_m - truth.heart_m
    belly_m = truth.range_m + rng.uniform(-0.06, 0.06) - rng.uniform(0.6, 1.4) * truth.breathing_m - 0.2 * truth.heart_m
    shoulders_m = truth.range_m + rng.uniform(0.06, 0.15) - 0.15 * truth.breathing_m
    if truth.moves_s:
        belly_m, shoulders_m = (
            part + body.stirring(rng, time_s, truth.moves_s, 0.03) for part in (belly_m, shoulders_m)
        )
    azimuth_rad = -rng.uniform(-0.4, 0.4) if angle_deg is None else np.radians(angle_deg)
    visible = np.clip(1 - (time_s - truth.leaves_s) / WALK_S, 0, 1) if np.isfinite(truth.leaves_s) else None
    return replace(truth, angle_deg=float(np.degrees(azimuth_rad))), [
        Echo(path_m, size * np.exp(2j * np.pi * rng.uniform()), azimuth_rad - rng.normal(0, 0.05), visible)
        for path_m, size in ((chest_m, 1.0), (belly_m, rng.uniform(0.2, 0.5)), (shoulders_m, rng.uniform(0.15, 0.35)))
    ]


def _furniture(rng: np.random.Generator) -> list[Echo]:
    """The antennas' own leakage, and static reflectors of up to three times the chest's echo."""
    places_m, sizes = [0.08, *rng.uniform(0.6, 3.8, 4)], [4.0, *rng.uniform(0.5, 3, 4)]
    return [
        Echo(np.array([place_m]), size * np.exp(2j * np.pi * rng.uniform()), -rng.uniform(-1, 1))
        for place_m, size in zip(places_m, sizes, strict=True)
    ]

"""A body as reflectors in three dimensions, whose echoes fade against each other within a range bin."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rangevital.dsp.arrays import Real
from rangevital.simulation import draws
from rangevital.simulation.movement import Movement
from rangevital.simulation.radars import Echo
from rangevital.simulation.truth import WALK_S


class Part(NamedTuple):
    """One reflector of an adult who faces the radar. Its place and its shares are relative to the sternum's."""

    name: str
    right_m: float
    behind_m: float
    above_m: float
    amplitude: float
    breathing_share: float
    heart_share: float


PARTS = (
    Part("sternum", 0.0, 0.0, 0.0, 1.0, 1.0, 1.0),
    Part("chest", 0.09, 0.015, -0.03, 0.4, 0.85, 1.1),
    Part("chest", -0.09, 0.015, -0.03, 0.4, 0.85, 0.4),
    Part("belly", 0.0, -0.02, -0.17, 0.45, 1.2, 0.3),
    Part("belly", 0.03, -0.02, -0.27, 0.25, 0.9, 0.15),
    Part("shoulder", 0.18, 0.07, 0.15, 0.22, 0.15, 0.05),
    Part("shoulder", -0.18, 0.07, 0.15, 0.22, 0.15, 0.05),
    Part("head", 0.0, 0.03, 0.36, 0.28, 0.04, 0.1),
    Part("hip", 0.13, 0.02, -0.42, 0.18, 0.03, 0.0),
    Part("hip", -0.13, 0.02, -0.42, 0.18, 0.03, 0.0),
    Part("arm", 0.25, 0.03, -0.12, 0.17, 0.08, 0.02),
    Part("arm", -0.25, 0.03, -0.12, 0.17, 0.08, 0.02),
    Part("hand", 0.13, -0.27, -0.28, 0.15, 0.02, 0.0),
    Part("hand", -0.13, -0.27, -0.28, 0.15, 0.02, 0.0),
)
_ABOVE_SEAT_M = 0.47  # the sternum's height
_ABOVE_FLOOR_M = 1.3


@dataclass(frozen=True)
class Pose:
    """Where a body is, and how large."""

    range_m: float
    azimuth_rad: float
    size: float = 1.0  # of an adult's lengths
    gain: float = 1.0  # the sternum's amplitude at `range_m`


def body_echoes(
    rng: Generator, time_s: Real, pose: Pose, movement: Movement, breathing_m: Real, heart_m: Real
) -> list[Echo]:
    """Return an echo for each of `PARTS`. The sternum is first, and moves exactly as the arguments say."""
    yaw_rad = rng.normal(0, 0.3)
    pitch_rad = rng.normal(0, 0.15)
    pivot_m = pose.size * (_ABOVE_FLOOR_M if movement.is_standing else _ABOVE_SEAT_M)
    belly_breathing_m = np.interp(
        time_s - rng.uniform(-0.1, 0.25), time_s, breathing_m
    )  # Belly and ribs are not in step.
    in_room = np.clip(1 - np.maximum(time_s - movement.leaves_s, movement.enters_s - time_s) / WALK_S, 0, 1)
    echoes = []
    for part in PARTS:
        if part.name != "sternum":
            part = _varied(rng, part, pose.size, yaw_rad, pitch_rad)
        lean_share = 1 + part.above_m / pivot_m
        toward_m = movement.shift_m + lean_share * movement.lean_m + part.heart_share * heart_m
        toward_m += part.breathing_share * (belly_breathing_m if part.name == "belly" else breathing_m)
        toward_m += _own_motion_m(rng, time_s, part, movement)
        depth_m = pose.range_m + part.behind_m - toward_m
        right_m = part.right_m + lean_share * movement.sideways_m
        range_m = np.sqrt(depth_m**2 + right_m**2 + part.above_m**2)
        # Power falls with the fourth power of the range, so amplitude falls with the second.
        gain = pose.gain * part.amplitude * in_room * (pose.range_m / np.maximum(range_m, pose.range_m / 2)) ** 2
        azimuth_rad = pose.azimuth_rad + float(np.arctan2(part.right_m, pose.range_m))
        echoes.append(varying_echo(rng, range_m, gain, azimuth_rad))
    return echoes


def varying_echo(rng: Generator, range_m: Real, gain: Real, azimuth_rad: float) -> Echo:
    """Return an echo of random phase whose amplitude in each frame is `gain`."""
    peak = max(float(gain.max()), 1e-12)
    return Echo(range_m, peak * draws.phasor(rng), azimuth_rad, (gain / peak).astype(np.float32))


def wall_images(rng: Generator, echoes: list[Echo]) -> list[Echo]:
    """Return the strongest echoes again as they come back by way of a wall: later, weaker and from the side."""
    detour_m = rng.uniform(0.2, 1.2)
    gain = rng.uniform(0.08, 0.35)
    azimuth_rad = draws.sign(rng) * rng.uniform(0.5, 1.1)
    motion_share = rng.uniform(0.6, 0.95)  # The path by the wall meets the body at a slant.
    images = []
    for echo in sorted(echoes, key=lambda echo: -abs(echo.amplitude))[:3]:
        range_m = echo.range_m[0] + detour_m + motion_share * (echo.range_m - echo.range_m[0])
        images.append(Echo(range_m, gain * echo.amplitude * draws.phasor(rng), azimuth_rad, echo.visible))
    return images


def passer_echoes(rng: Generator, time_s: Real, behind_m: float) -> list[Echo]:
    """Return the trunk and two swinging limbs of somebody who crosses the beam once, beyond `behind_m`."""
    nearest_m = behind_m + rng.uniform(0.5, 1.3)
    walked_m = rng.uniform(0.5, 1.3) * (time_s - rng.uniform(0.15, 0.85) * time_s[-1])
    right_m = draws.sign(rng) * np.clip(walked_m, -2, 2)
    stride = np.sin(2 * np.pi * rng.uniform(0.7, 1.0) * time_s)
    gain = rng.uniform(0.4, 1.2)
    echoes = []
    # An echo has one azimuth, so the walk is handed from the left over the middle to the right.
    for centre_m in (-1.0, 0.0, 1.0):
        in_sector = draws.smooth_step(1 - np.abs(right_m - centre_m))
        for amplitude, swing_m in ((1.0, 0.01), (0.35, 0.2), (0.35, -0.2)):
            range_m = np.hypot(nearest_m + swing_m / 2, right_m + swing_m * stride)
            azimuth_rad = float(np.arctan2(centre_m, nearest_m))
            echoes.append(varying_echo(rng, range_m, gain * amplitude * in_sector, azimuth_rad))
    return echoes


def _varied(rng: Generator, part: Part, size: float, yaw_rad: float, pitch_rad: float) -> Part:
    """Return this part of one particular body, which is turned and tilted a little from the radar."""
    right_m, behind_m, above_m = size * rng.normal([part.right_m, part.behind_m, part.above_m], 0.015)
    return part._replace(
        right_m=right_m * np.cos(yaw_rad),
        behind_m=behind_m + right_m * np.sin(yaw_rad) + above_m * np.sin(pitch_rad),
        above_m=above_m,
        amplitude=part.amplitude * rng.lognormal(0, 0.45),
        breathing_share=part.breathing_share * rng.uniform(0.65, 1.35),
        heart_share=part.heart_share * rng.uniform(0.4, 1.3),
    )


def _own_motion_m(rng: Generator, time_s: Real, part: Part, movement: Movement) -> Real:
    """Return what the head, an arm or a hand does apart from the trunk."""
    motion_m = np.zeros(len(time_s))
    if part.name in ("head", "arm", "hand") and np.any(movement.limbs_m):
        motion_m += movement.limbs_m * draws.band_noise(rng, time_s, 0.6, 1.2)
    if part.name == "hand" and np.any(movement.hands_m):
        motion_m += movement.hands_m * draws.band_noise(rng, time_s, rng.uniform(1.5, 4), 3.0)
    return motion_m

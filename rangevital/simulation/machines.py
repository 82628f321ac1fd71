"""Things that move and are no person. The strongest echo of each has a size of about 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rangevital.dsp.arrays import Real
from rangevital.simulation import anatomy, body, draws, movement
from rangevital.simulation.radars import Echo


class Machine(NamedTuple):
    """One thing's echoes, and what was drawn for it."""

    description: str
    echoes: list[Echo]
    shakes_sitter_m: Real | float = 0.0  # what it passes on to a person in the room


def fan(rng: Generator, time_s: Real, range_m: float) -> Machine:
    """Blades that travel by centimetres and glint when they face the radar, around a hub that wobbles."""
    turn_hz = draws.log_uniform(rng, 0.6, 3.5) if draws.chance(rng, 0.7) else rng.uniform(8, 24)
    blades = int(rng.integers(2, 6))
    turns = turn_hz * _running_time_s(rng, time_s) + rng.uniform()
    azimuth_rad = rng.uniform(-0.6, 0.6)
    wobble_m = draws.log_uniform(rng, 0.03e-3, 1e-3) * np.sin(2 * np.pi * turns)
    echoes = [Echo(range_m + wobble_m, draws.phasor(rng), azimuth_rad)]
    reach_m = draws.log_uniform(rng, 0.01, 0.25)
    glint_sharpness = draws.log_uniform(rng, 2, 40)
    glint_gain = draws.log_uniform(rng, 0.15, 1.5)
    for blade in range(blades):
        angle_rad = 2 * np.pi * (turns + blade / blades)
        glint = 0.05 + np.exp(glint_sharpness * (np.cos(angle_rad) - 1))
        gain = glint_gain * rng.uniform(0.7, 1.3) * glint
        echoes.append(anatomy.varying_echo(rng, range_m + reach_m * np.sin(angle_rad), gain, azimuth_rad))
    return Machine(f"fan of {blades} blades at {60 * turn_hz:.0f} turns/min", echoes)


def hum(rng: Generator, time_s: Real, range_m: float) -> Machine:
    """A panel that vibrates at one frequency: in or near the heart's band, or so fast that it is aliased there."""
    hum_hz = draws.log_uniform(rng, 0.5, 4)
    if draws.chance(rng, 0.5):
        hum_hz = int(rng.integers(1, 4)) * draws.frame_rate_hz(time_s) + draws.sign(rng) * hum_hz
    size_m = draws.log_uniform(rng, 0.015e-3, 0.5e-3)
    travel_m = size_m * np.sin(2 * np.pi * (hum_hz * time_s + rng.uniform()))
    return Machine(f"hum of {hum_hz:.2f} Hz and {1000 * size_m:.2f} mm", _panels(rng, range_m, travel_m))


def motor(rng: Generator, time_s: Real, range_m: float) -> Machine:
    """A pump or a drum, whose stroke has harmonics as a pulse has."""
    stroke_hz = draws.log_uniform(rng, 0.3, 3.5)
    turns = stroke_hz * _running_time_s(rng, time_s)
    roll_off = rng.uniform(0.7, 2)
    stroke = np.zeros(len(time_s))
    for harmonic in range(1, int(rng.integers(3, 7))):
        stroke += rng.uniform(0.5, 1) * harmonic**-roll_off * np.sin(2 * np.pi * (harmonic * turns + rng.uniform()))
    size_m = draws.log_uniform(rng, 0.05e-3, 3e-3)
    echoes = _panels(rng, range_m, size_m * stroke / np.ptp(stroke))
    return Machine(f"motor of {60 * stroke_hz:.0f}/min and {1000 * size_m:.2f} mm", echoes)


def seat(rng: Generator, time_s: Real, range_m: float) -> Machine:
    """A seat that shakes in a band of noise, as in a vehicle, and shakes whoever sits on it."""
    centre_hz = draws.log_uniform(rng, 0.9, 6)
    rms_m = draws.log_uniform(rng, 0.03e-3, 0.6e-3)
    travel_m = rms_m * draws.band_noise(rng, time_s, centre_hz, centre_hz * rng.uniform(0.08, 0.6))
    description = f"seat that shakes around {centre_hz:.1f} Hz by {1000 * rms_m:.2f} mm"
    return Machine(description, _panels(rng, range_m, travel_m), travel_m)


def cloth(rng: Generator, time_s: Real, range_m: float) -> Machine:
    """Three folds in one draught: slow gusts and quick flutter, of about the size and speed of breathing."""
    size_m, quick_s, azimuth_rad = 10 ** rng.uniform(-3.2, -2.2), rng.uniform(0.3, 1.5), rng.uniform(-0.4, 0.4)
    draught = sum(body.smooth_noise(rng, time_s, factor * quick_s) * factor**0.5 for factor in (1, 2.7))
    echoes = [
        Echo(
            range_m + rng.uniform(-0.1, 0.1) + size_m * (draught + 0.4 * body.smooth_noise(rng, time_s, quick_s)),
            size * np.exp(2j * np.pi * rng.uniform()),
            azimuth_rad + rng.normal(0, 0.1),
        )
        for size in (1.0, 0.4, 0.25)
    ]
    return Machine(f"curtain that flutters by {1000 * size_m:.1f} mm", echoes)


def mannequin(rng: Generator, time_s: Real, range_m: float) -> Machine:
    """A body that sways as a standing person does, without breath or pulse."""
    sway = movement.standing(rng, time_s)
    none_m = np.zeros(len(time_s))
    echoes = anatomy.body_echoes(rng, time_s, anatomy.Pose(range_m, rng.uniform(-0.5, 0.5)), sway, none_m, none_m)
    return Machine(f"mannequin, {sway.description}", echoes)


def _running_time_s(rng: Generator, time_s: Real) -> Real:
    """Return the time by a motor whose speed wanders by up to 1 %."""
    speed = 1 + draws.log_uniform(rng, 2e-4, 1e-2) * body.smooth_noise(rng, time_s, 10.0)
    return np.cumsum(speed) / draws.frame_rate_hz(time_s)


def _panels(rng: Generator, range_m: float, travel_m: Real) -> list[Echo]:
    """Return a housing's front, and a further panel that takes a share of its travel."""
    azimuth_rad = rng.uniform(-0.6, 0.6)
    further_m = range_m + rng.uniform(0.03, 0.25) - rng.uniform(0.2, 1) * travel_m
    return [
        Echo(range_m - travel_m, draws.phasor(rng), azimuth_rad),
        Echo(further_m, rng.uniform(0.1, 0.5) * draws.phasor(rng), azimuth_rad + rng.normal(0, 0.1)),
    ]


MACHINES: dict[str, Callable[[Generator, Real, float], Machine]] = {
    "fan": fan,
    "hum": hum,
    "motor": motor,
    "seat": seat,
    "cloth": cloth,
    "mannequin": mannequin,
}

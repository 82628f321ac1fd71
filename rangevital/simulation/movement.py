"""How a whole body moves. Metres at the height of the chest, positive toward the radar."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from rangevital.dsp.arrays import Real
from rangevital.simulation import draws
from rangevital.simulation.body import Span, smooth_noise
from rangevital.simulation.truth import WALK_S

_FURTHEST_M = 0.7  # One who moves off turns back here, to stay in the radar's view.
_ROCKING_M_S = 0.06  # at the chest; 2.5 times the speed at which 62 GHz aliases at 20 frames a second


@dataclass(frozen=True)
class Movement:
    """A body's motion in each frame."""

    description: str
    lean_m: Real  # a tilt, about the hips of one who sits and the ankles of one who stands
    shift_m: Real | float = 0.0  # of all parts alike
    sideways_m: Real | float = 0.0
    hands_m: Real | float = 0.0  # RMS of the hands' own quick motion
    limbs_m: Real | float = 0.0  # RMS of the own motion of the arms and the head
    is_standing: bool = False
    moves_s: tuple[Span, ...] = ()
    enters_s: float = -np.inf
    leaves_s: float = np.inf


def postural_sway_m(rng: Generator, time_s: Real, speed_m_s: float) -> Real:
    """Return sway of this RMS speed. Its power falls as 1/f² from 0.05 Hz, and faster above 0.3 to 1 Hz by inertia."""
    corner_hz = draws.log_uniform(rng, 0.3, 1.0)
    sway = draws.shaped_noise(rng, time_s, lambda hz: 1 / np.hypot(hz, 0.05) / np.sqrt(1 + (hz / corner_hz) ** 4))
    return sway * speed_m_s / np.sqrt(np.mean(np.gradient(sway, time_s) ** 2))


def sitting(rng: Generator, time_s: Real) -> Movement:
    """Sit or lie still, which leaves a fraction of a millimetre a second."""
    speed_m_s = draws.log_uniform(rng, 0.03e-3, 0.5e-3)
    return Movement(f"sitting, {1000 * speed_m_s:.2f} mm/s", postural_sway_m(rng, time_s, speed_m_s))


def standing(rng: Generator, time_s: Real) -> Movement:
    """Stand, with postural sway."""
    speed_m_s = rng.uniform(1e-3, 3e-3)
    return Movement(
        f"standing, {1000 * speed_m_s:.1f} mm/s",
        postural_sway_m(rng, time_s, speed_m_s),
        sideways_m=postural_sway_m(rng, time_s, speed_m_s / 2),
        is_standing=True,
    )


def leaning(rng: Generator, time_s: Real) -> Movement:
    """Lean to and fro by centimetres, evenly or not, at rates that reach into the breathing band."""
    rate_hz = draws.log_uniform(rng, 0.04, 0.35)
    lean = draws.band_noise(rng, time_s, rate_hz, rate_hz * draws.log_uniform(rng, 0.1, 1.2))
    top_speed_m_s = draws.log_uniform(rng, 10e-3, 60e-3)
    lean_m = lean * min(top_speed_m_s / np.abs(np.gradient(lean, time_s)).max(), 0.1 / np.abs(lean).max())
    return Movement(f"leaning over {100 * np.ptp(lean_m):.1f} cm at {60 * rate_hz:.1f}/min", lean_m)


def rocking(rng: Generator, time_s: Real) -> Movement:
    """Lean to and fro without rest. Every swing reaches the same top speed, but their lengths vary."""
    mean_rate_hz = rng.uniform(0.12, 0.2)
    rate_hz = mean_rate_hz * (1 + 0.15 * np.tanh(smooth_noise(rng, time_s, 10.0)))
    step_s = np.gradient(time_s)
    phase_rad = 2 * np.pi * (rng.uniform() + np.cumsum(rate_hz * step_s))
    lean_m = _ROCKING_M_S / (2 * np.pi * rate_hz) * np.sin(phase_rad)
    return Movement(f"rocking over {100 * np.ptp(lean_m):.1f} cm at {60 * mean_rate_hz:.1f}/min", lean_m)


def receding(rng: Generator, time_s: Real) -> Movement:
    """Move off at an even speed, and in a long recording come back."""
    speed_m_s = rng.uniform(2e-3, 12e-3)
    # A triangle wave, whose corners the factor below 1 rounds.
    triangle = np.arcsin(0.999 * np.sin(np.pi * (speed_m_s * time_s / _FURTHEST_M - 0.45))) / np.pi
    shift_m = -_FURTHEST_M * (triangle - triangle[0])
    return replace(sitting(rng, time_s), description=f"moving off at {1000 * speed_m_s:.1f} mm/s", shift_m=shift_m)


def typing(rng: Generator, time_s: Real) -> Movement:
    """Sit and type in bursts. The trunk feels a little of it."""
    activity = draws.smooth_step(0.8 + smooth_noise(rng, time_s, 3.0))
    hands_m = draws.log_uniform(rng, 1e-3, 8e-3) * activity
    lean_m = sitting(rng, time_s).lean_m + 0.008 * hands_m * draws.band_noise(rng, time_s, 3.0, 4.0)
    return Movement("typing", lean_m, hands_m=hands_m, limbs_m=0.1 * hands_m)


def fidgeting(rng: Generator, time_s: Real) -> Movement:
    """Take a new posture now and then, and move the arms and head while doing so."""
    lean_m = sitting(rng, time_s).lean_m
    limbs_m = np.zeros(len(time_s))
    size_m = draws.log_uniform(rng, 5e-3, 40e-3)
    posture_m = 0.0
    moves_s = []
    first_s = rng.uniform(2, 20)
    while first_s < time_s[-1]:
        length_s = rng.uniform(0.8, 4)
        progress = draws.smooth_step((time_s - first_s) / length_s)
        change_m = rng.normal(0, size_m) - posture_m
        posture_m += change_m
        lean_m += change_m * progress
        limbs_m += 4 * size_m * progress * (1 - progress)
        moves_s.append((first_s, first_s + length_s))
        first_s += length_s + rng.uniform(5, 30)
    return Movement(f"fidgeting by {1000 * size_m:.0f} mm", lean_m, limbs_m=limbs_m, moves_s=tuple(moves_s))


def departing(rng: Generator, time_s: Real) -> Movement:
    """Sit, then walk out."""
    leaves_s = rng.uniform(0.25, 0.7) * time_s[-1]
    walk = _walk(rng, time_s, time_s - leaves_s)
    moves_s = ((leaves_s, leaves_s + WALK_S),)
    return replace(walk, description=f"leaving at {leaves_s:.0f} s", leaves_s=leaves_s, moves_s=moves_s)


def entering(rng: Generator, time_s: Real) -> Movement:
    """Walk in, then sit."""
    enters_s = rng.uniform(0.15, 0.65) * time_s[-1]
    walk = _walk(rng, time_s, enters_s - time_s)
    moves_s = ((enters_s - WALK_S, enters_s),)
    return replace(walk, description=f"entering at {enters_s:.0f} s", enters_s=enters_s, moves_s=moves_s)


def _walk(rng: Generator, time_s: Real, from_seat_s: Real) -> Movement:
    """Walk between the seat and the door. `from_seat_s` is negative while the person sits."""
    progress = draws.smooth_step(from_seat_s / WALK_S)
    shift_m = -rng.uniform(0.6, 1.5) * progress
    return replace(sitting(rng, time_s), shift_m=shift_m, limbs_m=0.2 * progress * (1 - progress))


MOVEMENTS: dict[str, Callable[[Generator, Real], Movement]] = {
    "sitting": sitting,
    "standing": standing,
    "leaning": leaning,
    "rocking": rocking,
    "receding": receding,
    "typing": typing,
    "fidgeting": fidgeting,
    "departing": departing,
    "entering": entering,
}

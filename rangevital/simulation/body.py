"""How a chest moves: uneven breaths, sharp beats and the trunk's own motion. Metres, positive toward the radar."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from rangevital.dsp.arrays import Real

Span = tuple[float, float]


def smooth_noise(rng: np.random.Generator, time_s: Real, knot_s: float) -> Real:
    """Return a smooth random curve through a standard normal value every `knot_s`."""
    knots_s = np.arange(time_s[0] - 2 * knot_s, time_s[-1] + 3 * knot_s, knot_s)
    return interpolate.CubicSpline(knots_s, rng.normal(size=len(knots_s)))(time_s)


class Breathing(NamedTuple):
    """The chest's travel, when each breath starts and is fullest, and the pauses as they were made."""

    travel_m: Real
    starts_s: Real
    peaks_s: Real
    pauses_s: tuple[Span, ...]


def easing(time_s: float, recovers: bool) -> float:
    """Return what is left of a rate, as a share. After exercise, 45 % of it fades with a time constant of a minute."""
    return 0.55 + 0.45 * float(np.exp(-max(time_s, 0) / 60)) if recovers else 1.0


def breathing(
    rng: np.random.Generator, time_s: Real, rate_bpm: float, pauses_s: Sequence[Span], recovers: bool = False
) -> Breathing:
    """Make uneven breaths. None reaches into a pause, so a pause starts earlier: when the last whole breath ends."""
    period_s, depth_m = 60 / rate_bpm, rng.uniform(2.5e-3, 7e-3) * (1.8 if recovers else 1)
    travel_m, starts_s, peaks_s, made_s = np.zeros(len(time_s)), [], [], []
    start_s, mood = -period_s * (1 + rng.uniform()), 0.0
    while start_s < time_s[-1] + 2 * period_s / easing(start_s, recovers):
        mood = 0.6 * mood + rng.normal(0, 0.055)  # Long breaths tend to follow long ones.
        length_s = period_s * np.exp(mood) / easing(start_s, recovers)
        for first_s, last_s in pauses_s:
            if start_s < last_s and start_s + length_s > first_s:
                made_s.append((start_s, last_s))
                start_s = last_s
        starts_s.append(start_s)
        during = slice(*np.searchsorted(time_s, [start_s, start_s + length_s]))
        # Warping the cycle makes the inhale the shorter half, and leaves a rest after the exhale.
        warp = rng.uniform(0.65, 0.9)
        cycle = ((time_s[during] - start_s) / length_s) ** warp
        peaks_s.append(start_s + length_s * 0.5 ** (1 / warp))
        travel_m[during] = depth_m * np.exp(mood + rng.normal(0, 0.1)) * np.sin(np.pi * cycle) ** 2.5
        start_s += length_s
    return Breathing(travel_m, np.array(starts_s), np.array(peaks_s), tuple(made_s))


def heartbeat(
    rng: np.random.Generator, time_s: Real, rate_bpm: float, breath_m: Real, recovers: bool = False
) -> tuple[Real, Real]:
    """Return the skin's travel and the beat times. Beats come faster while the lungs are full."""
    period_s, height_m, rise_s = 60 / rate_bpm, rng.uniform(0.12e-3, 0.45e-3), rng.uniform(0.03, 0.05)
    fullness = (breath_m - breath_m.mean()) / (np.ptp(breath_m) + 1e-12)
    pace = 1 + rng.uniform(0.03, 0.08) * fullness + 0.02 * smooth_noise(rng, time_s, 12.0)
    travel_m, beats_s = np.zeros(len(time_s)), [-period_s * (1 + rng.uniform())]
    while beats_s[-1] < time_s[-1] + period_s:
        beat_s = beats_s[-1]
        during = slice(*np.searchsorted(time_s, [beat_s, beat_s + 0.8]))
        age = (time_s[during] - beat_s) / rise_s
        push = (age / 3) ** 3 * np.exp(3 - age)
        valves = 0.08 * np.sin(2 * np.pi * 14 * rise_s * age) * age * np.exp(1 - age)
        travel_m[during] += height_m * rng.normal(1, 0.08) * (push + valves)
        speed = pace[min(during.start, len(pace) - 1)] * easing(beat_s, recovers)
        beats_s.append(beat_s + period_s * rng.normal(1, 0.01) / speed)
    return travel_m, np.array(beats_s)


def trunk_motion(rng: np.random.Generator, time_s: Real, scene: str) -> Real:
    """Return the travel of the whole body. Even a still person moves a fraction of a millimetre."""
    travel_m = 0.3e-3 * smooth_noise(rng, time_s, 10.0)
    if scene == "drift":  # up to 4 to 8 mm/s, turning back before the room ends
        reach_m, speed_m_s = 0.4, rng.choice([-1, 1]) * rng.uniform(4e-3, 8e-3)
        travel_m += reach_m * np.sin(speed_m_s * time_s / reach_m)
    if scene == "sway":
        travel_m += rng.uniform(5e-3, 10e-3) * smooth_noise(rng, time_s, 8.0) + 0.25e-3 * smooth_noise(rng, time_s, 1.5)
    if scene == "fidget":  # a new posture every 15 to 30 s, taken within 1.5 s
        moves_s = np.cumsum(rng.uniform(15, 30, int(time_s[-1] / 15) + 1))
        postures_m = np.repeat(rng.normal(0, 0.02, len(moves_s) + 1), 2)
        knots_s = np.concatenate([[-1], np.add.outer(moves_s, [0, 1.5]).ravel(), [moves_s[-1] + 2]])
        travel_m += interpolate.PchipInterpolator(knots_s, postures_m)(time_s)
    return travel_m


def spans(rng: np.random.Generator, duration_s: float, apart_s: Span, length_s: Span) -> list[Span]:
    """Draw stretches with lengths and gaps from these ranges. The least gap also follows the last one."""
    drawn: list[Span] = []
    while True:
        first_s = (drawn[-1][1] if drawn else 0) + rng.uniform(*apart_s)
        last_s = first_s + rng.uniform(*length_s)
        if last_s + apart_s[0] > duration_s:
            return drawn
        drawn.append((first_s, last_s))


def stirring(rng: np.random.Generator, time_s: Real, moves_s: Sequence[Span], reach_m: float) -> Real:
    """Return the travel of a part of the body that is flung about in `moves_s`, and comes to rest where it was."""
    share = np.zeros(len(time_s))
    for first_s, last_s in moves_s:
        share += np.sin(np.pi / 2 * np.clip(np.minimum(time_s - first_s, last_s - time_s), 0, 1)) ** 2
    return reach_m * share * smooth_noise(rng, time_s, 0.6)


def changing_place(rng: np.random.Generator, time_s: Real, moves_s: Sequence[Span]) -> Real:
    """Return the travel of a trunk that takes a new place, within 0.45 m of the first, in each of `moves_s`."""
    places_m = np.repeat([0, *rng.uniform(-0.45, 0.45, len(moves_s))], 2)
    return interpolate.PchipInterpolator([-1, *np.ravel(moves_s), time_s[-1] + 1], places_m)(time_s)

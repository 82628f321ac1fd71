"""How a chest moves: uneven breaths, sharp beats and the trunk's own motion. Metres, positive toward the radar."""

import numpy as np
from scipy import interpolate

from rangevital.dsp.arrays import Real

Span = tuple[float, float]


def smooth_noise(rng: np.random.Generator, time_s: Real, knot_s: float) -> Real:
    """Return a smooth random curve through a standard normal value every `knot_s`."""
    knots_s = np.arange(time_s[0] - 2 * knot_s, time_s[-1] + 3 * knot_s, knot_s)
    return interpolate.CubicSpline(knots_s, rng.normal(size=len(knots_s)))(time_s)


def breathing(
    rng: np.random.Generator, time_s: Real, rate_bpm: float, hold_s: Span | None
) -> tuple[Real, Real, Span | None]:
    """Return the chest's travel, the times at which breaths start, and the hold as it was made.

    No breath reaches into `hold_s`, so the hold starts earlier: when the last whole breath ends.
    """
    period_s, depth_m = 60 / rate_bpm, rng.uniform(2.5e-3, 7e-3)
    travel_m, starts_s = np.zeros(len(time_s)), []
    start_s, mood = -period_s * (1 + rng.uniform()), 0.0
    while start_s < time_s[-1] + 2 * period_s:
        mood = 0.6 * mood + rng.normal(0, 0.055)  # Long breaths tend to follow long ones.
        length_s = period_s * np.exp(mood)
        if hold_s and start_s < hold_s[1] and start_s + length_s > hold_s[0]:
            hold_s = start_s, hold_s[1]
            start_s = hold_s[1]
        starts_s.append(start_s)
        during = slice(*np.searchsorted(time_s, [start_s, start_s + length_s]))
        # Warping the cycle makes the inhale the shorter half, and leaves a rest after the exhale.
        cycle = ((time_s[during] - start_s) / length_s) ** rng.uniform(0.65, 0.9)
        travel_m[during] = depth_m * np.exp(mood + rng.normal(0, 0.1)) * np.sin(np.pi * cycle) ** 2.5
        start_s += length_s
    return travel_m, np.array(starts_s), hold_s


def heartbeat(rng: np.random.Generator, time_s: Real, rate_bpm: float, breath_m: Real) -> tuple[Real, Real]:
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
        beats_s.append(beat_s + period_s * rng.normal(1, 0.01) / pace[min(during.start, len(pace) - 1)])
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

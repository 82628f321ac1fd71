"""Breathing of any rate, depth and pattern. Metres, positive toward the radar."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from rangevital.dsp.arrays import Real
from rangevital.simulation import draws
from rangevital.simulation.body import Breathing, Span

Pattern = Literal["steady", "apnoea", "held", "cheyne-stokes"]
_SHORTEST_PAUSE_S = 10.0  # the clinical definition of an apnoea
_LONGEST_HOLD_S = 6.0  # so that a hold within a breath is never an apnoea


@dataclass(frozen=True)
class Lungs:
    """How one person breathes."""

    rate_bpm: float
    depth_m: float
    pattern: Pattern = "steady"
    variability: float = 0.06  # standard deviation of a breath's length, as a share
    inhale_share: float = 0.42  # of the time in which the chest moves
    full_share: float = 0.0  # of every breath, held with full lungs
    empty_share: float = 0.1  # of every breath, at rest with empty lungs
    sigh_chance: float = 0.0  # for each breath
    hold_chance: float = 0.0  # that a breath is lengthened by a hold of a few seconds

    def __str__(self) -> str:
        return f"{self.pattern} breathing of {self.rate_bpm:.1f}/min and {1000 * self.depth_m:.1f} mm"


def draw_lungs(rng: Generator) -> Lungs:
    """Draw an adult's ordinary breathing."""
    return Lungs(
        rate_bpm=rng.triangular(7, 14, 30),
        depth_m=float(np.clip(rng.lognormal(np.log(4e-3), 0.6), 0.5e-3, 20e-3)),
        variability=draws.log_uniform(rng, 0.025, 0.2),
        inhale_share=rng.uniform(0.33, 0.5),
        empty_share=rng.uniform(0, 0.28),
        sigh_chance=draws.weighted(rng, {0.0: 3, 0.06: 1}),
        hold_chance=draws.weighted(rng, {0.0: 6, 0.08: 1}),
    )


def breathe(rng: Generator, time_s: Real, lungs: Lungs) -> Breathing:
    """Make the breaths, from before the first frame until after the last."""
    period_s = 60 / lungs.rate_bpm
    planned_s = _plan_pauses(rng, time_s[-1], lungs.pattern)
    waiting_s = list(planned_s)
    pauses_s: list[Span] = []
    corners_s, depths_m = [], []
    start_s = -period_s * rng.uniform(1, 2)
    log_length = 0.0
    while True:
        if waiting_s and start_s >= waiting_s[0][0]:
            end_s = max(waiting_s.pop(0)[1], start_s + _SHORTEST_PAUSE_S)
            pauses_s.append((start_s, end_s))
            start_s = end_s
        # Long breaths tend to follow long ones, and are deeper.
        log_length = 0.6 * log_length + rng.normal(0, 0.8 * lungs.variability)
        length_s = period_s * np.exp(log_length)
        depth_m = lungs.depth_m * np.exp(log_length + rng.normal(0, 0.05 + lungs.variability / 2))
        if draws.chance(rng, lungs.sigh_chance):
            length_s *= rng.uniform(1.2, 1.6)
            depth_m *= rng.uniform(1.8, 3)
        if lungs.pattern == "cheyne-stokes":
            depth_m *= _waxing_and_waning(start_s + length_s / 2, planned_s)
        phases_s = _phase_lengths_s(rng, lungs, length_s)
        corners_s.append(start_s + np.cumsum([0, *phases_s[:3]]))
        depths_m.append(depth_m)
        if start_s > time_s[-1] + period_s:
            break
        start_s += sum(phases_s)
    corners = np.array(corners_s)  # (breath; start, full, start of the exhale, empty)
    fullness = np.interp(time_s, corners.ravel(), np.tile([0, 1, 1, 0], len(corners)))
    breath = np.maximum(np.searchsorted(corners[:, 0], time_s, side="right") - 1, 0)
    travel_m = np.array(depths_m)[breath] * draws.smooth_step(fullness) ** rng.uniform(0.85, 1.3)
    return Breathing(travel_m, corners[:, 0], corners[:, 1], tuple(pauses_s))


def _phase_lengths_s(rng: Generator, lungs: Lungs, length_s: float) -> list[float]:
    """Return how long one breath spends on the inhale, at full lungs, on the exhale and at empty lungs."""
    full_s = min(lungs.full_share * length_s, _LONGEST_HOLD_S)
    empty_s = min(lungs.empty_share * length_s, _LONGEST_HOLD_S)
    moving_s = length_s - full_s - empty_s
    inhale_s = moving_s * lungs.inhale_share * rng.uniform(0.9, 1.1)
    if draws.chance(rng, lungs.hold_chance):
        hold_s = rng.uniform(2, _LONGEST_HOLD_S)
        if draws.chance(rng, 0.5):
            full_s = max(full_s, hold_s)
        else:
            empty_s = max(empty_s, hold_s)
    return [inhale_s, full_s, moving_s - inhale_s, empty_s]


def _plan_pauses(rng: Generator, duration_s: float, pattern: Pattern) -> list[Span]:
    """Return when the pauses are due. Each really starts when the breath then under way has ended."""
    if pattern == "held":
        return [(-np.inf, rng.uniform(0.5, 1.3) * min(duration_s, 90))]
    pauses_s = []
    if pattern == "apnoea":
        first_s = rng.uniform(0.1, 0.5) * min(duration_s, 90)
        while first_s < duration_s:
            pauses_s.append((first_s, first_s + rng.uniform(14, 50)))
            first_s = pauses_s[-1][1] + rng.uniform(25, 60)
    if pattern == "cheyne-stokes":
        cycle_s = rng.uniform(45, 80)
        pause_s = cycle_s * rng.uniform(0.25, 0.4)
        firsts_s = np.arange(-cycle_s * rng.uniform(), duration_s + cycle_s, cycle_s)
        pauses_s = [(float(first_s), float(first_s + pause_s)) for first_s in firsts_s]
    return pauses_s


def _waxing_and_waning(at_s: float, pauses_s: list[Span]) -> float:
    """Return the share of the full depth, which swells and fades between two of the evenly spaced pauses."""
    cycle_s = pauses_s[1][0] - pauses_s[0][0]
    breathing_s = pauses_s[1][0] - pauses_s[0][1]
    progress = min((at_s - pauses_s[0][1]) % cycle_s / breathing_s, 1)
    return float(0.2 + 0.8 * np.sin(np.pi * progress))

"""Who and what is in the room in each scene: the truth, and the reflectors that a radar sees."""

from dataclasses import dataclass, replace

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.simulation import body
from rangevital.simulation.radars import Echo

# A scene's place in this list is part of its seed.
SCENES = (
    *("still", "drift", "sway", "fidget", "hold", "empty"),
    *("pauses", "recovery", "restless", "curtain", "two", "abreast", "leaving"),
)
_ABREAST_DEG = 40.0
_LEAVING_S, _LEAVING_M_S = 3.0, 0.3


@dataclass(frozen=True)
class Truth:
    """What really happened. The arrays over time follow the recording's frames; an empty room's are NaN."""

    breaths_s: Real  # when each breath starts
    beats_s: Real
    hold_s: body.Span | None  # when nobody breathes: the first of `pauses_s`, or all the time in an empty room
    range_m: Real
    breathing_m: Real  # like the next two, toward the radar
    heart_m: Real
    trunk_m: Real
    peaks_s: Real  # when each breath is fullest
    pauses_s: tuple[body.Span, ...] = ()
    moves_s: tuple[body.Span, ...] = ()  # when the whole body is flung about
    angle_deg: float = np.nan
    leaves_s: float = np.inf

    def mean_bpm(self, vital: schema.Vital, start_s: Real, end_s: Real) -> Real:
        """Return the cycles a minute in each window, counting parts of cycles.

        NaN where the window reaches beyond what was simulated or the person's stay, and for breathing where it
        overlaps a pause.
        """
        events_s = self.breaths_s if vital == "breathing" else self.beats_s
        if not len(events_s):
            return np.full(np.shape(start_s), np.nan)
        end_s = np.where(np.asarray(end_s) > self.leaves_s, np.nan, end_s)
        for first_s, last_s in self.pauses_s if vital == "breathing" else ():
            events_s = np.sort(np.append(events_s, first_s))  # A pause's start ends a breath.
            end_s = np.where((end_s > first_s) & (start_s < last_s), np.nan, end_s)
        cycles = np.arange(len(events_s))
        first, last = (np.interp(edge_s, events_s, cycles, left=np.nan, right=np.nan) for edge_s in (start_s, end_s))
        return 60 * (last - first) / np.subtract(end_s, start_s)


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
        none, nothing = np.empty(0), np.full(len(time_s), np.nan)
        nobody = Truth(none, none, (-np.inf, np.inf), nothing, nothing, nothing, nothing, none)
        return (nobody,), _furniture(rng) + (_curtain(rng, time_s, range_m) if scene == "curtain" else [])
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
    trunk_m -= _LEAVING_M_S * np.clip(time_s - leaves_s, 0, _LEAVING_S)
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
    visible = np.clip(1 - (time_s - truth.leaves_s) / _LEAVING_S, 0, 1) if np.isfinite(truth.leaves_s) else None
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


def _curtain(rng: np.random.Generator, time_s: Real, range_m: float) -> list[Echo]:
    """Three folds in one draught: slow gusts and quick flutter, of about the size and speed of breathing."""
    size_m, quick_s, azimuth_rad = 10 ** rng.uniform(-3.2, -2.2), rng.uniform(0.3, 1.5), rng.uniform(-0.4, 0.4)
    draught = sum(body.smooth_noise(rng, time_s, factor * quick_s) * factor**0.5 for factor in (1, 2.7))
    return [
        Echo(
            range_m + rng.uniform(-0.1, 0.1) + size_m * (draught + 0.4 * body.smooth_noise(rng, time_s, quick_s)),
            size * np.exp(2j * np.pi * rng.uniform()),
            azimuth_rad + rng.normal(0, 0.1),
        )
        for size in (1.0, 0.4, 0.25)
    ]

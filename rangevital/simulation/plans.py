"""The parts that a scene is named by, and the plan of a room that they make together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from numpy.random import Generator

from rangevital.errors import SettingsError, unknown_name
from rangevital.simulation import draws
from rangevital.simulation.faults import FAULTS
from rangevital.simulation.hearts import Heart, Rhythm, draw_heart
from rangevital.simulation.lungs import Lungs, Pattern, draw_lungs
from rangevital.simulation.machines import MACHINES
from rangevital.simulation.movement import MOVEMENTS


@dataclass(frozen=True)
class Person:
    """One person's physiology, and a key of `MOVEMENTS`."""

    lungs: Lungs
    heart: Heart
    movement: str = "sitting"
    size: float = 1.0  # of an adult's lengths

    def with_rates(self, breathing_bpm: float | None, heart_bpm: float | None) -> "Person":
        """Return this person with the rates that are given."""
        lungs = replace(self.lungs, rate_bpm=breathing_bpm or self.lungs.rate_bpm)
        heart = replace(self.heart, rate_bpm=heart_bpm or self.heart.rate_bpm)
        return replace(self, lungs=lungs, heart=heart)


@dataclass(frozen=True)
class Plan:
    """A room before anything in it has moved."""

    parts: tuple[str, ...]
    people: tuple[Person, ...]
    range_m: float  # of the first person, or else of the machines


def _heart_rate(least_bpm: float, most_bpm: float, rng: Generator, person: Person) -> Person:
    return person.with_rates(None, rng.uniform(least_bpm, most_bpm))


def _rhythm(rhythm: Rhythm, rng: Generator, person: Person) -> Person:
    rate_bpm = rng.uniform(55, 150 if rhythm == "fibrillation" else 100)
    return replace(person, heart=replace(person.heart, rhythm=rhythm, rate_bpm=rate_bpm))


def _sinus_arrhythmia(rng: Generator, person: Person) -> Person:
    """It is strongest in slow breathing and at a low heart rate."""
    person = person.with_rates(rng.uniform(6, 14), rng.uniform(50, 85))
    return replace(person, heart=replace(person.heart, sinus_arrhythmia=rng.uniform(0.2, 0.45)))


def _hidden_pulse(rng: Generator, person: Person) -> Person:
    return replace(person, heart=replace(person.heart, height_m=0.0))


def _slow_breathing(rng: Generator, person: Person) -> Person:
    """Slow breaths are deep, and often paced with a hold at either end."""
    lungs = replace(
        person.lungs,
        rate_bpm=rng.uniform(3.5, 9),
        depth_m=draws.log_uniform(rng, 4e-3, 20e-3),
        full_share=rng.uniform(0.1, 0.3) * draws.chance(rng, 0.6),
        empty_share=rng.uniform(0, 0.3),
    )
    return replace(person, lungs=lungs)


def _fast_breathing(rng: Generator, person: Person) -> Person:
    depth_m = draws.log_uniform(rng, 0.8e-3, 8e-3)
    lungs = replace(person.lungs, depth_m=depth_m, empty_share=rng.uniform(0, 0.1), hold_chance=0.0)
    return replace(person, lungs=lungs).with_rates(rng.uniform(28, 70), rng.uniform(75, 170))


def _uneven_breathing(rng: Generator, person: Person) -> Person:
    lungs = replace(person.lungs, variability=rng.uniform(0.15, 0.3), sigh_chance=0.1, hold_chance=0.15)
    return replace(person, lungs=lungs)


def _infant(rng: Generator, person: Person) -> Person:
    lungs = replace(person.lungs, rate_bpm=rng.uniform(28, 65), depth_m=draws.log_uniform(rng, 0.5e-3, 2e-3))
    heart = replace(person.heart, rate_bpm=rng.uniform(100, 190), height_m=draws.log_uniform(rng, 0.03e-3, 0.12e-3))
    return replace(person, lungs=replace(lungs, hold_chance=lungs.hold_chance / 4), heart=heart, size=0.35)


def _pattern(pattern: Pattern, rng: Generator, person: Person) -> Person:
    return replace(person, lungs=replace(person.lungs, pattern=pattern))


TRAITS: dict[str, Callable[[Generator, Person], Person]] = {
    "bradycardia": partial(_heart_rate, 30, 48),
    "tachycardia": partial(_heart_rate, 135, 230),
    "sinus-arrhythmia": _sinus_arrhythmia,
    "premature": partial(_rhythm, "premature"),
    "bigeminy": partial(_rhythm, "bigeminy"),
    "trigeminy": partial(_rhythm, "trigeminy"),
    "fibrillation": partial(_rhythm, "fibrillation"),
    "paced": partial(_rhythm, "paced"),
    "hidden-pulse": _hidden_pulse,
    "slow-breathing": _slow_breathing,
    "fast-breathing": _fast_breathing,
    "uneven-breathing": _uneven_breathing,
    "infant": _infant,
    "apnoea": partial(_pattern, "apnoea"),
    "breath-held": partial(_pattern, "held"),
    "cheyne-stokes": partial(_pattern, "cheyne-stokes"),
}
_NEED_A_PERSON = (*MOVEMENTS, *TRAITS, "passer", "partner")
PARTS = (*_NEED_A_PERSON, *MACHINES, "vacant", "shaking", *FAULTS)


def plan_room(rng: Generator, parts: Sequence[str]) -> Plan:
    """Draw the people that these parts ask for. A machine is alone unless another part needs a person."""
    for part in parts:
        if part not in PARTS:
            raise unknown_name("part of a scene", part, PARTS)
    movements = [part for part in parts if part in MOVEMENTS]
    if len(movements) > 1:
        raise SettingsError(f"A person cannot be {' and '.join(movements)} at once. Name one movement.")
    needs_person = any(part in _NEED_A_PERSON for part in parts)
    if needs_person and "vacant" in parts:
        raise SettingsError(f"The scene {'+'.join(parts)} has a person in a vacant room. Leave one of them out.")
    range_m = rng.uniform(0.7, 2.3)
    if not needs_person and any(part in MACHINES or part == "vacant" for part in parts):
        return Plan(tuple(parts), (), range_m)
    movement = movements[0] if movements else "sitting"
    person = Person(draw_lungs(rng), draw_heart(rng), movement, size=rng.uniform(0.85, 1.1))
    for part in parts:
        if part in TRAITS:
            person = TRAITS[part](rng, person)
    people = [person]
    if "partner" in parts:
        people.append(Person(draw_lungs(rng), draw_heart(rng)))
        pausing = int(rng.integers(2))
        people[pausing] = _pattern("apnoea", rng, people[pausing])
    return Plan(tuple(parts), tuple(people), range_m)

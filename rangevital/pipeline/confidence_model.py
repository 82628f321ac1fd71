"""The confidence: the chance that what moves is a person, times the chance that their rate is right.

Breaths that repeat show a person, and so does a pulse. Each of the four chances is an additive logistic model, in
which every named measurement adds log odds by a curve of its own. `make calibrate` fits the curves, and writes them to
confidence.toml beside this file.
"""

import tomllib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from rangevital.dsp.arrays import Real
from rangevital.schema import Reason, Vital


class Curve(NamedTuple):
    """The log odds that one measurement adds: straight lines between knots, and level beyond the ends."""

    knots: Real
    log_odds: Real  # about 0 at the value that a right rate usually has
    unknown: float  # is added where the measurement could not be made
    reason: Reason  # for a rate that is withheld mainly because of it

    def at(self, values: Real) -> Real:
        """Return the log odds for these values."""
        return np.where(np.isnan(values), self.unknown, np.interp(values, self.knots, self.log_odds))


class Model(NamedTuple):
    """One of the four chances."""

    intercept: float
    curves: dict[str, Curve]

    def chance(self, measurements: Mapping[str, Real]) -> Real:
        """Return the probability for each window."""
        log_odds = [curve.at(measurements[name]) for name, curve in self.curves.items()]
        return expit(self.intercept + np.sum(log_odds, axis=0))

    def main_doubt(self, measurements: Mapping[str, Real]) -> NDArray[np.object_]:
        """Return, for each window, the reason whose measurements take away the most log odds."""
        losses: dict[str, Real] = {}
        for name, curve in self.curves.items():
            loss = np.maximum(-curve.at(measurements[name]), 0)
            losses[curve.reason.value] = losses.get(curve.reason.value, 0) + loss
        return np.array(list(losses), dtype=object)[np.argmax(list(losses.values()), axis=0)]


def chance_of_a_person(models: Mapping[str, Model], measurements: Mapping[str, Real]) -> Real:
    """Return the chance that the breaths or the pulse show a person."""
    by_breaths = models["shown_by_breaths"].chance(measurements)
    by_pulse = models["shown_by_pulse"].chance(measurements)
    return 1 - (1 - by_breaths) * (1 - by_pulse)


def chance_of_a_right_rate(models: Mapping[str, Model], measurements: Mapping[str, Real], vital: Vital) -> Real:
    """Return the confidence in one vital's rate."""
    return chance_of_a_person(models, measurements) * models[vital].chance(measurements)


def model_text() -> str:
    """Return the data file that ships with the package."""
    return (resources.files(__package__) / "confidence.toml").read_text(encoding="utf-8")


@cache
def shipped_models() -> dict[str, Model]:
    """Return the models of that file, by their names."""
    models = {}
    for part, tables in tomllib.loads(model_text()).items():
        intercept = tables.pop("intercept")
        curves = {
            name: Curve(
                np.array(table["knots"]), np.array(table["log_odds"]), table["unknown"], Reason(table["reason"])
            )
            for name, table in tables.items()
        }
        models[part] = Model(intercept, curves)
    return models


def model_lines(part: str, model: Model, meanings: Mapping[str, str]) -> Iterator[str]:
    """Yield one model's part of the data file."""
    yield from ("", f"[{part}]", f"intercept = {model.intercept:.2f}")
    for name, curve in model.curves.items():
        yield from ("", f"# {meanings[name]}", f"[{part}.{name}]")
        yield f"knots = [{', '.join(str(float(knot)) for knot in curve.knots)}]"
        yield f"log_odds = [{', '.join(f'{round(value, 2) + 0:.2f}' for value in curve.log_odds)}]"
        yield f"unknown = {round(curve.unknown, 2) + 0:.2f}"
        yield f'reason = "{curve.reason}"'

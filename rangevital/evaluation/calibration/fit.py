"""Fits the additive logistic model, with each curve held to the direction that physics gives it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit

from rangevital.dsp.arrays import Mask, Real
from rangevital.evaluation.calibration.examples import Examples
from rangevital.evaluation.calibration.terms import TERMS, Term
from rangevital.pipeline.confidence_model import Curve, Model
from rangevital.schema import RATES
from rangevital.simulation.trials import PULSELESS_KIND, SWAYING_KIND

_RIDGE = 0.3  # on each segment's rise in log odds; it keeps a segment with few examples level
_REAL_WEIGHT = 20.0  # Real recordings are few, and are what the confidence is for.
_PULSELESS_WEIGHT = 12.0  # A heart rate that is made up from noise is worse than one that is a little off.
_SWAYING_WEIGHT = 2.0  # So is a breathing rate that is made up from sway, which every standing person has.
_IMPOSTOR_WEIGHT = 10.0  # A rate for a machine or an empty room is worse than a wrong one, and rarer in the examples.
_MIMIC_SHARE = 0.15  # By that weight, so many are machines that swing just as a chest does; nothing can tell them.
_MISLABELLED_SHARE = 0.03  # of the clearest rates, that count as wrong because the reference is


class Table(NamedTuple):
    """The examples of many recordings, end to end."""

    measurements: dict[str, Real]
    is_true: Mask  # what the model is to predict
    weight: Real


def tabulate(examples: Sequence[Examples]) -> Table:
    """Join examples, with whether each rate is right.

    Overlapping windows repeat each other, so a recording's weight grows only with the root of their number.
    """
    counts = [len(each.is_right) for each in examples]
    measurements = {
        name: np.concatenate([each.measurements.get(name, np.full(len(each.is_right), np.nan)) for each in examples])
        for name in {name for terms in TERMS.values() for name in terms}
    }
    is_right = np.concatenate([each.is_right for each in examples])
    weights = np.array([_weight(each) for each in examples]) / np.sqrt(counts)
    return Table(measurements, is_right, np.repeat(weights, counts))


def _weight(examples: Examples) -> float:
    if examples.is_real:
        return _REAL_WEIGHT
    if examples.group == PULSELESS_KIND and examples.vital == "heart":
        return _PULSELESS_WEIGHT
    if examples.group == SWAYING_KIND:
        return _SWAYING_WEIGHT
    return 1.0


def fit_models(examples: Sequence[Examples]) -> dict[str, Model]:
    """Fit the chance of a person on all examples, and that of a right rate on those of people."""
    table = tabulate(examples)
    is_person = np.concatenate([each.is_person for each in examples])
    weight = table.weight * np.where(is_person, 1, _IMPOSTOR_WEIGHT) / 2  # Most windows come once for each vital.
    signs = ["shown_by_breaths", "shown_by_pulse"]
    models = fit_alternatives(Table(table.measurements, is_person, weight), signs, _MIMIC_SHARE)
    vitals = np.concatenate([np.full(len(each.is_right), each.vital) for each in examples])
    for vital in RATES:
        weight = table.weight * (is_person & (vitals == vital))
        models |= fit_alternatives(table._replace(weight=weight), [vital], _MISLABELLED_SHARE)
    return models


def fit_alternatives(table: Table, parts: Sequence[str], mimics: float = 0.0) -> dict[str, Model]:
    """Fit models of which any one is enough for a yes, by the penalised likelihood. One alone is a plain regression.

    `mimics` is the share of the clearest yeses that are expected to be false, and that must not flatten the curves.
    """
    designs = [_design(table, TERMS[part]) for part in parts]
    bounds = [bound for part in parts for bound in _bounds(TERMS[part])]
    borders = np.cumsum([design.shape[1] for design in designs])[:-1]
    penalty = np.full(len(bounds), _RIDGE)
    penalty[[0, *borders]] = 0  # the intercepts

    def cost(weights: Real) -> tuple[float, Real]:
        log_odds = [design @ own for design, own in zip(designs, np.split(weights, borders), strict=True)]
        all_say_no = np.exp(-np.sum(np.logaddexp(0, log_odds), axis=0))
        chance_of_yes = np.clip((1 - mimics) * (1 - all_say_no), 1e-12, 1 - 1e-12)
        loss = -table.weight @ np.log(np.where(table.is_true, chance_of_yes, 1 - chance_of_yes))
        slope = table.weight * (1 - mimics) * all_say_no * (chance_of_yes - table.is_true)
        slope /= chance_of_yes * (1 - chance_of_yes)
        gradient = np.concatenate(
            [design.T @ (slope * expit(own)) for design, own in zip(designs, log_odds, strict=True)]
        )
        return loss + penalty @ weights**2 / 2, gradient + penalty * weights

    weights = optimize.minimize(cost, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds).x
    return {part: _as_model(own, TERMS[part]) for part, own in zip(parts, np.split(weights, borders), strict=True)}


def _design(table: Table, terms: Mapping[str, Term]) -> Real:
    columns = [_basis(table.measurements[name], term) for name, term in terms.items()]
    return np.hstack([np.ones((len(table.is_true), 1)), *columns])


def _bounds(terms: Mapping[str, Term]) -> list[tuple[float | None, float | None]]:
    """Hold each segment to its term's direction. A measurement that could not be made never counts as a yes."""
    bounds: list[tuple[float | None, float | None]] = [(None, None)]
    for term in terms.values():
        rise = (0, None) if term.direction > 0 else (None, 0)
        bounds += [rise] * (len(term.knots) - 1) + [(None, 0)]
    return bounds


def _basis(values: Real, term: Term) -> Real:
    """Return how far each value has climbed each segment, from 0 to 1, and a last column for an unknown value."""
    knots = np.array(term.knots, dtype=float)
    is_unknown = np.isnan(values)
    filled = np.where(is_unknown, term.usual, values)
    climbed = np.clip((filled[:, np.newaxis] - knots[:-1]) / np.diff(knots), 0, 1)
    return np.column_stack([climbed, is_unknown])


def _as_model(weights: Real, terms: Mapping[str, Term]) -> Model:
    """Turn the segments' rises into curves that are 0 at each term's usual value."""
    intercept = float(weights[0])
    curves = {}
    first = 1
    for name, term in terms.items():
        *rises, unknown = weights[first : first + len(term.knots)]
        first += len(term.knots)
        log_odds = np.append(0, np.cumsum(rises))
        at_usual = float(np.interp(term.usual, term.knots, log_odds))
        intercept += at_usual
        curves[name] = Curve(np.array(term.knots, dtype=float), log_odds - at_usual, float(unknown), term.reason)
    return Model(intercept, curves)

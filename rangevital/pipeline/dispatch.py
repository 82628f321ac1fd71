"""Runs the stages of a pipeline on one window, and hands each the products that its annotations ask for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from rangevital.errors import DataError
from rangevital.pipeline import quality
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import ChestIQ, ChestPhase, Product, Products, RangeProfiles, RateEvidence
from rangevital.pipeline.registry import Memory, Stage, find_stage

# Called with the stage's place in the pipeline (None for the input) and with what it returned.
Observer = Callable[[int | None, Sequence[Product], Context], None]


class Branch(NamedTuple):
    """One person's way through the stages so far."""

    products: Products
    ran: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def after(self, stage: Stage, returned: Sequence[Product]) -> "Branch":
        """Return the branch with what a stage returned."""
        remarks = _remarks_in(returned)
        earlier = self.products.get(Remarks) or Remarks()
        products = self.products.plus(*returned, Remarks(mismatches=earlier.mismatches + remarks.mismatches))
        ran = self.ran
        if remarks.applied:
            ran += (stage.name,)
        doubts = [f"{mismatch}, so the confidence is low." for mismatch in remarks.mismatches]
        return Branch(products, ran, (*self.notes, *remarks.notes, *doubts))


class _Step:
    """A stage with its parameters and its memory for one run."""

    def __init__(self, stage: Stage, parameters: Mapping[str, Any]) -> None:
        self.stage = stage
        self._fixed_arguments = dict(parameters)
        for each in stage.inputs:
            if issubclass(each.kinds[0], Memory):
                self._fixed_arguments[each.name] = each.kinds[0]()

    def run(self, products: Products, context: Context) -> list[list[Product]]:
        """Return the stage's products for each person, or nothing if it did not apply."""
        arguments = self._arguments(products, context)
        if arguments is None:
            return []
        if self.stage.is_built_in:
            return _by_person(self.stage.function(**arguments))
        # A stage from outside gets copies, so that a change in place cannot reach the other stages.
        people = _by_person(self.stage.function(**{name: _copied(value) for name, value in arguments.items()}))
        for returned in people:
            for product in returned:
                _check_product(self.stage, product, context)
        return people

    def _arguments(self, products: Products, context: Context) -> dict[str, Any] | None:
        arguments = dict(self._fixed_arguments)
        for name, kinds, is_optional in self.stage.inputs:
            if kinds[0] is Context:
                arguments[name] = context
            elif name not in arguments:
                present = (products.get(kind) for kind in kinds)
                arguments[name] = next((product for product in present if product is not None), None)
                if arguments[name] is None and not is_optional:
                    return None
        return arguments


class Dispatcher:
    """The stages of one run. The `observer` sees the products of the strongest person."""

    def __init__(self, stages: Sequence[tuple[str, Mapping[str, Any]]]) -> None:
        self.observer: Observer | None = None
        self._steps = [_Step(find_stage(name), parameters) for name, parameters in stages]

    def run(self, frames: RangeProfiles | ChestPhase, context: Context) -> list[Branch]:
        """Return a branch for each person, the strongest first. One with nobody in it ends early."""
        if self.observer:
            self.observer(None, [frames], context)
        return self._continue(Branch(Products().plus(frames, Remarks())), 0, context, self.observer)

    def _continue(self, branch: Branch, first_place: int, context: Context, observer: Observer | None) -> list[Branch]:
        others: list[Branch] = []
        for place, step in enumerate(self._steps[first_place:], first_place):
            if step.stage.whole_recording:
                continue
            people = step.run(branch.products, context)
            if not people:
                continue
            if observer and _remarks_in(people[0]).applied:
                observer(place, people[0], context)
            for returned in people[1:]:
                others += self._continue(branch.after(step.stage, returned), place + 1, context, None)
            branch = branch.after(step.stage, people[0])
            if quality.is_nobody(branch.products):
                break
        return [branch, *others]


def _remarks_in(returned: Sequence[Product]) -> Remarks:
    return next((product for product in returned if isinstance(product, Remarks)), Remarks())


def _by_person(returned: Any) -> list[list[Product]]:
    """Bring whatever a stage may return into one shape."""
    if returned is None:
        return []
    if isinstance(returned, list):
        return [products for person in returned for products in _by_person(person)]
    if isinstance(returned, tuple):
        return [[product for product in returned if product is not None]]
    return [[returned]]


def _copied(value: Any) -> Any:
    if not isinstance(value, Product):
        return value
    parts = {field.name: getattr(value, field.name) for field in fields(value)}
    return replace(value, **{name: part.copy() for name, part in parts.items() if isinstance(part, np.ndarray)})


def _check_product(stage: Stage, product: Any, context: Context) -> None:
    """Refuse what a stage from outside returned, if later stages would misread it."""
    if not isinstance(product, tuple(stage.gives)):
        raise DataError(
            f"The stage {stage.name!r} returned a {type(product).__name__}, which its annotation does not promise. "
            "Return what it names, or None."
        )
    if isinstance(product, RateEvidence):
        if product.vital not in context.rates_hz:
            raise DataError(
                f"The stage {stage.name!r} returned {product.label}, but the frame rate is too low for that band. "
                f"Return None if {product.vital!r} is not in context.rates_hz."
            )
        rates_hz = context.rates_hz[product.vital]
        _check_array(stage, "log_odds", product.log_odds, rates_hz.shape)
        _check_array(stage, "rate_hz", product.rate_hz, rates_hz.shape)
        if not rates_hz[0] / 2 < product.best_hz < 2 * rates_hz[-1]:
            raise DataError(
                f"The stage {stage.name!r} gave a rate_hz of {product.best_hz:g}, far outside the band from "
                f"{rates_hz[0]:.3g} to {rates_hz[-1]:.3g}. Give it in hertz."
            )
        if not 0 <= product.max_confidence <= 1:
            raise DataError(f"The stage {stage.name!r} gave max_confidence = {product.max_confidence}. Give 0 to 1.")
    elif isinstance(product, RangeProfiles):
        channels = context.recorded.samples.shape[1]
        _check_array(stage, "iq", product.iq, (len(product.time), channels, len(product.range_m)))
    elif isinstance(product, ChestPhase):
        _check_array(stage, "rad", product.rad, (max(1, len(np.atleast_2d(product.rad))), len(product.time)))
    elif isinstance(product, ChestIQ):
        _check_array(stage, "iq", product.iq, (max(1, len(np.atleast_2d(product.iq))), len(product.time)))


def _check_array(stage: Stage, name: str, values: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(values, np.ndarray) or values.shape != shape:
        raise DataError(
            f"The stage {stage.name!r} returned {name} as a {type(values).__name__} of shape {np.shape(values)}. "
            f"Return a NumPy array of shape {shape}."
        )
    if not np.isfinite(values).all():
        raise DataError(f"The stage {stage.name!r} returned NaN or infinity in {name}. Return None where it fails.")

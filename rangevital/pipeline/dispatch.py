"""Runs the stages of a pipeline on one window, and hands each the products that its annotations ask for."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from rangevital.pipeline import outside, quality
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import ChestPhase, Product, Products, RangeProfiles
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
        people = _by_person(self.stage.function(**{name: outside.copied(value) for name, value in arguments.items()}))
        for returned in people:
            for product in returned:
                outside.check_product(self.stage, product, context)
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

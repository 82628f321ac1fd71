"""The table of stages. A stage is a function of a `Window` whose keyword arguments are its parameters."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

# A stage returns whether it ran: it skips what cannot apply, such as range alignment on continuous wave.
Run = TypeVar("Run", bound=Callable[..., bool])


class Stage(NamedTuple):
    """A stage's function, the products that must exist before it, those that it makes, and those it uses up."""

    run: Callable[..., bool]
    needs: tuple[str, ...]
    gives: tuple[str, ...]
    spends: tuple[str, ...]


STAGES: dict[str, Stage] = {}


def stage(
    name: str, *, needs: tuple[str, ...] = (), gives: tuple[str, ...] = (), spends: tuple[str, ...] = ()
) -> Callable[[Run], Run]:
    """Register a function as the stage `name`."""

    def register(run: Run) -> Run:
        STAGES[name] = Stage(run, needs, gives, spends)
        return run

    return register

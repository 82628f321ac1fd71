"""The table of stages. A stage is a function of a `Window` whose keyword arguments are its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Run = TypeVar("Run", bound=Callable[..., Any])


@dataclass(frozen=True)
class Stage:
    """A stage's function, which returns whether it ran, and what the engine must know of it."""

    run: Callable[..., Any]
    needs: tuple[str, ...] = ()  # products that must exist before it
    gives: tuple[str, ...] = ()
    spends: tuple[str, ...] = ()  # products that no later stage may use, unless they are given again
    idle: str = ""  # why it would not run on a complex recording
    reach_s: Callable[[Mapping[str, Any]], float] | None = None  # beyond each end of a window, given its parameters
    whole_recording: bool = False  # It takes the recording before windows are cut, and returns another or None.


STAGES: dict[str, Stage] = {}


def stage(name: str, **traits: Any) -> Callable[[Run], Run]:
    """Register a function as the stage `name`. The `traits` are fields of `Stage`."""

    def register(run: Run) -> Run:
        STAGES[name] = Stage(run, **traits)
        return run

    return register

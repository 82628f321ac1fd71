"""The base of the classes that hold a method's thresholds, so that a result can record them all."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Tuning:
    """Fixed thresholds of one method, one to a line, each with its unit and its reason."""


def all_tunings() -> dict[str, dict[str, Any]]:
    """Return the values of every tuning class that has been imported, by the name of the class."""
    classes = sorted(Tuning.__subclasses__(), key=lambda tuning: tuning.__name__)
    return {tuning.__name__.removesuffix("Tuning"): vars(tuning()) for tuning in classes}

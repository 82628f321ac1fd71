"""Checks, from the stages' types alone, that each gets what it needs and that its work is used."""

from collections.abc import Sequence

from rangevital.errors import SettingsError
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import (
    BreathingEvidence,
    ChestIQ,
    ChestPhase,
    HeartEvidence,
    Product,
    RangeProfiles,
    Target,
)
from rangevital.pipeline.registry import Stage, all_stages

# A stage that turns one of these into another uses it up: a later change to it would reach no rate.
_SIGNAL_PATH = {Target, ChestIQ, ChestPhase}


def check_order(stages: Sequence[Stage]) -> None:
    """Raise SettingsError unless the stages, in this order, lead from range profiles to both rates."""
    made: set[type[Product]] = {RangeProfiles, Remarks}
    used_up_by: dict[type[Product], str] = {}
    for place, stage in enumerate(stages):
        if stage.whole_recording and place:
            raise SettingsError(f"The stage {stage.name!r} works on the whole recording. Put it first.")
        _require(f"The stage {stage.name!r}", stage.needs, made)
        for product in stage.needs:
            if product in used_up_by:
                raise SettingsError(
                    f"The stage {stage.name!r} has no effect after {used_up_by[product]!r}. Put it before that, or "
                    f"put {_makers(product)} between them."
                )
        made |= stage.gives
        used_up_by = {product: user for product, user in used_up_by.items() if product not in stage.gives}
        used_up_by |= dict.fromkeys(_uses_up(stage), stage.name)
    _require("A result", [BreathingEvidence, HeartEvidence, ChestPhase], made)


def _uses_up(stage: Stage) -> list[type[Product]]:
    if not (stage.gives & _SIGNAL_PATH) - set(stage.needs):
        return []
    return [product for product in stage.needs if product in _SIGNAL_PATH]


def _require(who: str, products: Sequence[type[Product]], made: set[type[Product]]) -> None:
    for product in products:
        if product not in made:
            raise SettingsError(
                f"{who} needs {product.label}, which no earlier stage gives. Put {_makers(product)} before it."
            )


def _makers(product: type[Product]) -> str:
    names = [stage.name for stage in all_stages() if product in stage.gives and product not in stage.needs]
    return " or ".join(map(repr, sorted(names, reverse=True)))

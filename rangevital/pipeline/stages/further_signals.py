"""The stage that adds single range bins to the chest signals."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import BinWeights, ChestIQ, RangeProfiles, Target
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages.chest import pca


@register("add-cells", idle="the recording has a single cell")
def add_cells(
    echo: ChestIQ,
    profiles: RangeProfiles,
    target: Target | None,
    context: Context,
    *,
    reach_m: float = 0.2,
    cells: Annotated[int, Between(1)] = 5,
) -> ChestIQ | None:
    """Add the `cells` strongest range bins within `reach_m` of the person to the chest signals. It goes before `dc`."""
    if target is None:
        return None
    _, strongest, remarks = pca(profiles, target, context, reach_m=reach_m, components=0, cells=cells)
    if not remarks.applied:
        return None
    iq = np.vstack([echo.iq, strongest.iq])
    return replace(echo, iq=iq, bin_weights=_joined(echo.bin_weights, strongest.bin_weights))


def _joined(first: BinWeights | None, second: BinWeights | None) -> BinWeights | None:
    """Return the weights that make both sets of signals, if these come from the same range bins."""
    if first is None or second is None or first.bins != second.bins:
        return None
    return BinWeights(first.bins, np.hstack([first.weights, second.weights]))

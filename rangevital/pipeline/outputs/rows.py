"""Makes the rows that the user asked for, at any step, from the windows that the stages ran on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import Index, Real

_SMOOTH_COLUMNS = schema.RANGE_M, schema.ANGLE, schema.MOVEMENT
_SAME_LINE_TOLERANCES = 2.0  # Two rates that are farther apart are different lines, and their mean is neither.


class RowGrid(NamedTuple):
    """The first frames of the windows that the stages ran on, and of those that become rows. They may be the same."""

    analysed: Index
    wanted: Index
    window_frames: int

    @property
    def nearest(self) -> Index:
        """For each row, the analysed window that starts nearest to it."""
        return np.searchsorted((self.analysed[1:] + self.analysed[:-1]) / 2, self.wanted)


def interpolate_rows(table: Mapping[str, Any], grid: RowGrid) -> dict[str, Any]:
    """Return the rows' columns from those of the analysed windows.

    A row has the state, reasons and confidences of the nearest analysed window. A window's mean rate changes slowly
    as the window slides, so a rate is interpolated wherever both neighbours follow the same line.
    """
    analysed, wanted, _ = grid
    if np.array_equal(analysed, wanted):
        return dict(table)
    nearest = grid.nearest
    rows = {name: column[nearest] for name, column in table.items()}
    before = np.searchsorted(analysed, wanted, side="right") - 1
    after = np.minimum(before + 1, len(analysed) - 1)
    share = (wanted - analysed[before]) / np.maximum(analysed[after] - analysed[before], 1)

    def interpolate(name: str, largest_change: float) -> Real:
        change = table[name][after] - table[name][before]
        return np.where(np.abs(change) <= largest_change, table[name][before] + share * change, rows[name])

    for name in _SMOOTH_COLUMNS:
        rows[name] = interpolate(name, np.inf)
    for vital, (rate, _) in schema.RATES.items():
        rows[rate] = interpolate(rate, _SAME_LINE_TOLERANCES * schema.TOLERANCE_BPM[vital])
    return rows

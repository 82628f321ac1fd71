"""The windows' time axis, which a result has in memory and not in its files.

Released scripts know `window` as a plain position. The axis therefore adds seconds for plots and for selection by
floats, and leaves all else by position.
"""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import IndexSelResult
from xarray.indexes import PandasIndex

_WINDOW, _START = "window", "start_s"  # as in `schema`, which builds on this module
_TABLE_HINT = "as_table"  # an attribute that is shown when a result is printed


class WindowIndex(PandasIndex):
    """Holds the windows' starts in seconds, but pairs and counts windows by position."""

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> IndexSelResult:
        """Take whole numbers as positions, and floats as seconds."""
        (label,) = labels.values()
        is_approximate = method is not None or tolerance is not None  # Only a time can be near.
        if _is_position(label) and not is_approximate:
            return IndexSelResult({self.dim: label})
        return super().sel(labels, method, tolerance)

    def equals(self, other: xr.Index, *, exclude: frozenset[Hashable] | None = None) -> bool:
        """Pair equally many windows. By their times, `rates[1:] - rates[:-1]` would silently give 0."""
        return isinstance(other, PandasIndex) and len(other.index) == len(self.index)

    def join(self, other: Self, how: str = "inner") -> Self:
        """Refuse unequally many windows, since equally many are not paired by their times either."""
        if not self.equals(other):
            raise ValueError(
                f"{len(self.index)} windows cannot be paired with {len(other.index)}. Cut both to one span with "
                "rangevital.crop, or pair them by time after swap_dims(window='start_s')."
            )
        return self

    def to_pandas_index(self) -> pd.Index:
        """Number the rows of `to_series` and `to_dataframe` from 0."""
        return pd.RangeIndex(len(self.index), name=self.index.name)


def _is_position(label: Any) -> bool:
    if isinstance(label, slice):
        return all(end is None or _is_position(end) for end in (label.start, label.stop))
    values = np.asarray(label)
    return values.dtype.kind in "iub" or not values.size


def for_display(vitals: xr.Dataset) -> xr.Dataset:
    """Add what helps in a notebook and is not stored: the windows' time axis, and a pointer to `to_frame`."""
    start = xr.Coordinates({_WINDOW: vitals[_START].variable.astype(float)}, indexes={})
    shown = without_display(vitals).assign_coords(start).set_xindex(_WINDOW, WindowIndex)
    shown.attrs = {_TABLE_HINT: "rangevital.to_frame(vitals), not to_dataframe()", **vitals.attrs}
    return shown


def without_display(vitals: xr.Dataset) -> xr.Dataset:
    """Return a result as files hold it, without what `for_display` added."""
    stored = vitals.drop_vars(_WINDOW, errors="ignore")
    stored.attrs = {name: value for name, value in vitals.attrs.items() if name != _TABLE_HINT}
    return stored

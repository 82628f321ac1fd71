"""Type names for the arrays that the methods take and give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Samples = NDArray[np.inexact[Any]]  # real or complex
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

LIGHT_M_S = 299_792_458.0


def millimetres_per_radian(carrier_hz: float | None) -> float:
    """Return how far the chest moves for one radian of the echo; NaN without a carrier."""
    if not carrier_hz:
        return np.nan
    return 1000 * LIGHT_M_S / (4 * np.pi * carrier_hz)

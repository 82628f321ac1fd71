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

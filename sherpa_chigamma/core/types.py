"""Type aliases."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
AnyArray = NDArray[Any]
#: A number for a whole array, or an array for a sum along an axis.
Reduced = float | FloatArray
Axis = int | tuple[int, ...] | None

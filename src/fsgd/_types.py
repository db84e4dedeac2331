"""Names for the arrays that are passed around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Counts = NDArray[Any]  # whole, or sums of weights

"""Arrow arrays as NumPy sees them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def to_numpy(cells: pa.Array) -> NDArray[Any]:
    return cells.to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Which cells match `pattern` from end to end. A missing one does not."""
    return to_numpy(pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False))


def only(cells: pa.Array, keep: NDArray[np.bool_]) -> pa.Array:
    """`cells`, missing wherever `keep` is false."""
    return pc.if_else(keep, cells, None)

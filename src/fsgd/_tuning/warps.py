"""Where a search of one feature tries to stretch the range, and at what price."""

import numpy as np

from fsgd._types import Floats

# The log likelihood that a warp must gain. One about an inner point stiffens the curve on both
# sides of it, and any rough curve has some such point that looks special by chance.
EDGE_PRICE, INNER_PRICE = 1.5, 10.0
WIDTHS = 4.0 ** -np.arange(1.5, 6)  # as shares of the range, each tried while the last has gained


def sharpest_bend(place: Floats, fitted: Floats, low: float, high: float) -> float:
    grid = np.linspace(low, high, 65)
    bends = np.abs(np.diff(np.interp(grid, place, fitted), 2))
    k = 1 + int(np.argmax(bends >= 0.999 * bends.max()))
    # A fit straightens out at the very ends, so a bend close to one belongs to it.
    return low if k <= 4 else high if k >= 60 else float(grid[k])

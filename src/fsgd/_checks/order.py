"""Whether the order of some errors shows a changed curve, or noise that neighbours share."""

import numpy as np

from fsgd._checks.errors import Neighbours, difference
from fsgd._input.rows import Rows
from fsgd._types import Floats

_WINDOWS = 16  # in time, and stretches of x
_SPLITS = (2, 4, 8, 12, 14, 15)  # the windows before a change
_NEAR = 16  # rows whose mean stands in for the curve
_RUN = 32  # consecutive rows in a sample


def rough_errors(rows: Rows) -> Floats:
    """Without a fit: each feature in turn takes its local means out of what is left of y."""
    z, near = rows.y / (np.abs(rows.y).max() or 1.0), np.arange(len(rows)) // _NEAR
    orders = [np.argsort(x) for x in rows.X.T]
    for by_x in orders * min(len(orders), 2):
        z[by_x] -= (np.bincount(near, z[by_x]) / np.bincount(near))[near]
    return z / (z.std() or 1.0)


def findings(X: Floats, z: Floats, n_groups: float | None, steady: bool) -> set[str]:
    """`z` are standardised errors in order of arrival. Only a `steady` curve can change."""
    found = {each for x in X.T for each in _along(x, z, n_groups, steady)}
    return {"changed"} if "changed" in found else found  # which explains why neighbours look alike


def _along(x: Floats, z: Floats, n_groups: float | None, steady: bool) -> list[str]:
    n = len(z)
    edges = np.sort(x[:: n // 512 + 1])
    stretch = np.searchsorted(edges[np.arange(1, _WINDOWS) * len(edges) // _WINDOWS], x)
    cell = np.arange(n) * _WINDOWS // n * _WINDOWS + stretch
    sums = np.stack([np.bincount(cell, v, _WINDOWS**2) for v in (None, z, z**2)], axis=1)
    # A change makes neighbours look alike, so each window's own pattern is taken out first.
    counts, totals, _ = sums.T
    neighbours = Neighbours.of(z - (totals / (counts + _NEAR))[cell])
    dependent = ["dependent"] * (n_groups is None and neighbours.are_correlated)
    if not (steady or dependent):
        return []
    if n_groups is None:
        allowance = neighbours.allowance
    else:
        allowance = 2 + 3 * neighbours.correlation * max(_RUN, n / n_groups)
    running = np.cumsum(sums.reshape(_WINDOWS, 1, _WINDOWS, 3), axis=0)
    change = max(difference(running[-1] - running[k - 1], running[k - 1]) for k in _SPLITS)
    return ["changed"] * steady if change > 1.2 * allowance else dependent

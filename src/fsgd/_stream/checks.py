"""Tests of whether the rows still behave as the intervals assume."""

import numpy as np
from scipy import special

from fsgd._tuning.noise import BINS
from fsgd._types import Counts, Floats

# Shifts that call for a safeguard in the kernel, and for a warning.
SLIGHT_SHIFT, WIDE_SHIFT = 0.03, 0.4
_FALSE_ALARM = 1e-6  # for each resolution of each check, over all features
_RESOLUTIONS = (1, 4, 16, BINS)  # cells along a feature
_CELL_STARTS = np.concatenate([np.arange(0, BINS, BINS // cells) for cells in _RESOLUTIONS])
_CELL_ENDS = _CELL_STARTS + np.repeat(BINS // np.array(_RESOLUTIONS), _RESOLUTIONS)
_FIRST_CELLS = np.cumsum([0, *_RESOLUTIONS[:-1]])


def misfit(sums: Floats, variance: float) -> float:
    """How far the residuals' local means exceed chance; over 1 is significant.

    `sums`, shape (features, BINS, 3), holds counts, residuals and their squares. A cell's variance
    is the larger of its own and the usual one, so neither uneven nor skewed noise raises an alarm.
    """
    running = np.concatenate([0 * sums[:, :1], sums.cumsum(axis=1)], axis=1)
    counts, totals, squares = (running[:, _CELL_ENDS] - running[:, _CELL_STARTS]).T
    scores = totals**2 / (np.maximum(squares, variance * counts) + 1e-300)
    statistics, n_cells = np.add.reduceat([scores, counts > 0], _FIRST_CELLS, axis=1)
    limits = special.chdtri(np.maximum(n_cells, 1), _FALSE_ALARM / len(sums))
    return float((statistics / limits).max())


def shifts(before: Counts, after: Counts) -> Floats:
    """The share of rows that lie elsewhere in a later stretch, beyond what chance allows.

    Takes counts of shape (features, bins), and gives one share for each feature.
    """
    first, second = (part.reshape(len(part), 8, -1).sum(axis=2) for part in (before, after))
    sizes = [max(part[0].sum(), 1) for part in (first, second)]
    distance = np.abs(first / sizes[0] - second / sizes[1]).sum(axis=1) / 2
    return distance - 2.5 / np.sqrt(min(sizes))


def shifts_between_halves(X: Floats) -> Floats:
    edges = np.sort(X, axis=0)[np.arange(1, 8) * len(X) // 8]
    before, after = (
        np.array([np.bincount(np.searchsorted(e, x), minlength=8) for e, x in pairs])
        for pairs in (zip(edges.T, half.T, strict=True) for half in np.array_split(X, 2))
    )
    return shifts(before, after)


def is_correlated(correlation: float, n: float) -> bool:
    """Whether a lag-one correlation is both beyond chance and large enough to matter."""
    return correlation > max(0.15, 5 / np.sqrt(n))

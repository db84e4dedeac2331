"""Tests of whether the rows still behave as the intervals assume."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from fsgd._types import Counts, Floats, Indices, Mask

# Shifts that call for a safeguard in the kernel, and for a warning.
SLIGHT_SHIFT, WIDE_SHIFT = 0.03, 0.4
# Errors far below the noise that tuning allowed for are rounding, whatever their pattern.
LEAST_VARIANCE = 0.25
_FALSE_ALARM = 1e-6  # for each resolution of each check, over all features
_AUDITED_ROWS, _STRETCH_ROWS = 8192, 64


def misfit(sums: Floats, variance: float) -> float:
    """How far the errors' local means exceed chance; over 1 is significant.

    `sums`, shape (features, bins, 3), holds counts, errors and their squares. A cell's variance is
    the larger of its own and the usual one, so neither uneven nor skewed noise raises an alarm.
    """
    used, means, variances = _cell_means(sums, variance)
    return _over_chance(means**2 / variances, used, sums.shape[1])


def difference(recent: Floats, earlier: Floats) -> float:
    """The same for the difference between two stretches' local means."""
    count, _, squares = (recent[0] + earlier[0]).sum(axis=0)
    used, means, variances = zip(
        *(_cell_means(sums, squares / count) for sums in (recent, earlier)), strict=True
    )
    scores = (means[0] - means[1]) ** 2 / (variances[0] + variances[1])
    return _over_chance(scores, used[0] & used[1], recent.shape[1])


def has_grown(recent: Floats, earlier: Floats) -> bool:
    """Whether the errors' pattern, as the mean square of their local means, has doubled."""

    def pattern(sums: Floats) -> float:
        counts, totals, _ = sums.reshape(len(sums), 16, -1, 3).sum(axis=2).T
        return (totals**2 / np.maximum(counts, 1)).sum(axis=0).max() / max(counts[:, 0].sum(), 1)

    return bool(earlier.any() and pattern(recent) > 2 * pattern(earlier))


@cache
def _cells(n_bins: int) -> tuple[Indices, Indices, Indices]:
    """Each cell's first bin and its end, and the first cell of each resolution."""
    resolutions = np.unique([1, 4, 16, n_bins])
    starts = np.concatenate([np.arange(0, n_bins, n_bins // cells) for cells in resolutions])
    ends = starts + np.repeat(n_bins // resolutions, resolutions)
    return starts, ends, np.cumsum(resolutions) - resolutions


def _cell_means(sums: Floats, variance: float) -> tuple[Mask, Floats, Floats]:
    """Which cells hold rows, their mean errors, and the variances of those; (cells, features)."""
    starts, ends, _ = _cells(sums.shape[1])
    running = np.concatenate([0 * sums[:, :1], sums.cumsum(axis=1)], axis=1)
    counts, totals, squares = (running[:, ends] - running[:, starts]).T
    sizes = np.maximum(counts, 1)
    return counts > 0, totals / sizes, np.maximum(squares, variance * sizes) / sizes**2 + 1e-300


def _over_chance(scores: Floats, used: Mask, n_bins: int) -> float:
    statistics, n_cells = np.add.reduceat([scores * used, used], _cells(n_bins)[2], axis=1)
    limits = special.chdtri(np.maximum(n_cells, 1), _FALSE_ALARM / scores.shape[1])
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


class Neighbours(NamedTuple):
    """Sums over n standardised errors z, for the correlation of each with the one before."""

    n: float
    products: float
    squared_products: float
    squares: float

    @classmethod
    def of(cls, z: Floats) -> Self:
        products = z[1:] * z[:-1]
        return cls(len(z), products.sum(), float(products @ products), float(z @ z))

    @property
    def correlation(self) -> float:
        return float(np.clip(self.products / max(self.squares, LEAST_VARIANCE * self.n), 0, 0.99))

    @property
    def are_correlated(self) -> bool:
        """Enough to matter, and beyond chance even where two rare events could meet."""
        return bool(self.correlation > 0.15 and self.products > 5 * np.sqrt(self.squared_products))

    @property
    def allowance(self) -> float:
        """In the variance of a sum: an autoregression's, or far more once correlation is sure."""
        return max((1 + self.correlation) / (1 - self.correlation), 50 * self.are_correlated)


def stretches(n_rows: int) -> Indices:
    """Runs of consecutive rows, spread over all. More rows never bring back one that was left."""
    stride = _STRETCH_ROWS
    while stride * _AUDITED_ROWS < n_rows * _STRETCH_ROWS:
        stride *= 2
    rows = np.add.outer(np.arange(0, n_rows, stride), np.arange(_STRETCH_ROWS)).ravel()
    return rows[rows < n_rows]

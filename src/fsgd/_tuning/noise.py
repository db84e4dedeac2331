"""How the noise varies with x, and how much rows of one group share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fsgd import _core
from fsgd._stored import Stored
from fsgd._tuning.pilot import group_sums
from fsgd._tuning.scales import Scales
from fsgd._types import Counts, Floats, Indices, Keys
from fsgd.kernels import Matern

BINS = _core.LEDGER_BINS
_PRICE = 4.0  # the log likelihood that uneven noise must gain over even noise
_QUIETEST = 1e-3  # share of the mean variance; rows that happen to be exact get no more weight
_DOUBT = 40.0  # rare errors at which the variance in a stretch and the mean count equally
_AMPLITUDES = np.exp(np.arange(-7.0, 4.0, 0.5))


@dataclass(frozen=True)
class Noise(Stored):
    """A row's precision is the product of a factor for its bin in each feature."""

    edges: Floats  # (d, BINS - 1)
    precisions: Floats  # (d, BINS)
    coded: tuple[bool, ...]  # whether a feature's bins are levels, in no order

    @classmethod
    def even(cls, scales: Scales, U: Floats) -> Self:
        coded = tuple(scale.coded for scale in scales.features)
        places = np.arange(1, BINS) * len(U) // BINS
        ordered = np.sort(U[:, : len(coded)], axis=0)
        edges = np.ascontiguousarray(ordered[np.maximum(places - 1, 0)].T)
        edges[np.array(coded)] = np.arange(BINS - 1) + 0.5
        return cls(edges, np.ones((len(coded), BINS)), coded)

    def fitted(self, U: Floats, squares: Floats) -> Self:
        """The factors that even out some squared residuals, a feature at a time."""
        precisions = np.ones_like(self.precisions)
        if len(squares) < 40 or not squares.any():
            return self
        # A few outliers must not decide the weights. Rare events that are all the noise must.
        clipped = np.minimum(squares, 3 * np.quantile(squares, 0.99))
        squares = clipped if clipped.sum() > 0.5 * squares.sum() else squares
        for j, edges in enumerate(self.edges):
            bins = np.searchsorted(edges, U[:, j])
            counts, sums = np.bincount(bins, minlength=BINS), np.bincount(bins, squares, BINS)
            variances = self.variances(j, counts, sums, scatter := _scatter(squares, bins))
            # Where large errors are rare, a stretch without one is not known to be quiet.
            doubt, mean = _DOUBT * (scatter - 2) / len(bins), np.average(variances, weights=counts)
            precisions[j] = (1 + doubt) / (variances + doubt * mean)
            squares = squares * precisions[j, bins]
        return type(self)(self.edges, precisions, self.coded)

    def variances(self, feature: int, counts: Counts, sums: Counts, scatter: float) -> Floats:
        """Each bin's smoothed variance, relative to a typical one; all 1 unless they differ.

        `sums` are of squared residuals, whose variance over their squared mean is `scatter`.
        """
        coded, n = self.coded[feature], counts.sum()
        places = (np.cumsum(counts) - counts / 2) / n
        n_cells = np.clip(n // (10 * scatter), 1, 40)
        cells = np.arange(BINS) if coded else (places * n_cells).astype(int)
        sizes, totals, moments = (np.bincount(cells, v) for v in (counts, sums, counts * places))
        used = np.flatnonzero(sizes >= 5)
        if len(used) < 2 or not totals[used].any():
            return np.ones(BINS)
        sizes, centres = sizes[used], moments[used] / sizes[used]
        # A cell that has missed the rare large errors by chance must not look exact.
        floor = np.maximum(_QUIETEST, (scatter - 2) / sizes) * sums.sum() / n
        logs = np.log(totals[used] / sizes + floor) + 1 / sizes  # less the logarithm's bias
        logs -= sizes @ logs / sizes.sum()
        if coded:
            crosses = [np.eye(BINS)[:, used]]
            inners = [np.eye(len(used))]
        else:
            kernels = [Matern(1.5, length) for length in (1.0, 0.25, 0.06)]
            crosses = [k._matrix(places[:, None], centres[:, None]) for k in kernels]
            inners = [k._matrix(centres[:, None], centres[:, None]) for k in kernels]
        root = np.sqrt(sizes / scatter)
        best, smoothed = _PRICE + np.log(len(self.edges)), np.zeros(BINS)
        for cross, inner in zip(crosses, inners, strict=True):
            values, vectors = np.linalg.eigh(inner * np.outer(root, root))
            scores, signal = (root * logs) @ vectors, np.outer(_AMPLITUDES, np.maximum(values, 0))
            gains = (signal / (1 + signal) @ scores**2 - np.log1p(signal).sum(axis=1)) / 2
            if gains[k := gains.argmax()] > best:
                weights = _AMPLITUDES[k] * root * (vectors @ (scores / (1 + signal[k])))
                best, smoothed = gains[k], cross @ weights
        return np.exp(smoothed)

    @property
    def uneven(self) -> bool:
        return bool((self.precisions != 1).any())

    def precision(self, U: Floats) -> Floats:
        return _core.binned_product(self.edges, self.precisions, U)


def _scatter(squares: Floats, bins: Indices) -> float:
    """Variance over squared mean of the squares, within stretches of like variance."""
    cells = (bins // (BINS // np.clip(len(bins) // 100, 1, 16))).astype(int)
    means = np.bincount(cells, squares) / np.maximum(np.bincount(cells), 1)
    return max(float(np.var(squares / (means[cells] + _QUIETEST * squares.mean()))), 2.0)


def design_effects(U: Floats, scores: Floats, keys: Keys) -> tuple[float, float]:
    """How many rows are worth one independent row: typically, and at worst.

    It is the variance of a weighted sum of residuals taken by groups over that taken by rows, for
    weights that are slow waves along each feature.
    """
    if not scores.any():
        return 1.0, 1.0
    typical, worst = 1.0, 1.0
    for column in U.T[:50]:
        _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
        places = ((np.cumsum(counts) - counts / 2) / len(column))[which]
        waves = np.cos(np.pi * np.outer(np.arange(12), places)) * scores
        by_row = np.sum(waves**2, axis=1) + 1e-12 * (scores @ scores)
        ratios = np.sum(group_sums(keys, waves)[1] ** 2, axis=0) / by_row
        if np.ptp(column):
            typical = max(typical, float(np.median(ratios[1:])))
        worst = max(worst, float(ratios.max()))
    return typical, worst

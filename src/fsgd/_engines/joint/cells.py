"""The tables as a fit reads them. A function is a line in each cell, held as its two coefficients.

Where a curve meets another term, it is replaced by its least-squares lines in the coarse cells.
The detail that this leaves out is taken to be unrelated to the other terms, which keeps the normal
equations positive semi-definite. To that detail the other terms are noise, so it is trusted less.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fsgd._engines.joint.axis import Axis
from fsgd._engines.joint.layout import Sums, Term
from fsgd._engines.joint.tables import Tables, moved
from fsgd._numerics.sums import sums_by
from fsgd._types import Floats, Indices

_TIED = 1e-10  # a variance of offsets that is rounding error


class Spread(NamedTuple):
    """Of the offsets in each cell."""

    weight: Floats
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, weight: Floats, first: Floats, second: Floats) -> "Spread":
        weight = np.maximum(weight, 1e-300)
        variance = second / weight - (first / weight) ** 2
        return cls(weight, first / weight, np.sqrt(np.where(variance > _TIED, variance, 0)))

    @property
    def inverse_sd(self) -> Floats:
        return 1 / np.where(self.sd > 0, self.sd, np.inf)


class Feature:
    """A numeric one."""

    def __init__(self, tables: Tables, j: int) -> None:
        self.fine, self.coarse = tables.fine[j], tables.coarse[j]
        self.spread = Spread.of(*tables.marginal(tables.layout.product((j,), (j,)))[0].T)
        self.x = self.fine.origins + self.fine.widths * self.spread.mean
        self.move = self.fine.move_to(self.coarse)

    def lines(self, axis: Axis, size: int, own: bool) -> Floats:
        """Shape (cells, 2, size): each function's chord between the cell's mean ± its sd."""
        spread, lines = self.spread, np.zeros((len(self.fine), 2, size))
        if own:
            lines[:, 0] = axis.indicators(self.fine.origins).T
            return lines
        width = np.minimum(self.fine.widths, 1e60 / max(axis.scale, 1e-240)) * axis.scale
        middle, half = axis.places(self.fine.origins) + width * spread.mean, width * spread.sd
        low, high = (axis.functions(middle + side * half, size) for side in (-1, 1))
        slope = (high - low) * (spread.inverse_sd / 2)
        lines[:, 0], lines[:, 1] = ((high + low) / 2 - slope * spread.mean).T, slope.T
        return lines

    def coarsened(self, lines: Floats) -> Floats:
        return (self.projection @ lines.reshape(2 * len(lines), -1)).reshape(-1, *lines.shape[1:])

    def joined(self, sums: Floats) -> Floats:
        """A table of the fine cells, as one of the coarse cells."""
        return moved(sums, 1, 2, self.move)

    def detail(self, line: Floats) -> float:
        """The sum of squares that the coarse cells leave out of one function."""
        sums = [
            spread.weight @ ((a + b * spread.mean) ** 2 + (b * spread.sd) ** 2)
            for spread, (a, b) in ((self.spread, line.T), (self._joined[2], self.coarsened(line).T))
        ]
        return max(float(sums[0] - sums[1]) - 1e-13 * float(sums[0]), 0.0)

    @cached_property
    def _joined(self) -> tuple[Floats, Floats, Spread]:
        """Each fine cell's mean and sd as offsets in its coarse cell; and the coarse spread."""
        (weight, mean, sd), move = self.spread, self.move
        if move.start is not None and move.gain is not None:
            mean, sd = move.start + move.gain * mean, move.gain * sd
        sums = (sums_by(move.into, weight * v) for v in (1, mean, mean**2 + sd**2))
        return mean, sd, Spread.of(*sums)

    @cached_property
    def projection(self) -> sparse.csr_array:
        """From lines in the fine cells to their least-squares lines in the coarse ones."""
        fine, into, (mean, sd, coarse) = self.spread, self.move.into, self._joined
        share, gap = fine.weight / coarse.weight[into], mean - coarse.mean[into]
        level = share * np.array([np.ones(len(into)), fine.mean])
        slope = (
            share * np.array([gap, gap * fine.mean + sd * fine.sd]) * coarse.inverse_sd[into] ** 2
        )
        values = np.array([level - slope * coarse.mean[into], slope])
        pair = np.arange(2)[:, None]
        rows, columns = np.broadcast_arrays(
            (2 * into + pair)[:, None], 2 * np.arange(len(into)) + pair
        )
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())))


class Cells:
    """Levels are put in order of their mean y, since their codes depend on the order of rows."""

    def __init__(
        self,
        tables: Tables,
        codes: dict[int, Indices] | None = None,
        margins: Tables | None = None,
        dispersions: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        """See `Readings` for the last two."""
        self.dispersions, self._margins = dispersions, margins
        self.tables, self.layout, self.n_levels = tables, tables.layout, tables.n_levels
        self._pooled, self._marginals = tables.pooled(), dict[Sums, Floats]()
        self.features = {j: Feature(self._pooled, j) for j in self.layout.numbers}
        weight, total, squares = tables.whole
        self.weight, self.mean = float(weight), float(total / weight)
        self.level = self.mean + tables.origin
        self.squares = max(float(squares - total * self.mean), 0.0)
        # Those of rounding error, so that even a constant y has some noise.
        self.least_squares = self.weight * (1e-12 * (abs(tables.origin) or 1e-20)) ** 2
        self.codes = codes or self._sorted_codes()

    @property
    def margins(self) -> "Cells":
        """Cells that tell where the rows lie along each feature."""
        return self if self._margins is None else self._margin_cells

    @cached_property
    def _margin_cells(self) -> "Cells":
        assert self._margins is not None
        return Cells(self._margins, self.codes)

    def sums(self, *terms: Term, of_y: bool = False, by_bucket: bool = False) -> Floats:
        """For the product of some terms. Only `by_bucket` is the first axis longer than 1."""
        wanted = self.layout.product(*terms, of_y=of_y)
        if by_bucket or wanted not in self._marginals:
            sums = (self.tables if by_bucket else self._pooled).marginal(wanted)
            for axis, j in enumerate(wanted.features, 1):
                sums = np.take(sums, self.codes[j], axis) if j in self.codes else sums
            if by_bucket:
                return sums
            self._marginals[wanted] = sums
        return self._marginals[wanted]

    @property
    def n_groups(self) -> int:
        """Buckets that hold any."""
        return int(np.count_nonzero(self.sums(by_bucket=True)[1:]))

    def rank_of(self, j: int, codes: Floats) -> Indices:
        """The places of some levels in the tables' order; -1 for those without rows."""
        ranks = np.append(np.argsort(self.codes[j]), -1)
        return ranks[np.minimum(codes, len(ranks) - 1).astype(np.intp)]

    def ranks(self, X: Floats) -> dict[int, Indices]:
        return {j: self.rank_of(j, X[:, j]) for j in self.codes}

    def spread_within(self, j: int) -> float:
        """The variance of y about a line in each cell: the finest that leave most rows free."""
        feature, n_rows = self.features[j], self.tables.count
        fine = self.sums((j,), (j,)), self.sums((j,), of_y=True)
        for moments, of_y in (fine, map(feature.joined, fine)):
            spread, (total, moment) = Spread.of(*moments[0].T), of_y[0].T
            if (spent := len(total) + int(np.count_nonzero(spread.sd))) < n_rows / 3:
                slopes = (moment - spread.mean * total) * spread.inverse_sd
                explained = ((total - self.mean * spread.weight) ** 2 + slopes**2) / spread.weight
                return float(self.squares - explained.sum()) / (n_rows - spent)
        return self.squares / max(n_rows - 1, 1)

    def level_weight(self, term: Term) -> float:
        """Of the usual row's combination of the term's levels."""
        weights = self.sums(tuple(j for j in term if j in self.codes))
        return float(np.sum(weights**2) / self.weight)

    def _sorted_codes(self) -> dict[int, Indices]:
        codes, sd = {}, (self.squares / self.weight) ** 0.5 or 1.0
        for j in np.flatnonzero(self.layout.is_category).tolist():
            weights, totals = (
                self._pooled.marginal(self.layout.product((j,), of_y=of_y))[0]
                for of_y in (False, True)
            )
            gaps = (totals - weights * self.mean) / np.maximum(weights, 1e-300) / sd
            codes[j] = np.lexsort((weights.astype(np.float32), np.round(gaps, 7)))
        return codes

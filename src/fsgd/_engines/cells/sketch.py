"""Weighted points that stand in for the rows, finely enough to count those below a quantile."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fsgd import _cell_core as _core
from fsgd._engines.cells.table import BUCKETS, Table
from fsgd._families.quantile import Quantile
from fsgd._numerics.sums import sums_by
from fsgd._stored import Stored
from fsgd._types import Floats, Indices, Keys

MOST_ROWS = 2**17  # are kept as they came, before they are pooled
_FINENESS = 4.0  # points for each standard error of a cell's own quantile, next to it


@dataclass(frozen=True, eq=False)
class Sketch(Stored):
    """Rows of one cell and like rank are pooled, as in a t-digest that favours one quantile.

    A pooled row of a group leaves its gradient, about its cell's own quantile, in `gradients`.
    """

    level: float
    points: Floats = field(default_factory=lambda: np.empty((3, 0)))  # x, y and weight
    n_pooled: int = 0  # the first so many points; the others are rows
    buckets: Floats | None = None  # of those rows; -1 for one without a group
    gradients: Table | None = None

    @property
    def n_rows(self) -> int:
        return self.points.shape[1] - self.n_pooled

    @property
    def room(self) -> int:
        return MOST_ROWS - self.n_rows

    @property
    def is_grouped(self) -> bool:
        has_rows = self.buckets is not None and bool((self.buckets >= 0).any())
        return has_rows or (self.gradients is not None and self.gradients.count > 0)

    def after(self, x: Floats, y: Floats, weights: Floats | None, buckets: Keys | None) -> Self:
        new = np.array([x, y, np.ones(len(y)) if weights is None else weights])
        joined = self._buckets_with(None if buckets is None else buckets.astype(float), len(y))
        return replace(self, points=np.hstack([self.points, new]), buckets=joined)

    def merged(self, other: "Sketch") -> Self:
        parts = [np.split(each.points, [each.n_pooled], axis=1) for each in (self, other)]
        points = np.hstack([part[k] for k in (0, 1) for part in parts])
        gradients = self.gradients
        if other.gradients is not None:  # which absorbing puts in order
            gradients = self.with_gradients(None, other.gradients.distinct)
            gradients.absorb(other.gradients)
        buckets = self._buckets_with(other.buckets, other.n_rows)
        return type(self)(self.level, points, self.n_pooled + other.n_pooled, buckets, gradients)

    def translated(self, codes: Indices | None, turns: int) -> Self:
        """With new codes for a category's levels, and its buckets turned. Only fit to be merged."""
        points, buckets, gradients = self.points.copy(), self.buckets, self.gradients
        if codes is not None:
            points[0] = codes[points[0].astype(np.intp)]
        if buckets is not None:
            buckets = np.where(buckets < 0, -1, (buckets + turns) % BUCKETS)
        if gradients is not None:
            (gradients := gradients.copy()).translate(codes, turns)
        return type(self)(self.level, points, self.n_pooled, buckets, gradients)

    def rescaled(self, weight_power: int, least: float = 0.0) -> Self:
        """With the weights times a power of 2, and without those that are then under `least`."""
        points, gradients = self.points * [[1], [1], [2.0**weight_power]], self.gradients
        kept = points[2] > least
        buckets = None if self.buckets is None else self.buckets[kept[self.n_pooled :]]
        if gradients is not None:
            (gradients := gradients.copy()).fade(weight_power, least)
        n_pooled = int(kept[: self.n_pooled].sum())
        return type(self)(self.level, points[:, kept], n_pooled, buckets, gradients)

    def pooled(self, table: Table) -> Self:
        cell = table.cell_of(self.points[0])
        order = sorted_within(cell, self.points[1])
        points, cell = self.points.take(order, axis=1), cell.take(order)
        gaps, gradients = _core.mid_ranks(cell, *points[1:]) - self.level, self.gradients
        if self.buckets is not None:
            below, shares = np.empty(len(order)), points[2] / sums_by(cell, points[2])[cell]
            below[order] = np.clip(0.5 - gaps / shares, 0, 1)
            gradients = self.with_gradients(self.level - below[self.n_pooled :], table.distinct)
        error = Quantile(self.level).spread / np.sqrt(np.maximum(table.row_counts, 1))
        bands = np.floor(_FINENESS * np.arcsinh(gaps / error.take(cell)))
        points = _core.pool_runs(cell, bands, points)
        return type(self)(self.level, points, points.shape[1], None, gradients)

    def with_gradients(self, of_rows: Floats | None, distinct: bool) -> Table:
        """Those of the pooled rows, and these of the others."""
        table = Table.by_bucket(distinct) if self.gradients is None else self.gradients.copy()
        table.widen()
        if self.buckets is not None and of_rows is not None:
            grouped = self.buckets >= 0
            x, _, weights = np.compress(grouped, self.points[:, self.n_pooled :], axis=1)
            tags = self.buckets[grouped].astype(np.uint64)
            table.add(x, of_rows[grouped], fades=weights, tags=tags)
        return table

    def _buckets_with(self, buckets: Floats | None, n_more: int) -> Floats | None:
        if self.buckets is None and buckets is None:
            return None
        pairs = (self.buckets, self.n_rows), (buckets, n_more)
        return np.concatenate([np.full(n, -1.0) if each is None else each for each, n in pairs])


def sorted_within(group: Indices, y: Floats) -> Indices:
    """The order by group, and then by y as far as its leading bits tell."""
    row_bits, group_bits = len(y).bit_length(), int(group.max() + 1).bit_length()
    centre = float(np.median(y[:: len(y) // 256 + 1]))
    keys = _core.sort_keys(group, np.ascontiguousarray(y), centre, row_bits, group_bits)
    keys.sort()
    return (keys & np.uint64(2**row_bits - 1)).view(np.intp)

"""The sums for one feature: by cell, by cell and bucket of groups, and a sketch for a quantile."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd._engines.cells.bins import Axis, Bins
from fsgd._engines.cells.sketch import Sketch
from fsgd._engines.cells.table import Table
from fsgd._engines.fading import FORGOTTEN
from fsgd._engines.summing import evidence as base
from fsgd._families import Family
from fsgd._families.quantile import Quantile
from fsgd._input.rows import Rows
from fsgd._types import Indices

BUCKETS = 128  # of groups; a variance from so many has a standard error of an eighth
_MOST_CELLS = 2**14
_MOST_SKETCHED_CELLS = 2**12
_MOST_GROUP_CELLS = 2**15
_FADED = 1e-4  # rows in a bin that is left out


@dataclass(eq=False)
class Evidence(base.Evidence):
    table: Table
    by_group: Table | None = None  # tagged by bucket, for the rows that have groups
    sketch: Sketch | None = None  # in the data's units of y

    @classmethod
    def empty(cls, distinct: bool, family: Family) -> Self:
        sketch = Sketch(family.level) if isinstance(family, Quantile) else None
        table = Table.empty(_MOST_SKETCHED_CELLS if sketch else _MOST_CELLS, distinct=distinct)
        return cls(table, takes_wild=not family.linear, sketch=sketch)

    def bins(self, axis: Axis, y_centre: float, y_unit: float, by_group: bool = False) -> Bins:
        """Of y less `y_centre`, over `y_unit`. Faded rows add up to their effective number."""
        table = self.by_group if by_group else self.table
        assert table is not None
        unit = max(math.ldexp(y_unit, -self.y_power), 1e-50)
        bins = axis.bins(table, math.ldexp(y_centre, -self.y_power), unit)
        if self.fading is None:
            return bins
        bins = bins.rescaled(1.0, self.fading.worth)
        return bins if by_group else Bins(*np.compress(bins.n_rows > _FADED, bins[:-1], axis=1))

    def copy(self) -> Self:
        by_group = None if self.by_group is None else self.by_group.copy()
        return replace(self, table=self.table.copy(), by_group=by_group)

    @property
    def _sums(self) -> list[Table]:
        return [self.table] if self.by_group is None else [self.table, self.by_group]

    @property
    def _room(self) -> int:
        return super()._room if self.sketch is None else self.sketch.room

    def _enter(self, rows: Rows) -> None:
        if rows.keys is not None:
            self._keep_groups()
        rows, weights, fades = self._weighed(rows)
        if weights is not None or fades is not None:
            for table in self._sums:
                table.widen()
        x, y_scale = rows.X[:, 0], 2.0**-self.y_power
        self.table.add(x, rows.y, y_scale, weights, fades)
        if rows.keys is not None and self.by_group is not None:
            buckets = base.scrambled(rows.keys, BUCKETS)
            self.by_group.add(x, rows.y, y_scale, weights, fades, buckets)
        if self.sketch is not None:
            self._keep(self.sketch.after(x, rows.y, base.product(weights, fades)))

    def _join(self, other: Self, translation: base.Translation, weight_change: int) -> None:
        if (codes := translation.codes[0]) is not None:
            other._recode(codes)
        if other.by_group is not None:
            assert other.by_group.tags is not None
            other.by_group.tags = (other.by_group.tags + np.uint64(translation.turns)) % BUCKETS
            self._keep_groups()
        for ours, theirs in zip(self._sums, other._sums, strict=False):
            if ours.is_wide or theirs.is_wide:
                ours.widen()
                theirs.widen()
            theirs.rescale(0, weight_change)
            ours.absorb(theirs)
        if self.sketch is not None and other.sketch is not None:
            self._keep(self.sketch.merged(other.sketch.rescaled(weight_change)))

    def _recode(self, codes: Indices) -> None:
        """Give a category's levels new codes. The tables are then only fit to be absorbed."""
        for table in self._sums:
            table.used[:, 0] = codes[table.used[:, 0].astype(np.intp)]
        if self.sketch is not None:
            x, *others = self.sketch.points
            self.sketch = replace(self.sketch, points=np.array([codes[x.astype(np.intp)], *others]))

    def _keep_groups(self) -> None:
        if self.by_group is None:
            self.by_group = Table.empty(_MOST_GROUP_CELLS, True, self.table.distinct)

    def _keep(self, sketch: Sketch) -> None:
        self.sketch = sketch if sketch.room > 0 else sketch.pooled(self.table)

    def _fade(self, power: int) -> None:
        super()._fade(power)
        if self.sketch is not None:
            self.sketch = self.sketch.rescaled(power, 2.0**-FORGOTTEN)

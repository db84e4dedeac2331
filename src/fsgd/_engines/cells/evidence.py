"""The sums for one feature: by cell, by cell and bucket of groups, and a sketch for a quantile."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd._engines.cells.bins import Axis, Bins
from fsgd._engines.cells.sketch import Sketch
from fsgd._engines.cells.table import BUCKETS, Table
from fsgd._engines.fading import FORGOTTEN
from fsgd._engines.summing import evidence as base
from fsgd._families import Family
from fsgd._families.quantile import Quantile
from fsgd._input.rows import Rows

_MOST_CELLS = 2**14
_MOST_SKETCHED_CELLS = 2**12
_FADED = 1e-4  # rows in a bin that is left out


@dataclass(eq=False)
class Evidence(base.Evidence):
    table: Table
    by_group: Table | None = None  # for the rows that have groups, unless there is a sketch
    sketch: Sketch | None = None  # in the data's units of y

    @classmethod
    def empty(cls, distinct: bool, family: Family) -> Self:
        sketch = Sketch(family.level) if isinstance(family, Quantile) else None
        table = Table.empty(_MOST_SKETCHED_CELLS if sketch else _MOST_CELLS, distinct=distinct)
        return cls(table, takes_wild=not family.linear, sketch=sketch)

    @property
    def is_grouped(self) -> bool:
        """Whether any row that is not forgotten had a group."""
        if self.sketch is not None:
            return self.sketch.is_grouped
        return self.by_group is not None and self.by_group.count > 0

    def bins(self, axis: Axis, y_centre: float, y_unit: float) -> Bins:
        bins = self.bins_of(self.table, axis, y_centre, y_unit)
        if self.fading is None:
            return bins
        return Bins(*np.compress(bins.n_rows > _FADED, bins[:-1], axis=1))

    def bins_of(self, table: Table, axis: Axis, y_centre: float, y_unit: float) -> Bins:
        """Of y less `y_centre`, over `y_unit`."""
        unit = max(math.ldexp(y_unit, -self.y_power), 1e-50)
        return self.worth(axis.bins(table, math.ldexp(y_centre, -self.y_power), unit))

    def worth(self, bins: Bins) -> Bins:
        """Faded rows add up to their effective number."""
        return bins if self.fading is None else bins.rescaled(1.0, self.fading.worth)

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
        if rows.keys is not None and self.sketch is None:
            self._keep_groups()
        rows, weights, fades = self._weighed(rows)
        if weights is not None or fades is not None:
            for table in self._sums:
                table.widen()
        x, y_scale = rows.X[:, 0], 2.0**-self.y_power
        self.table.add(x, rows.y, y_scale, weights, fades)
        buckets = None if rows.keys is None else base.scrambled(rows.keys, BUCKETS)
        if buckets is not None and self.by_group is not None:
            self.by_group.add(x, rows.y, y_scale, weights, fades, buckets)
        if self.sketch is not None:
            self._keep(self.sketch.after(x, rows.y, base.product(weights, fades), buckets))

    def _join(self, other: Self, translation: base.Translation, weight_change: int) -> None:
        (codes,), turns = translation.codes, translation.turns
        if other.by_group is not None:
            self._keep_groups()
        for ours, theirs in zip(self._sums, other._sums, strict=False):
            if ours.is_wide or theirs.is_wide:
                ours.widen()
                theirs.widen()
            theirs.translate(codes, turns)
            theirs.rescale(0, weight_change)
            ours.absorb(theirs)
        if self.sketch is not None and other.sketch is not None:
            sketch = other.sketch.translated(codes, turns).rescaled(weight_change)
            self._keep(self.sketch.merged(sketch))

    def _keep_groups(self) -> None:
        if self.by_group is None:
            self.by_group = Table.by_bucket(self.table.distinct)

    def _keep(self, sketch: Sketch) -> None:
        self.sketch = sketch if sketch.room > 0 else sketch.pooled(self.table)

    def _fade(self, power: int) -> None:
        super()._fade(power)
        if self.sketch is not None:
            self.sketch = self.sketch.rescaled(power, 2.0**-FORGOTTEN)

"""The sums for several features under least squares, and a fair sample of the rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd._engines.joint.layout import BUCKETS, Layout, TooLargeError
from fsgd._engines.joint.lottery import Lottery
from fsgd._engines.joint.readings import Readings
from fsgd._engines.joint.tables import Tables
from fsgd._engines.joint.tuning import Found, Tuning, solve, tune
from fsgd._engines.options import StreamSettings
from fsgd._engines.summing import evidence as base
from fsgd._input.rows import Rows
from fsgd._input.schema import Schema
from fsgd._types import Keys


@dataclass(eq=False)
class Evidence(base.Evidence):
    settings: StreamSettings
    periodic: list[bool]
    table: Tables
    lottery: Lottery

    @classmethod
    def empty(cls, settings: StreamSettings, schema: Schema, layout: Layout) -> Self:
        periodic = [j in settings.plan(schema).periods for j in range(schema.width)]
        return cls(settings, periodic, Tables.empty(layout), Lottery.empty(schema.width))

    def tuned(self) -> Found:
        return tune(self._readings(), self.periodic, self.settings)

    def solved(self, tuning: Tuning) -> Found:
        """Raises an `OutgrownError` if the rows since that tuning call for a new one."""
        return solve(self._readings(), tuning)

    def copy(self) -> Self:
        return replace(self, table=self.table.copy())

    def require_room(self, schema: Schema, grouped: bool) -> None:
        if not self.table.layout.has_room([*map(len, schema.levels)], grouped):
            raise TooLargeError

    def absorb(self, other: Self, translation: base.Translation) -> None:
        lottery = replace(other.lottery, rows=translation(other.lottery.rows))
        self.lottery = self.lottery.merged(lottery)
        super().absorb(other, translation)

    @property
    def _sums(self) -> list[Tables]:
        return [self.table]

    def _sample(self, rows: Rows, schema: Schema) -> None:
        self.lottery = self.lottery.after(rows, schema)

    def _enter(self, rows: Rows) -> None:
        rows, weights, fades = self._weighed(rows)
        y = np.ldexp(rows.y, -self.y_power) if self.y_power else rows.y
        self.table.add(rows.X, y, base.product(weights, fades), buckets_of(rows))

    def _join(self, other: Self, translation: base.Translation, weight_change: int) -> None:
        for ours, theirs in zip(self._sums, other._sums, strict=True):
            theirs.translate(translation, ours.layout)
            theirs.rescale(0, weight_change)
            ours.absorb(theirs)

    def _readings(self) -> Readings:
        rows, counts = self.lottery.rows, self.lottery.counts
        if self.aside is not None:
            tame = ~np.isin(rows.y, self.aside.y)
            rows, counts = rows[tame], counts[tame]
        y, weights = np.ldexp(rows.y, -self.y_power), self.scaled_weights(rows.weights_or_ones())
        tables = self._worth(self.table)
        return Readings(tables, Rows(rows.X, y, weights), counts, self.n_rows, self.y_power)

    def _worth(self, tables: Tables) -> Tables:
        """Rows that fade add up to their effective number."""
        fading = self.fading
        return tables if fading is None else tables.worth(fading.worth, fading.n_effective)


def buckets_of(rows: Rows) -> Keys | None:
    """From 1 up, since bucket 0 is for the rows without a group."""
    return None if rows.keys is None else base.scrambled(rows.keys, BUCKETS) + np.uint64(1)

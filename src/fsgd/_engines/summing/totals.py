"""The part of an engine that rows change, and that merging adds up."""

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from fsgd._engines.groups import Groups
from fsgd._engines.options import StreamSettings
from fsgd._engines.summing.evidence import Evidence, Translation, scrambled
from fsgd._engines.summing.sample import Sample
from fsgd._input.rows import Rows
from fsgd._input.schema import Schema
from fsgd._stored import Stored
from fsgd._types import Floats

E = TypeVar("E", bound=Evidence)

_PHASES = 2.0**32  # rounding to so many keeps a tie from one period to the next


@dataclass(eq=False)
class Totals(Stored, Generic[E]):
    schema: Schema
    periods: list[float | None]
    extent: Floats
    evidence: E
    sample: Sample
    groups: Groups

    @classmethod
    def empty(cls, settings: StreamSettings, schema: Schema, evidence: E, rows: Rows) -> Self:
        periods = [*map(settings.plan(schema).periods.get, range(schema.width))]
        extent = np.array([rows.X[0], rows.X[0]])
        return cls(schema, periods, extent, evidence, Sample.starting_with(rows), Groups())

    @property
    def n_rows(self) -> int:
        return self.evidence.n_rows

    def wrapped(self, X: Floats) -> Floats:
        """With each periodic x as 1 plus its phase: floats are evenly spaced from 1 to 2."""
        if not any(self.periods):
            return X
        X = X.copy()
        for x, period in zip(X.T, self.periods, strict=True):
            if period is not None:
                x[:] = 1 + np.rint(np.mod(x, period) / period * _PHASES) % _PHASES / _PHASES
        return X

    def require_room(self, schema: Schema, grouped: bool) -> None:
        self.evidence.require_room(schema, grouped or len(self.groups.keys) > 0)

    def add(self, rows: Rows) -> None:
        self.extent = rows.extent(self.extent)
        if any(self.periods):
            rows = replace(rows, X=self.wrapped(rows.X))
        self.groups = self.groups.after(rows.keys, self.n_rows, len(rows))
        self.sample = self.sample.after(rows, self.n_rows)
        self.evidence.add(rows, self.schema)

    def copy(self) -> Self:
        return replace(self, evidence=self.evidence.copy())

    def __add__(self, other: Self) -> Self:
        total = self.copy()
        total.absorb(other, blocks=False)
        return total

    def absorb(self, other: Self, blocks: bool) -> None:
        """`blocks` are numbered afresh in each stream, so equal numbers are not the same group."""
        schema, order, codes = self.schema.merged(other.schema)
        self.require_room(schema, len(other.groups.keys) > 0)
        offset = self.n_rows * blocks
        translation = Translation(order, codes, int(scrambled(np.array([offset], np.uint64))[0]))
        extent = other.extent.take(order, axis=1)
        for j, new in enumerate(codes):
            if new is not None:
                extent[:, j] = new.min(), new.max()
        self.schema = schema
        self.extent = Rows(extent, np.empty(2)).extent(self.extent)
        self.groups = self.groups.merged(other.groups.renumbered(offset))
        self.sample = self.sample.merged(replace(other.sample, rows=translation(other.sample.rows)))
        self.evidence.absorb(other.evidence, translation)

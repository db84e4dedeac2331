"""The first pass over shards of the data: a random sample, and the rows at the edges."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fsgd._engines.sgd.schedule import TUNING_ROWS
from fsgd._input.rows import Rows, join
from fsgd._input.schema import Schema
from fsgd._types import Floats


@dataclass
class Survey:
    schema: Schema
    n_rows: int
    sample: Rows  # the rows that drew the lowest lots, in the order of those
    lots: Floats
    edges: Rows  # the extremes of each column, and a row of each level

    @classmethod
    def of(cls, rows: Rows, schema: Schema, generator: np.random.Generator) -> Self:
        return cls._reduced(schema, len(rows), rows, generator.random(len(rows)), rows)

    @classmethod
    def _reduced(cls, schema: Schema, n_rows: int, rows: Rows, lots: Floats, edges: Rows) -> Self:
        kept = np.argpartition(lots, min(TUNING_ROWS, len(lots)) - 1)[:TUNING_ROWS]
        kept = kept[np.argsort(lots[kept])]
        found = [
            edges.X.argmin(axis=0),
            edges.X.argmax(axis=0),
            np.array([edges.y.argmin(), edges.y.argmax()]),
        ]
        for column, levels in zip(edges.X.T, schema.levels, strict=True):
            if levels:
                found.append(np.unique(column, return_index=True)[1])
        return cls(schema, n_rows, rows[kept], lots[kept], edges[np.unique(np.concatenate(found))])

    def __add__(self, other: "Survey") -> "Survey":
        if (self.schema.names, self.schema.kinds) != (other.schema.names, other.schema.kinds):
            raise ValueError("The partitions of X differ in their columns or in their types.")
        schema, order, codes = self.schema.merged(other.schema)
        sample, edges = (rows.translated(order, codes) for rows in (other.sample, other.edges))
        return self._reduced(
            schema,
            self.n_rows + other.n_rows,
            join([self.sample, sample]),
            np.append(self.lots, other.lots),
            join([self.edges, edges]),
        )

    def tuning_rows(self) -> Rows:
        """The sample, and any edge rows that move a column which is constant in it."""
        sample, edges = (np.column_stack([rows.X, rows.y]) for rows in (self.sample, self.edges))
        constant = (sample == sample[0]).all(axis=0)
        return join([self.sample, self.edges[(edges != sample[0])[:, constant].any(axis=1)]])

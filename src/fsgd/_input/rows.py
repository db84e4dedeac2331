"""A checked chunk of training rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsgd import _core
from fsgd._input import arrays
from fsgd._input.labels import group_keys
from fsgd._input.schema import Column, Schema
from fsgd._stored import Stored
from fsgd._types import Floats, Indices, Keys, Mask


@dataclass
class Rows(Stored):
    X: Floats
    y: Floats
    weights: Floats | None = None  # positive
    keys: Keys | None = None  # rows with equal keys share their multipliers
    multipliers: Floats | None = None  # the caller's own
    clock: Floats | None = None  # each row's time, in half-lives

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: slice | Indices | Mask) -> "Rows":
        if isinstance(which, slice) and which.indices(len(self.y)) == (0, len(self.y), 1):
            return self
        optional: Any = self.weights, self.keys, self.multipliers, self.clock
        others = (None if part is None else part[which] for part in optional)
        return Rows(self.X[which], self.y[which], *others)

    def copy(self) -> "Rows":
        optional = (self.weights, self.keys, self.multipliers, self.clock)
        others: list[Any] = [None if part is None else part.copy() for part in optional]
        return Rows(self.X.copy(), self.y.copy(), *others)

    def translated(self, order: list[int], codes: Sequence[Indices | None]) -> "Rows":
        """In the terms of a merged schema."""
        X = self.X.take(order, axis=1)
        for x, new in zip(X.T, codes, strict=True):
            if new is not None:
                x[:] = new[x.astype(np.intp)]
        return replace(self, X=X)

    def extent(self, before: Floats) -> Floats:
        """Each feature's least and greatest value, here or `before`."""
        extent = before.copy()
        _core.widen(extent, self.X)
        return extent

    def weights_or_ones(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def keys_or_numbers(self, first: int = 0) -> Keys:
        numbers = np.arange(first, first + len(self.y), dtype=np.uint64)
        return numbers if self.keys is None else self.keys


def join(chunks: Sequence[Rows]) -> Rows:
    """The rows of all chunks, in arrays of their own."""
    joined = Rows(np.concatenate([c.X for c in chunks]), np.concatenate([c.y for c in chunks]))
    if any(chunk.weights is not None for chunk in chunks):
        joined.weights = np.concatenate([chunk.weights_or_ones() for chunk in chunks])
    if any(chunk.keys is not None for chunk in chunks):
        firsts = np.cumsum([0, *map(len, chunks)])
        joined.keys = np.concatenate(
            [chunk.keys_or_numbers(first) for chunk, first in zip(chunks, firsts, strict=False)]
        )
    if clocks := [chunk.clock for chunk in chunks if chunk.clock is not None]:
        joined.clock = np.concatenate(clocks)
    return joined


def read_rows(
    schema: Schema | None,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    groups: Any = None,
    *,
    categorical: Sequence[Column] = (),
    periodic: Sequence[Column] = (),
    multipliers: Floats | None = None,
) -> tuple[Rows, Schema]:
    """Check a chunk and drop its rows of zero weight. The result may share the inputs' memory."""
    target = arrays.as_vector(y, "y")
    if schema is None:
        schema = Schema.of(X, categorical, len(target) == 1 and np.ndim(y) == 0, periodic)
    weights = None if sample_weight is None else arrays.as_floats(sample_weight, "sample_weight")
    keep = None if weights is None or weights.all() else weights.reshape(-1) > 0
    points, schema = schema.read(X, keep)
    rows = Rows(points, target, None, None, multipliers)
    if weights is None and groups is None and multipliers is None and len(target) == len(points):
        return rows, schema
    if groups is not None:
        rows.keys = group_keys(groups, schema.groups_by_text)
    for name, part in (("y", target), ("groups", rows.keys), ("replica_weights", multipliers)):
        if part is not None and len(part) != len(points):
            raise ValueError(f"{name} has {len(part):,} row(s), but X has {len(points):,}.")
    if weights is not None:
        rows.weights = arrays.as_weights(weights, len(points))
        if keep is not None:
            rows = rows[rows.weights > 0]
    return rows, schema


def name_of(y: Any) -> str | None:
    table = arrays.as_table(y)
    name = table.columns[0] if hasattr(table, "columns") else getattr(table, "name", None)
    return name if isinstance(name, str) and name else None

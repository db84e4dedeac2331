"""Sums over the rows in each cell. `_native/cells/table.pxi` gives their layout."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fsgd import _cell_core as _core
from fsgd._stored import Stored
from fsgd._types import Floats, Indices, Keys

# The power of y's unit, and of the weights' unit, in each column of a wide cell.
_Y_POWERS = np.array([0, 1, 0, 0, 0, 1, 1, 2, 3, 4, 0, 0, 0, 0, 1, 1, 2])
_WEIGHT_POWERS = np.array([0, 0, 1, 1, 1, 1, 1, 1, 2, 2, 0, 2, 2, 2, 2, 2, 2])
BUCKETS = 128  # of groups; a variance from so many has a standard error of an eighth
_MOST_TAGGED_CELLS = 2**15
_LARGEST_SHIFT = 52  # a float's fraction bits
_WEIGHT, _N_ROWS = 2, _core.NARROW_CELL  # columns


@dataclass(eq=False)
class Table(Stored):
    """Cells are as fine as `most` allows, so they depend on the set of rows and not on its order.

    Tags keep rows apart whatever their x. A table has more than `most` cells only if its tags or
    its `distinct` values of x need them.
    """

    most: int
    cells: Floats  # (capacity, width)
    tags: Keys | None = None
    count: int = 0
    shift: int = 0
    distinct: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"cells": self.used, "tags": self.used_tags}

    @classmethod
    def empty(cls, most: int, tagged: bool = False, distinct: bool = False) -> Self:
        tags = np.empty(0, np.uint64) if tagged else None
        return cls(most, np.empty((0, _core.NARROW_CELL)), tags, distinct=distinct)

    @classmethod
    def by_bucket(cls, distinct: bool) -> Self:
        return cls.empty(_MOST_TAGGED_CELLS, True, distinct)

    @property
    def used(self) -> Floats:
        return self.cells[: self.count]

    @property
    def used_tags(self) -> Keys | None:
        return None if self.tags is None else self.tags[: self.count]

    @property
    def is_wide(self) -> bool:
        return self.cells.shape[1] == _core.WIDE_CELL

    def names(self, x: Floats) -> Keys:
        """Equal for values that would share a cell."""
        return (x + 0.0).view(np.uint64) >> np.uint64(self.shift)

    @property
    def row_counts(self) -> Floats:
        return self.used[:, _N_ROWS if self.is_wide else _WEIGHT]

    def cell_of(self, x: Floats) -> Indices:
        """In a table without tags. An x whose cell has been dropped gets a neighbour."""
        return _core.find_cells(self.used, self.shift, x)

    def fade(self, power: int, least: float) -> None:
        """Make every row count 2^power times, and drop the cells left with under `least` rows."""
        self.widen()
        self.rescale(0, power)
        self.used[:, _N_ROWS] *= 2.0**power
        if not (kept := self.row_counts >= least).all():
            self.cells, self.count = self.used[kept], int(kept.sum())
            self.tags = None if self.tags is None else self.tags[: len(kept)][kept]

    def translate(self, codes: Indices | None, turns: int) -> None:
        """Give levels new codes, and turn the buckets. It is then only fit to be absorbed."""
        if codes is not None:
            self.used[:, 0] = codes[self.used[:, 0].astype(np.intp)]
        if self.tags is not None:
            self.tags = (self.tags + np.uint64(turns)) % BUCKETS

    def copy(self) -> Self:
        tags = None if self.tags is None else self.tags[: self.count].copy()
        return replace(self, cells=self.used.copy(), tags=tags)

    def widen(self) -> None:
        """Make room for the sums that weights need. The rows so far all had one weight."""
        if not self.is_wide:
            self._resize(self.count)
            self.cells = np.hstack([self.cells, self.cells[:, 2:3], self.cells[:, 2:8]])

    def rescale(self, y_power: int, weight_power: int) -> None:
        """Multiply y and the weights by powers of 2, which rounds nothing."""
        powers = (y_power * _Y_POWERS + weight_power * _WEIGHT_POWERS)[: self.cells.shape[1]]
        if np.abs(powers).max() < 1000:  # the factors are then floats, which is far quicker
            self.used[:] *= 2.0**powers
        else:
            np.ldexp(self.used, powers, out=self.used)

    def _reserve(self, n_more: int) -> None:
        needed = min(self.count + n_more, self.most) + 1
        if needed > len(self.cells):
            self._resize(min(max(needed, 2 * len(self.cells)), self.most + 1))

    def add(
        self,
        x: Floats,
        y: Floats,
        y_scale: float = 1.0,
        weights: Floats | None = None,
        fades: Floats | None = None,
        tags: Keys | None = None,
    ) -> None:
        """A row counts as its `fades` of one. Those and `weights` need a wide table."""
        if len(x) > 2 * self.most > 2 * self.count and not self.shift and not self.distinct:
            self._coarsen_for(x[: 8 * self.most])
        while len(x):
            self._reserve(len(x))
            room = slice(self.most + 1)
            taken, count = _core.add_to_cells(
                self.cells[room], None if self.tags is None else self.tags[room], self.count,
                self.shift, x, y, y_scale, weights, fades, tags,
            )  # fmt: skip
            if count > self.count:
                self._tidy(count, repeats=False)
            if taken == len(x):
                return
            x, y = x[taken:], y[taken:]
            weights, fades = (None if v is None else v[taken:] for v in (weights, fades))
            tags = None if tags is None else tags[taken:]

    def absorb(self, other: "Table") -> None:
        """Add the rows of a table that has the same width and units."""
        self._resize(count := self.count + other.count)
        self.cells[self.count :] = other.used
        if self.tags is not None and other.tags is not None:
            self.tags[self.count :] = other.tags[: other.count]
        self.shift = max(self.shift, other.shift)
        if count:
            self._tidy(count, repeats=True)

    def _coarsen_for(self, x: Floats) -> None:
        """Take at once the shift that these values alone would need, and save the way there."""
        bits = np.sort(x + 0.0).view(np.uint64)
        difference = np.partition(bits[1:] ^ bits[:-1], -self.most)[-self.most]
        self.shift = min(int(difference).bit_length(), _LARGEST_SHIFT)
        if self.count:
            self._tidy(self.count, repeats=True)

    def _tidy(self, count: int, repeats: bool) -> None:
        most = count if self.distinct else self.most
        self.count, self.shift = _core.tidy_cells(
            self.cells, self.tags, self.count, count, self.shift, most, repeats
        )
        while self.count > self.most:
            self.most *= 2

    def _resize(self, capacity: int) -> None:
        cells = np.empty((capacity, self.cells.shape[1]))
        cells[: self.count] = self.used
        if self.tags is not None:
            self.tags = np.append(self.tags[: self.count], np.zeros(capacity - self.count, "u8"))
        self.cells = cells

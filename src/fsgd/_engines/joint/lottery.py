"""A fair sample of the rows that does not depend on their order, for the noise's pattern."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd import _cell_core as _core
from fsgd._engines.summing.sample import latest
from fsgd._input.rows import Rows, join
from fsgd._input.schema import Schema
from fsgd._stored import Stored
from fsgd._types import Floats, Keys

_MOST_ROWS = 2**14  # gives a variance in each tenth of a range to 4%, if the noise is normal
_OLDEST = 10  # half-lives, which leave a thousandth


@dataclass(frozen=True, eq=False)
class Lottery(Stored):
    """A row's lot is a hash of its values, and the least lots win. Equal rows are counted."""

    rows: Rows
    lots: Keys
    counts: Floats

    @classmethod
    def empty(cls, width: int) -> Self:
        return cls(Rows(np.empty((0, width)), np.empty(0)), np.empty(0, np.uint64), np.empty(0))

    def after(self, rows: Rows, schema: Schema) -> Self:
        if rows.clock is not None:
            return self._latest(rows[-_MOST_ROWS:])
        lots = _lots(rows, schema)
        if len(self.lots) == _MOST_ROWS:
            limit = self.lots.max()
        else:
            ordered = np.sort(lots)
            limit = ordered[np.append(True, ordered[1:] != ordered[:-1])][:_MOST_ROWS][-1]
        if not len(won := np.flatnonzero(lots <= limit)):
            return self
        return self.merged(Lottery(replace(rows[won], keys=None), lots[won], np.ones(len(won))))

    def _latest(self, rows: Rows) -> Self:
        """Where rows fade, the latest stand in. Each counts for what is left of it."""
        rows = latest(join([self.rows, replace(rows, keys=None)]))
        assert rows.clock is not None
        ages = rows.clock.max() - rows.clock
        kept = ages < _OLDEST
        return type(self)(rows[kept], self.lots, np.exp2(-ages[kept]))

    def merged(self, other: "Lottery") -> Self:
        if other.rows.clock is not None:
            return self._latest(other.rows)
        lots = np.append(self.lots, other.lots)
        order = np.argsort(lots)
        starts = np.flatnonzero(np.append(True, lots[order[1:]] != lots[order[:-1]]))
        counts = np.zeros(len(lots))
        firsts = np.minimum.reduceat(order, starts)[:_MOST_ROWS]
        counts[firsts] = np.add.reduceat(np.append(self.counts, other.counts)[order], starts)[
            :_MOST_ROWS
        ]
        kept = np.flatnonzero(counts)
        return type(self)(join([self.rows, other.rows])[kept], lots[kept], counts[kept])


def _lots(rows: Rows, schema: Schema) -> Keys:
    lots = np.zeros(len(rows), np.uint64)
    for x, levels in zip(rows.X.T, schema.levels, strict=True):
        if levels:  # by their labels, since codes follow the order of arrival
            codes = x.astype(np.intp)
            present, names = np.flatnonzero(np.bincount(codes)), np.zeros(len(levels))
            names[present] = [zlib.crc32(ascii(levels[code]).encode()) for code in present]
            x = names[codes]
        _core.stir(lots, x)
    _core.stir(lots, np.broadcast_to(1.0, len(rows)) if rows.weights is None else rows.weights)
    _core.stir(lots, rows.y)
    return lots

"""Some runs of consecutive rows, for what sums cannot tell: the errors' order and quantiles."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd._input.rows import Rows, join
from fsgd._stored import Stored
from fsgd._types import Floats

RUN = 32
_MOST_ROWS = 8192
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill [0, 1) most evenly


@dataclass(frozen=True, eq=False)
class Sample(Stored):
    """Each run draws a lot, and those below `share` are kept. So two samples merge fairly.

    If rows fade, it is the latest ones instead.
    """

    rows: Rows
    lots: Floats
    first_lot: float
    share: float = 1.0

    @classmethod
    def starting_with(cls, rows: Rows) -> Self:
        first_lot = zlib.crc32(rows.X[0].tobytes() + rows.y[:1].tobytes()) / 2**32
        return cls(Rows(rows.X[:0].copy(), np.empty(0)), np.empty(0), first_lot)

    def after(self, rows: Rows, n_before: int) -> Self:
        if rows.clock is not None:
            return self._latest(rows[-_MOST_ROWS:])
        first, last = n_before // RUN, (n_before + len(rows) - 1) // RUN
        if first == last and (self.first_lot + first * _GOLDEN) % 1 >= self.share:
            return self
        runs = np.arange(first, last + 1)
        lots, share = (self.first_lot + runs * _GOLDEN) % 1, self.share
        while (np.count_nonzero(lots < share) - 2) * RUN > _MOST_ROWS:
            share /= 2
        numbers = (runs[lots < share, None] * RUN + np.arange(RUN)).ravel() - n_before
        numbers = numbers[(numbers >= 0) & (numbers < len(rows))]
        new = replace(rows[numbers], keys=None)
        return self._joined(new, lots[(numbers + n_before) // RUN - first], share)

    def merged(self, other: "Sample") -> Self:
        if other.rows.clock is not None:
            return self._latest(other.rows)
        return self._joined(other.rows, other.lots, min(self.share, other.share))

    def _latest(self, rows: Rows) -> Self:
        return replace(self, rows=latest(join([self.rows, replace(rows, keys=None)])))

    def _joined(self, rows: Rows, lots: Floats, share: float) -> Self:
        rows, lots = join([self.rows, rows]), np.append(self.lots, lots)
        while np.count_nonzero(lots < share) > _MOST_ROWS:
            share /= 2
        if share < 1 and not (kept := lots < share).all():
            rows, lots = rows[kept], lots[kept]
        return replace(self, rows=rows, lots=lots, share=share)


def latest(rows: Rows) -> Rows:
    """As many as a sample holds, by their clock, and in the order in which they came."""
    assert rows.clock is not None
    if len(rows) <= _MOST_ROWS:
        return rows
    return rows[np.sort(np.argsort(rows.clock, kind="stable")[-_MOST_ROWS:])]

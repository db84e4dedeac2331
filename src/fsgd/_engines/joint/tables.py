"""The sums themselves. They are bounded in size, and add up."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fsgd import _cell_core as _core
from fsgd._engines.joint.layout import BUCKETS, Layout, Sums
from fsgd._engines.joint.ruler import Move, Ruler
from fsgd._engines.summing.evidence import Translation
from fsgd._stored import Stored
from fsgd._types import Floats, Indices, Keys

_VALUES_AT_ONCE = 2**21  # of X, whose cells and offsets are all held
_BUCKET = -1  # stands for a feature


@dataclass(eq=False)
class Tables(Stored):
    """A table has an axis of buckets, one of cells or levels for each feature, and then one of
    powers for each numeric feature. Bucket 0 has the rows without a group.
    """

    layout: Layout
    n_levels: list[int]  # 0 for a number
    fine: list[Ruler]
    coarse: list[Ruler]
    sums: list[Any]  # as `layout.tables` lists them
    whole: Floats  # the sums of weight * y^k, for k from 0 to 2
    origin: float = 0.0  # of y
    count: float = 0
    n_buckets: int = 1
    is_wide: bool = False  # whether rows have had weights

    def __post_init__(self) -> None:
        for k, table in enumerate(self.layout.tables):
            if isinstance(self.sums[k], tuple):
                (filled, values), shape = self.sums[k], self._shape(table)
                self.sums[k] = np.zeros(shape)
                mask = np.unpackbits(filled.view(np.uint8), count=math.prod(shape)).view(bool)
                self.sums[k][mask.reshape(shape)] = values

    def __getstate__(self) -> dict[str, Any]:
        """With a bit for each sum, and those that are not 0."""
        bits = [np.packbits(sums != 0) for sums in self.sums]
        words = [np.pad(each, (0, -len(each) % 8)).view("<u8") for each in bits]
        packed = [(filled, sums[sums != 0]) for filled, sums in zip(words, self.sums, strict=True)]
        return super().__getstate__() | {"sums": packed}

    @classmethod
    def empty(cls, layout: Layout) -> Self:
        width = len(layout.is_category)
        nothing = [(np.empty(0, np.uint64), np.empty(0))] * len(layout.tables)
        return cls(layout, [0] * width, [Ruler()] * width, [Ruler()] * width, nothing, np.zeros(3))

    def copy(self) -> Self:
        return replace(self, sums=[sums.copy() for sums in self.sums])

    def marginal(self, wanted: Sums) -> Floats:
        """From the smallest table that holds it."""
        place = min(self.layout.holders(wanted), key=lambda k: self.sums[k].size)
        table, sums = self.layout.tables[place], self.sums[place]
        powers = dict(zip(wanted.features, wanted.powers, strict=True))
        numbers = [j for j in table.features if j in self.layout.numbers]
        sums = sums[(..., *(slice(powers[j]) if j in powers else 0 for j in numbers))]
        spare = tuple(1 + k for k, j in enumerate(table.features) if j not in powers)
        return sums.sum(axis=spare) if spare else sums

    def pooled(self) -> Self:
        """With all buckets as one."""
        if self.n_buckets == 1:
            return self
        return replace(self, sums=[s.sum(axis=0, keepdims=True) for s in self.sums], n_buckets=1)

    def fade(self, power: int, least: float) -> None:
        """Multiply the weights by a power of 2. Cells stay, however little is left in them."""
        self.rescale(0, power)

    def worth(self, factor: float, count: float) -> Self:
        """A copy with heavier or lighter weights, which stands for so many rows."""
        sums = [factor * each for each in self.sums]
        return replace(self, sums=sums, whole=factor * self.whole, count=count)

    def rescale(self, y_power: int, weight_power: int) -> None:
        """Multiply y and the weights by powers of 2, which rounds nothing."""
        for table, sums in zip(self.layout.tables, self.sums, strict=True):
            np.ldexp(sums, weight_power + y_power * table.of_y, out=sums)
        self.whole = np.ldexp(self.whole, weight_power + y_power * np.arange(3))
        self.origin = math.ldexp(self.origin, y_power)

    def add(self, X: Floats, y: Floats, weights: Floats | None, buckets: Keys | None) -> None:
        if not self.count and len(y):  # a row of little weight may be far out
            self.origin = float(y[0 if weights is None else weights.argmax()])
        self.is_wide |= weights is not None
        step = min(_VALUES_AT_ONCE // X.shape[1], 2**18)
        for first in range(0, len(y), step):
            part = slice(first, first + step)
            self._add(
                X[part].T,
                y[part] - self.origin,
                np.ones(len(y[part])) if weights is None else np.ascontiguousarray(weights[part]),
                None if buckets is None else buckets[part],
            )

    def absorb(self, other: "Tables") -> None:
        """Add the rows of `other`, which has the same units and codes, and is used up."""
        if not self.count:
            self.origin = other.origin
        n_levels = list(map(max, self.n_levels, other.n_levels))
        n_buckets = max(self.n_buckets, other.n_buckets)
        budget = self.layout.budgets(n_levels, n_buckets > 1)[0]
        fine = [a.joined(b, budget) for a, b in zip(self.fine, other.fine, strict=True)]
        for tables in (self, other):
            tables._lay_out(n_levels, n_buckets, fine)
        gap = other.origin - self.origin
        for table, ours, theirs in zip(self.layout.tables, self.sums, other.sums, strict=True):
            ours += theirs
            if table.of_y:
                ours += gap * other.marginal(table._replace(of_y=False))
        weight, total, squares = other.whole
        shifted = total + gap * weight
        self.whole = self.whole + np.array([weight, shifted, squares + gap * (total + shifted)])
        self.count, self.is_wide = self.count + other.count, self.is_wide or other.is_wide

    def translate(self, translation: Translation, layout: Layout) -> None:
        """Into the terms of a model with that layout."""
        self._reorder(translation.order, layout)
        for feature, codes in enumerate(translation.codes):
            if codes is not None:
                self._recode(feature, codes)
        for sums in self.sums:
            sums[1:] = np.roll(sums[1:], translation.turns % BUCKETS, axis=0)

    def _recode(self, feature: int, codes: Indices) -> None:
        codes = codes[: self.n_levels[feature]]
        size = int(codes.max(initial=-1)) + 1
        self._move({(feature, False): Move(codes, size)})
        self.n_levels = [size if j == feature else n for j, n in enumerate(self.n_levels)]

    def _reorder(self, order: list[int], layout: Layout) -> None:
        """Make feature `order[j]` feature j, which gives `layout`."""
        renamed = {}
        for table, sums in zip(self.layout.tables, self.sums, strict=True):
            features = np.array([order.index(j) for j in table.features])
            axes, powers = np.argsort(features), np.array(table.powers)
            of_powers = 1 + len(axes) + np.argsort(features[powers > 1])
            name = Sums(tuple(features[axes].tolist()), tuple(powers[axes].tolist()), *table[2:])
            renamed[name] = np.ascontiguousarray(sums.transpose(0, *(1 + axes), *of_powers))
        self.layout, self.sums = layout, [renamed[table] for table in layout.tables]
        self.n_levels = [self.n_levels[j] for j in order]
        self.fine, self.coarse = ([each[j] for j in order] for each in (self.fine, self.coarse))

    def _shape(self, table: Sums) -> tuple[int, ...]:
        rulers = self.fine if table.fine else self.coarse
        sizes = (self.n_levels[j] + len(rulers[j]) for j in table.features)
        return self.n_buckets, *sizes, *(power for power in table.powers if power > 1)

    def _add(self, columns: Floats, y: Floats, weights: Floats, buckets: Keys | None) -> None:
        layout = self.layout
        n_levels = [
            max(known, int(x.max()) + 1) if is_category else 0
            for known, x, is_category in zip(
                self.n_levels, columns, layout.is_category, strict=True
            )
        ]
        n_buckets = self.n_buckets if buckets is None else 1 + BUCKETS
        budget, fine = layout.budgets(n_levels, n_buckets > 1)[0], list(self.fine)
        cells, offsets = {}, {}
        for j, x in enumerate(columns):
            if layout.is_category[j]:
                cells[j, False] = x.astype(np.int32)
                continue
            found = fine[j].locate(x)
            if found[0].min() < 0 or n_buckets > self.n_buckets:
                fine[j] = fine[j].covering(x[found[0] < 0], budget)
                found = fine[j].locate(x)
            cells[j, True], offsets[j, True] = found
        self._lay_out(n_levels, n_buckets, fine)
        for j in layout.numbers:
            cells[j, False], offsets[j, False] = self.coarse[j].locate(columns[j])
        weighted = weights * y
        first = [] if buckets is None else [buckets.astype(np.int32)]
        for table, sums in zip(layout.tables, self.sums, strict=True):
            keys = [(j, table.fine) for j in table.features]
            _core.add_moments(
                sums if first else sums[0],
                first + [cells[key] for key in keys],
                [offsets[key] for key in keys if key in offsets],
                weighted if table.of_y else weights,
            )
        squares = np.einsum("i,i", weighted, y)
        self.whole = self.whole + np.array([weights.sum(), weighted.sum(), squares])
        self.count += len(y)

    def _lay_out(self, n_levels: list[int], n_buckets: int, fine: list[Ruler]) -> None:
        """Make room for more levels, buckets or cells."""
        if (n_levels, n_buckets, fine) == (self.n_levels, self.n_buckets, self.fine):
            return
        budget = self.layout.budgets(n_levels, n_buckets > 1)[1]
        coarse = [old.joined(new, budget) for old, new in zip(self.coarse, fine, strict=True)]
        moves = {(_BUCKET, False): Move(np.arange(self.n_buckets), n_buckets)}
        for j, is_category in enumerate(self.layout.is_category):
            if is_category:
                moves[j, False] = Move(np.arange(self.n_levels[j]), n_levels[j])
            else:
                moves[j, True] = self.fine[j].move_to(fine[j])
                moves[j, False] = self.coarse[j].move_to(coarse[j])
        self._move(
            {key: m for key, m in moves.items() if m.start is not None or len(m.into) < m.size}
        )
        self.n_levels, self.n_buckets, self.fine, self.coarse = n_levels, n_buckets, fine, coarse

    def _move(self, moves: dict[tuple[int, bool], Move]) -> None:
        for k, table in enumerate(self.layout.tables):
            keys = [(_BUCKET, False), *((j, table.fine) for j in table.features)]
            for axis, key in enumerate(keys):
                if key in moves:
                    of_powers = len(keys) + sum(p > 1 for p in table.powers[: axis - 1])
                    self.sums[k] = moved(self.sums[k], axis, of_powers, moves[key])


def moved(sums: Floats, axis: int, of_powers: int, move: Move) -> Floats:
    into = move.into
    if move.start is not None and move.gain is not None and len(into):
        sums = sums.copy()
        moments, start, gain = np.moveaxis(sums, (of_powers, axis), (0, -1)), move.start, move.gain
        if len(moments) == 3:
            moments[2] = gain**2 * moments[2] + start * (2 * gain * moments[1] + start * moments[0])
        moments[1] = gain * moments[1] + start * moments[0]
    result = np.zeros((*sums.shape[:axis], move.size, *sums.shape[axis + 1 :]))
    shape = math.prod(sums.shape[:axis]), -1, math.prod(sums.shape[axis + 1 :])
    if sums.size:
        _core.add_slices(result.reshape(shape), np.ascontiguousarray(sums).reshape(shape), into)
    return result

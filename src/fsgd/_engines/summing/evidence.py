"""The way of a row into the sums: past the screen for wild y, into common units, and fading."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

import numpy as np

from fsgd._engines.fading import FORGOTTEN, Fading
from fsgd._input.rows import Rows, join
from fsgd._input.schema import Schema
from fsgd._stored import Stored
from fsgd._tuning.response import MOST_SKIPPED, WILD_SPANS
from fsgd._types import Floats, Indices, Keys, Mask

_FIRST_ROWS = 32  # say which y are wild
_WEIGHT_RANGE = 100  # in powers of 2, about the first weights: their squares must stay finite
_LARGEST = sys.float_info.max
_NOTHING = np.array([_LARGEST, -_LARGEST])  # an empty range, which a file can hold


class Sums(Protocol):
    def rescale(self, y_power: int, weight_power: int) -> None:
        """Multiply y and the weights by powers of 2, which rounds nothing."""

    def fade(self, power: int, least: float) -> None:
        """Make every row count 2^power times. What has under `least` rows left may be dropped."""


class Translation(NamedTuple):
    """Into another model's terms. Its feature j is `order[j]`, whose levels get `codes[j]`."""

    order: list[int]
    codes: list[Indices | None]
    turns: int  # of the groups' buckets

    def __call__(self, rows: Rows) -> Rows:
        return rows.translated(self.order, self.codes)


@dataclass(eq=False, kw_only=True)
class Evidence(Stored, ABC):
    """All that is kept of the rows. The sums hold y / 2^y_power and weights / 2^weight_power.

    A wild y cannot be taken out of a sum, so such rows are held `aside`. They are let in if later
    rows make them look ordinary.
    """

    aside: Rows | None = None
    n_rows: int = 0
    y_range: Floats = field(default_factory=_NOTHING.copy)  # in the sums
    tame: Floats = field(default_factory=_NOTHING.copy)  # y that go in
    y_power: int = 0
    weight_power: int = 0
    takes_wild: bool = False
    fading: Fading | None = None

    @abstractmethod
    def copy(self) -> Self: ...

    @property
    @abstractmethod
    def _sums(self) -> Sequence[Sums]: ...

    @abstractmethod
    def _enter(self, rows: Rows) -> None:
        """Add rows that have passed the screen."""

    @abstractmethod
    def _join(self, other: Self, translation: Translation, weight_change: int) -> None:
        """Add the sums of `other`, which is used up. Its weights are to grow by a power of 2."""

    @property
    def _room(self) -> int:
        """Rows that may enter at once, so that chunking decides nothing."""
        return sys.maxsize

    def _sample(self, rows: Rows, schema: Schema) -> None:
        """See each row as it comes, wild or not."""

    def require_room(self, schema: Schema, grouped: bool) -> None:
        """Refuse features whose sums would be too many."""

    @property
    def has_sums(self) -> bool:
        return bool(self.y_range[0] <= self.y_range[1])

    @property
    def n_aside(self) -> int:
        return 0 if self.aside is None else len(self.aside)

    def scaled_weights(self, weights: Floats) -> Floats:
        unit, reach = 2.0**self.weight_power, 2.0**_WEIGHT_RANGE
        return np.clip(weights, unit / reach, min(unit * reach, 1e308)) / unit

    def add(self, rows: Rows, schema: Schema) -> None:
        """Wild rows are judged afresh whenever the count doubles, however the rows are chunked."""
        while len(rows):
            due = self._rows_to_review(rows)
            size = min(due, self._room)
            self._sample(rows[:size], schema)
            self._sift(rows[:size])
            if len(rows) >= due == size:
                self._review()
            rows = rows[size:]

    def settled(self) -> Self:
        """With the rows let in that are no longer wild. This one is unchanged."""
        if self.aside is None or (self.has_sums and self._are_wild(self.aside.y).all()):
            return self
        settled = self.copy()
        settled._review()
        return settled

    def absorb(self, other: Self, translation: Translation) -> None:
        self.n_rows += other.n_rows
        if other.has_sums:
            other = other.copy()
            if not self.has_sums:
                self.weight_power = other.weight_power
            if other.fading is not None:
                latest = self._fade_to(other.fading.latest).latest
                self.fading = self._fade_to(latest).merged(other._fade_to(latest))
            self._cover(*other.y_range)
            other._cover(*self.y_range)
            change = np.clip(other.weight_power - self.weight_power, -_WEIGHT_RANGE, _WEIGHT_RANGE)
            self._join(other, translation, int(change))
        if other.aside is not None:
            self._hold(translation(other.aside))
        if self.n_rows >= _FIRST_ROWS:
            self._review()

    def _rows_to_review(self, rows: Rows) -> int:
        """The limits only widen, so while all rows are tame only the last review matters."""
        first = max(1 << self.n_rows.bit_length(), _FIRST_ROWS) - self.n_rows
        last = (1 << (self.n_rows + len(rows)).bit_length() - 1) - self.n_rows
        low, high = self.tame
        if last <= first or self.aside is not None or (high == _LARGEST and not self.takes_wild):
            return first
        return last if low <= rows.y[:last].min() and rows.y[:last].max() <= high else first

    def _sift(self, rows: Rows) -> None:
        self.n_rows += len(rows)
        low, high = rows.y.min(), rows.y.max()
        if low < self.tame[0] or high > self.tame[1]:
            room = max(MOST_SKIPPED - self.n_aside, 0) if self.has_sums else len(rows)
            wild = (rows.y < self.tame[0]) | (rows.y > self.tame[1])
            wild[np.flatnonzero(wild)[room:]] = False
            self._hold(rows[wild])
            rows = rows[~wild]
            if not len(rows):
                return
            low, high = rows.y.min(), rows.y.max()
        self._cover(low, high)
        self._enter(rows)

    def _hold(self, rows: Rows) -> None:
        if len(rows):
            self.aside = join([rows] if self.aside is None else [self.aside, rows])

    def _review(self) -> None:
        if self.aside is not None and not self.has_sums:
            y = np.sort(self.aside.y)
            few = len(y) >= 30 and y[1] < y[-2]
            self._cover(*(y[[1, -2]] if few else y[[0, -1]]))
            if self.aside.weights is not None:
                self.weight_power = math.frexp(np.sort(self.aside.weights)[len(y) // 2])[1] - 1
                self.weight_power = max(self.weight_power, -1000)
        while self.aside is not None:
            rows, wild = self.aside, self._are_wild(self.aside.y)
            if np.count_nonzero(wild) > MOST_SKIPPED:
                wild[:] = False
            if wild.all():
                break
            self.aside = rows[wild] if wild.any() else None
            self._cover(rows.y[~wild].min(), rows.y[~wild].max())
            self._enter(rows[~wild])
        self.tame = self._limits()

    def _limits(self) -> Floats:
        low, high = self.y_range.tolist()
        reach = WILD_SPANS * (high - low) * (not self.takes_wild) or math.inf
        return np.array([max(low - reach, -_LARGEST), min(high + reach, _LARGEST)])

    def _are_wild(self, y: Floats) -> Mask:
        low, high = self._limits()
        return (y < low) | (y > high)

    def _cover(self, low: float, high: float) -> None:
        if self.y_range[0] <= low and high <= self.y_range[1]:
            return
        y_range = np.array([min(low, self.y_range[0]), max(high, self.y_range[1])])
        if (power := self._power_for(y_range)) != self.y_power:
            for sums in self._sums:
                sums.rescale(self.y_power - power, 0)
        self.y_range, self.y_power = y_range, power

    def _power_for(self, y_range: Floats) -> int:
        """It keeps the fourth power of y finite. Usual sizes are not scaled."""
        return 64 * max(min(round(math.frexp(np.abs(y_range).max())[1] / 64), 15), -15)

    def _weighed(self, rows: Rows) -> tuple[Rows, Floats | None, Floats | None]:
        """Those not forgotten already, their scaled weights, and the share of a row in each."""
        fades = weights = None
        if rows.clock is not None:
            rows, fades, self.fading = self._fade_to(float(rows.clock.max())).weigh(rows)
        if rows.weights is not None or self.weight_power:
            weights = self.scaled_weights(rows.weights_or_ones())
        return rows, weights, fades

    def _fade_to(self, time: float) -> Fading:
        self.fading, power = (self.fading or Fading.starting(time)).at(time)
        if power:
            self._fade(power)
        return self.fading

    def _fade(self, power: int) -> None:
        for sums in self._sums:
            sums.fade(power, 2.0**-FORGOTTEN)


def scrambled(keys: Keys, n_values: int = 2**32) -> Keys:
    """Below a power of 2, by Fibonacci hashing, which spreads consecutive keys evenly."""
    return keys * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(65 - n_values.bit_length())


def product(weights: Floats | None, fades: Floats | None) -> Floats | None:
    return weights if fades is None else fades if weights is None else weights * fades

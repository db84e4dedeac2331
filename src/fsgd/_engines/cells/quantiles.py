"""Readings of a quantile: the guess, corrected by the share of each bin's rows below it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fsgd import _cell_core as _core
from fsgd._engines.cells.bins import Axis, Bins
from fsgd._engines.cells.evidence import Evidence
from fsgd._engines.cells.noise import Noise, stretches, variance_profile
from fsgd._engines.cells.readings import Readings
from fsgd._engines.cells.sketch import sorted_within
from fsgd._engines.cells.smoother import Smoother
from fsgd._engines.cells.table import Table
from fsgd._families.atoms import Atoms
from fsgd._families.quantile import Quantile
from fsgd._numerics.sums import sums_by
from fsgd._types import Floats

_TAIL_ROWS = 10  # beyond the quantile, in each stretch of the first guess
_LEAST_SPARSITY = 1e-9  # in spreads of y


class QuantileReadings(Readings):
    """The guess also holds the sparsity: one over the density of y at the quantile."""

    guess: Floats
    family: Quantile

    def __init__(
        self, evidence: Evidence, axis: Axis, units: tuple[float, float], family: Quantile
    ) -> None:
        super().__init__(evidence, axis, units, family)
        assert evidence.sketch is not None
        (x, y, self._weight), n_pooled = evidence.sketch.points, evidence.sketch.n_pooled
        cells = replace(axis, edges=None).bins(evidence.table, 0.0, 1.0).place
        cell = evidence.table.cell_of(x)
        self._bin = axis.bin_of(self.plain, cells)[cell]
        self._totals = sums_by(self._bin, self._weight, len(self.plain.y)) + 1e-300
        # Rows were pooled by y and not by residual. At the cell's middle the points would spread
        # too much, and at their own x as much too little.
        place = axis.places(x)
        place[:n_pooled] = (place[:n_pooled] + cells[cell[:n_pooled]]) / 2
        self._offset = place - self.plain.place[self._bin]
        with np.errstate(over="ignore"):
            self._y = np.clip((y - units[0]) / units[1], -1e60, 1e60)
        self._atoms = Atoms.of(self._y)
        self._rough = False  # whether the guess has no slopes to speak of
        self._half_width = self._atoms.half_widths_of(self._y)

    @property
    def least_level(self) -> float:
        return float(self.plain.weight.sum() / self.plain.n_rows.sum())

    @cached_property
    def _window(self) -> float:
        """The share of the rows on each side of the quantile from which its density is read."""
        return self.family.window(self.plain.n_rows.sum())

    def start(self, guess: Floats | None) -> None:
        if guess is not None:
            return super().start(guess)
        bins, level = self.plain, self.family.level
        stretch = stretches(bins.n_rows, bins.n_rows.sum() * self.family.tail / _TAIL_ROWS)
        order = sorted_within(stretch[self._bin], self._y)
        group = stretch[self._bin[order]]
        rank = _core.mid_ranks(group, self._y[order], self._weight[order])
        wanted = np.arange(stretch[-1] + 1) + level + np.array([[-1], [0], [1]]) * self._window
        found = np.searchsorted(group + rank, wanted).clip(max=len(order) - 1)
        (low, middle, high), ties = self._y[order[found]], self._half_width[order[found[1]]]
        spreads = np.maximum(np.maximum(high - low, np.median(high - low)), 2 * ties)
        sparsity = np.maximum(spreads / (2 * self._window), _LEAST_SPARSITY)
        middle += 1e-5 * spreads  # off the row itself, whose side rounding would decide
        self.guess = np.array([bins.place, middle[stretch], sparsity[stretch]])
        self._rough = True

    def bins(self) -> Bins:
        plain, (_, eta, sparsity) = self.plain, self.guess
        y = eta + sparsity * (self.family.level - self._shares_below(0.0))
        # The gradient's variance is known, so these sums are what it would give on average.
        vv = plain.n_free * plain.weight / plain.n_rows
        inflation = (sparsity * self.family.spread) ** 2
        return plain.rescaled(0.0)._replace(y=y, vv=vv, inflation=inflation)

    def noise(self, bins: Bins, first: Smoother, ordered: bool) -> Noise:
        weight = self.least_level
        scatter = max(1 / self.family.spread**2 - 4, 2)
        return Noise(bins.place[:1], np.array([weight]), weight, 1.0, scatter, known=True)

    def by_group(self) -> tuple[Table, Bins]:
        """Their y is the gradient, less that of all rows nearby."""
        sketch = self.evidence.sketch
        assert sketch is not None
        gradients = (self._shares_below(0.0)[self._bin] - self._below(0.0))[sketch.n_pooled :]
        table = sketch.with_gradients(gradients, self.evidence.table.distinct)
        return table, self.evidence.worth(replace(self.axis, edges=None).bins(table, 0.0, 1.0))

    def residuals(self, cells: Bins, fitted: Floats) -> Floats:
        (place, eta, sparsity), bins = self.guess, self.axis.bin_of(self.plain, cells.place)
        gradients = cells.y + self.family.level - self._shares_below(0.0)[bins]
        return np.interp(cells.place, place, eta) + sparsity[bins] * gradients - fitted

    def slack(self, fitted: Floats) -> Floats:
        return self._atoms.variance_near(fitted)

    def _shares_below(self, shift: Floats | float) -> Floats:
        below = self._weight * self._below(shift)
        return sums_by(self._bin, below, len(self._totals)) / self._totals

    def _below(self, shift: Floats | float) -> Floats:
        place, eta, _ = self.guess
        gap = (eta + shift)[self._bin] - self._y
        if len(eta) > 1 and not self._rough and self._offset.any():
            slope = np.gradient(eta) / np.maximum(np.gradient(place), 1e-100)
            gap += slope[self._bin] * self._offset
        below = np.clip(gap / self._half_width, -1, 1) if len(self._atoms.values) else np.sign(gap)
        return (1 + below) / 2

    def _follow(self, smoother: Smoother, tuning: bool) -> bool:
        place, eta, sparsity = self.guess
        step, reach = smoother.fitted[smoother.own_knots] - eta, self._window * sparsity
        # A step beyond the window may have overshot. Half of the excess is taken, and the density
        # is read as far back as the start, where it would otherwise seem to have vanished.
        moved = (step + np.clip(step, -reach, reach)) / 2
        self.guess = np.array([place, eta + moved, sparsity])
        self._rough, change = False, np.ones(1)
        if tuning:
            reach = np.maximum(reach, np.abs(moved))
            inside = (self._shares_below(reach) - self._shares_below(-reach)) / (2 * reach)
            n_free = 4 * self._window * self.plain.n_rows  # a count of k is as sure as 2k squares
            ordered = smoother.prior.smooth > 0
            density = variance_profile(n_free * inside, n_free, 2.0, ordered)
            change = 1 / np.clip(density * sparsity, 1 / 4, 16)
            self.guess[2] = np.maximum(sparsity * change, _LEAST_SPARSITY)
        # A step misses by as much as the sparsity does, which is about a fifth.
        steady = np.abs(np.log(change)).mean() < 0.2
        return bool(steady) and self._is_small(step / 5, smoother)

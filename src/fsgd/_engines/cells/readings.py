"""Bins as noisy readings of the curve. Under a link, they depend on the curve that is guessed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fsgd._engines.cells.bins import Axis, Bins
from fsgd._engines.cells.evidence import Evidence
from fsgd._engines.cells.noise import Noise
from fsgd._engines.cells.smoother import Smoother
from fsgd._engines.cells.table import Table
from fsgd._families import Family
from fsgd._families.base import LONGEST_STEP
from fsgd._types import Floats

_MOST_PASSES = 12
_SETTLED = 0.1  # standard errors
_PADDED = 0.25  # of the degrees of freedom. More would fill in dips, which the prior does already


class Readings:
    """For least squares, the bins as they are."""

    guess: Floats | None = None  # rows: place, the curve, and whatever else a pass starts from

    def __init__(
        self, evidence: Evidence, axis: Axis, units: tuple[float, float], family: Family
    ) -> None:
        self.evidence, self.axis, self.units, self.family = evidence, axis, units, family
        self.plain = evidence.bins(axis, *units)

    @property
    def least_level(self) -> float:
        """Of the noise of a row of weight 1, as far as the loss tells it."""
        return self.family.counted * 2.0**-self.evidence.weight_power

    def start(self, guess: Floats | None) -> None:
        """From an earlier guess, or else from the rows alone."""
        if guess is not None:
            place = self.plain.place
            self.guess = np.array([place, *(np.interp(place, guess[0], row) for row in guess[1:])])

    def settle(self, fit: Callable[[Bins], Smoother], tuning: bool) -> tuple[Bins, Smoother]:
        """Fit and read again, until the guess no longer moves."""
        for _ in range(_MOST_PASSES):
            smoother = fit(bins := self.bins())
            if self._follow(smoother, tuning):
                break
        return bins, smoother

    def bins(self) -> Bins:
        return self.plain

    def noise(self, bins: Bins, first: Smoother, ordered: bool) -> Noise:
        return Noise.of(bins, first, ordered)

    def by_group(self) -> tuple[Table, Bins]:
        """The table whose tags are the groups' buckets, and its cells."""
        table, axis = self.evidence.by_group, replace(self.axis, edges=None)
        assert table is not None
        return table, self.evidence.bins_of(table, axis, *self.units)

    def residuals(self, cells: Bins, fitted: Floats) -> Floats:
        """Of those cells about the curve, on its scale."""
        return cells.y - fitted

    def slack(self, fitted: Floats) -> Floats | float:
        """The variance of what the readings cannot tell, however many rows they have."""
        return 0.0

    def _follow(self, smoother: Smoother, tuning: bool) -> bool:
        """Move the guess to a fit, and say whether that fit will do."""
        return True

    def _is_small(self, error: Floats, smoother: Smoother) -> bool:
        knots = smoother.own_knots
        squares = np.sum(error**2 / smoother.points.variance[knots])
        return bool(squares < _SETTLED**2 * max(smoother.leverage[knots].sum(), 1))


class LinkReadings(Readings):
    """Fisher scoring. The guess also holds each bin's leverage. Plain bins are in table units."""

    guess: Floats

    @property
    def _unit(self) -> float:
        return self.units[1]

    @property
    def _weights(self) -> Floats:
        return np.ldexp(self.plain.weight, self.evidence.weight_power)

    def start(self, guess: Floats | None) -> None:
        if guess is not None:
            return super().start(guess)
        weights = self._weights
        eta = self.family.first_guess(self.plain.y * self._unit, weights)
        self.guess = np.array([self.plain.place, eta, 5 * weights / weights.sum()])

    def bins(self) -> Bins:
        family, (_, eta, leverage) = self.family, self.guess
        y = family.padded(self.plain.y * self._unit, self._weights, _PADDED * leverage)
        bins = self.plain.rescaled(np.minimum(self._unit / family.sd(eta), 1e60))
        return bins._replace(y=family.working(y, eta), inflation=1 / family.information(eta))

    def noise(self, bins: Bins, first: Smoother, ordered: bool) -> Noise:
        noise = Noise.of(bins, first, ordered)
        if not self.family.counted:
            return noise
        # No events look like no noise, so counts are never taken to be underdispersed.
        least, n_rows = self.least_level, bins.n_rows.sum()
        dispersion = np.average(noise.variances, weights=bins.n_rows) / least
        if dispersion > 1 + 2 * math.sqrt(noise.scatter / n_rows):
            return replace(noise, variances=np.maximum(noise.variances, least))
        even = np.full_like(noise.variances, least)
        return replace(noise, variances=even, survey=0.0, excess=1.0, known=True)

    def residuals(self, cells: Bins, fitted: Floats) -> Floats:
        return (cells.y * self._unit - self.family.mean(fitted)) / self.family.slope(fitted)

    def _follow(self, smoother: Smoother, tuning: bool) -> bool:
        knots, (place, eta, _) = smoother.own_knots, self.guess
        step = smoother.fitted[knots] - eta
        moved = eta + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        self.guess = np.array([place, moved, smoother.leverage[knots]])
        return bool(np.abs(step).max() < 0.5) and self._is_small(step**2 / 2, smoother)

"""A first fit under another loss, about which each row becomes one of least squares.

A step on such a working row follows the loss's gradient at the anchor, and its weight is the
row's Fisher information. What that leaves out is of the order of the anchor's error squared.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd._engines.sgd.whitened import WhitenedEngine
from fsgd._families import Family
from fsgd._families.atoms import Atoms
from fsgd._families.base import LONGEST_STEP
from fsgd._families.quantile import Quantile
from fsgd._input.rows import Rows
from fsgd._stored import Stored
from fsgd._tuning.recipe import Recipe
from fsgd._types import Floats

_MOST_PASSES = 8
_SETTLED = 0.15  # a step on the link's scale, or in spreads of y, that leaves about a hundredth
_FREEDOM = 5.0  # of a usual curve, for the padding that keeps a link finite
_BLOCK = 4096  # rows of a kernel matrix

Fitter = Callable[[Rows], tuple[Recipe, WhitenedEngine]]


@dataclass(frozen=True, eq=False)
class Sum(Stored):
    """An estimate without its replicas: a sum of kernel functions."""

    recipe: Recipe
    landmarks: Floats
    weights: Floats

    @classmethod
    def of(cls, recipe: Recipe, engine: WhitenedEngine) -> Self:
        return cls(recipe, engine.centres.copy(), engine.kernel_weights())

    def __call__(self, X: Floats) -> Floats:
        recipe, values = self.recipe, np.empty(len(X))
        for first in range(0, len(X), _BLOCK):
            cross = recipe.value(X[first : first + _BLOCK]).cross(self.landmarks, 1)
            values[first : first + _BLOCK] = np.einsum("ik,k->i", cross, self.weights)
        return recipe.response.centre + recipe.response.scale * values

    def spread(self, X: Floats) -> Floats:
        """The standard deviation of the noise about it."""
        precision = self.recipe.noise.precision(self.recipe.form.scales(X))
        return abs(self.recipe.response.scale) / np.sqrt(precision)


@dataclass(frozen=True, eq=False)
class Anchor(Stored):
    curve: Sum | None  # None for a flat one
    shift: float = 0.0
    low: float = -np.inf  # the curve is held between these
    high: float = np.inf
    # For a quantile. `shift` and `sparsity` are in spreads of the noise about `middle`.
    middle: Sum | None = None
    sparsity: float = 1.0
    atoms: Floats | None = None
    padding: float = 0.0  # degrees of freedom for each unit of weight
    mean_weight: float = 1.0

    @classmethod
    def found(cls, rows: Rows, loss: Family, fit: Fitter) -> Self:
        """By Fisher scoring, from a flat curve; for a quantile, from a shifted mean."""
        if isinstance(loss, Quantile):
            ends = np.quantile(rows.y, [0.01, 0.99], method="nearest")
            middle = Sum.of(*fit(replace(rows, y=np.clip(rows.y, *ends))))
            unit = float(np.ptp(ends)) or 1.0
            anchor = cls(middle, middle=middle, atoms=np.array(Atoms.of(rows.y, unit)[:2]))
        else:
            weights = rows.weights_or_ones()
            total = weights.sum(keepdims=True)
            mean = loss.padded(
                np.average(rows.y, weights=weights, keepdims=True), total, np.ones(1)
            )
            anchor = cls(None, float(loss.link(mean)[0]), padding=_FREEDOM / float(total[0]))
            anchor = replace(anchor, mean_weight=float(weights.mean()))
        for _ in range(_MOST_PASSES):
            anchor = anchor._calibrated(rows, loss)
            before, curve = anchor(rows.X), Sum.of(*fit(anchor.working(rows, loss)))
            units = 1.0 if anchor.middle is None else anchor.middle.spread(rows.X)
            step = np.sqrt(np.mean(((curve(rows.X) - before) / units) ** 2))
            anchor = anchor.moved_to(curve, rows.X)
            if step < _SETTLED:
                break
        return anchor._calibrated(rows, loss)

    def __call__(self, X: Floats) -> Floats:
        if self.curve is None:
            return np.full(len(X), self.shift)
        shift = self.shift if self.middle is None else self.shift * self.middle.spread(X)
        return np.clip(self.curve(X) + shift, self.low, self.high)

    def moved_to(self, curve: Sum, X: Floats) -> Self:
        """Under a link it goes only so far beyond its range at X: Newton's steps overshoot."""
        if self.middle is not None:
            return replace(self, curve=curve, shift=0.0)
        now = self(X)
        low, high = float(now.min()) - LONGEST_STEP, float(now.max()) + LONGEST_STEP
        return replace(self, curve=curve, shift=0.0, low=low, high=high)

    def working(self, rows: Rows, loss: Family) -> Rows:
        eta, weights = self(rows.X), rows.weights_or_ones()
        if isinstance(loss, Quantile):
            sparsity = self._sparsities(rows.X)
            with np.errstate(over="ignore"):
                below = np.clip((eta - rows.y) / self._half_widths(rows.y), -1, 1) / 2 + 0.5
            assert self.middle is not None
            relative = self.middle.recipe.noise.precision(self.middle.recipe.form.scales(rows.X))
            return replace(
                rows, y=eta + sparsity * (loss.level - below), weights=weights * relative
            )
        y = loss.padded(rows.y, np.ones(1), np.array([self.padding]))
        return replace(rows, y=loss.working(y, eta), weights=weights * loss.information(eta))

    def slack(self, fitted: Floats) -> Floats:
        """The variance of a quantile that lies by a tied value of y."""
        if self.atoms is None:
            return np.zeros(len(fitted))
        return Atoms(*self.atoms).variance_near(fitted)

    def _half_widths(self, y: Floats) -> Floats:
        assert self.atoms is not None
        return Atoms(*self.atoms).half_widths_of(y)

    def _sparsities(self, X: Floats) -> Floats:
        assert self.middle is not None
        return self.sparsity * self.middle.spread(X)

    def _calibrated(self, rows: Rows, loss: Family) -> Self:
        """With the right share of these rows below it, and their density there."""
        if not isinstance(loss, Quantile) or self.middle is None:
            return self
        evenly = 2 * (np.arange(len(rows)) * 0.6180339887 % 1) - 1
        y = rows.y + evenly * self._half_widths(rows.y)
        z = (y - self(rows.X)) / self.middle.spread(rows.X)
        order, window = np.argsort(z), loss.window(len(rows))
        weights = rows.weights_or_ones()[order]
        shares = (np.cumsum(weights) - weights / 2) / weights.sum()
        low, shift, high = np.interp(loss.level + window * np.array([-1, 0, 1]), shares, z[order])
        sparsity = max(float(high - low) / (2 * window), 1e-6)
        return replace(self, shift=self.shift + float(shift), sparsity=sparsity)

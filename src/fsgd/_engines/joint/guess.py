"""A guess at the curve on some rows. About it, each is a working row of least squares."""

import math

import numpy as np

from fsgd._engines.joint.pattern import Pattern, Stretches
from fsgd._families import Family
from fsgd._families.atoms import Atoms
from fsgd._families.base import LONGEST_STEP
from fsgd._families.quantile import Quantile
from fsgd._input.rows import Rows
from fsgd._types import Floats

_PADDING = 1.0  # degrees of freedom, for all rows together: enough to keep a link finite
_LEAST_WINDOW = 8  # rows on each side of a quantile, from which its density is read
_BLUR = 1e-5  # in spreads of y; about as closely as the functions can follow exact rows
# A row weighs one over its sparsity to this power. With 2, the efficient choice, detail is smoothed
# away where y is most spread; with 0, quiet rows take on the errors of noisy ones.
_WEIGHT_POWER = 0.25


class LinkGuess:
    """Fisher scoring. `total` is the weight of all rows, of which these are some."""

    atoms, freedom, unevenness = None, math.inf, 1.0

    def __init__(self, rows: Rows, family: Family, total: float) -> None:
        self.family, self._weights = family, rows.weights_or_ones()
        self._y = family.padded(rows.y, np.array(total), np.array(_PADDING))

    def start(self, eta: Floats | None) -> None:
        self.eta = self.family.first_guess(self._y, self._weights) if eta is None else eta

    def working(self) -> tuple[Floats, Floats]:
        """Each row's working y, and its information."""
        return self.family.working(self._y, self.eta), self.family.information(self.eta)

    def follow(self, fitted: Floats) -> Floats:
        """Move towards a fit to the working rows, and return about how far off that fit is."""
        step = fitted - self.eta
        self.eta = self.eta + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        return np.expm1(np.minimum(np.abs(step), 30)) - np.abs(step).clip(max=30)


class QuantileGuess:
    """The sparsity, which is one over the density of y at the quantile, is read from the first of
    the rows: those of the `stretches`.
    """

    def __init__(self, rows: Rows, family: Quantile, stretches: Stretches) -> None:
        self.family, self._X, self._y, self._stretches = family, rows.X, rows.y, stretches
        self._own, counts = slice(len(stretches.counts)), stretches.counts
        self._n_rows = float(counts.sum() ** 2 / (counts @ counts))
        self._window = max(family.window(self._n_rows), min(_LEAST_WINDOW / self._n_rows, 0.5))
        self.freedom = self._window * self._n_rows
        low, middle, high = np.quantile(rows.y[self._own], [0.1, 0.5, 0.9], method="nearest")
        unit = high - low or np.ptp(rows.y) or max(1e-12 * abs(middle), 1e-12)
        self.atoms = Atoms.of(rows.y[self._own], unit)._replace(blur=_BLUR * unit)
        self._half_width = self.atoms.half_widths_of(rows.y)

    def start(self, eta: Floats) -> None:
        """From a curve of about the right shape, at any height."""
        self._shape, self._along = eta, self._stretches.along(eta[self._own])
        self.eta = eta + self._read_sparsity(eta)
        self._refine_sparsity()

    def working(self) -> tuple[Floats, Floats]:
        y = self.eta + self._sparsity * (self.family.level - self._below(self.eta))
        return y, self.unevenness / (self._sparsity * self.family.spread) ** 2

    @property
    def unevenness(self) -> Floats:
        """The variance of each working y, times its information. Its mean is 1."""
        uneven = self._sparsity ** (2 - _WEIGHT_POWER)
        return uneven / np.average(uneven[self._own], weights=self._stretches.counts)

    def follow(self, fitted: Floats) -> Floats:
        step, reach = fitted - self.eta, self._window * self._sparsity
        # A step beyond the window may have overshot, so half of the excess is taken.
        taken = (step + np.clip(step, -reach, reach)) / 2
        # Where all rows lie on one side, the density says nothing, and they are only so far off.
        self.eta = self.eta + np.clip(taken, -self._distance, self._distance)
        self._read_sparsity(self.eta)
        self._refine_sparsity()
        return step / 5  # it misses by as much as the sparsity does

    def _below(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip((eta - self._y) / self._half_width, -1, 1) / 2 + 0.5

    def _pattern(self, values: Floats, scatter: float) -> Floats:
        """Of values whose variance is `scatter` times their squared mean."""
        stretches = self._stretches
        worth = 2 / scatter * self._n_rows / stretches.counts.sum()
        pattern = Pattern.of(self._along, values[self._own], worth)
        return pattern(self._X, self._shape, stretches.is_category)

    def _read_sparsity(self, eta: Floats) -> Floats:
        """As if the errors differed only in size. Returns their quantile."""
        own, residuals = self._own, self._y - eta
        roots = np.sqrt(np.abs(residuals) + self._half_width)
        roots = np.minimum(roots, np.quantile(roots[own], 0.99))
        size = self._pattern(roots, scatter=0.4) ** 2  # normal errors give 0.18, and Cauchy's 0.8
        self._distance = size * np.average(roots[own], weights=self._stretches.counts) ** 2
        z = (residuals / size)[own]
        order = np.argsort(z)
        counts = self._stretches.counts[order]
        shares = (np.cumsum(counts) - counts / 2) / counts.sum()
        wanted = np.clip(self.family.level + self._window * np.array([-1, 0, 1]), 0, 1)
        low, middle, high = np.interp(wanted, shares, z[order])
        least = 2 * self.atoms.reach_near(eta + size * middle)
        self._sparsity = np.maximum(size * (high - low) / np.ptp(wanted), least)
        return size * middle

    def _refine_sparsity(self) -> None:
        """By the share of rows that lie within the window."""
        reach = self._window * self._sparsity
        inside = (self._below(self.eta + reach) - self._below(self.eta - reach)) / 2 / self._window
        inside = (inside + 1 / (1 + self.freedom)) / (1 + 1 / (1 + self.freedom))
        mean = np.average(inside[self._own], weights=self._stretches.counts)
        self._sparsity /= np.clip(mean * self._pattern(inside, 0.5 / self._window), 1 / 4, 16)

"""How the mean of something positive varies: as a factor along each feature, and along the fit.

The last is for noise that follows the curve, whose shape may differ from level to level.
"""

from copy import copy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fsgd._engines.cells.noise import stretches, variance_profile
from fsgd._numerics.sums import sums_by
from fsgd._stored import Stored
from fsgd._types import Floats, Indices

_STRETCHES = 128  # along a numeric feature
_SLIGHT = 0.07  # a variance that varies by less moves standard errors by less than their own error


class Stretches:
    """Of each feature of some rows, which stand for `counts` rows each. A level is one.

    The share `unseen` of all rows is not among them.
    """

    def __init__(
        self, X: Floats, counts: Floats, is_category: tuple[bool, ...], unseen: float = 0.0
    ) -> None:
        self.X, self.counts, self.is_category, self.unseen = X, counts, is_category, unseen
        self.numbers = [self._numbers(j) for j in range(X.shape[1])]
        self.sizes = [sums_by(numbers, counts) for numbers in self.numbers]

    def along(self, fitted: Floats) -> Self:
        """With the fitted values as one more feature."""
        more, low, span = copy(self), fitted.min(), np.ptp(fitted) or 1.0
        fitted = low + span * np.round((fitted - low) / span, 9)  # rounding must not part ties
        more.X, more.is_category = np.column_stack([self.X, fitted]), (*self.is_category, False)
        more.numbers = [*self.numbers, more._numbers(-1)]
        more.sizes = [*self.sizes, sums_by(more.numbers[-1], self.counts)]
        return more

    def middles(self, j: int) -> Floats:
        numbers, sizes = self.numbers[j], self.sizes[j]
        if self.is_category[j]:
            return np.arange(len(sizes), dtype=float)
        return sums_by(numbers, self.counts / sizes[numbers] * self.X[:, j])

    def unevenness(self, j: int, values: Floats) -> float:
        """Of values whose mean is 1."""
        sums, sizes = sums_by(self.numbers[j], self.counts * (values - 1)), self.sizes[j]
        return float(np.sum(sums**2 / np.maximum(sizes, 1)) - np.count_nonzero(sizes))

    def scatter(self, values: Floats) -> float:
        """For one row. Rows that repeat are sampled together, which adds to the error of a mean."""
        counts, gaps = self.counts, values / np.average(values, weights=self.counts) - 1
        repeats = np.average(np.maximum(counts - 1, 0) * gaps**2, weights=counts)
        return scatter_of(values, counts) + self.unseen * float(repeats)

    def _numbers(self, j: int) -> Indices:
        if self.is_category[j]:
            return self.X[:, j].astype(np.intp)
        places = np.unique(self.X[:, j], return_inverse=True)[1]
        return stretches(sums_by(places, self.counts), _STRETCHES)[places]


@dataclass(frozen=True, eq=False)
class Pattern(Stored):
    """Each factor is given at some values of its feature, and has a mean of 1."""

    features: list[int] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    factors: list[Floats] = field(default_factory=list)

    @classmethod
    def of(cls, stretches: Stretches, values: Floats, worth: float | None = None) -> Self:
        """Of squared errors; or of `values` that each say as much as `worth` normal squares.

        The last feature of the `stretches` is the fit.
        """
        counts, pattern = stretches.counts, cls()
        values = values / np.average(values, weights=counts)
        last = len(stretches.sizes) - 1
        order = np.argsort([-stretches.unevenness(j, values) for j in range(last)])
        # The plainest pattern goes first, so that features related to it get no share of it. The
        # fit goes last: its errors would mix quiet rows with noisy ones.
        for j in [*order.tolist(), last]:
            sums, sizes = sums_by(stretches.numbers[j], counts * values), stretches.sizes[j]
            share, scatter = (1.0, stretches.scatter(values)) if worth is None else (worth, 2.0)
            ordered = not stretches.is_category[j]
            factors = variance_profile(share * sums, share * sizes, scatter, ordered)
            factors /= sums.sum() / counts.sum()
            if sizes @ (factors - 1) ** 2 > _SLIGHT**2 * counts.sum():
                pattern.features.append(j)
                pattern.values.append(stretches.middles(j))
                pattern.factors.append(factors)
                values = values / np.interp(stretches.X[:, j], pattern.values[-1], factors)
        return pattern

    def __call__(self, X: Floats, fitted: Floats, is_category: tuple[bool, ...]) -> Floats:
        result, columns, is_category = np.ones(len(X)), [*X.T, fitted], (*is_category, False)
        for j, values, factors in zip(self.features, self.values, self.factors, strict=True):
            result *= np.interp(columns[j], values, factors, right=1.0 if is_category[j] else None)
        return result


def scatter_of(squares: Floats, counts: Floats) -> float:
    """The variance of squared errors over their squared mean; at least that of normal ones."""
    kurtosis = counts.sum() * (counts @ squares**2) / max((counts @ squares) ** 2, 1e-300)
    return max(float(kurtosis) - 1, 2.0)

"""A quantile of y. Its loss has the gradient `level`, less 1 for a row below the curve."""

import math
from dataclasses import dataclass

from fsgd._families.base import Family
from fsgd._types import Floats


@dataclass(frozen=True)
class Quantile(Family):
    level: float

    name = "quantile"
    linear = False

    @property
    def description(self) -> str:
        return f"the {self.level:g} quantile"

    @property
    def tail(self) -> float:
        return min(self.level, 1 - self.level)

    @property
    def spread(self) -> float:
        """The standard deviation of the gradient."""
        return math.sqrt(self.level * (1 - self.level))

    def window(self, n_rows: float) -> float:
        """The share of the rows, on each side, from which to read the density at the quantile.

        It shrinks at the rate that is best for a density, once the tail has rows to spare.
        """
        return self.tail / 2 * min(n_rows * self.tail / 2000 + 1, 1e6) ** -0.2

    def dispersions(self, weights: Floats) -> tuple[Floats, Floats]:
        """The gradient varies as much whatever a row's weight."""
        return weights, weights

    def residuals(self, y: Floats, eta: Floats) -> Floats:
        return (self.level - (y < eta)) / self.spread

"""A problem of least squares, as a tuning or a fit takes it."""

import math
from dataclasses import dataclass

import numpy as np

from fsgd._engines.joint.cells import Cells
from fsgd._engines.joint.pattern import scatter_of
from fsgd._engines.joint.search import Solution
from fsgd._engines.joint.tables import Tables
from fsgd._engines.joint.values import predicted
from fsgd._families.atoms import Atoms
from fsgd._input.rows import Rows
from fsgd._types import Floats


@dataclass(frozen=True)
class Readings:
    """All is in the tables' units. The fields with defaults are for other losses."""

    tables: Tables
    sample: Rows
    counts: Floats  # of the rows that each sampled one stands for
    n_rows: int
    y_power: int
    margins: Tables | None = None  # under the rows' own weights, where the tables have others
    dispersions: tuple[float, float] = (0.0, math.inf)  # bounds on the variance at a weight of 1
    least: Floats | None = None  # the first of those, for each sampled row
    freedom: float = math.inf  # of the weights, if they are estimated
    atoms: Atoms | None = None

    def cells(self) -> Cells:
        return Cells(self.tables, margins=self.margins, dispersions=self.dispersions)

    def fitted(self, solution: Solution) -> Floats:
        return fitted(solution, self.sample.X)

    def residuals(self, solution: Solution) -> tuple[Floats, float]:
        """Of the sample, and the scatter of their squares."""
        residuals = self.sample.y - self.fitted(solution)
        squares = self.sample.weights_or_ones() * residuals**2
        return residuals, scatter_of(squares / (squares.max() or 1.0), self.counts)

    def errors(self, solution: Solution, residuals: Floats, scatter: float) -> Floats:
        """The residuals; or their known sizes, unless all rows together show larger ones."""
        limit = self.dispersions[0] * (1 + 2 * math.sqrt(scatter / self.tables.count))
        if self.least is None or solution.dispersion > limit:
            return residuals
        return np.sqrt(self.least / self.sample.weights_or_ones())


def fitted(solution: Solution, X: Floats) -> Floats:
    return solution.design.cells.level + predicted(solution.design, solution.coefficients, X)

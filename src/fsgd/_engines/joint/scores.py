"""Draws of what noise adds to the right side of the normal equations."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fsgd._engines.joint.arrow import Factor
from fsgd._engines.joint.cells import Cells
from fsgd._engines.joint.design import Design
from fsgd._engines.joint.misfit import group_scores
from fsgd._engines.joint.noise import Noise
from fsgd._engines.joint.readings import Readings
from fsgd._engines.joint.search import Solution
from fsgd._types import Floats

_ROUNDING = 1e-10  # of the diagonal
_PRIOR_SHARE = 0.01  # of the prior's precision, which steadies the factors where rows say nothing


class Scores:
    """With even noise their covariance is the Gram matrix G = L L'.

    Otherwise the sampled rows give their own Gram matrix K K', and M M' with the noise's pattern.
    L K^-1 M is then a root of the covariance: exactly if the sample is all the rows.
    """

    def __init__(self, solution: Solution, readings: Readings, noise: Noise) -> None:
        self.solution, self.readings, self.noise = solution, readings, noise
        self.design = design = solution.design
        self.sd = solution.variance**0.5
        self.is_grouped = design.cells.tables.n_buckets > 1
        ridge = _ROUNDING * np.abs(design.gram.diagonal) + _PRIOR_SHARE / solution.scale**2
        self._scale = ridge**-0.5

    def independent(self, normals: Floats) -> Floats:
        if not self.noise.is_even:
            plain, patterned = self._of_sample
            normals = plain.forward(patterned.times(normals))
        return self._root.times(normals) * (self.sd / self._scale[:, None])

    def grouped(self, multipliers: Floats, normals: Floats) -> Floats:
        """One multiplier for each bucket. `normals` serve the rows that had no group."""
        weights = self.design.cells.sums(by_bucket=True)
        scores = self._of_buckets @ multipliers
        if weights[0]:
            scores += (weights[0] / weights.sum()) ** 0.5 * self.independent(normals)
        return scores

    @cached_property
    def _root(self) -> Factor:
        return Factor(self.design.gram, self._scale)

    @cached_property
    def _of_buckets(self) -> Floats:
        solution, design = self.solution, self.design
        scores = group_scores(solution, design.fitted(solution.coefficients))
        # Fitting and centring have each taken a share out of the residuals.
        spent = solution.freedom[: design.n_shared].sum() / (solution.n_free + 1)
        return scores / max(1 - spent - 1 / max(design.cells.n_groups, 1), 0.25) ** 0.5

    @cached_property
    def _of_sample(self) -> list[Factor]:
        cells, rows, counts = self.design.cells, self.readings.sample, self.readings.counts
        weights = rows.weights_or_ones()
        curve = self.readings.fitted(self.solution)
        pattern = weights * self.noise.of_rows(rows.X, curve, weights, cells.layout.is_category)
        pattern /= np.average(pattern, weights=counts)
        if self.readings.least is not None:  # no events look like no noise
            pattern = np.maximum(pattern, self.readings.least / self.sd**2)
        shares, factors = counts * weights * cells.weight / (counts @ weights), []
        for each in (shares, shares * pattern):
            blank = [np.zeros_like(sums[:1]) for sums in cells.tables.sums]
            tables = replace(cells.tables, sums=blank, whole=np.zeros(3), n_buckets=1)
            tables.add(rows.X, rows.y, each, None)
            design = Design(Cells(tables, cells.codes), self.design.parts)
            factors.append(Factor(design.gram, self._scale))
        return factors

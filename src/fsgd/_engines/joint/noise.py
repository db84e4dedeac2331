"""How the noise varies with the features and the weights, from the residuals of sampled rows."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fsgd._engines.joint.pattern import Pattern, Stretches, scatter_of
from fsgd._stored import Stored
from fsgd._types import Floats


@dataclass(frozen=True, eq=False)
class Noise(Stored):
    """A row of weight w has its variance from pattern * ((1 - survey) / w + survey / mean w)."""

    mean_weight: float
    survey: float = 0.0
    scatter: float = 2.0  # variance of a squared error over its squared mean
    pattern: Pattern = field(default_factory=Pattern)

    @classmethod
    def of(cls, stretches: Stretches, fitted: Floats, errors: Floats, weights: Floats) -> Self:
        counts = stretches.counts
        mean_weight = float(np.average(weights, weights=counts))
        squares, relative = weights * errors**2, weights / mean_weight
        if not squares.any():
            return cls(mean_weight)
        squares /= np.average(squares, weights=counts)
        if np.ptp(squares) < 1e-9:  # they are not errors, but sizes that the loss knows
            return cls(mean_weight)
        survey = _survey(squares, relative, counts)
        squares /= 1 - survey + survey * relative
        pattern = Pattern.of(stretches.along(fitted), squares)
        squares /= pattern(stretches.X, fitted, stretches.is_category)
        return cls(mean_weight, survey, scatter_of(squares, counts), pattern)

    @property
    def is_even(self) -> bool:
        return not self.pattern.features and not self.survey

    def of_rows(
        self, X: Floats, fitted: Floats, weights: Floats | float, is_category: tuple[bool, ...]
    ) -> Floats:
        share = (1 - self.survey) / weights + self.survey / self.mean_weight
        return share * self.pattern(X, fitted, is_category)


def _survey(squares: Floats, relative: Floats, counts: Floats) -> float:
    """The slope of w e² in w, both over their means: 0 for precisions, and 1 in a survey."""
    gaps = relative - 1
    spread = counts @ gaps**2
    if spread < 1e-6 * counts.sum():
        return 0.0
    slope = float(counts @ (gaps * squares) / spread)
    return min(max(slope, 0.0), 1.0)

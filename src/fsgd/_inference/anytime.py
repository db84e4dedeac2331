"""Limits that hold over all looks at a stream, by the normal-mixture boundary (Robbins 1970)."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from fsgd._inference.curve import SUREST, Curve, inverse, normal_quantile
from fsgd._inference.interval import Interval
from fsgd._input import arguments

# The boundary is steep below its tightest point and nearly flat above it, so that point is early.
_TIGHTEST = 1000


@dataclass(frozen=True)
class Boundary:
    n_rows: float
    tightest: float

    @classmethod
    def asked_for(cls, anytime: Any, n_rows: float) -> Self | None:
        if isinstance(anytime, bool | np.bool_):
            return cls(n_rows, _TIGHTEST) if anytime else None
        if (tightest := arguments.positive("anytime, unless it is True or False,", anytime)) < 1:
            raise ValueError(f"anytime is a number of rows, 1 or more, not {tightest:g}.")
        return cls(n_rows, tightest)

    def __call__(self, z: float) -> float:
        """The critical value that all looks together pass no more often than one passes z."""
        surprise = max(-2 * (math.log(2) + float(special.log_ndtr(-z))), 1e-12)
        u = (surprise + math.log1p(surprise)) * self.n_rows / self.tightest
        return math.sqrt((1 + 1 / u) * (math.log1p(u) + surprise))

    def inverse(self, critical: float) -> float:
        return inverse(self, critical, min(critical, SUREST))

    def widened(self, interval: Interval, curve: Curve) -> Interval:
        def factor(critical: float) -> float:
            return curve.widened(min(self(curve.narrowed(critical)), SUREST)) / critical

        estimate, critical = interval.estimate, interval.critical_value
        usual = in_errors = curve.widened(normal_quantile(interval.level))
        if critical and interval.simultaneous:
            # A uniform band is likeliest to fail where the standard error is largest.
            unit = interval.se.max(initial=0) if interval.method == "uniform" else 1.0
            in_errors = max(critical / unit, usual) if unit else usual
        outer, inner = factor(in_errors), interval._pointwise
        return replace(
            interval,
            lower=estimate + outer * (interval.lower - estimate),
            upper=estimate + outer * (interval.upper - estimate),
            critical_value=critical and outer * critical,
            anytime=True,
            _pointwise=None if inner is None else estimate + factor(usual) * (inner - estimate),
        )

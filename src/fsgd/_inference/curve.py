"""The one path from replica values to an `Interval`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from fsgd._core import standard_errors
from fsgd._families import Family
from fsgd._inference.interval import Interval
from fsgd._input.arguments import choice, number
from fsgd._types import Floats

SUREST = 37.0  # standard errors; the normal tail beyond them underflows
_USUAL, _RARE = 1.96, 4.0  # normal quantiles


@dataclass
class Curve:
    """An estimate and its replicas at some points, evaluated a block at a time."""

    n_points: int
    n_replicas: int
    # For a slice of the points: the estimate (k,), and the replicas less the estimate (k, J).
    evaluate: Callable[[slice, bool], tuple[Floats, Floats]]
    block_size: int
    degrees_of_freedom: float = math.inf  # of the standard error
    labels: dict[str, Any] = field(default_factory=dict)  # passed on to the Interval
    family: Family | None = None  # whose mean is still to be applied; see `scales`
    hidden: float = 1.0  # how many times larger its errors are, if the noise hides detail

    def blocks(self, replicas: bool = True) -> Iterator[tuple[slice, Floats, Floats]]:
        for first in range(0, self.n_points, self.block_size):
            points = slice(first, first + self.block_size)
            yield points, *self.evaluate(points, replicas)

    def estimate(self) -> Floats:
        result = np.empty(self.n_points)
        for points, estimate, _ in self.blocks(replicas=False):
            result[points] = estimate
        return result

    def replicates(self) -> Floats:
        result = np.empty((self.n_points, self.n_replicas))
        for points, estimate, deviations in self.blocks():
            np.add(estimate[:, None], deviations, out=result[points])
        return result

    def widened(self, z: float) -> float:
        """The errors' quantile with the same tail as the normal quantile z."""
        freedom = self.degrees_of_freedom
        student = z if math.isinf(freedom) else float(-special.stdtrit(freedom, special.ndtr(-z)))
        return student * self.stretch(z)

    def stretch(self, z: float) -> float:
        """Detail is seldom hidden, so it decides only the rarer errors."""
        return self.hidden ** min(max((z - _USUAL) / (_RARE - _USUAL), 0.0), 1.0)

    def narrowed(self, t: float) -> float:
        """The inverse of `widened`."""
        freedom = self.degrees_of_freedom
        z = t if math.isinf(freedom) else float(-special.ndtri(special.stdtr(freedom, -t)))
        return z if self.hidden == 1 else inverse(self.widened, t, min(z, SUREST))

    def require_replicas(self, level: float = 0.0, tails: int = 0) -> None:
        """Refuse unless a standard error exists and a replica falls in each of `tails` tails."""
        if self.n_replicas < 2:
            raise ValueError(
                f"Intervals need replicas, and this model has n_replicas={self.n_replicas}. "
                "Fit it with a few hundred."
            )
        needed = math.ceil(tails / (1 - level) - 1e-6)
        if self.n_replicas < needed:
            raise ValueError(
                f"level={level} is too extreme for {self.n_replicas} replicas. It needs "
                f"n_replicas={needed:,} at the very least, and ten times that to be steady. "
                "Pointwise intervals with method='normal' work at any level."
            )


def inverse(rising: Callable[[float], float], value: float, most: float) -> float:
    """By bisection, from 0 to `most`."""
    low, high = 0.0, most
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < value else (low, middle)
    return low


def pooled_freedom(*sources: float) -> float:
    """Of a variance that is uncertain for several reasons, each with its degrees of freedom."""
    return max(1 / sum(1 / max(source, 1) for source in sources), 1.0)


def check_level(level: Any) -> float:
    if type(level) is float and 0 < level < 1:
        return level
    level = number("level", level)
    if not 0 < level < 1:
        hint = f" For {level:g}%, pass level={level / 100:g}." if 1 < level < 100 else ""
        raise ValueError(f"level must be between 0 and 1, not {level:g}.{hint}")
    return level


@lru_cache(maxsize=16)
def normal_quantile(level: float) -> float:
    """The z with P(|Z| < z) = level. Going by (1 + level) / 2 would round at both ends."""
    return math.sqrt(2) * float(special.erfinv(level))


def _quantile(ordered: Floats, share: float) -> Floats:
    """Of each sorted row, as `np.quantile` gives it, which takes 100 microseconds to start."""
    place = share * (ordered.shape[1] - 1)
    below = min(int(place), ordered.shape[1] - 2)
    return ordered[:, below] + (place - below) * (ordered[:, below + 1] - ordered[:, below])


def pointwise_interval(curve: Curve, level: float, method: str) -> Interval:
    level = check_level(level)
    choice("method", method, ("normal", "percentile", "basic"))
    curve.require_replicas(level, tails=0 if method == "normal" else 2)
    z = normal_quantile(level)
    critical = curve.widened(z)

    def limits(estimate: Floats, deviations: Floats) -> tuple[Floats, ...]:
        se = standard_errors(deviations)
        if method == "normal":
            below = above = critical * se
        else:
            ordered = np.sort(deviations, axis=1)
            low, high = (_quantile(ordered, (1 + s) / 2) * (critical / z) for s in (-level, level))
            below, above = (-low, high) if method == "percentile" else (high, -low)
        return estimate, se, estimate - below, estimate + above

    if 0 < curve.n_points <= curve.block_size:
        estimate, se, lower, upper = limits(*curve.evaluate(slice(0, curve.n_points), True))
    else:
        estimate, se, lower, upper = columns = np.empty((4, curve.n_points))
        for points, *block in curve.blocks():
            columns[:, points] = limits(*block)
    return Interval(
        estimate=estimate,
        se=se,
        lower=lower,
        upper=upper,
        level=level,
        method=method,
        critical_value=critical if method == "normal" else None,
        **curve.labels,
    )


def largest_deviations(curve: Curve, studentized: bool) -> tuple[Floats, Floats, Floats]:
    """The estimate, its standard error, and each replica's largest deviation over the points."""
    estimate, se = np.empty((2, curve.n_points))
    largest = np.zeros(curve.n_replicas)
    for points, estimate[points], deviations in curve.blocks():
        se[points] = standard_errors(deviations)
        sizes = np.abs(deviations)
        if studentized:
            sizes /= np.where(se[points] > 0, se[points], 1.0)[:, None]
        np.maximum(largest, sizes.max(axis=0), out=largest)
    return estimate, se, largest


def simultaneous_band(curve: Curve, level: float, method: str) -> Interval:
    level = check_level(level)
    choice("method", method, ("studentized", "uniform"))
    curve.require_replicas(level, tails=1)
    estimate, se, largest = largest_deviations(curve, studentized=method == "studentized")
    z = normal_quantile(level)
    critical = float(np.quantile(largest, level))
    if method == "studentized":
        critical = curve.widened(max(critical, z))  # never inside the pointwise limits
        half_width = critical * se
    else:
        in_errors = critical / (se.max(initial=0) or 1.0)
        critical *= curve.widened(z) / z * max(curve.stretch(in_errors) / curve.stretch(z), 1)
        half_width = np.full_like(se, critical)
    return Interval(
        estimate=estimate,
        se=se,
        lower=estimate - half_width,
        upper=estimate + half_width,
        level=level,
        method=method,
        simultaneous=True,
        critical_value=critical,
        _pointwise=estimate + np.outer([-1, 1], curve.widened(z) * se),
        **curve.labels,
    )

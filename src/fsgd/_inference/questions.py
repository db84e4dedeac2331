"""Questions about a whole curve: summaries of it, tests, and differences."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fsgd._inference.anytime import Boundary
from fsgd._inference.curve import Curve, largest_deviations
from fsgd._input.arrays import as_floats
from fsgd._types import Floats


@dataclass(frozen=True)
class CurveTest:
    """A simultaneous test of "the curve equals this function" at some points.

    Attributes
    ----------
    statistic : float
        The largest gap between the two, in standard errors; or a score test's own statistic.
    pvalue : float
        Never below 1 / (n_replicas + 1).
    where : object
        The point of that gap.
    """

    statistic: float
    pvalue: float
    where: Any


def curve_test(curve: Curve, null: Floats, boundary: Boundary | None = None) -> CurveTest:
    curve.require_replicas()
    null = null if curve.family is None else curve.family.link(null)
    estimate, se, largest = largest_deviations(curve, studentized=True)
    gaps = np.abs(estimate - null)
    with np.errstate(over="ignore"):
        gaps = np.divide(gaps, se, out=np.where(gaps > 0, np.inf, 0.0), where=se > 0)
    statistic = float(gaps.max())
    z = curve.narrowed(statistic)
    as_large = np.count_nonzero(largest >= (z if boundary is None else boundary.inverse(z)))
    pvalue = float(as_large + 1) / (curve.n_replicas + 1)
    return CurveTest(statistic, pvalue, curve.labels["x"][gaps.argmax()])


def summarised(curve: Curve, function: Callable[[Floats], Any]) -> Curve:
    """The values of `function` on the estimate and on each replica, as a curve of their own."""
    if not callable(function):
        raise TypeError(f"function must be callable, not {function!r}.")
    chains = [curve.estimate(), *np.ascontiguousarray(curve.replicates().T)]
    results = [np.ravel(function(chain)) for chain in chains]
    if len({len(result) for result in results}) > 1:
        raise ValueError("The function must return the same number of values for every curve.")
    values = as_floats(results, "The function's result").T
    return replace(
        curve,
        n_points=len(values),
        evaluate=lambda part, _: (values[part, 0], values[part, 1:] - values[part, :1]),
        labels={"x": np.arange(len(values)), "feature_names": ("summary",)},
    )


def difference(a: Curve, b: Curve) -> Curve:
    n_replicas = min(a.n_replicas, b.n_replicas)

    def evaluate(points: slice, replicas: bool) -> tuple[Floats, Floats]:
        first, first_deviations = a.evaluate(points, replicas)
        second, second_deviations = b.evaluate(points, replicas)
        # Under one seed, replica r has the same draws in both models, and they would cancel.
        # Pairing it with the other model's next replica makes the two independent.
        shifted = np.roll(second_deviations[:, :n_replicas], 1, axis=1)
        return first - second, first_deviations[:, :n_replicas] - shifted

    freedom = min(a.degrees_of_freedom, b.degrees_of_freedom)
    labels = a.labels | {"target_name": f"difference in {a.labels['target_name']}"}
    block_size, hidden = min(a.block_size, b.block_size), max(a.hidden, b.hidden)
    return Curve(a.n_points, n_replicas, evaluate, block_size, freedom, labels, hidden=hidden)

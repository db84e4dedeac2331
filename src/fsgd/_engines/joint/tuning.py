"""From the evidence to every choice that a fit needs: its functions, its priors and its noise.

Each round tunes the priors on some functions, and then looks at what they leave.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fsgd._engines.joint.anchor import Anchor
from fsgd._engines.joint.cells import Cells
from fsgd._engines.joint.design import Design, Lines
from fsgd._engines.joint.growth import first_parts, grow, load, own_part
from fsgd._engines.joint.misfit import design_effect, misfit
from fsgd._engines.joint.noise import Noise
from fsgd._engines.joint.part import Part
from fsgd._engines.joint.pattern import Stretches
from fsgd._engines.joint.readings import Readings
from fsgd._engines.joint.search import Search, Solution, spread_over
from fsgd._engines.options import StreamSettings
from fsgd._stored import Stored
from fsgd._types import Floats

_MOST_ROUNDS = 10
_STRETCHES = (1.0, 0.4, 0.0)  # of a long-tailed feature: about its logarithm, halfway, and none
_LARGE_LOAD = 0.05  # with hundreds of degrees of freedom, a unit of log likelihood is nothing
_WORTH_A_ROUND = 1.3  # growth of a large model
_TOLERANCES = (0.5, 0.05)  # in log likelihood: while the functions may change, and at the end
_OUTGROWN = 1.25  # times the squares that the tuning would expect


class OutgrownError(Exception):
    """The rows since the tuning call for a new one."""


@dataclass(frozen=True, eq=False)
class Tuning(Stored):
    n_rows: int
    parts: list[Part]  # the first is the constant
    noise: Noise
    weight_effect: float  # on the variance of a mean, of weights that are not precisions
    design_effect: float  # and of groups
    detail: float  # the mean square of the curves that the coarse cells do not show
    unresolved: list[float]  # for each part, the variance that no affordable functions would follow
    variance: float  # of the noise, for a unit weight
    y_power: int
    anchor: Anchor | None = None  # from which working rows start

    def suits(self, readings: Readings, cells: Cells) -> bool:
        """Whether its functions still fit the tables, now that more rows have come."""
        moving = {j for j, feature in cells.features.items() if len(feature.fine) > 1}
        return (
            readings.y_power == self.y_power
            and moving <= {j for part in self.parts for j in part.numbers}
            and all(own_part(cells, part) for part in self.parts if part.own)
            and load(cells, self.parts) <= 2
        )

    def solution(self, design: Design, variances: Floats) -> Solution:
        inflation = self.weight_effect * self.design_effect
        return Solution(design, variances, inflation, self.detail * design.cells.weight)


class Found(NamedTuple):
    readings: Readings
    tuning: Tuning
    solution: Solution


def solve(readings: Readings, tuning: Tuning) -> Found:
    """Under a tuning that was made on these rows, or on the first of them."""
    if not tuning.suits(readings, cells := readings.cells()):
        raise OutgrownError
    design = Design(cells, tuning.parts)
    variances = spread_over(design, [part.variances().sum(axis=0) for part in design.parts])
    try:
        solution = tuning.solution(design, variances)
    except np.linalg.LinAlgError:
        raise OutgrownError from None
    expected = tuning.variance * (1 + 10 * tuning.noise.scatter / cells.tables.count)
    if tuning.n_rows < readings.n_rows and solution.variance > _OUTGROWN * expected:
        raise OutgrownError
    return Found(readings, tuning, solution)


def tune(
    readings: Readings,
    periodic: list[bool],
    settings: StreamSettings,
    start: list[Part] | None = None,
) -> Found:
    cells, sample, counts = readings.cells(), readings.sample, readings.counts
    n_rows, tables = cells.tables.count, cells.tables
    # From the worst case down: a fit that follows single groups would show nothing of them.
    effect = max(n_rows / max(cells.n_groups, 2), 1.0) if tables.n_buckets > 1 else 1.0
    weight_effect, detail, weights = 1.0, 0.0, sample.weights_or_ones()
    unevenness = counts.sum() * (counts @ weights**2) / (counts @ weights) ** 2
    if start is None:
        search = _first_search(cells, periodic, settings.nu + 0.5, effect)
    else:
        search = Search(Design(cells, start), effect, 0.0)
    for round_ in range(_MOST_ROUNDS):
        design, parts = search.design, search.design.parts
        is_large = load(cells, parts) > _LARGE_LOAD
        parts, solution = search.best(_TOLERANCES[0] * (4 if is_large else 1))
        fitted, used = design.fitted(solution.coefficients), (weight_effect, effect, detail)
        trusted = _trusted(cells, parts, solution.squares / max(n_rows - 1, 1), unevenness)
        detail = _detail(cells, trusted, fitted)
        residuals, scatter = readings.residuals(solution)
        errors = readings.errors(solution, residuals, scatter)
        if tables.is_wide:
            weight_effect = _weight_effect(errors, weights, counts)
        if tables.n_buckets > 1:
            effect = max(min(effect, design_effect(solution, fitted) / weight_effect), 1.0)
        change = weight_effect * effect / search.inflation
        change *= 1 + (detail - used[2]) * cells.weight / solution.squares
        noise = change * solution.noise
        misfits = {
            p.term: misfit(solution, fitted, p, noise, scatter) for p in trusted if not p.own
        }
        grown = grow(cells, trusted, misfits, min(settings.smoothing, 1.0))
        before, after = (sum(part.size for part in each) for each in (parts, grown))
        slight = is_large and after < _WORTH_A_ROUND * before
        alike = _are_alike(cells, parts, trusted if slight else grown)
        if round_ == _MOST_ROUNDS - 1 or (_is_near(change) and alike):
            break
        inflation = weight_effect * effect
        search = Search(Design(cells, grown, design), inflation, detail * cells.weight)
    if not is_large:
        parts, solution = search.best(_TOLERANCES[1])
    unresolved = [0.0 if part.own else misfits[part.term].variance for part in parts]
    unseen = max(1 - counts.sum() / n_rows, 0.0)
    stretches = Stretches(sample.X, counts, cells.layout.is_category, unseen)
    pattern = Noise.of(stretches, readings.fitted(solution), errors, weights)
    scales = solution.variance, readings.y_power
    solution.design.parts = parts
    return Found(
        readings, Tuning(readings.n_rows, parts, pattern, *used, unresolved, *scales), solution
    )


def _first_search(cells: Cells, periodic: list[bool], order: float, inflation: float) -> Search:
    """On the likeliest of a few ways to draw in long tails."""
    searches = []
    for stretch in _STRETCHES:
        parts = first_parts(cells, periodic, order, stretch)
        searches.append(Search(Design(cells, parts), inflation, 0.0))
        if stretch and not any(axis.is_warped for part in parts for axis in part.axes):
            return searches[0]
        searches[-1].best(_TOLERANCES[0])
    return max(searches, key=lambda search: round(search.solution.likelihood, 2))


def _is_near(ratio: float) -> bool:
    return 0.85 < ratio < 1.15


def _are_alike(cells: Cells, parts: list[Part], others: list[Part]) -> bool:
    """Functions that span several coarse cells have no detail, whose trust could matter."""
    return len(parts) == len(others) and all(
        a.sizes == b.sizes
        and (_is_near(a.trust / b.trust) or 3 * a.size < len(cells.features[a.term[0]].coarse))
        for a, b in zip(parts, others, strict=True)
    )


def _weight_effect(errors: Floats, weights: Floats, counts: Floats) -> float:
    squares = counts * weights * errors**2
    ratio = (squares @ weights) / max(squares.sum(), 1e-300) / np.average(weights, weights=counts)
    return max(float(ratio), 1.0)


def _detail(cells: Cells, parts: list[Part], fitted: Lines) -> float:
    """What the curves' detail has taken out of the squares. To the other terms it is noise."""
    trusts = {part.term[0]: part.trust for part in parts if cells.layout.is_curve(part.term)}
    return sum(v * cells.features[j].detail(fitted[j,]) for j, v in trusts.items()) / cells.weight


def _trusted(cells: Cells, parts: list[Part], variance: float, unevenness: float) -> list[Part]:
    """With the weight of each curve's detail."""
    trusts = {}
    for part in parts:
        if cells.layout.is_curve(part.term) and part.term not in trusts:
            feature, trust = cells.features[part.term[0]], 1.0
            if len(feature.coarse) < len(feature.fine):
                others = max(cells.spread_within(part.term[0]) - variance, 0)
                trust = variance / (variance + unevenness * others)
            trusts[part.term] = trust
    return [replace(part, trust=trusts.get(part.term, 1.0)) for part in parts]

"""What a fit leaves in its residuals: patterns too fine for it, and noise that groups share."""

import math
from typing import Any, NamedTuple

import numpy as np

from fsgd._engines.joint.design import Lines
from fsgd._engines.joint.part import Part
from fsgd._engines.joint.search import Solution
from fsgd._types import Floats

_SURE = 4.0  # standard errors
_EMPTY = 0.01  # of a usual row's weight
_ONE_ROW = 10  # about the most that one heavy-tailed error may add to a chi-squared value


class Misfit(NamedTuple):
    size: int = 0  # functions along each axis that the finest pattern needs
    in_cells: bool = False  # whether single cells differ from their neighbours
    variance: float = 0.0  # of the patterns


def misfit(solution: Solution, fitted: Lines, part: Part, noise: float, scatter: float) -> Misfit:
    """Bins are halved again and again, and each halving gets a chi-squared test of its own.

    The `scatter` of the squared errors says how many rows a bin needs for that test to hold.
    """
    design, term = solution.design, part.term
    if not part.numbers:
        return Misfit()
    first: Any = (0, ..., *[0] * len(part.numbers))
    residuals = design.residuals(fitted, term, math.sqrt(part.trust))
    sums = np.array([residuals[first], design.cells.sums(term)[first]])
    positions = []
    for j, axis in zip(part.numbers, part.axes, strict=True):
        feature = design.cells.features[j]
        x = feature.x if len(term) == 1 else feature.x[np.unique(feature.move.into, True)[1]]
        positions.append(np.clip(axis.positions(axis.places(x)), 0, 1))

    n_rows = design.cells.tables.count
    ballast = (_EMPTY + (scatter - 2) / _ONE_ROW) * design.cells.weight / n_rows

    def explained(n_bins: float) -> tuple[float, float]:
        binned = sums
        for j, position in zip(part.numbers, positions, strict=True):
            if math.isfinite(n_bins):
                firsts = np.unique(np.floor(position * n_bins), return_index=True)[1]
                binned = np.add.reduceat(binned, firsts, 1 + term.index(j))
        total, weight = binned
        return np.sum(total**2 / (weight + ballast)) / noise, np.sum(weight / (weight + ballast))

    ladder, most = [min(part.sizes) / 2], max(map(len, positions))
    while ladder[-1] < most:
        ladder.append(2 * ladder[-1])
    squares, counts = np.diff([explained(n_bins) for n_bins in (*ladder, math.inf)], axis=0).T
    in_cells = bool(_scores(squares.sum(), counts.sum()) > _SURE)
    # Noise that is larger where rows are sparse raises all halvings alike, and is no pattern.
    ratios = np.where(counts >= 100, squares / np.maximum(counts, 1), np.inf)
    if np.isfinite(ratios).any() and any(axis.ties is None for axis in part.axes):
        squares = squares / max(ratios.min(), 1)
    found = _scores(squares / (1 + _SURE * math.sqrt(scatter / n_rows)), counts) > _SURE
    variance = float(np.sum((squares - counts)[found])) * noise / design.cells.weight
    # Of the halvings that show something, those that show little may be echoes of coarser ones.
    plain = np.flatnonzero(found & (squares - counts > 0.3 * np.max(squares - counts)))
    size = round(2 * ladder[plain[-1]]) if len(plain) else 0
    return Misfit(size, in_cells, variance)


def _scores(squares: Floats, counts: Floats) -> Floats:
    """Chi-squared values as normal ones, by Wilson and Hilferty's cube root."""
    spread = 2 / (9 * np.maximum(counts, 1))
    return (np.cbrt(squares / np.maximum(counts, 1)) - 1 + spread) / np.sqrt(spread)


def group_scores(solution: Solution, fitted: Lines) -> Floats:
    """Each bucket's products of the columns with its residuals, less its share of their total."""
    design = solution.design
    scores, weights = design.scores(fitted, by_bucket=True), design.cells.sums(by_bucket=True)
    return (scores - np.outer(scores.sum(axis=1), weights / weights.sum()))[:, 1:]


def design_effect(solution: Solution, fitted: Lines) -> float:
    """How many times the groups multiply the variance of a usual coefficient of the worst curve.

    What a group shares along a whole curve falls on the constant, and is no reason to smooth more.
    """
    design, n_rows = solution.design, solution.design.cells.tables.count
    seen = np.sum(group_scores(solution, fitted) ** 2, axis=1)
    alone = design.gram.diagonal * solution.variance
    effects = [1.0]
    for part, columns in zip(design.parts, design.columns, strict=True):
        if part.is_spectral and part.term == part.numbers:
            effects.append(float(np.median(seen[columns] / np.maximum(alone[columns], 1e-300))))
    # The fit has taken up some of what the groups share.
    spent = solution.freedom[: design.n_shared].sum() * max(effects) / n_rows
    return max(effects) / max(1 - spent, 0.5)

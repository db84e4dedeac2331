"""Levels that may be unlike the rest. A normal prior that many like levels have made narrow would
drag a rare one to them, whatever its rows say.
"""

import numpy as np
from scipy import special

from fsgd._engines.joint.search import Solution
from fsgd._types import Floats

_FUNCTIONS = 8  # of each curve, in which a stranger may differ
_USUAL_FREEDOM = 2.0  # so much of a level's curve is taken to be like the rest


def allowances(solution: Solution) -> tuple[Floats, dict[int, Floats]]:
    """Further prior variance for each column; and, by part, for a level that has no rows.

    A stranger differs from the rest as much as y and the shared curves vary. After k levels the
    next is one with chance 1 / (k + 1), and its rows then update that chance.
    """
    design, variances = solution.design, solution.scale**2
    cells, parts = design.cells, design.parts
    extra, unseen = np.zeros(design.size), dict[int, Floats]()
    curves = {part.term: part for part in parts if not part.own}
    for j in cells.codes:
        chosen = {}
        for a, part in enumerate(parts):
            if part.term == (j,):
                chosen[a] = np.array([cells.squares / cells.weight / solution.noise])
            elif j in part.term and len(part.term) == 2 and part.is_spectral:
                curve = curves[part.numbers]
                gain = part.axes[0].fill / curve.axes[0].fill
                shared = gain * curve.variances(gain * part.frequencies[:, :_FUNCTIONS])
                chosen[a] = np.minimum(
                    shared.sum(axis=0), cells.squares / cells.weight / solution.noise
                )
        columns = np.hstack([design.columns[a][:, : len(v)] for a, v in chosen.items()])
        gram, more = design.gram.blocks(columns), np.concatenate(list(chosen.values()))
        own = solution.coefficients[columns]
        scores = own / variances[columns] + np.einsum("lij,lj->li", gram, own)
        usual, strange = (
            _likelihoods(gram, scores / solution.noise**0.5, variances[columns] + v)
            for v in (0, more)
        )
        n_levels = len(columns)
        extra[columns] = np.outer(special.expit(strange - usual - np.log(n_levels)), more)
        unseen |= {a: v / (n_levels + 1) for a, v in chosen.items()}
    return extra, unseen


def loudness(solution: Solution) -> Floats:
    """For each column, how many times its prior variance the curve of its level shows; at least 1.

    The levels share a prior, which understates the bias of one that varies more than the rest.
    Under that prior, a coefficient's whitened square is expected to be its degrees of freedom.
    """
    design, ratios = solution.design, np.ones(solution.design.size)
    for part, columns in zip(design.parts, design.columns, strict=True):
        if part.is_spectral and len(part.term) > len(part.numbers):
            squares, freedom = (
                values[columns].sum(axis=-1, keepdims=True) + _USUAL_FREEDOM
                for values in (solution.whitened**2 / solution.noise, solution.freedom)
            )
            ratios[columns] = np.maximum(squares / freedom, 1)
    return ratios


def _likelihoods(gram: Floats, scores: Floats, variances: Floats) -> Floats:
    scale = np.sqrt(variances)
    precision = gram * scale[:, :, None] * scale[:, None, :] + np.eye(scale.shape[1])
    whitened = (scale * scores)[:, :, None]
    squares = np.sum(whitened * np.linalg.solve(precision, whitened), axis=(1, 2))
    return (squares - np.linalg.slogdet(precision)[1]) / 2

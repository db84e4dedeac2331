"""Sums of parts at some points, for any number of columns of coefficients."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fsgd._engines.joint.design import Design
from fsgd._engines.joint.part import Part
from fsgd._types import Floats, Indices

_VALUES_AT_ONCE = 2**18  # of the functions, which then stay in the cache


def factors(part: Part, X: Mapping[int, Floats], along: int | None = None) -> dict[int, Floats]:
    """The part's functions of each of its numeric features in X: shape (size, n)."""
    return {
        j: axis.indicators(X[j]) if part.own else axis.functions(axis.places(X[j]), n, j == along)
        for j, axis, n in zip(part.numbers, part.axes, part.sizes, strict=True)
        if j in X
    }


def combined(functions: list[Floats], levels: list[Indices], box: Floats) -> Floats:
    """`box` has an axis for each of `levels`, one for each of `functions`, and one of columns.

    A level of -1 is unknown, and gives 0.
    """
    n, shape = (*functions, *levels)[0].shape[-1], box.shape[: len(levels)]
    if not levels and len(functions) == 2:
        inner = (functions[0].T @ box.reshape(len(box), -1)).reshape(n, *box.shape[1:])
        return (functions[1].T[:, None] @ inner)[:, 0]
    products = np.ones((1, n)) if not functions else functions[0]
    if len(functions) == 2:
        products = (products[:, None] * functions[1]).reshape(-1, n)
    size, flat = len(products), box.reshape(-1, box.shape[-1])
    if not levels:
        return products.T @ flat
    known = np.min(levels, axis=0) >= 0
    starts = size * np.ravel_multi_index(levels, shape, mode="clip")
    entries = (products * known).T.ravel(), np.add.outer(starts, np.arange(size)).ravel()
    matrix = sparse.csr_array((*entries, size * np.arange(n + 1)), (n, len(flat)), box.dtype)
    return matrix @ flat


def read(
    part: Part, box: Floats, X: Floats, ranks: dict[int, Indices], along: int | None
) -> Floats:
    """The part, or its slope, at rows whose levels have these `ranks`. Shape (n, columns)."""
    result = np.empty((len(X), box.shape[-1]))
    step = max(_VALUES_AT_ONCE // max(math.prod(part.sizes), 1), 64)
    for first in range(0, len(X), step):
        rows = slice(first, first + step)
        functions = factors(part, {j: X[rows, j] for j in part.numbers}, along)
        levels = [ranks[j][rows] for j in part.term if j in ranks]
        result[rows] = combined(list(functions.values()), levels, box)
    return result


def predicted(design: Design, coefficients: Floats, X: Floats, along: int | None = None) -> Floats:
    """The sum of the parts, or its slope."""
    ranks, total = design.cells.ranks(X), np.full(len(X), coefficients[0] * (along is None))
    for part, columns in zip(design.parts[1:], design.columns[1:], strict=True):
        if along is None or (along in part.term and not part.own):
            total += read(part, part.boxed(coefficients[columns])[..., None], X, ranks, along)[:, 0]
    return total

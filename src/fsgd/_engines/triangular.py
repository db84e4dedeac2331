"""Cholesky factors, and solving with them."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from fsgd._types import Floats


def lower_factor(matrix: Floats) -> Floats:
    # The nudge outweighs the rounding in a sum of products, whatever the columns' scales.
    return cholesky(matrix + np.diag(1e-13 * matrix.diagonal()), lower=True, check_finite=False)


def whitener_of(gram: Floats) -> Floats:
    return lower_factor(np.eye(len(gram)) + gram)


def solve_lower(lower: Floats, right: Floats, transposed: bool = False) -> Floats:
    if right.size == 0:
        return right
    return solve_triangular(lower, right, lower=True, trans=int(transposed), check_finite=False)

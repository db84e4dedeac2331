"""A low-rank factor of a kernel matrix, by pivoted Cholesky in blocks."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fsgd._engines.sieve import JITTER, PRECISION
from fsgd._types import Floats
from fsgd.kernels import Kernel

_CANDIDATES = 64
_SLACK = 6.0  # a pivot is at least the best one divided by this


class LowRank(NamedTuple):
    landmarks: Floats  # (m, d)
    factor: Floats  # lower Cholesky factor of K(landmarks, landmarks)
    features: Floats  # (m, n): factor^-1 K(landmarks, X)
    missed: Floats  # (n,): K(x, x) - |features|^2


def low_rank(
    kernel: Kernel, X: Floats, tolerance: float | Floats, max_rank: int, n_threads: int = 1
) -> LowRank:
    """Add rows of X as landmarks until each row's missed variance is within its tolerance.

    Pivots are rows that pass a threshold, not the very best ones. That lets a block of them
    share one matrix product, and keeps rounding from deciding between evenly spaced rows.
    """
    prior = kernel._diagonal(X)
    allowed = np.maximum(tolerance, PRECISION * prior) + np.finfo(float).tiny
    missed, max_rank = prior.copy(), min(max_rank, len(X))
    features, factor = np.empty((max_rank, len(X))), np.zeros((max_rank, max_rank))
    chosen: list[int] = []
    while (rank := len(chosen)) < max_rank:
        excess = missed / allowed
        if rank and excess.max() <= 1:
            break
        # The first landmark is always taken, so that there is a basis.
        threshold = max(excess.max() / _SLACK, 1.0 if rank else 0.0)
        eligible = np.flatnonzero(excess >= threshold)
        pool = eligible[:: -(-len(eligible) // _CANDIDATES)]
        known = features[:rank, pool]
        picks, block = _pivots(
            kernel._matrix(X[pool], X[pool]) - known.T @ known,
            0.9 * threshold * allowed[pool],
            JITTER * prior[pool] + np.finfo(float).tiny,
            max_rank - rank,
        )
        new, rows = slice(rank, rank + len(picks)), pool[picks]
        factor[new, :rank], factor[new, new] = known[:, picks].T, block
        cross = kernel._matrix(X[rows], X, n_threads) - factor[new, :rank] @ features[:rank]
        features[new] = _solve_rows(block, cross)
        missed -= np.einsum("ki,ki->i", features[new], features[new])
        missed[rows] = 0
        chosen.extend(rows)
    return LowRank(X[chosen], factor[:rank, :rank], features[:rank], np.maximum(missed, 0))


def _solve_rows(lower: Floats, rows: Floats) -> Floats:
    # The block is small and its pivots are alike, so its inverse is accurate, and far faster.
    return solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False) @ rows


def _pivots(residual: Floats, least: Floats, jitter: Floats, most: int) -> tuple[list[int], Floats]:
    """In order, the rows whose missed variance is still `least` or more; and their factor."""
    picks: list[int] = []
    columns = np.zeros((len(residual), len(residual)))
    missed, j = residual.diagonal().copy(), 0
    while len(picks) < most:
        k = len(picks)
        pivot = np.sqrt(max(missed[j], 0) + jitter[j])
        columns[k] = (residual[j] - columns[:k, j] @ columns[:k]) / pivot
        columns[k, j] = pivot
        missed -= columns[k] ** 2
        missed[j] = -np.inf
        picks.append(j)
        j = int((missed >= least).argmax())
        if missed[j] < least[j]:
            break
    return picks, np.tril(columns[: len(picks), picks].T)

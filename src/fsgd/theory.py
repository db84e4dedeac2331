"""The leading bias and variance of averaged functional SGD, from a kernel's eigenpairs.

Along an eigenfunction with eigenvalue mu, row k enters the average of n iterates with weight

    a_k = g_k mu sum_{j=k..n} prod_{i=k+1..j} (1 - g_i mu),

which is 1 - (1 - g mu)^(n+1-k) for a constant step g. Every formula here is a sum of these.
They are leading terms: they leave out the noise that a random design adds, which is small when
g K(x, x) is. Variances are those of the estimate itself, for any schedule; the paper prints its
constant-step variance multiplied by n (n g)^(-1/alpha), and its decaying-step one unscaled.
Steps that make the recursion diverge raise `ValueError`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from fsgd._inference.formula import normal_interval
from fsgd._inference.interval import Interval
from fsgd._input.arguments import integer, positive
from fsgd._input.arrays import as_floats, as_points, as_vector
from fsgd._models.functional import FunctionalSGD
from fsgd._types import Floats

__all__ = ["Spectrum", "leading_bias", "leading_variance", "plug_in_interval", "variance_shares"]

_MAX_SAMPLE = 10_000

_Function = Callable[[Floats], ArrayLike]
_Schedule = Callable[[NDArray[np.int64]], ArrayLike]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A kernel's m leading eigenpairs under the distribution of x.

    Attributes
    ----------
    eigenvalues : array of shape (m,)
    eigenfunctions : callable
        Takes points of shape (n, d) and returns values of shape (n, m).
    nodes : array of shape (N, d)
        Equally weighted points over which the eigenfunctions are orthonormal.
    """

    eigenvalues: Floats
    eigenfunctions: Callable[[Floats], Floats]
    nodes: Floats

    @classmethod
    def periodic_sobolev(cls, order: int = 2, *, n_frequencies: int = 200) -> Self:
        """The closed form for `kernels.PeriodicSobolev(order)` and x uniform on [0, 1]."""
        order = integer("order", order, 1)
        angular = 2 * np.pi * np.arange(1, integer("n_frequencies", n_frequencies, 1, 2000) + 1)

        def eigenfunctions(X: Floats) -> Floats:
            waves = np.stack([np.cos(X * angular), np.sin(X * angular)], axis=2)
            return np.hstack([np.ones_like(X), np.sqrt(2) * waves.reshape(-1, 2 * len(angular))])

        n_nodes = 8 * n_frequencies
        nodes = (np.arange(n_nodes)[:, None] + 0.5) / n_nodes
        return cls(np.r_[1, np.repeat(angular ** (-2.0 * order), 2)], eigenfunctions, nodes)

    @classmethod
    def empirical(cls, kernel: Callable[[Floats, Floats], Floats], X: ArrayLike) -> Self:
        """The plug-in estimate from a sample of at most 10,000 x, in cubic time."""
        nodes = as_points(X, "X").copy()
        integer("The number of rows", len(nodes), 1, _MAX_SAMPLE, "Pass a random subsample.")
        values, vectors = linalg.eigh(kernel(nodes, nodes))
        above_rounding = np.flatnonzero(values > len(nodes) * np.finfo(float).eps * values[-1])
        kept = above_rounding[::-1]
        # Nystrom's extension: phi(x) = mean_j K(x, x_j) phi(x_j) / mu.
        mixing = vectors[:, kept] * np.sqrt(len(nodes)) / values[kept]
        return cls(values[kept] / len(nodes), lambda Z: kernel(Z, nodes) @ mixing, nodes)


def leading_bias(
    spectrum: Spectrum,
    step: _Schedule,
    n: int,
    X: ArrayLike,
    *,
    truth: _Function,
    initial: _Function | None = None,
) -> Floats:
    """The expected estimate minus the truth at X, after n rows.

    `truth` and `initial` (the start, zero by default) take shape (n,) for one feature, otherwise
    (n, d). From a zero start the estimate falls short of the truth, so the sign is the opposite
    of the one the paper prints.

    Returns
    -------
    array with an entry for each point
    """

    def to_learn(points: Floats) -> Floats:
        start = 0 if initial is None else _evaluate(initial, points, "initial")
        return _evaluate(truth, points, "truth") - start

    points, nodes = _points(X, spectrum), spectrum.nodes
    coefficients = to_learn(nodes) @ spectrum.eigenfunctions(nodes) / len(nodes)
    # Summing what is learnt, not what remains, counts the omitted eigenfunctions as bias.
    learnt = np.array([weights.mean() for weights in _row_weights(spectrum, step, n)])
    return spectrum.eigenfunctions(points) @ (learnt * coefficients) - to_learn(points)


def leading_variance(
    spectrum: Spectrum, step: _Schedule, n: int, X: ArrayLike, *, noise_variance: float
) -> Floats:
    """The variance of the estimate at X after n rows: sum_mu phi(x)^2 sum_k a_k^2 sigma^2 / n^2.

    Returns
    -------
    array with an entry for each point
    """
    positive("noise_variance", noise_variance, or_zero=True)
    squares = spectrum.eigenfunctions(_points(X, spectrum)) ** 2
    totals = np.array([weights @ weights for weights in _row_weights(spectrum, step, n)])
    return noise_variance * squares @ totals / float(n) ** 2


def variance_shares(spectrum: Spectrum, step: _Schedule, n: int, x: ArrayLike) -> Floats:
    """Each row's share of the leading variance at the one point x. Shape (n,), summing to 1."""
    point = _points(as_floats(x, "x").reshape(1, -1), spectrum)
    squares = spectrum.eigenfunctions(point)[0] ** 2
    rows = zip(squares, _row_weights(spectrum, step, n), strict=True)
    parts = np.asarray(sum(square * weights**2 for square, weights in rows))
    if not parts.any():
        raise ValueError("The variance at x is zero, so it has no shares.")
    return parts / parts.sum()


def plug_in_interval(
    model: FunctionalSGD,
    spectrum: Spectrum,
    X: ArrayLike,
    *,
    noise_variance: float,
    level: float = 0.95,
) -> Interval:
    """The normal interval of a `FunctionalSGD` with no pilot, from the formula and no replicas.

    It assumes unweighted, independent rows and ignores bias. The mean squared residual is a
    plug-in for `noise_variance`.

    Returns
    -------
    Interval
    """
    if not isinstance(model, FunctionalSGD):
        raise TypeError(f"model must be a FunctionalSGD, not {type(model).__name__}.")
    if model.pilot_size:
        raise ValueError("The formula leaves out a pilot's noise. Use confidence_interval.")
    estimate, n = model.predict(X), model.n_samples_seen_
    points = _points(X, spectrum)
    se = np.sqrt(leading_variance(spectrum, model.step, n, points, noise_variance=noise_variance))
    return normal_interval(_flat_if_one_feature(points), estimate, se, level, "plug-in")


def _row_weights(spectrum: Spectrum, step: _Schedule, n: int) -> Iterator[Floats]:
    """The weights a_1..a_n of the module's docstring, for one eigenvalue at a time."""
    if not callable(step):
        raise TypeError(f"step must be a schedule, such as steps.Constant(0.1), not {step!r}.")
    steps = as_vector(step(np.arange(1, integer("n", n, 1) + 1)), "The steps", n)
    if steps.min() < 0:
        raise ValueError("The step schedule returned a negative step.")
    bands = np.ones((2, n), order="F")
    for eigenvalue in spectrum.eigenvalues:
        # The inner sums obey s_k - (1 - g_{k+1} mu) s_{k+1} = 1: a bidiagonal system.
        bands[0] = steps * eigenvalue - 1
        sums = linalg.lapack.dtbtrs(bands, np.ones(n), diag="U")[0]
        if bands[0, -1] >= 1 or not np.all(np.abs(sums) < 1e100):
            raise ValueError(
                f"The recursion diverges: steps must fall below 2 / {eigenvalue:.3g}, "
                "two over the largest eigenvalue."
            )
        yield steps * eigenvalue * sums


def _evaluate(function: _Function, points: Floats, name: str) -> Floats:
    values = as_floats(function(_flat_if_one_feature(points).copy()), f"{name}'s result")
    if values.ndim == 0:
        return np.full(len(points), values)
    return as_vector(values, f"{name}'s result", len(points))


def _flat_if_one_feature(points: Floats) -> Floats:
    return points[:, 0] if points.shape[1] == 1 else points


def _points(X: ArrayLike, spectrum: Spectrum) -> Floats:
    points, width = as_points(X, "X"), spectrum.nodes.shape[1]
    if points.shape[1] != width:
        raise ValueError(f"X has {points.shape[1]} features, but the spectrum has {width}.")
    return points

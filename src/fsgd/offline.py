"""The paper's offline baselines: a cubic smoothing spline with three kinds of interval."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.interpolate import BSpline

from fsgd._inference.curve import Curve, pointwise_interval
from fsgd._inference.formula import normal_interval
from fsgd._inference.interval import Interval
from fsgd._input.arguments import MAX_REPLICAS, choice, integer, number, positive
from fsgd._input.arrays import as_vector
from fsgd._models.base import NotFittedError
from fsgd._types import Floats

__all__ = ["SmoothingSpline"]

_BLOCK_POINTS = 1024
_PENALTIES_PER_DECADE = 50
_SMALLEST_KNOT_GAP = 1e-9  # as a share of the range of x


class SmoothingSpline:
    """The cubic spline that minimises sum (y - f(x))^2 + penalty * integral f''(x)^2 dx.

    One factorisation, linear in the number of rows, serves every penalty and every resample.

    Parameters
    ----------
    penalty : float, optional
        In the units of x. By default generalised cross-validation chooses it, for the data and
        again for each resample.
    df_cost : float
        The price of a degree of freedom in the score RSS / (n - df_cost * df)^2. Plain
        cross-validation is 1. The default, that of R's gss, rarely undersmooths badly.
    max_knots : int
        Every distinct x is a knot if there are no more than this; otherwise evenly ranked ones.
        Raise it if `df_` comes near half of it.
    n_resamples : int
    seed : int, optional

    Attributes
    ----------
    penalty_ : float
    df_ : float
        The trace of the smoother matrix.
    noise_variance_ : float
        RSS / (n - df).
    """

    def __init__(
        self,
        *,
        penalty: float | None = None,
        df_cost: float = 1.4,
        max_knots: int = 100,
        n_resamples: int = 500,
        seed: int | None = None,
    ) -> None:
        if number("df_cost", df_cost) < 1:
            raise ValueError(f"df_cost must be at least 1, not {df_cost}.")
        self.penalty = None if penalty is None else positive("penalty", penalty)
        self.df_cost = df_cost
        self.max_knots = integer("max_knots", max_knots, 3, 5000)
        self.n_resamples = integer("n_resamples", n_resamples, 2, MAX_REPLICAS)
        self.seed = None if seed is None else integer("seed", seed, 0)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to one numeric feature. Returns self."""
        x = as_vector(X, "X")
        y = as_vector(y, "y", len(x))
        if len(x) <= 2 * self.df_cost + 1:
            raise ValueError(f"A spline needs over {2 * self.df_cost + 1:g} rows, not {len(x)}.")
        self._basis, scores, leftover = _factor(x, y, self.max_knots)
        self._n_rows = n = len(x)
        self._resample_seed = np.random.SeedSequence(self.seed)
        self._resampled: Floats | None = None

        penalty = self._choose_penalties(scores[None], np.array([leftover]))
        kept = self._basis.shrinkage(penalty)[0]
        self._fitted_scores = kept * scores
        self._coefficients = self._basis.solve(scores[None], penalty)[0]
        self.penalty_ = float(penalty[0] * self._basis.span**3)
        self.df_ = float(kept.sum())
        rss = leftover + np.sum((scores - self._fitted_scores) ** 2)
        self.noise_variance_ = float(rss / (n - self.df_))
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The spline at X, shape (n,). It is straight beyond the data."""
        return self._fitted_basis()(as_vector(X, "X")) @ self._coefficients

    def replicates(self, X: ArrayLike) -> Floats:
        """Refits to the fitted curve plus Gaussian noise, shape (n, n_resamples)."""
        values = self._fitted_basis()(as_vector(X, "X"))
        if self._resampled is None:
            self._resampled = self._resample()
        return values @ self._resampled.T

    def confidence_interval(
        self, X: ArrayLike, level: float = 0.95, method: str = "bayesian"
    ) -> Interval:
        """Pointwise intervals.

        Parameters
        ----------
        X : array of shape (n,)
        level : float
        method : "bayesian", "normal" or "percentile"
            Wahba's posterior interval, the paper's BA; one from the resamples' root mean square
            distance to the estimate, BN; or their quantiles, BP.

        Returns
        -------
        Interval
        """
        choice("method", method, ("bayesian", "normal", "percentile"))
        x = as_vector(X, "X")
        estimate = self.predict(x)
        if method != "bayesian":

            def evaluate(points: slice, _: bool) -> tuple[Floats, Floats]:
                return estimate[points], self.replicates(x[points]) - estimate[points, None]

            curve = Curve(len(x), self.n_resamples, evaluate, _BLOCK_POINTS, labels={"x": x})
            return pointwise_interval(curve, level, method)
        variance = self._basis.posterior_variance(x, self.penalty_ / self._basis.span**3)
        se = np.sqrt(self.noise_variance_ * variance)
        return normal_interval(x, estimate, se, level, method)

    def _fitted_basis(self) -> "_Basis":
        if not hasattr(self, "_basis"):
            raise NotFittedError("This spline has no data yet: call fit first.")
        return self._basis

    def _choose_penalties(self, scores: Floats, leftover: Floats) -> Floats:
        """One penalty, on the unit interval, for each row of `scores`."""
        basis = self._basis
        if self.penalty is not None:
            return np.full(len(scores), self.penalty / basis.span**3)
        # From nearly interpolating to nearly straight.
        curved = basis.norms[2 : basis.rank] ** 2
        low, high = np.log10([curved[-1] / 100, curved[0] * 1e4])
        penalties = 10 ** np.arange(high, low, -1 / _PENALTIES_PER_DECADE)
        kept = basis.shrinkage(penalties)
        room = self._n_rows - self.df_cost * kept.sum(axis=1)
        allowed = room > 0.5
        rss = leftover[:, None] + scores**2 @ ((1 - kept[allowed]) ** 2).T
        return penalties[allowed][np.argmin(rss / room[allowed] ** 2, axis=1)]

    def _resample(self) -> Floats:
        # White noise stays white in an orthonormal basis, and what falls outside the basis
        # matters only through its squared length. So no resample needs its n rows.
        rng = np.random.default_rng(self._resample_seed)
        rank = self._basis.rank
        scores = np.tile(self._fitted_scores, (self.n_resamples, 1))
        scores[:, :rank] += rng.normal(0, np.sqrt(self.noise_variance_), (self.n_resamples, rank))
        leftover = rng.gamma((self._n_rows - rank) / 2, 2 * self.noise_variance_, self.n_resamples)
        return self._basis.solve(scores, self._choose_penalties(scores, leftover))


@dataclass(frozen=True)
class _Basis:
    """Demmler and Reinsch's splines, orthogonal both over the data and in roughness.

    They live on x scaled to [0, 1]. The first two are straight; the rest have roughness 1.
    """

    origin: float
    span: float
    splines: BSpline
    norms: Floats  # root sum of squares over the data; zero from `rank` on
    rank: int

    def __call__(self, x: Floats) -> Floats:
        unit = (x - self.origin) / self.span
        inside = np.clip(unit, 0, 1)
        return self.splines(inside) + (unit - inside)[:, None] * self.splines(inside, nu=1)

    def precision(self, penalties: Floats) -> Floats:
        return self.norms**2 + np.outer(penalties, np.arange(len(self.norms)) >= 2)

    def shrinkage(self, penalties: Floats) -> Floats:
        return self.norms**2 / self.precision(penalties)

    def solve(self, scores: Floats, penalties: Floats) -> Floats:
        return scores * self.norms / self.precision(penalties)

    def posterior_variance(self, x: Floats, penalty: float) -> Floats:
        """In units of the noise variance, under Wahba's integrated Brownian motion prior."""
        # No spline holds the prior's freedom between knots: at distances a and b from the two
        # nearest, its variance is (1/a + 1/b)^-3 / 3. That counts in gaps and beyond the data.
        knots = np.r_[-np.inf, self.splines.t[3:-3], np.inf]
        unit = (x - self.origin) / self.span
        right = np.searchsorted(knots, unit)
        with np.errstate(divide="ignore"):
            between = (1 / (unit - knots[right - 1]) + 1 / (knots[right] - unit)) ** -3 / 3
        return self(x) ** 2 @ (1 / self.precision(np.array([penalty]))[0]) + between / penalty


def _factor(x: Floats, y: Floats, max_knots: int) -> tuple[_Basis, Floats, float]:
    """The basis, y's coordinates along its normalised members, and the sum of squares left over."""
    origin, span = float(x.min()), float(np.ptp(x))
    unit = (x - origin) / (span or 1)
    knots = _choose_knots(unit, max_knots)
    padded = np.pad(knots, 3, mode="edge")
    design = BSpline.design_matrix(unit, padded, 3)

    # Shrink the n rows to a square problem: root' root = design' design.
    values, vectors = linalg.eigh((design.T @ design).toarray())
    seen = values > 1e-12 * values[-1]
    lengths, vectors = np.sqrt(values[seen]), vectors[:, seen]
    root = (vectors * lengths).T
    target = vectors.T @ (design.T @ y) / lengths
    leftover = float(np.sum((y - design @ (vectors @ (target / lengths))) ** 2))

    # B-spline coefficients of 1 and x, then of curves made orthogonal to both over the data.
    lines = np.column_stack([np.ones(len(root.T)), np.convolve(padded[1:-1], [1 / 3] * 3, "valid")])
    rotation, triangle = linalg.qr(root @ lines)
    along, across = rotation[:, :2], rotation[:, 2:]
    lines = lines @ linalg.inv(triangle[:2])
    curves = _unit_roughness_curves(knots)
    curves -= lines @ (along.T @ root @ curves)
    left, singular, right = linalg.svd(across.T @ root @ curves)

    unseen = np.zeros(len(right) - len(singular))
    splines = BSpline(padded, np.hstack([lines, curves @ right.T]), 3)
    basis = _Basis(origin, span, splines, np.r_[1, 1, singular, unseen], rank=len(root))
    return basis, np.r_[target @ along, target @ across @ left, unseen], leftover


def _choose_knots(unit: Floats, max_knots: int) -> Floats:
    distinct = np.unique(np.round(unit / _SMALLEST_KNOT_GAP), return_index=True)[1]
    if len(distinct) < 3:
        raise ValueError(f"A spline needs 3 distinct values of x, not {len(distinct)}.")
    ranks = np.linspace(0, len(distinct) - 1, min(max_knots, len(distinct))).round().astype(int)
    return np.r_[0, unit[distinct[ranks[1:-1]]], 1]


def _unit_roughness_curves(knots: Floats) -> Floats:
    """B-spline coefficients of cubic splines whose second derivatives are orthonormal.

    Integrating twice stays accurate where knots crowd; a roughness matrix, of order gap^-3,
    does not.
    """
    gaps = np.diff(knots)
    hat_products = np.diag(np.r_[gaps, 0] + np.r_[0, gaps]) / 3 + np.diag(gaps, 1) / 6
    hats = linalg.solve_triangular(linalg.cholesky(hat_products), np.eye(len(knots)))
    return BSpline(np.pad(knots, 1, mode="edge"), hats, 1).antiderivative(2).c[: len(knots) + 2]

"""The curve that the current sums give under a tuning."""

import math
from functools import cached_property, partial

import numpy as np

from fsgd._engines.cells.bins import Bins
from fsgd._engines.cells.buckets import Buckets
from fsgd._engines.cells.evidence import Evidence
from fsgd._engines.cells.levels import LevelErrors
from fsgd._engines.cells.prior import Points
from fsgd._engines.cells.replicas import Replicas, knot_normals
from fsgd._engines.cells.smoother import Curves, Smoother
from fsgd._engines.cells.table import BUCKETS
from fsgd._engines.cells.tuning import MOST_APART, Plan, Tuning
from fsgd._numerics.draws import Draws, Purpose
from fsgd._types import Floats, Indices

_EDGE_ALLOWANCE, _EDGE_REACH = 0.85, 0.25  # a share of the errors, and degrees of freedom
_ODDEST = 15  # a tied value's effect varies no more than a mean of so many rows for each it has
_FORGOTTEN = 16  # degrees of freedom away, a point has no influence to speak of
# Detail with this share of the noise's variance can pass unseen: until the curve's own squares, in
# noise variances, or else the rows, are about so many.
_HIDDEN_SHARE, _CLEAR_SQUARES, _CLEAR_ROWS = 0.1, 120, 1500


class Fit:
    """On a circle the points are repeated on both sides, until the ends no longer matter."""

    def __init__(self, evidence: Evidence, tuning: Tuning, plan: Plan, draws: Draws) -> None:
        self.evidence, self.tuning, self.plan, self.draws = evidence, tuning, plan, draws
        self.kind, self.readings = plan.kind, tuning.readings(evidence, plan.family)
        self.levels = tuning.noise.at(self.readings.plain.place)
        self.bins, self.smoother = self.readings.settle(self._smoothed, tuning=False)
        self.own_knots = self.smoother.own_knots

    def _smoothed(self, bins: Bins) -> Smoother:
        smoother, n = self.tuning.smoother(bins), len(bins.y)
        self.keys = np.arange(n)
        if self.kind == "circle":
            n_more = math.ceil(_FORGOTTEN / smoother.freedom * n)
            turns, self.keys = np.divmod(np.arange(-n_more, n + n_more), n)
            place, y, variance, tied = (part[self.keys] for part in smoother.points[:4])
            points = Points(place + turns, y, variance, tied)
            smoother = Smoother(points, self.tuning.prior, slice(n_more, n_more + n))
        # Spikes and jumps would undo the stiffness that was asked for.
        if self.plan.smoothing <= 1 and smoother.may_have_outliers():
            smoother.admit_outliers(self._doubts(bins)[self.keys], self.kind != "category")
        return smoother

    @cached_property
    def freedom(self) -> float:
        return float(self.smoother.leverage[self.own_knots].sum())

    @cached_property
    def hidden(self) -> float:
        """How many times larger the errors are if a faint curve has been taken for a smooth one."""
        if self.kind == "category":
            return 1.0
        knots, n_rows = self.own_knots, max(self.degrees_of_freedom(), 0)
        fitted, precision = self.smoother.fitted[knots], 1 / self.smoother.points.variance[knots]
        squares = precision @ (fitted - np.average(fitted, weights=precision)) ** 2
        clearness = math.hypot(1, squares / _CLEAR_SQUARES, n_rows / _CLEAR_ROWS)
        return math.hypot(1, math.sqrt(_HIDDEN_SHARE * n_rows / self.freedom) / clearness)

    @cached_property
    def buckets(self) -> Buckets | None:
        grouped = self.evidence.is_grouped
        return Buckets.of(self.readings, self.tuning.reach) if grouped else None

    @property
    def slope_width(self) -> float:
        """In places: about the span of the finest detail that the fit shows."""
        low, high = np.quantile(self.bins.place, [0.25, 0.75])
        return float(4 * (high - low) or 1.0) / self.freedom

    def has_outgrown_tuning(self) -> bool:
        """Whether the rows since the tuning have doubled the residuals that it would expect.

        Or whether they have brought many tied values that its bins do not keep apart.
        """
        smoother, noise, bins = self.smoother, self.tuning.noise, self.bins
        if self.tuning.reach and 1.02 * len(bins.y) + 2 < bins.n_cells.sum() <= MOST_APART:
            return True
        between = smoother.curve.pulls[0] @ (smoother.points.y - smoother.curve.level[0])
        within = np.sum(bins.vv / self.levels - bins.uv * bins.slope / self.levels)
        slack = 10 * noise.scatter
        return bool(between > 2 * len(self.keys) + slack or within > 2 * bins.n_rows.sum() + slack)

    def evaluate(self, x: Floats, slope: bool, replicas: bool) -> tuple[Floats, Floats]:
        tuning = self.tuning
        place, unit = tuning.axis.places(x), tuning.y_unit * (tuning.axis.scale if slope else 1)
        fitted = self._read(self.smoother.curve, place, slope)[0][:, 0]
        estimate = unit * fitted if slope else tuning.y_centre + unit * fitted
        if not (replicas and self.draws.n_replicas):
            return estimate, np.empty((len(x), 0))
        slack = 0.0 if slope else tuning.unresolved + self.readings.slack(fitted)
        if self.kind == "category":
            deviations = self._level_errors(x)
            if np.any(slack):
                normals = self.draws.normals(Purpose.MISSED, x.astype(np.intp))
                deviations += np.sqrt(np.reshape(slack, (-1, 1))) * normals
            return estimate, unit * deviations
        values, below, unknown = self._replicas.deviations(
            partial(self._read, place=place, slope=slope)
        )
        unknown[3] += slack + (self._oddity(place, unknown[2]) if tuning.reach and not slope else 0)
        deviations = self._replicas.completed(values, below, unknown)
        if self.kind == "line":
            deviations *= np.interp(place, self.bins.place, self._edge_factors)[:, None]
        return estimate, unit * deviations

    def _oddity(self, place: Floats, unseen: Floats) -> Floats:
        """Further own variance: the rarer a tied value is beside others, the odder it may be."""
        rows, noise = self.bins.n_rows, self.tuning.noise
        counts = np.append(rows / self.bins.n_cells, 0) + 1  # the last is for an unseen value
        rarity = np.maximum(self._shares @ counts[:-1] / counts - 1, 0)
        row = self.levels * self.bins.inflation / noise.mean_weight
        most = np.append(row, self._shares @ row) / (_ODDEST * counts)
        variance = np.minimum(self.tuning.possible_own * rarity, most)
        left = variance[:-1] * (1 - self.smoother.leverage[self.own_knots]) ** 2
        return unseen * variance[-1] + (1 - unseen) * np.interp(place, self.bins.place, left)

    @cached_property
    def _edge_factors(self) -> Floats:
        """At an end the fit extrapolates, and smoothing it again cannot show its bias."""
        leverage = self.smoother.leverage
        inside = np.cumsum(leverage) - leverage / 2  # degrees of freedom from the first end
        near = np.exp(-np.minimum(inside, self.freedom - inside) / _EDGE_REACH)
        return 1 + _EDGE_ALLOWANCE * near * (1 - leverage)

    @cached_property
    def mean(self) -> tuple[float, Floats]:
        """Of the curve over the rows, and of each replica's deviation."""
        unit, fitted = self.tuning.y_unit, self.smoother.fitted[self.own_knots]
        estimate = self.tuning.y_centre + unit * float(self._shares @ fitted)
        if not self.draws.n_replicas:
            return estimate, np.empty(0)
        if self.kind == "category":
            return estimate, unit * self._level_errors.mean
        read = partial(self._read, place=self.bins.place, slope=False)
        return estimate, unit * np.einsum(
            "i,ij->j", self._shares, self._replicas.deviations(read)[0]
        )

    @property
    def _shares(self) -> Floats:
        return self.bins.n_rows / self.bins.n_rows.sum()

    @property
    def findings(self) -> list[str]:
        return ["unresolved"] * bool(self.tuning.unresolved)

    def predict(self, X: Floats) -> Floats:
        return self.evaluate(X[:, 0], False, False)[0]

    def noise_level(self, X: Floats, weights: Floats | None) -> Floats:
        x, noise, tuning = X[:, 0], self.tuning.noise, self.tuning
        weight = noise.mean_weight if weights is None else self.evidence.scaled_weights(weights)
        return tuning.y_unit * np.sqrt(noise.at(tuning.axis.places(x)) * noise.of_rows(weight))

    def degrees_of_freedom(self) -> float:
        """Of the noise's variance. Heavy tails and groups make rows count for less."""
        n_rows = self.bins.n_rows.sum() / self.tuning.design_effect
        freedom = (n_rows - self.freedom) * 2 / self.tuning.noise.scatter
        if self.tuning.noise.known:  # only a quantile's density is then in doubt
            freedom = max(freedom, 30)
        if self.buckets is not None:  # the curve at a point draws on about three stretches
            freedom = min(freedom, self.buckets.effective_count(self.freedom / 3))
        return float(freedom)

    def _read(self, curves: Curves, place: Floats, slope: bool) -> tuple[Floats, Indices, Floats]:
        if slope:
            return self.smoother.slopes(curves, place, self.slope_width)
        return self.smoother.values(curves, place, self.tuning.reach)

    def _doubts(self, bins: Bins) -> Floats:
        """For each bin, the variance that a few odd rows would add to its mean."""
        noise = self.tuning.noise
        ratios = noise.squares(bins) / np.maximum(bins.n_free, 1) / self.levels
        seen = np.where(bins.n_rows >= 3, np.maximum(ratios - 1, 0), 0)
        unseen = 4 * (noise.scatter - 2) / bins.n_rows
        return (seen + unseen) * self.levels * noise.of_means(bins)

    def _seen_levels(self) -> Floats:
        """The noise for the replicas.

        The tuned level is coarse under heavy tails. So it is raised where the rows that one degree
        of freedom draws on show more, but never lowered: they may have missed the tail.
        """
        noise, bins = self.tuning.noise, self.bins
        if noise.known or self.kind == "category" or not noise.is_heavy:
            return self.levels
        at = np.cumsum(self.smoother.leverage[self.own_knots])
        first, last = np.searchsorted(at, [at - 0.75, at + 0.75])
        squares, n_free = noise.all_squares(bins, self.smoother)
        sums = np.pad(np.cumsum([squares / self.levels, n_free], axis=1), [(0, 0), (1, 0)])
        squares, n_free = sums[:, last] - sums[:, first]
        return self.levels * np.maximum((squares + 1) / (n_free + 1), 1)

    def _noise_sd(self) -> Floats:
        return np.sqrt(self._seen_levels() * self.tuning.noise.of_means(self.bins))

    def _bucket_draws(self) -> Floats:
        return self.draws.multipliers(np.arange(BUCKETS, dtype=np.uint64)) - 1

    @cached_property
    def _level_errors(self) -> LevelErrors:
        sd, shared = self._noise_sd(), None
        if self.buckets is not None:
            weights, left = self.buckets.shared(self.smoother, self.freedom)
            sd, shared = sd * left, (weights, self._bucket_draws())
        own = self.tuning.possible_own
        return LevelErrors(self.smoother, own, sd, shared, self._shares, self.draws)

    @cached_property
    def _replicas(self) -> Replicas:
        sd, draws = self._noise_sd(), self.draws
        noise: Floats = sd[:, None] * knot_normals(draws, len(sd), self.tuning.prior)[: len(sd), -1]
        if self.buckets is not None:
            multipliers = np.zeros((BUCKETS, noise.shape[1]))
            multipliers[:, : draws.n_replicas] = self._bucket_draws()
            noise = self.buckets.noise(self.smoother, self.freedom, noise, multipliers)
        if self.kind == "circle":
            noise = noise[self.keys]
        return Replicas.of(self.smoother, self.tuning, noise, self.keys, draws)

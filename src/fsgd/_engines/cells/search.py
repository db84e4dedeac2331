"""The prior that the points make most likely, found by scoring whole grids of priors at once.

The search is in the logarithms of each part's rate and of its size. A size is roughly the degrees
of freedom that the part would get alone, so it hardly depends on the rate.
"""

import copy
import math
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fsgd import _cell_core as _core
from fsgd._engines.cells.prior import Points, Prior, Warp
from fsgd._engines.cells.smoother import Smoother
from fsgd._tuning import warps
from fsgd._tuning.scales import TAIL_SHARES, long_tail_bend
from fsgd._types import Floats

SMOOTH, SMOOTH_RATE, ROUGH, ROUGH_RATE, OWN = range(5)
_ABSENT = -np.inf
_LONGEST = 64.0  # in spans of the places
_MOST_SIGNAL = 1e12  # in variances of a typical point; beyond it rounding error rivals the noise
_NUDGE = 0.05  # of the variances' logarithm, for the derivative that gives the degrees of freedom
_NUDGED = np.exp([-_NUDGE, 0.0, 0.0, 0.0, 0.0])[:, None]

# The prior on the priors, in log likelihood. A fit that is too smooth loses coverage, and one that
# is too rough only loses some accuracy, so each of these leans towards roughness.
_TASTE = 1.0  # for each e-fold of degrees of freedom
_LEAST_FREEDOM = (1.5, 3.5)  # beside the level: under a plain trend, and with no sign of one
_PLAIN_TREND = 100.0  # its squares, in noise variances
# Under a link a degree of freedom costs an error of fixed size, which few events cannot afford. So
# the taste and the floor fade below this much information.
_FEW_EVENTS = 100.0
_FIRMNESS = 300.0  # of the bounds on the degrees of freedom
_ROUGH_PRICE = 2.0  # its two parameters


class Trial(NamedTuple):
    score: float
    logs: Floats
    warp: Warp
    freedom: float
    factor: float  # of the points' variances
    rough_chance: float = 1.0


@cache
def _stencil(axes: tuple[int, ...], reach: int) -> Floats:
    moves = np.zeros((5, (2 * reach + 1) ** len(axes)))
    steps = sorted(range(-reach, reach + 1), key=abs)  # a tie goes to the point that stays
    moves[list(axes)] = np.transpose(list(product(steps, repeat=len(axes))))
    return moves


class Search:
    def __init__(self, points: Points, order: int, n_rows: Floats, counted: bool) -> None:
        self.points, self.order = points, order
        self.low, self.high = bulk(points.place)
        self.span = self.high - self.low or 1.0
        self.precision = float(np.sum(1 / points.variance))
        self.count = n = float(np.minimum(n_rows, 1).sum())  # a faded point is less than one
        self.most = max(min(0.6 * (n_rows.sum() - 1), n), 1e-3)
        mean = np.sum(points.y / points.variance) / self.precision
        trend = max(np.sum((points.y - mean) ** 2 / points.variance) - n, 0)
        self.lean = 1 / (1 + (counted * _FEW_EVENTS / max(self.precision, 1e-9)) ** 2)
        spare = self.lean * np.ptp(_LEAST_FREEDOM) / (1 + (trend / _PLAIN_TREND) ** 2)
        least = _LEAST_FREEDOM[0] + spare
        self.least = min(least, 0.6 * (n - 1), self.most)
        self.rates = math.log(1 / _LONGEST), math.log(4 * len(points.y))
        self._knots: dict[Warp, Floats] = {}

    def on(self, points: Points) -> "Search":
        """A search of other readings at the same places, in which trials mean the same."""
        search = copy.copy(self)
        search.points, search._knots = points, {}
        return search

    def values(self, logs: Floats) -> Floats:
        """The core's priors."""
        values = np.exp(logs)
        for size, order in ((SMOOTH, self.order), (ROUGH, 1)):
            # A strong part has about span / pi degrees of freedom for each unit of frequency at
            # which its spectrum exceeds the noise's. A weak one has its variance over the noise's.
            cutoff = np.pi * values[size] / values[size + 1]
            values[size] *= 1 + cutoff ** (2 * order - 1) / 2
            values[size + 1] /= self.span
        values[::2] = np.minimum(values[::2], _MOST_SIGNAL * len(self.points.y)) / self.precision
        return values

    def prior(self, trial: Trial) -> Prior:
        smooth, rate, rough, rough_rate, own = self.values(trial.logs[:, None])[:, 0].tolist()
        prior = Prior(self.order, smooth, rate, trial.rough_chance * rough, rough_rate, own)
        return replace(prior, warp=trial.warp).amplified(trial.factor)

    def smoother(self, trial: Trial) -> Smoother:
        points = self.points._replace(variance=self.points.variance * trial.factor)
        return Smoother(points, self.prior(trial))

    def scores(self, logs: Floats, warp: Warp) -> tuple[Floats, Floats, Floats]:
        """Each column's log posterior, degrees of freedom, and factor of the variances."""
        points, values = self.points, self.values(logs)
        if warp not in self._knots:
            self._knots[warp] = points.knots(warp)
        priors = np.concatenate([values, values * _NUDGED], axis=1)
        both = _core.likelihoods(self.order, self._knots[warp], points.y, priors)
        (log_det, lower_log_det), (squares, _) = both.reshape(2, 2, -1)
        freedom = np.maximum((log_det - lower_log_det) / _NUDGE, 1e-9)
        if math.isinf(points.n_free):
            factor, cost = np.ones(len(squares)), squares
        else:
            n_free = max(self.count - 1 + points.n_free, 1e-9)
            factor = np.maximum((squares + points.squares) / n_free, 1e-12)
            cost = n_free * np.log(factor)
        outside = np.log(np.maximum(np.maximum(self.least / freedom, freedom / self.most), 1))
        score = self.lean * _TASTE * np.log1p(freedom) - _FIRMNESS * outside**2
        score -= (cost + log_det) / 2
        return np.fmax(score, -1e300), freedom, factor

    def best(self, logs: Floats, warp: Warp) -> Trial:
        logs[1::2] = np.minimum(np.maximum(logs[1::2], self.rates[0]), self.rates[1])
        scores, freedom, factor = self.scores(logs, warp)
        # Rounded, so that rounding error cannot decide between equals.
        k = int(np.argmax(scores >= scores.max() - 1e-4))
        return Trial(float(scores[k]), logs[:, k], warp, float(freedom[k]), float(factor[k]))

    def climb(self, logs: Floats, warp: Warp, steps: Floats, n_halvings: int) -> Trial:
        """Move to the best neighbour while there is one, and then look closer."""
        axes = tuple(np.flatnonzero(steps).tolist())
        moves, n_moves = _stencil(axes, 1) * steps[:, None], 0
        while True:
            trial = self.best(logs[:, None] + moves, warp)
            settled = (trial.logs == logs).all() or n_moves >= 6
            logs, n_moves = trial.logs, n_moves + 1
            if settled:
                if not n_halvings:
                    return trial
                moves, n_halvings, n_moves = moves / 2, n_halvings - 1, 0

    def grid(self, logs: Floats, **axes: Floats) -> Floats:
        names = {"smooth": 0, "smooth_rate": 1, "rough": 2, "rough_rate": 3, "own": 4}
        columns = np.empty((5, *map(len, axes.values())))
        columns.T[:] = logs
        for name, values in zip(axes, np.ix_(*axes.values()), strict=True):
            columns[names[name]] = values
        return columns.reshape(5, -1)

    def sizes(self, step: float) -> Floats:
        return np.arange(0.5, math.log(len(self.points.y)) + 1, step)

    def first_guess(self) -> Trial:
        """The smooth part alone, on a coarse grid."""
        start = np.array([0, 0, _ABSENT, 0, _ABSENT])
        rates = np.arange(-1.0, self.rates[1], 1.5)
        return self.best(self.grid(start, smooth=self.sizes(0.7), smooth_rate=rates), Warp())

    def smooth_only(self, start: Trial, n_halvings: int = 2) -> Trial:
        return self.climb(start.logs, start.warp, np.array([0.3, 1.0, 0, 0, 0]), n_halvings)

    def with_rough(self, smooth: Trial) -> Trial:
        """A rough part that may be there gets its size times the chance that it is."""
        # The smooth part may have been straining to follow what is rough, so it may now relax.
        relaxed = smooth.logs - [0.4, 0.7, 0, 0, 0]
        starts = [smooth.logs, relaxed, np.append([1.0, 0], smooth.logs[ROUGH:])]
        rates = np.arange(1.0, self.rates[1] + 1, 2.0)
        grids = [self.grid(logs, rough=self.sizes(1.0) + 0.5, rough_rate=rates) for logs in starts]
        trial = self.best(np.hstack(grids), smooth.warp)
        if trial.score < smooth.score - 1:
            return smooth
        own = 0.5 * np.isfinite(smooth.logs[OWN])
        for scale in (1.0, 0.5):
            for steps in ([0.3, 0, 0.3, 0, own], [0.3, 1, 0, 0, 0], [0, 0, 0.2, 1, 0]):
                trial = self.climb(trial.logs, trial.warp, scale * np.array(steps), 0)
        gain = trial.score - smooth.score
        if gain > _ROUGH_PRICE:
            return trial
        if gain < _ROUGH_PRICE / 4:
            return smooth
        logs = np.append(smooth.logs[:ROUGH], trial.logs[ROUGH:])
        return trial._replace(logs=logs, rough_chance=1 / (1 + math.exp(_ROUGH_PRICE - gain)))

    def with_own(self, smooth: Trial) -> Trial:
        rates = np.arange(-1.0, self.rates[1], 1.5)
        own = np.arange(0.0, math.log(len(self.points.y)) + 8, 2)
        grid = self.grid(smooth.logs, smooth=self.sizes(0.7), smooth_rate=rates, own=own)
        trial = self.best(grid, smooth.warp)
        return self.climb(trial.logs, trial.warp, np.array([0.3, 1, 0, 0, 1]), 2)

    def own_only(self) -> Trial:
        own = np.arange(-2.0, math.log(_MOST_SIGNAL * len(self.points.y)))
        return self.best(self.grid(np.array([_ABSENT, 0, _ABSENT, 0, 0]), own=own), Warp())

    def with_mean(self, trial: Trial, size: int) -> Trial:
        """With a part's posterior mean variance, under a flat prior on its square root."""
        logs = np.repeat(trial.logs[:, None], 24, axis=1)
        offsets = np.linspace(-1, 1, 24)
        reach = 4.5 if size == OWN else 2.5  # a rough part's variance goes as its size squared
        middle = trial.logs[size] if np.isfinite(trial.logs[size]) else math.log1p(trial.freedom)
        logs[size] = max(middle, 1.0) + reach * offsets * np.abs(offsets)
        scores, _, _ = self.scores(logs, trial.warp)
        variances = self.values(logs)[size]
        weights = np.exp(scores - scores.max()) * np.gradient(np.sqrt(variances)) + 1e-300
        logs[size, 0] = np.interp(np.average(variances, weights=weights), variances, logs[size])
        return self.best(logs[:, :1], trial.warp)

    def with_warps(self, plain: Trial, fitted: Floats) -> Trial:
        """Try stretching the range where the rows crowd, and where the curve bends most."""
        place, low, high = self.points.place, self.low, self.high
        if len(place) < 20 or low == high:
            return plain
        steps = np.array([0.3, 1.0, 0, 0, 0.5 * np.isfinite(plain.logs[OWN])])
        best, needed = plain, plain.score + warps.EDGE_PRICE
        if (warp := _for_long_tails(place, self.points.variance, low, high)) is not None:
            trial = self.climb(plain.logs, warp, steps, 1)
            if trial.score > needed:
                best, needed = trial, trial.score
        knot, previous = warps.sharpest_bend(place, fitted, low, high), plain
        if low < knot < high:
            needed = max(needed, plain.score + warps.INNER_PRICE)
        for share in warps.WIDTHS:
            warp = Warp.about(knot, share * self.span, low, high)
            trial = self.climb(previous.logs, warp, steps, 1)
            if trial.score > needed:
                best, needed = trial, trial.score
            if trial.score < previous.score + 1:
                break
            previous = trial
        return best if best is plain else self.climb(best.logs, best.warp, steps / 4, 0)


def bulk(place: Floats) -> tuple[float, float]:
    """The range of sorted places, leaving out those far from the rest."""
    low, high = place[len(place) // 10], place[-1 - len(place) // 10]
    near = place[(place >= 2 * low - high) & (place <= 2 * high - low)]
    return float(near[0]), float(near[-1])


def _for_long_tails(place: Floats, variance: Floats, low: float, high: float) -> Warp | None:
    shares = np.cumsum(1 / variance)
    bend = long_tail_bend(np.interp(shares[-1] * TAIL_SHARES, shares - 0.5 / variance, place))
    if bend is None:
        return None
    knot, width = bend
    return Warp.about(knot, max(width, 1e-9), low, high)

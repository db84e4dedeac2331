"""From the evidence to every choice that a fit needs: its bins, its noise and its prior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fsgd._engines.cells.bins import Axis, Bins
from fsgd._engines.cells.buckets import Buckets
from fsgd._engines.cells.evidence import Evidence
from fsgd._engines.cells.noise import THIN, Noise
from fsgd._engines.cells.prior import Points, Prior
from fsgd._engines.cells.quantiles import QuantileReadings
from fsgd._engines.cells.readings import LinkReadings, Readings
from fsgd._engines.cells.search import OWN, ROUGH, Search
from fsgd._engines.cells.smoother import Smoother
from fsgd._families import Family
from fsgd._families.quantile import Quantile
from fsgd._stored import Stored
from fsgd._types import Floats

_FEWEST_BINS, _MOST_BINS = 128, 4096
MOST_APART = 1024  # tied values that each get a bin, however smooth the curve
_BINS_PER_FREEDOM = 4  # with fewer, a bin's mean is not the curve at its middle
_HIDDEN = 1.0  # log likelihood
_LEAST_LEAN = 0.25  # the limits allow for what few events keep the fit from leaning towards
_ODD = 2.5  # standard errors; a thin bin's pull on the tuning is capped there, if tails are heavy


class Plan(NamedTuple):
    """What the user has fixed."""

    kind: str  # "line", "circle" or "category"
    order: int
    smoothing: float
    family: Family


@dataclass(frozen=True, eq=False)
class Tuning(Stored):
    n_rows: int
    axis: Axis
    y_centre: float  # these two are in the data's units
    y_unit: float
    noise: Noise
    prior: Prior
    reach: float  # of a tied value's own part; 0 if values are not tied
    possible_own: float = 0.0  # variances that the limits allow for, though the fit does not
    possible_rough: float = 0.0
    design_effect: float = 1.0
    unresolved: float = 0.0  # the variance of the curve about its line in a bin
    guess: Floats | None = None  # see `Readings`

    def readings(self, evidence: Evidence, family: Family) -> Readings:
        units = self.y_centre, self.y_unit
        result: Readings
        if isinstance(family, Quantile):
            result = QuantileReadings(evidence, self.axis, units, family)
        elif family.linear:
            result = Readings(evidence, self.axis, units, family)
        else:
            result = LinkReadings(evidence, self.axis, (0.0, 2.0**evidence.y_power), family)
        result.start(self.guess)
        return result

    def points(self, bins: Bins) -> Points:
        variance = self.noise.at(bins.place) * self.noise.of_means(bins) * self.design_effect
        return Points(bins.place, bins.y, variance, (self.reach > 0) / bins.n_cells)

    def smoother(self, bins: Bins) -> Smoother:
        return Smoother(self.points(bins), self.prior)


def tune(evidence: Evidence, plan: Plan) -> Tuning:
    axis = Axis.of(evidence.table) if plan.kind == "line" else Axis(0.0, 1.0)
    y_centre, y_unit = _units(evidence, axis, plan.family)
    cells = evidence.bins(axis, y_centre, y_unit)
    noise = Noise(cells.place[:1], np.ones(1), 1.0)
    reach = 0.5 if plan.kind == "category" else _reach(cells)
    draft = Tuning(evidence.n_rows, axis, y_centre, y_unit, noise, Prior(plan.order), reach)
    ladder = [axis] if plan.kind == "category" else _ladder(evidence, draft, cells, plan.family)
    for axis in ladder:
        draft = replace(draft, axis=axis)
        readings = draft.readings(evidence, plan.family)
        first_fit = partial(_first_fit, draft, plan=plan, least=readings.least_level)
        bins, first = readings.settle(first_fit, tuning=True)
        last = len(bins.y) >= len(cells.y) or axis.n_bins >= _MOST_BINS
        if last or first.freedom < len(bins.y) / _BINS_PER_FREEDOM:
            noise = readings.noise(bins, first, plan.kind != "category")
            tuning = _with_prior(replace(draft, noise=noise), bins, first, plan)
            if not plan.family.linear:  # the readings change with the detail that has come out
                bins, _ = readings.settle(tuning.smoother, tuning=True)
                first = first_fit(bins)
                noise = readings.noise(bins, first, plan.kind != "category")
                tuning = _with_prior(replace(draft, noise=noise), bins, first, plan)
            smoother = tuning.smoother(bins)
            if last or smoother.freedom < len(bins.y) / _BINS_PER_FREEDOM:
                break
        draft = replace(draft, guess=readings.guess)
    if plan.family.linear and axis.n_bins >= _MOST_BINS and _bends(bins, cells):
        spreads = [each.squares.sum() / each.n_free.sum() for each in (bins, cells)]
        tuning = replace(tuning, unresolved=(spreads[0] - spreads[1]) / tuning.noise.mean_weight)
    if evidence.is_grouped:
        effect = Buckets.of(readings, reach).design_effect(smoother)
        if effect > 1:
            tuning = _with_prior(replace(tuning, design_effect=effect), bins, first, plan)
    return replace(tuning, prior=tuning.prior.stretched(plan.smoothing), guess=readings.guess)


def _units(evidence: Evidence, axis: Axis, family: Family) -> tuple[float, float]:
    """The middle and the spread of the curve's scale. A constant y gets next to no spread."""
    if evidence.sketch is not None:
        y = np.sort(evidence.sketch.points[1])
        low, centre, high = y[(len(y) * np.array([0.1, 0.5, 0.9])).astype(int)].tolist()
        return centre, high - low or float(y[-1] - y[0]) or max(1e-12 * abs(centre), 1e-12)
    if not family.linear:
        return 0.0, 1.0
    table = evidence.table
    origin = float(table.used[0, 1])
    whole = replace(axis, edges=np.empty(0)).bins(table, origin, 1.0)
    centre = math.ldexp(origin + whole.y[0], evidence.y_power)
    unit = math.ldexp(math.sqrt(whole.vv[0] / whole.weight[0]), evidence.y_power)
    return centre, unit or (max(abs(centre), 1e-280) if centre else 1.0)


def _reach(cells: Bins) -> float:
    """A usual gap between values, if most rows share their value with others."""
    tied = (cells.uu == 0) & (cells.weight**2 > 1.001 * cells.weight2)
    if len(cells.y) < 2 or cells.n_rows[tied].sum() <= cells.n_rows.sum() / 2:
        return 0.0
    return 1.01 * float(np.quantile(np.diff(cells.place), 0.25))


def _ladder(evidence: Evidence, draft: Tuning, cells: Bins, family: Family) -> Iterator[Axis]:
    """Ever finer axes, from the first in whose bins the curve is straight."""
    n_bins, straight = _FEWEST_BINS, not family.linear  # the test is for least squares
    if draft.reach and len(cells.y) <= MOST_APART:
        n_bins = max(n_bins, 1 << (len(cells.y) - 1).bit_length())
    while n_bins < _MOST_BINS:
        axis = draft.axis.cut(cells, n_bins)
        if not straight:
            finer = draft.axis.cut(cells, min(4 * n_bins, _MOST_BINS))
            straight = not _bends(
                *(evidence.bins(a, draft.y_centre, draft.y_unit) for a in (axis, finer))
            )
        if straight:
            yield axis
        n_bins *= 2
    yield draft.axis.cut(cells, _MOST_BINS)


def _bends(coarse: Bins, fine: Bins) -> bool:
    """Whether finer bins explain more than chance would, by four standard errors of an F test."""
    n_free, n_spent = fine.n_free.sum(), coarse.n_free.sum() - fine.n_free.sum()
    if n_free < 30 or n_spent < 1:
        return False
    left = fine.squares.sum()
    limit = math.exp(4 * math.sqrt(2 / n_spent + 2 / n_free))
    return bool((coarse.squares.sum() - left) / n_spent > limit * left / n_free + 1e-24)


def _first_fit(tuning: Tuning, bins: Bins, plan: Plan, least: float) -> Smoother:
    """With even noise, and only the part that the feature is sure to have."""
    n_rows, n_free, squares = bins.n_rows.sum(), bins.n_free.sum(), bins.squares.sum()
    level = max(squares / n_free, 1e-12) if n_free >= 10 else float(bins.weight.sum() / n_rows)
    if least:  # the loss knows the noise, unless the rows show more
        level, n_free = max(level, least) if n_free >= 10 else least, math.inf
    points = tuning.points(bins)._replace(
        variance=level * bins.inflation / bins.weight, squares=squares / level, n_free=n_free
    )
    search = Search(points, plan.order, bins.n_rows, plan.family.counted)
    if plan.kind == "category":
        trial = search.own_only()
    else:
        trial = search.smooth_only(search.first_guess(), 0)
    return search.smoother(trial)


def _with_prior(tuning: Tuning, bins: Bins, first: Smoother, plan: Plan) -> Tuning:
    noise = tuning.noise
    levels = noise.at(bins.place)
    plain = tuning.points(bins)._replace(
        squares=float(np.sum(noise.squares(bins) / levels)), n_free=bins.n_free.sum()
    )
    if tuning.design_effect > 1 or noise.known:
        plain = plain._replace(n_free=math.inf)
    # If the loss knows the noise, large residuals are the signal: events, or rows beyond.
    discounts = 1.0 if noise.known else _discounts(bins, noise, first)
    points = plain._replace(variance=plain.variance * discounts)
    search = Search(points, plan.order, bins.n_rows, plan.family.counted)
    discounted = noise.is_heavy and not noise.known
    if plan.kind == "category":
        trial = search.own_only()
    else:
        trial = search.smooth_only(search.first_guess())
        if discounted:  # large errors may be the signal, as showers are in a dry climate
            whole = search.on(plain)
            hidden = whole.smooth_only(trial, 1)
            if hidden.score > whole.best(trial.logs[:, None].copy(), trial.warp).score + _HIDDEN:
                search, trial, discounted = whole, hidden, False
        if tuning.reach:
            trial = search.with_own(trial)
        if plan.kind == "line":
            trial = search.with_warps(trial, search.smoother(trial).fitted)
        trial = search.with_rough(trial)
    possible_own = possible_rough = 0.0
    if plan.kind != "category":
        possible_rough = search.prior(search.with_mean(trial, ROUGH)).rough
        possible_rough /= max(search.lean, _LEAST_LEAN)
    if tuning.reach:
        trial = search.with_mean(trial, OWN)._replace(rough_chance=trial.rough_chance)
        possible_own = search.prior(trial).own
    if discounted:  # the discounts hide some of each variance
        whole = search.on(plain)
        trial = trial._replace(factor=whole.best(trial.logs[:, None].copy(), trial.warp).factor)
        if tuning.reach:
            possible_own = max(possible_own, whole.prior(whole.with_mean(trial, OWN)).own)
    noise = replace(noise, variances=noise.variances * trial.factor)
    tuning = replace(tuning, possible_own=possible_own, possible_rough=possible_rough)
    return replace(tuning, noise=noise, prior=search.prior(trial))


def _discounts(bins: Bins, noise: Noise, first: Smoother) -> Floats:
    """Further variance for the bins whose mean is due to a few outliers."""
    ratios = noise.squares(bins) / np.maximum(bins.n_free, 1) / noise.at(bins.place)
    discounts = np.where(bins.n_rows >= 3, np.maximum(1 + noise.heaviness * (ratios - 1), 1), 1)
    if noise.is_heavy and (thin := bins.n_rows < THIN).any():
        variance = noise.at(bins.place) * noise.of_means(bins)
        scores = first.left_out / variance + ratios * bins.n_free
        discounts = np.maximum(discounts, thin * scores / _ODD**2)
    return discounts

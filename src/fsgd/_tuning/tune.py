"""From a sample of rows in random order to a `Recipe`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fsgd._input.rows import Rows
from fsgd._tuning import safeguards
from fsgd._tuning.form import Form
from fsgd._tuning.landmarks import low_rank
from fsgd._tuning.noise import Noise, design_effects
from fsgd._tuning.recipe import Recipe
from fsgd._tuning.response import Response
from fsgd._tuning.scales import Scale, Scales
from fsgd._tuning.search_many import affordable_rank, refit, search_many
from fsgd._tuning.search_one import search_one
from fsgd._tuning.spectrum import Amplitude, Flexibility, Sample, best_amplitude
from fsgd._types import Floats, Keys
from fsgd.kernels import Kernel

_ANCHORS = 512
_LEAST_NOISE = 1e-12  # variance, in squared ranges of y
_LEAST_FREEDOM = 5.0  # so that a faint signal is not declared flat
_TASTE = 1.0


class Plan(NamedTuple):
    """What the user has fixed."""

    kinds: Sequence[str]
    terms: Sequence[Sequence[int]]  # the features of each
    periods: Mapping[int, float]
    nu: float
    smoothing: float
    kernel: Kernel | None
    counted: bool = False  # whether a row's variance is at least one over its weight


class Tuned(NamedTuple):
    form: Form
    fit: Amplitude
    sample: Sample  # with the weights that the fit used

    @property
    def residuals(self) -> Floats:
        return self.sample.y - self.fit.fitted

    @property
    def slack(self) -> Floats:
        """The share of each row's noise variance that is left in its residual."""
        return np.maximum(1 - self.fit.leverage, 1e-3)


def tune(
    rows: Rows, response: Response, plan: Plan, drifting: Sequence[int], n_threads: int
) -> Recipe:
    least = plan.counted and 1 / (response.mean_weight * response.scale**2)
    sample = Sample(rows.X, response.tamed(rows.y), response.weights(rows), len(rows) - 1, 0, least)
    search = _Search(plan, _first_form(rows.X, plan), bool(drifting), n_threads)
    if rows.keys is None:
        tuned, effect = search.afresh(sample), 1.0
    else:
        tuned, effect = search.with_groups(sample, rows.keys)

    U = tuned.form.scales(rows.X)
    noise = Noise.even(tuned.form.scales, U)
    if tuned.fit.variance > 1.1 * least:  # or the family has said all there is of the noise
        noise = noise.fitted(U, sample.weights * tuned.residuals**2 / tuned.slack)
    if noise.uneven:
        weights = tuned.sample.weights * noise.precision(U)
        tuned = search.again(tuned.form, tuned.sample._replace(weights=weights))
        # The bins are quantiles, so only their edges move if the scales have changed.
        U = tuned.form.scales(rows.X)
        noise = replace(noise, edges=Noise.even(tuned.form.scales, U).edges)
    worst = 1.0
    if rows.keys is not None:
        worst = design_effects(U, tuned.sample.weights * tuned.residuals, rows.keys)[1]

    unit = 1.0 if response.constant else max(tuned.fit.variance, _LEAST_NOISE)
    variance = max(float(np.var(sample.y)) / unit, 1.0)
    form = tuned.form.stretched(plan.smoothing)
    summands = list(safeguards.summands(form, variance, drifting))
    if plan.kernel is not None:
        amplitude = tuned.fit.value / plan.smoothing**5  # what longer length scales would do
        summands.insert(0, (amplitude * plan.kernel, tuple(range(len(plan.kinds)))))
    return Recipe(
        form, summands, replace(response, scale=response.scale * unit**0.5), noise, effect, worst,
        tuned.fit.freedom + 1, len(rows), _anchors(rows.X),
    )  # fmt: skip


def _first_form(X: Floats, plan: Plan) -> Form:
    if plan.kernel is not None:  # which is in the data's units
        return Form(Scales((Scale(),) * X.shape[1]), (), plan.nu)
    return Form.of(Scales.of(X, plan.kinds, plan.periods), plan.terms, plan.nu)


def _anchors(X: Floats) -> Floats:
    places = (2 * np.arange(_ANCHORS) + 1) * len(X) // (2 * _ANCHORS)
    return np.random.default_rng(0).permuted(np.sort(X, axis=0)[places], axis=0)


def _flexibility(n_free: float) -> Flexibility:
    most = max(0.6 * n_free, 1e-3)
    return Flexibility(least=min(_LEAST_FREEDOM, most), most=most, taste=_TASTE)


class _Search(NamedTuple):
    plan: Plan
    first: Form
    drifts: bool
    n_threads: int

    @property
    def _has_one_axis(self) -> bool:
        terms = self.first.terms
        return len(terms) == len(terms[0].features) == 1 and not self.first.is_levels(terms[0])

    def afresh(self, sample: Sample) -> Tuned:
        prior = _flexibility(sample.n_free)
        if self.plan.kernel is not None:
            self.plan.kernel._check_points(sample.X)
            rank = affordable_rank(len(sample.y))
            basis = low_rank(self.plan.kernel, sample.X, 0.0, rank, self.n_threads)
            return Tuned(self.first, best_amplitude(basis, sample, prior), sample)
        if not self.first.terms:
            share = sample.weights / sample.weights.sum()
            mean = np.full(len(share), share @ sample.y)
            variance = sample.weights @ (sample.y - mean) ** 2 / max(sample.n_free, 1e-9)
            return Tuned(self.first, Amplitude(0.0, 0.0, variance, 0.0, mean, share), sample)
        if self._has_one_axis:
            return Tuned(*search_one(self.first, sample, prior, self.drifts), sample)
        return Tuned(*search_many(self.first, sample, prior, self.n_threads), sample)

    def again(self, form: Form, sample: Sample) -> Tuned:
        """For new weights. Only a cheap search is repeated in full."""
        if not form.terms or self._has_one_axis:
            return self.afresh(sample)
        return Tuned(*refit(form, sample, _flexibility(sample.n_free), self.n_threads), sample)

    def with_groups(self, sample: Sample, keys: Keys) -> tuple[Tuned, float]:
        """Discount the rows by their design effect, lest the curve follow what groups share.

        A curve that does follow it leaves residuals that hide it, so the first guess is from y.
        """
        U = self.first.scales(sample.X)
        residuals = sample.y - np.average(sample.y, weights=sample.weights)
        effect = 0.0
        for _ in range(3):
            measured = design_effects(U, sample.weights * residuals, keys)[0]
            if 0.75 * effect < measured < 1.33 * effect:
                break
            effect = measured
            weights, n_free = sample.weights / effect, sample.n_free / effect
            tuned = self.afresh(sample._replace(weights=weights, n_free=n_free))
            residuals = tuned.residuals
        return tuned, effect

"""A tuned recipe, the chains that run under it, and their errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd import _runtime
from fsgd._checks import errors as checks
from fsgd._engines.options import StreamSettings
from fsgd._engines.sgd.anchor import Anchor, Sum
from fsgd._engines.sgd.ledger import Ledger
from fsgd._engines.sgd.whitened import WhitenedEngine
from fsgd._families import Family
from fsgd._input.rows import Rows
from fsgd._input.schema import Schema
from fsgd._numerics.draws import Draws
from fsgd._numerics.probes import Value
from fsgd._stored import Stored
from fsgd._tuning import pilot
from fsgd._tuning.landmarks import low_rank
from fsgd._tuning.recipe import Recipe
from fsgd._tuning.response import MOST_SKIPPED, Response
from fsgd._tuning.tune import Plan, tune
from fsgd._types import Floats, Indices

_SURELY_SORTED = 2000  # fewer rows may be one turn of a daily cycle
_WIDEST = 2.0  # standard error on a link's scale, with no events at all


@dataclass(eq=False)
class Fit(Stored):
    recipe: Recipe
    engine: WhitenedEngine
    ledger: Ledger
    n_skipped: int = 0
    anchor: Anchor | None = None  # under any loss but least squares; rows must then be its own

    @classmethod
    def tuned_on(
        cls,
        rows: Rows,
        arrival: Indices | None,
        plan: Plan,
        draws: Draws,
        max_rank: int,
        n_threads: int,
    ) -> Self:
        """Tune on shuffled rows, and learn them. `arrival` restores their order, if it counts."""
        response = Response.of(rows)
        wild = response.is_wild(rows.y)
        order = np.arange(len(rows)) if arrival is None else arrival
        shifts = checks.shifts_between_halves(rows.X[order]) * (np.array(plan.kinds) != "category")
        shifts[list(plan.periods)] = 0
        drifting = np.flatnonzero(shifts > checks.SLIGHT_SHIFT).tolist()
        tame = rows[~wild]
        recipe = tune(tame, response, plan, drifting, n_threads)

        prepared = recipe.prepared(tame)
        engine, errors = _started(recipe, prepared, draws, max_rank, n_threads)
        while (done := engine.n_rows) < len(prepared):
            part = slice(done, done + engine.rows_per_call())
            engine.learn(prepared[part], 0.0, n_threads, errors[part])
        errors[:, 1] *= recipe.design_effect
        fit = cls(recipe, engine, Ledger.empty(recipe.noise.edges))
        if shifts.max() > checks.WIDE_SHIFT and len(rows) >= _SURELY_SORTED:
            fit.ledger.find("sorted")
        order = (np.cumsum(~wild) - 1)[order[~wild[order]]]
        fit.ledger.enter(prepared.X[order], errors[order], recipe, rows.keys is not None)
        while fit.n_rows < len(rows):
            fit.learn(rows[wild][fit.n_rows - len(prepared) :], n_threads)
        return fit

    @property
    def n_rows(self) -> int:
        return self.engine.n_rows

    def snapshot(self) -> Self:
        return replace(self, engine=self.engine.snapshot(), ledger=self.ledger.snapshot())

    def learn(self, rows: Rows, n_threads: int) -> int:
        """Take the first of `rows`, and say how many."""
        recipe, before = self.recipe, self.n_rows
        prepared, errors = recipe.prepared(rows), np.empty((len(rows), 2))
        wild = np.flatnonzero(recipe.response.is_wild(rows.y))
        wild = wild[: max(MOST_SKIPPED - self.n_skipped, 0)]
        prepared.weights_or_ones()[wild] = 0
        self.engine.learn(prepared, 0.0, n_threads, errors)
        taken = self.n_rows - before
        self.n_skipped += int(np.count_nonzero(wild < taken))
        errors[:taken, 1] *= recipe.design_effect
        if (new := recipe.has_new_level(prepared.X)) is not None:
            errors[new, 1] = 0  # the average takes long to forget its first guess at a new level
        self.ledger.enter(prepared.X[:taken], errors[:taken], recipe, rows.keys is not None)
        return taken

    def move_anchor(self) -> None:
        if self.anchor is not None:
            self.anchor = self.anchor.moved_to(
                Sum.of(self.recipe, self.engine), self.recipe.anchors
            )

    def evaluate(
        self, X: Floats, along: int | None, replicas: bool, n_threads: int
    ) -> tuple[Floats, Floats]:
        response = self.recipe.response
        if along is None:
            estimate, deviations = self.engine.query(self.recipe.value(X), replicas, n_threads)
            return response.centre + response.scale * estimate, response.scale * deviations
        probe, speeds = self.recipe.slope(X, along)
        estimate, deviations = self.engine.query(probe, replicas, n_threads)
        speeds = response.scale * speeds
        return speeds * estimate, speeds[:, None] * deviations

    def lacking_variance(
        self, eta: Floats, deviations: Floats, loss: Family, n_rows: float
    ) -> Floats:
        """Replicas see no noise where there are no events, nor between tied values of y."""
        assert self.anchor is not None
        if not loss.counted:
            return self.anchor.slack(eta)
        information = self.anchor.mean_weight * n_rows * loss.information(eta)
        least = 1 / (information / max(self.recipe.freedom / 2, 1) + 1 / _WIDEST**2)
        return np.maximum(least - np.mean(deviations**2, axis=1), 0)

    def effect(self, values: Floats, features: list[int], n_threads: int) -> tuple[Floats, Floats]:
        estimate, deviations = self.engine.query(
            self.recipe.effect(values, features), True, n_threads
        )
        return self.recipe.response.scale * estimate, self.recipe.response.scale * deviations

    def noise_level(self, X: Floats, weights: Floats | None) -> Floats:
        """What a z of 1 is at each point, in the units of y."""
        recipe, U = self.recipe, self.recipe.value(X).X
        variances = self.ledger.variance_factors(recipe, U) / recipe.noise.precision(U)
        if weights is not None:
            variances /= weights / recipe.response.mean_weight
        return recipe.response.scale * np.sqrt(variances)

    def audit(self, rows: Rows, n_threads: int) -> None:
        """Look for correlation between neighbouring rows that were learnt in another order."""
        prepared = self.recipe.prepared(rows[~self.recipe.response.is_wild(rows.y)])
        fitted, _ = self.engine.query(Value(self.recipe.kernel, prepared.X), False, n_threads)
        z = (prepared.y - fitted) * np.sqrt(prepared.weights_or_ones())
        if checks.Neighbours.of(z - z.mean()).are_correlated:
            self.ledger.find("dependent")

    def cap_costs_accuracy(self) -> bool:
        # Both are squared errors summed over rows: from what the basis misses, and from noise.
        return bool(self.engine.missed > max(self.engine.rank, 2 * self.recipe.freedom) / 2)


def anchor_for(
    rows: Rows, settings: StreamSettings, schema: Schema, n_threads: int
) -> Anchor | None:
    """From shuffled rows. Least squares needs none."""
    if settings.loss.linear:
        return None
    plan, draws = settings.plan(schema), Draws(0, 0, settings.multipliers)

    def fitted(working: Rows) -> tuple[Recipe, WhitenedEngine]:
        fit = Fit.tuned_on(working, None, plan, draws, settings.max_rank, n_threads)
        return fit.recipe, fit.engine

    with _runtime.serial_blas():
        return Anchor.found(rows, settings.loss, fitted)


def landmark_tolerance(recipe: Recipe) -> float:
    return max(1.0, 0.15 * recipe.freedom)


def _started(
    recipe: Recipe, rows: Rows, draws: Draws, max_rank: int, n_threads: int
) -> tuple[WhitenedEngine, Floats]:
    """Chains that have learnt the first of `rows` as their pilot, on a basis that suits all.

    Also gives room for each row's error and its precision. The pilot's are filled in.
    """
    tolerance, weights = landmark_tolerance(recipe), rows.weights_or_ones()
    basis = low_rank(recipe.kernel, rows.X, tolerance / (len(rows) * weights), max_rank, n_threads)
    first = slice(max(500, len(rows) // 2, int(30 * recipe.freedom)))
    root = np.sqrt(weights / (1 + weights * basis.missed))[first]
    head = rows[first]
    evidence, residuals, leverage = pilot.gather(
        basis.features[:, first] * root, head.y * root, head.keys, draws
    )
    errors, slack = np.empty((len(rows), 2)), np.maximum(1 - leverage, 1e-3)
    errors[first] = np.column_stack([residuals / (root * slack), root**2 * slack])  # left out
    engine = WhitenedEngine.started(
        recipe.kernel, draws, basis.landmarks, basis.factor, pilot.solve(evidence, draws), head,
        tolerance=tolerance, max_rank=max_rank,
    )  # fmt: skip
    engine.missed = engine.capped * float(weights[first] @ basis.missed[first])
    return engine, errors

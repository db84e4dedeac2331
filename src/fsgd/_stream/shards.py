"""The second pass over shards of the data, in which all rows together form the pilot.

On a fixed basis a pilot needs only sums over rows. So shards may have any size, content and
order, and their sums add up to those of the whole.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fsgd import _core, _runtime
from fsgd._engines.draws import Draws
from fsgd._engines.triangular import solve_lower, whitener_of
from fsgd._engines.whitened import WhitenedEngine
from fsgd._input.rows import Rows, join
from fsgd._stream.fit import Fit, landmark_tolerance
from fsgd._stream.groups import Groups
from fsgd._stream.ledger import Ledger
from fsgd._stream.settings import StreamSettings
from fsgd._stream.survey import Survey
from fsgd._tuning import pilot
from fsgd._tuning.landmarks import low_rank
from fsgd._tuning.recipe import Recipe
from fsgd._tuning.response import Response
from fsgd._tuning.tune import tune
from fsgd._types import Floats

_BLOCK = 1024  # rows whose features stay in cache


@dataclass
class Sums:
    evidence: pilot.Evidence
    ledger: Ledger
    groups: Groups
    n_skipped: int
    missed: float

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.evidence + other.evidence,
            self.ledger.merged(other.ledger),
            self.groups.merged(other.groups),
            self.n_skipped + other.n_skipped,
            self.missed + other.missed,
        )


@dataclass
class Blueprint:
    """What every shard needs: the recipe, the basis, and a first fit to take residuals from."""

    recipe: Recipe
    draws: Draws
    landmarks: Floats
    factor: Floats
    first_fit: Floats
    typical: Rows
    max_rank: int

    @classmethod
    def of(cls, survey: Survey, settings: StreamSettings, draws: Draws, n_threads: int) -> Self:
        rows = survey.tuning_rows()
        response = Response.of(rows)
        rows = rows[~response.is_wild(rows.y)]
        with _runtime.serial_blas():
            recipe = tune(rows, response, settings.plan(survey.schema), [], n_threads)
            prepared, n = recipe.prepared(join([rows, survey.edges])), len(rows)
            weights = prepared.weights_or_ones()
            tolerance = landmark_tolerance(recipe) / (survey.n_rows * weights)
            basis = low_rank(recipe.kernel, prepared.X, tolerance, settings.max_rank, n_threads)
            weighted = basis.features[:, :n] * weights[:n]
            lower = whitener_of(weighted @ basis.features[:, :n].T)
            fitted = solve_lower(lower, solve_lower(lower, weighted @ prepared.y[:n]), True)
        factor, typical = basis.factor.copy(), prepared[:n]
        return cls(recipe, draws, basis.landmarks, factor, fitted, typical, settings.max_rank)

    def summed(self, rows: Rows, first_number: int) -> Sums:
        """One shard's sums. Rows without a group are keyed by number, from `first_number` on."""
        rank, grouped = len(self.factor), rows.keys is not None
        sums = Sums(
            pilot.Evidence.empty(rank, self.draws.n_replicas),
            Ledger.empty(self.recipe.noise.edges),
            Groups().after(rows.keys, 0, len(rows)),
            n_skipped=0,
            missed=0.0,
        )
        with _runtime.serial_blas():
            for start in range(0, len(rows), 64 * _BLOCK):
                part = rows[start : start + 64 * _BLOCK]
                prepared, wild = self.recipe.prepared(part), self.recipe.response.is_wild(part.y)
                prepared.keys = part.keys_or_numbers(first_number + start)
                prepared.weights_or_ones()[wild] = 0
                sums.n_skipped += int(wild.sum())
                for first in range(0, len(part), _BLOCK):
                    self._add(prepared[first : first + _BLOCK], grouped, sums)
        return sums

    def _add(self, rows: Rows, grouped: bool, sums: Sums) -> None:
        kernel, weights, evidence = self.recipe.kernel, rows.weights_or_ones(), sums.evidence
        cross = kernel._matrix(self.landmarks, rows.X)
        features, explained = _core.project(cross, self.factor, None, 1)
        missed = weights * np.maximum(kernel._diagonal(rows.X) - explained, 0)
        errors, root = rows.y - features @ self.first_fit, np.sqrt(weights / (1 + missed))
        features *= root[:, None]
        evidence.n_rows += len(rows)
        evidence.gram += features.T @ features
        evidence.moment += (root * rows.y) @ features
        features *= (root * errors)[:, None]
        evidence.noise += pilot.bootstrap_noise(
            features.T, rows.keys_or_numbers(), self.draws, grouped
        )
        sums.missed += float(missed.sum())
        sums.ledger.tally.add(
            rows.X, np.column_stack([errors, root**2 * self.recipe.design_effect])
        )

    def finished(self, sums: Sums) -> Fit:
        """Chains that start from the sums, and can go on with further rows."""
        with _runtime.serial_blas():
            engine = WhitenedEngine.started(
                self.recipe.kernel, self.draws, self.landmarks, self.factor,
                pilot.solve(sums.evidence, self.draws), self.typical,
                tolerance=landmark_tolerance(self.recipe), max_rank=self.max_rank,
            )  # fmt: skip
        engine.missed = engine.capped * sums.missed
        ledger = sums.ledger
        ledger.resume_at(engine.n_rows)
        if not len(sums.groups.keys) and ledger.neighbours.are_correlated:
            ledger.find("dependent")
        return Fit(self.recipe, engine, ledger, sums.n_skipped)

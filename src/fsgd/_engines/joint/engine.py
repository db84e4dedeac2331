"""The cells engine for several features."""

import numpy as np

from fsgd import _runtime
from fsgd._checks.diagnosis import Diagnosis
from fsgd._engines.joint import queries
from fsgd._engines.joint.diagnosis import profile
from fsgd._engines.joint.evidence import Evidence
from fsgd._engines.joint.fit import Fit
from fsgd._engines.joint.layout import Layout, Term
from fsgd._engines.joint.summary import summarise
from fsgd._engines.joint.terms import term_freedom, term_test
from fsgd._engines.joint.tuning import Found, OutgrownError, Tuning
from fsgd._engines.joint.working import WorkingEvidence
from fsgd._engines.options import StreamSettings
from fsgd._engines.summary import Summary
from fsgd._engines.summing.engine import Summing
from fsgd._input.schema import Schema
from fsgd._types import Floats


class Joint(Summing[Evidence, Tuning, Fit]):
    _found: Found | None = None  # what the latest tuning ended with

    @property
    def stored_as(self) -> str:
        return "joint" if self.settings.loss.linear else "working"

    @staticmethod
    def _no_evidence(settings: StreamSettings, schema: Schema) -> Evidence:
        layout = Layout.of(settings, schema)
        assert layout is not None
        kind = Evidence if settings.loss.linear else WorkingEvidence
        return kind.empty(settings, schema, layout)

    @property
    def rank(self) -> int:
        """The functions that have a say at one point."""
        return sum(part.size for part in self.fit.design.parts)

    def _tune(self, evidence: Evidence) -> Tuning:
        with _runtime.serial_blas():
            found = evidence.tuned()
        # Working rows are read again from the stored anchor, as they would be after loading.
        self._found = found if found.tuning.anchor is None else None
        return found.tuning

    def _fitted(self, evidence: Evidence, tuning: Tuning) -> Fit:
        found, self._found = self._found, None
        with _runtime.serial_blas():
            if found is None or found.tuning is not tuning or tuning.n_rows < evidence.n_rows:
                try:
                    found = evidence.solved(tuning)
                except OutgrownError:
                    found = evidence.tuned()
            return Fit(evidence, found, self.draws)

    def evaluate(
        self, X: Floats, along: int | None, replicas: bool, n_threads: int
    ) -> tuple[Floats, Floats]:
        fit = self.fit
        with _runtime.serial_blas():
            estimate, deviations = queries.values(fit, self.totals.wrapped(X), along, replicas)
        unit = fit.unit if along is None else fit.unit / (self.totals.periods[along] or 1.0)
        return unit * estimate, unit * deviations

    def effect(self, values: Floats, features: list[int], n_threads: int) -> tuple[Floats, Floats]:
        fit, X = self.fit, np.zeros((len(values), self.schema.width))
        X[:, features] = values
        X = self.totals.wrapped(X)
        with _runtime.serial_blas():
            estimate, deviations = queries.effect(fit, {j: X[:, j] for j in features})
        return fit.unit * estimate, fit.unit * deviations

    def term_test(self, term: Term) -> tuple[float, float]:
        fit = self.fit
        if term not in fit.tests:
            with _runtime.serial_blas():
                fit.tests[term] = term_test(fit, term, max(fit.degrees_of_freedom(), 3))
        return fit.tests[term]

    def term_freedom(self, term: Term) -> float:
        with _runtime.serial_blas():
            return term_freedom(self.fit, term)

    def quantiles(self, feature: int) -> Floats | None:
        if self.totals.periods[feature] is not None:
            return None
        cells = self.fit.cells.margins.features[feature]
        weights = cells.spread.weight
        shares = (np.cumsum(weights) - weights / 2) / weights.sum()
        quantiles = 2 * np.interp(np.linspace(0, 1, 65), shares, cells.x / 2)
        quantiles[[0, -1]] = self.extent[:, feature]
        return np.clip(quantiles, *self.extent[:, feature])

    def summary(self) -> Summary:
        with _runtime.serial_blas():
            return summarise(self.fit, self.totals, self.settings)

    def diagnosis(self) -> Diagnosis:
        (X, z), profiles = self._errors(), []
        sd = self.fit.noise_level(X, None)
        for x, period, levels in zip(X.T, self.totals.periods, self.schema.levels, strict=True):
            profiles.append(profile(x if period is None else (x - 1) * period, z, sd, bool(levels)))
        return Diagnosis.of(profiles, np.arange(0.5, len(z)), np.sort(z), len(z))

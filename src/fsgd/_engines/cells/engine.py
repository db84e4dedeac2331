"""The cells engine for one feature."""

import numpy as np

from fsgd._checks.diagnosis import Diagnosis
from fsgd._engines.cells.diagnosis import binned_means, profile
from fsgd._engines.cells.evidence import Evidence
from fsgd._engines.cells.fit import Fit
from fsgd._engines.cells.summary import summarise
from fsgd._engines.cells.tuning import Plan, Tuning, tune
from fsgd._engines.options import StreamSettings
from fsgd._engines.summary import Summary
from fsgd._engines.summing.engine import Summing
from fsgd._input.schema import Schema
from fsgd._types import Floats


class Cells(Summing[Evidence, Tuning, Fit]):
    @staticmethod
    def _no_evidence(settings: StreamSettings, schema: Schema) -> Evidence:
        return Evidence.empty(schema.kinds[0] == "category", settings.loss)

    @property
    def rank(self) -> int:
        return len(self.fit.bins.y)

    @property
    def _period(self) -> float | None:
        return self.totals.periods[0]

    @property
    def _plan(self) -> Plan:
        kind = "category" if self.schema.kinds[0] == "category" else "line"
        kind = kind if self._period is None else "circle"
        return Plan(
            kind, round(self.settings.nu + 0.5), self.settings.smoothing, self.settings.loss
        )

    def _tune(self, evidence: Evidence) -> Tuning:
        return tune(evidence, self._plan)

    def _fitted(self, evidence: Evidence, tuning: Tuning) -> Fit:
        fit = Fit(evidence, tuning, self._plan, self.draws)
        if tuning.n_rows < evidence.n_rows and fit.has_outgrown_tuning():
            return Fit(evidence, self._tune(evidence), self._plan, self.draws)
        return fit

    def evaluate(
        self, X: Floats, along: int | None, replicas: bool, n_threads: int
    ) -> tuple[Floats, Floats]:
        estimate, deviations = self.fit.evaluate(self.totals.wrapped(X)[:, 0], along == 0, replicas)
        if along is None or self._period is None:
            return estimate, deviations
        return estimate / self._period, deviations / self._period

    def effect(self, values: Floats, features: list[int], n_threads: int) -> tuple[Floats, Floats]:
        estimate, deviations = self.evaluate(values, None, True, n_threads)
        return estimate - self.fit.mean[0], deviations - self.fit.mean[1]

    def quantiles(self, feature: int) -> Floats | None:
        if self._period is not None:
            return None
        bins, axis = self.fit.bins, self.fit.tuning.axis
        shares = (np.cumsum(bins.n_rows) - bins.n_rows / 2) / bins.n_rows.sum()
        quantiles = axis.centre + np.interp(np.linspace(0, 1, 65), shares, bins.place) / axis.scale
        quantiles[[0, -1]] = self.extent[:, 0]
        return np.clip(quantiles, *self.extent[:, 0])

    def summary(self) -> Summary:
        return summarise(self.fit, self.totals, self.settings)

    def diagnosis(self) -> Diagnosis:
        z, profiles = np.sort(self._errors()[1]), [profile(self.fit, self._period)]
        return Diagnosis.of(profiles, np.arange(0.5, len(z)), z, len(z))

    def binned_means(self) -> Floats:
        return binned_means(self.fit, self._period)

    def kinks(self) -> Floats:
        """Every x at which the estimate may have a corner; within one period, if it has any."""
        tuning, place = self.fit.tuning, self.fit.bins.place
        places = (place + tuning.reach * np.array([[-1], [0], [1]])).ravel()
        x = tuning.axis.centre + places / tuning.axis.scale
        return x if self._period is None else (x % 1) * self._period

"""An engine that keeps sums, and makes every choice when a question is asked."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from fsgd import _core
from fsgd._checks import order
from fsgd._checks.losses import loss_findings
from fsgd._checks.messages import warn_once
from fsgd._engines.groups import Groups
from fsgd._engines.options import StreamSettings
from fsgd._engines.summing.totals import E, Totals
from fsgd._families.quantile import Quantile
from fsgd._inference.curve import pooled_freedom
from fsgd._inference.prediction import NewNoise, error_quantiles
from fsgd._input.rows import Rows, join
from fsgd._input.schema import Schema
from fsgd._numerics.draws import Draws
from fsgd._stored import Stored
from fsgd._types import Floats

_ROWS_PER_CALL = 2**18  # for which Ctrl-C waits
_MOST_WAITING = 1024
_CHECKPOINT_BITS = 6  # leading bits of a checkpoint: they are 1.6% to 3.1% apart
_TICKS = 8  # further checkpoints in each half-life
_FIRST_CHECK, _CHECK_GROWTH = 256, 1.1


class Fit(Protocol):
    """What the sums give under a tuning. Its X are wrapped."""

    @property
    def freedom(self) -> float:
        """Those that the estimate spends."""

    @property
    def findings(self) -> list[str]: ...

    def degrees_of_freedom(self) -> float:
        """Of the noise's variance."""

    def predict(self, X: Floats) -> Floats: ...

    def noise_level(self, X: Floats, weights: Floats | None) -> Floats:
        """The standard deviation of a row's Pearson residual; by default at the mean weight."""


T = TypeVar("T")
F = TypeVar("F", bound=Fit)


@dataclass(eq=False)
class Summing(Stored, ABC, Generic[E, T, F]):
    """Tuning is done on the sums as of the latest checkpoint, so no question changes an answer."""

    name = "cells"

    settings: StreamSettings
    draws: Draws
    totals: Totals[E]
    tuning: T | None = None  # None until it is needed
    findings: list[str] = field(default_factory=list)
    warned: list[str] = field(default_factory=list)
    n_checked: int = 0

    def __post_init__(self) -> None:
        self._checkpoint: E | None = None  # to tune on; by default, all that there is
        self._fit: F | None = None
        self._waiting: list[Rows] = []  # small chunks, which are cheaper together
        self.n_waiting = 0

    def __getstate__(self) -> dict[str, Any]:
        self.caught_up(1)._tuned()
        return super().__getstate__()

    @classmethod
    def empty(cls, settings: StreamSettings, schema: Schema, rows: Rows) -> Self:
        totals = Totals.empty(settings, schema, cls._no_evidence(settings, schema), rows)
        return cls(settings, settings.new_draws(), totals)

    @staticmethod
    @abstractmethod
    def _no_evidence(settings: StreamSettings, schema: Schema) -> E: ...

    @abstractmethod
    def _tune(self, evidence: E) -> T: ...

    @abstractmethod
    def _fitted(self, evidence: E, tuning: T) -> F:
        """Under that tuning, or under a new one if the rows since have outgrown it."""

    def untuned_copy(self) -> Self:
        return type(self)(self.settings, self.draws, self.totals.copy())

    def absorb(self, other: Self) -> None:
        """Add the rows of another, and tune on them all. Their order is then no sign of change."""
        self.totals.absorb(other.totals, blocks=self.settings.block_size is not None)
        self.tuning, self._checkpoint, self._fit = None, None, None
        self.n_checked = self.totals.n_rows

    @property
    def schema(self) -> Schema:
        return self.totals.schema

    @property
    def extent(self) -> Floats:
        return self.totals.extent

    @property
    def groups(self) -> Groups:
        return self.totals.groups

    @property
    def n_rows(self) -> int:
        return self.totals.n_rows + self.n_waiting

    @property
    def n_effective(self) -> float:
        fading = self.totals.evidence.settled().fading
        return self.n_rows if fading is None else fading.n_effective

    @property
    def fit(self) -> F:
        if self._fit is None:
            self._fit = self._fitted(self.totals.evidence.settled(), self._tuned())
        return self._fit

    def _tuned(self) -> T:
        if self.tuning is None:
            evidence = self._checkpoint or self.totals.evidence
            self.tuning, self._checkpoint = self._tune(evidence.settled()), None
        return self.tuning

    def postpones(self, rows: Rows, schema: Schema) -> bool:
        if schema is not self.schema or (rows.keys is not None and not len(self.groups.keys)):
            waiting = any(each.keys is not None for each in self._waiting[:1])
            self.totals.require_room(schema, waiting or rows.keys is not None)
        alike = not self._waiting or (self._waiting[0].keys is None) == (rows.keys is None)
        if self.n_waiting + len(rows.y) > _MOST_WAITING or not alike:
            return False
        # One statement, which Ctrl-C cannot split.
        self._waiting, self.n_waiting, self.totals.schema = (
            [*self._waiting, rows.copy()], self.n_waiting + len(rows.y), schema,
        )  # fmt: skip
        return True

    def caught_up(self, n_threads: int) -> Self:
        if self._waiting:
            with _core.Uninterrupted():
                rows, self._waiting, self.n_waiting = join(self._waiting), [], 0
                list(self.learn(rows, n_threads))
        return self

    def resumed(self, schema: Schema) -> Self:
        self.totals.schema = schema
        return self

    def learn(self, rows: Rows, n_threads: int) -> Iterator[None]:
        for first in range(0, len(rows), _ROWS_PER_CALL):
            part = rows[first : first + _ROWS_PER_CALL]
            due = self._rows_to_checkpoint(part)
            with _core.Uninterrupted():
                self._fit = None
                if due > 0:
                    self.totals.add(part[:due])
                    self.tuning, self._checkpoint = None, self.totals.evidence.copy()
                    part = part[due:]
                if len(part):
                    self.totals.add(part)
            yield
        fading = self.totals.evidence.fading
        if fading is not None and fading.is_stale and "stale" not in self.findings:
            self.findings.append("stale")

    def _rows_to_checkpoint(self, rows: Rows) -> int:
        """To the last one among these rows; 0 or less if they have none."""
        end, fading = self.n_rows + len(rows), self.totals.evidence.fading
        spare = max(end.bit_length() - _CHECKPOINT_BITS, 0)
        due = (end >> spare << spare) - self.n_rows
        if rows.clock is not None:
            tick = math.floor(_TICKS * rows.clock.max()) / _TICKS
            if fading is None or tick > fading.latest:
                due = max(due, 1 + int(np.argmax(rows.clock >= tick)))
        return due

    def learn_all(self, rows: Rows, n_threads: int) -> Iterator[None]:
        for first in range(0, len(rows), _ROWS_PER_CALL):
            with _core.Uninterrupted():
                self.totals.add(rows[first : first + _ROWS_PER_CALL])
            yield
        self.check_neighbours()

    def new_noise(self, X: Floats, weights: Floats | None, tail: float, freedom: float) -> NewNoise:
        fit, z = self.fit, np.sort(self._errors()[1])
        # Residuals are smaller than errors.
        z /= math.sqrt(max(1 - fit.freedom / self.n_effective, 0.1))
        level = fit.noise_level(self.totals.wrapped(X), weights)
        quantiles = error_quantiles(np.arange(0.5, len(z)), z, len(z), 1.0, tail, freedom)
        return NewNoise(level, np.outer(quantiles, level))

    def degrees_of_freedom(self) -> float:
        if self.n_rows < 2:
            raise ValueError("One row says nothing of the noise. Intervals need at least two.")
        self.report(settled=True)
        grouped = self.groups.count - 1 if len(self.groups.keys) else math.inf
        return pooled_freedom(
            min(self.fit.degrees_of_freedom(), grouped), self.draws.n_replicas - 1
        )

    def report(self, settled: bool) -> None:
        """Warn of what is new. What more rows may cure waits until the fit is `settled`."""
        totals, groups = self.totals, self.groups
        if totals.n_rows >= max(_CHECK_GROWTH * self.n_checked, _FIRST_CHECK):
            self._check_order(steady=self.settings.half_life is None)
        findings, evidence = [*self.findings], totals.evidence
        if evidence.aside is not None and evidence.has_sums and evidence.settled().n_aside:
            findings.append("wild")
        if groups.too_few and (settled or self.n_rows > 2 * groups.newest + 100):
            findings.append("few groups")
        if settled and self.n_rows > 1:
            findings += loss_findings(self.settings.loss, totals.sample.rows.y, self.n_effective)
            if np.ptp(evidence.settled().y_range) == 0 and not self.settings.loss.counted:
                findings.append("constant y")
            elif (self.extent[0] == self.extent[1]).all():
                findings.append("constant x")
            findings += self.fit.findings
        if findings:
            warn_once(findings, self.warned, n_rows=self.n_rows, n_groups=groups.count)

    def check_neighbours(self) -> None:
        """Rows given together need not be a stream, so their order is no sign of change."""
        self._check_order(steady=False)

    def _check_order(self, steady: bool) -> None:
        """A screen that needs no fit comes first, since a stream may never be asked anything."""
        self.n_checked = self.totals.n_rows
        rows, groups = self._tame_sample(), self.groups
        if len(rows) < _FIRST_CHECK // 2:
            return
        rest = groups.count if len(groups.keys) else None, steady
        if order.findings(rows.X, order.rough_errors(rows), *rest) - set(self.findings):
            self.findings += sorted(order.findings(*self._errors(), *rest) - set(self.findings))

    def _tame_sample(self) -> Rows:
        rows, aside = self.totals.sample.rows, self.totals.evidence.settled().aside
        if rows.clock is not None:  # older rows may be from another curve
            rows = rows[rows.clock >= rows.clock.max() - 2]
        return rows if aside is None else rows[~np.isin(rows.y, aside.y)]

    def _errors(self) -> tuple[Floats, Floats]:
        """The sampled rows' X, and their residuals over their standard deviations."""
        rows, fit, loss = self._tame_sample(), self.fit, self.settings.loss
        z = loss.residuals(rows.y, fit.predict(rows.X))
        if isinstance(loss, Quantile):
            return rows.X, z
        return rows.X, z / fit.noise_level(rows.X, rows.weights)

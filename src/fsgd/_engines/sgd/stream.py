"""The state of a `StreamRegressor`: the rows it holds while it tunes, and its current fit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fsgd import _core, _runtime
from fsgd._checks import errors as checks
from fsgd._checks.diagnosis import Diagnosis
from fsgd._checks.losses import loss_findings
from fsgd._checks.messages import warn_once
from fsgd._engines.fading import Fading
from fsgd._engines.groups import Groups
from fsgd._engines.options import StreamSettings
from fsgd._engines.sgd import forgetting, schedule
from fsgd._engines.sgd.fit import Fit, anchor_for
from fsgd._engines.sgd.summary import summarise
from fsgd._engines.summary import Summary
from fsgd._inference.curve import pooled_freedom
from fsgd._inference.prediction import NewNoise
from fsgd._input.rows import Rows, join
from fsgd._input.schema import Schema
from fsgd._numerics.draws import Draws, Purpose
from fsgd._stored import Stored
from fsgd._types import Floats, Indices

_MOST_WAITING = 256


@dataclass(eq=False)
class Stream(Stored):
    name = "sgd"

    settings: StreamSettings
    schema: Schema
    draws: Draws
    extent: Floats
    moves: Floats  # see `schedule.first_moves`
    held: list[Rows] | None = field(default_factory=list)  # None once tuning has ended
    current: Fit | None = None
    groups: Groups = field(default_factory=Groups)
    warned: list[str] = field(default_factory=list)
    # Small chunks wait here for more, or for a query. Chunking does not change the result.
    waiting: list[Rows] = field(default_factory=list)
    n_waiting: int = 0
    fading: Fading | None = None
    fresh: list[Rows] | None = None  # since a fading curve was seen to change, to tune on again

    @classmethod
    def empty(cls, settings: StreamSettings, schema: Schema, rows: Rows) -> Self:
        extent, moves = np.array([rows.X[0], rows.X[0]]), -np.ones(schema.width + 1)
        return cls(settings, schema, settings.new_draws(), extent, moves)

    def resumed(self, schema: Schema) -> Self:
        """A copy that can learn, and be abandoned, without harm to this one."""
        current = None if self.current is None else self.current.snapshot()
        return replace(self, schema=schema, current=current, extent=self.extent.copy())

    def postpones(self, rows: Rows, schema: Schema) -> bool:
        alike = not self.waiting or (self.waiting[0].keys is None) == (rows.keys is None)
        if self.held is not None or self.n_waiting + len(rows.y) > _MOST_WAITING or not alike:
            return False
        # One statement, which Ctrl-C cannot split.
        self.waiting, self.n_waiting, self.schema = (
            [*self.waiting, rows.copy()], self.n_waiting + len(rows.y), schema,
        )  # fmt: skip
        return True

    def caught_up(self, n_threads: int) -> Self:
        stream = self.resumed(self.schema)
        stream.waiting, stream.n_waiting = [], 0
        list(stream.learn(join(self.waiting), n_threads))
        return stream

    @property
    def fit(self) -> Fit:
        assert self.current is not None
        return self.current

    @property
    def n_rows(self) -> int:
        return 0 if self.current is None else self.current.engine.n_rows + self.n_waiting

    @property
    def rank(self) -> int:
        return self.fit.engine.rank

    def learn(self, rows: Rows, n_threads: int) -> Iterator[None]:
        """Take all of `rows`. Yields after each part."""
        first = self.n_rows
        while (done := self.n_rows - first) < len(rows):
            self._learn(rows[done:], n_threads)
            yield

    def _learn(self, rows: Rows, n_threads: int) -> None:
        """Take the first of `rows`: as many as keep Ctrl-C waiting for only a moment."""
        if self.held is not None:
            self.moves = schedule.first_moves(self.moves, [*self.held, rows][0], rows, self.n_rows)
            most = schedule.last_checkpoint(self.moves)
            end = forgetting.rows_to_full_window(self.held, rows, self.n_rows, most)
            rows, is_last = rows[:end], end is not None
            due = schedule.latest_checkpoint(self.n_rows + len(rows), self.moves) - self.n_rows
            if due > 0 or is_last:
                self._tune_again(self.held, rows if is_last else rows[:due], n_threads)
                self.held = None if is_last else self.held
                return
        elif self.fading is not None:
            rows = rows[: self._keep_time(rows, n_threads)]
        rows = rows[: self.fit.engine.rows_per_call()]
        with _core.Uninterrupted():
            before = self.n_rows
            rows = rows[: self._step(self.fit, rows, n_threads)]
            self._note(rows, before)
            if self.held is not None:
                self.held = _appended(self.held, rows)
            elif self.fresh is not None:
                self.fresh = _appended(self.fresh, rows)

    def _keep_time(self, rows: Rows, n_threads: int) -> int:
        """Forget or start over, if the first of `rows` calls for it. Says how many may follow."""
        assert rows.clock is not None and self.fading is not None
        if self.fresh and forgetting.is_time_to_start_over(self.fresh, rows, self.fading.latest):
            self._start_over(join(self.fresh), n_threads)
        if n_ticks := forgetting.ticks_between(self.fading.latest, rows.clock[0]):
            with _core.Uninterrupted():
                forgetting.forget(self.fit, n_ticks)
                if self.fresh is None and {"changed", "misfit"} & set(self.fit.ledger.findings):
                    self.fresh = []
                self.fading = self.fading.at(float(rows.clock[0]))[0]
        room = self.fit.engine.rows_per_call()
        if self.fresh is not None:
            room = min(room, schedule.TUNING_ROWS - sum(map(len, self.fresh)))
        return forgetting.rows_to_tick(rows.clock[:room], max(self.fading.latest, rows.clock[0]))

    def _start_over(self, rows: Rows, n_threads: int) -> None:
        """On the rows since a change. The kernel that suited the old curve may not suit the new."""
        assert rows.clock is not None and self.fading is not None
        order = self._order(rows)
        fit = self._tuned_on(rows[order], np.argsort(order), n_threads)
        fit.engine.n_rows = self.n_rows
        fading = Fading.starting(self.fading.latest).weigh(rows)[2]
        self.current, self.fading, self.fresh = fit, fading, None

    def _step(self, fit: Fit, rows: Rows, n_threads: int) -> int:
        """The anchor follows the fit each time that the rows double, or old ones fade."""
        if fit.anchor is None:
            return fit.learn(rows, n_threads)
        rows = rows[: (1 << fit.n_rows.bit_length()) - fit.n_rows]
        taken = fit.learn(fit.anchor.working(rows, self.settings.loss), n_threads)
        if fit.n_rows.bit_count() == 1:
            fit.move_anchor()
        return taken

    def learn_all(self, rows: Rows, n_threads: int) -> Iterator[None]:
        """Take all of `rows` as the first ones: in random order, or by time if they fade."""
        if rows.clock is not None:
            yield from self.learn(rows[np.argsort(rows.clock, kind="stable")], n_threads)
            return
        order = self._order(rows)
        head = rows[order[: schedule.TUNING_ROWS]]
        fit = self._tuned_on(head, None, n_threads)
        with _core.Uninterrupted():
            self.current, self.moves = fit, schedule.first_moves(self.moves, head, head, 0)
            self._note(head, 0)
            self.held = [head] if len(rows) < schedule.TUNING_ROWS else None
        while self.n_rows < len(rows):
            yield
            self._learn(rows[self._next(order, fit)], n_threads)
        if rows.keys is None:
            self.audit(rows[checks.stretches(len(rows))], n_threads)
        yield

    def audit(self, rows: Rows, n_threads: int) -> None:
        """Look for correlation between neighbouring rows that were learnt in another order."""
        anchor = self.fit.anchor
        self.fit.audit(anchor.working(rows, self.settings.loss) if anchor else rows, n_threads)

    def _order(self, rows: Rows) -> Indices:
        """An anchor needs a fair sample, with no more of the rare events than their share."""
        generator = self.draws.generator(Purpose.ORDER)
        return schedule.visiting_order(rows, generator, fair=not self.settings.loss.linear)

    def adopt(self, fit: Fit, groups: Groups, edges: Rows) -> None:
        """Go on from a fit that was made elsewhere. `edges` hold each column's extremes."""
        self.current, self.groups, self.held = fit, groups, None
        _core.widen(self.extent, edges.X)

    def _tune_again(self, held: list[Rows], new: Rows, n_threads: int) -> None:
        """Start over on all rows so far, shuffled. That also cures input that is sorted locally."""
        rows = join([*held, new])
        order = self._order(rows)
        head = order[: schedule.TUNING_ROWS]
        fit = self._tuned_on(rows[head], np.argsort(head), n_threads)
        while fit.n_rows < len(rows):
            self._step(fit, rows[self._next(order, fit)], n_threads)
        with _core.Uninterrupted():
            self._note(new, self.n_rows)
            self.current = fit
            self.held = [rows] if len(rows) < schedule.last_checkpoint(self.moves) else None

    def _tuned_on(self, rows: Rows, arrival: Indices | None, n_threads: int) -> Fit:
        plan, max_rank = self.settings.plan(self.schema), self.settings.max_rank
        anchor = anchor_for(rows, self.settings, self.schema, n_threads)
        rows = rows if anchor is None else anchor.working(rows, self.settings.loss)
        with _runtime.serial_blas():
            fit = Fit.tuned_on(rows, arrival, plan, self.draws, max_rank, n_threads)
        fit.anchor = anchor and replace(anchor, padding=0.0)
        return fit

    @staticmethod
    def _next(order: Indices, fit: Fit) -> Indices:
        return order[fit.n_rows : fit.n_rows + fit.engine.rows_per_call()]

    def _note(self, rows: Rows, n_before: int) -> None:
        _core.widen(self.extent, rows.X)
        self.groups = self.groups.after(rows.keys, n_before, len(rows))
        if rows.clock is not None:
            latest = float(rows.clock.max())
            self.fading = (self.fading or Fading.starting(latest)).at(latest)[0].weigh(rows)[2]

    def evaluate(
        self, X: Floats, along: int | None, replicas: bool, n_threads: int
    ) -> tuple[Floats, Floats]:
        estimate, deviations = self.fit.evaluate(X, along, replicas, n_threads)
        if self.fit.anchor is not None and along is None and deviations.size:
            variance = self.fit.lacking_variance(
                estimate, deviations, self.settings.loss, self.n_effective
            )
            deviations += np.sqrt(variance)[:, None] * self.draws.normals(
                Purpose.MISSED, range(2**62, 2**62 + 1)
            )
        return estimate, deviations

    @property
    def n_effective(self) -> float:
        return self.n_rows if self.fading is None else self.fading.n_effective

    def effect(self, values: Floats, features: list[int], n_threads: int) -> tuple[Floats, Floats]:
        return self.fit.effect(values, features, n_threads)

    def new_noise(self, X: Floats, weights: Floats | None, tail: float, freedom: float) -> NewNoise:
        anchor, ledger = self.fit.anchor, self.fit.ledger
        if anchor is not None and weights is None:  # the working rows' weights are not the data's
            weights = np.full(len(X), anchor.mean_weight)
        level = self.fit.noise_level(X, weights)
        return NewNoise(level * ledger.spread, np.outer(ledger.quantiles(tail, freedom), level))

    def summary(self) -> Summary:
        summary, loss = summarise(self.fit, self.settings, self.schema), self.settings.loss
        if loss.link_name:  # a working row's weight is its information, so this is Pearson's
            dispersion = summary.noise**2 * self.fit.recipe.response.mean_weight
            summary = replace(summary, dispersion=max(dispersion, float(loss.counted)))
        n_effective = None if self.fading is None else self.n_effective
        return replace(summary, loss=loss.description, n_effective_rows=n_effective)

    def diagnosis(self) -> Diagnosis:
        return self.fit.ledger.diagnosis(self.fit.recipe, pearson=self.fit.anchor is not None)

    def quantiles(self, feature: int) -> Floats:
        return np.quantile(self.fit.recipe.anchors[:, feature], np.linspace(0, 1, 65))

    def degrees_of_freedom(self) -> float:
        if self.n_rows < 2:
            raise ValueError("One row says nothing of the noise. Intervals need at least two.")
        self.report(settled=True)
        recipe = self.fit.recipe
        return pooled_freedom(
            recipe.n_rows / recipe.design_effect - recipe.freedom,
            self.draws.n_replicas - 1,
            self.groups.count - 1 if len(self.groups.keys) else np.inf,
        )

    def report(self, settled: bool) -> None:
        """Warn of what is new. What more rows may cure waits until the fit is `settled`."""
        fit, groups = self.fit, self.groups
        findings = fit.ledger.findings + ["capped"] * fit.cap_costs_accuracy()
        if {"dependent", "capped"} & set(findings):  # either explains a lasting pattern
            findings = [finding for finding in findings if finding != "misfit"]
        if self.fading is not None:  # the curve is expected to move
            findings = [found for found in findings if found not in ("changed", "moved", "misfit")]
            findings += ["stale"] * self.fading.is_stale
        scales = zip(fit.recipe.form.scales.features, *self.extent, strict=True)
        if self.held is None and any(s.kind == "constant" and lo < hi for s, lo, hi in scales):
            findings.append("late move")
        if fit.n_skipped:
            findings.append("wild")
        if groups.too_few and (settled or self.n_rows > 2 * groups.newest + 100):
            findings.append("few groups")
        if settled and self.n_rows > 1:
            y = np.concatenate([chunk.y for chunk in self.held]) if self.held else np.empty(0)
            findings += loss_findings(self.settings.loss, y, self.n_effective)
            if fit.recipe.response.constant and not fit.ledger.spread and not fit.anchor:
                findings.append("constant y")
            elif (self.extent[0] == self.extent[1]).all():
                findings.append("constant x")
        facts = {"n_groups": groups.count, "max_rank": self.settings.max_rank}
        warn_once(findings, self.warned, n_rows=self.n_rows, **facts)


def _appended(chunks: list[Rows], rows: Rows) -> list[Rows]:
    chunks = [*chunks, rows.copy()]
    return chunks if len(chunks) < 64 else [join(chunks)]

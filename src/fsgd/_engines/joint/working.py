"""The sums for several features under a family or a quantile.

A sum over several features cannot be weighted anew, so the latest rows are held as they came. A
fit turns them into working rows, again and again until it settles. Once there are too many, the
oldest enter the tables as they then stand. Their error is of the order of that fit's error squared
(Luo and Song 2020).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd import _runtime
from fsgd._engines.fading import FORGOTTEN
from fsgd._engines.joint.anchor import Anchor
from fsgd._engines.joint.evidence import Evidence, buckets_of
from fsgd._engines.joint.guess import LinkGuess, QuantileGuess
from fsgd._engines.joint.layout import BUCKETS, Layout
from fsgd._engines.joint.pattern import Stretches
from fsgd._engines.joint.readings import Readings, fitted
from fsgd._engines.joint.tables import Tables
from fsgd._engines.joint.tuning import Found, OutgrownError, Tuning, solve, tune
from fsgd._engines.options import StreamSettings
from fsgd._engines.summing.evidence import Translation, product
from fsgd._families.quantile import Quantile
from fsgd._input.rows import Rows, join
from fsgd._input.schema import Schema
from fsgd._types import Floats

MOST_HELD = 2**17
_KEPT = 1 / 4  # of those stay held, so that a quantile's density can always be read
_MOST_TUNINGS, _MOST_PASSES, _FEW_PASSES = 4, 12, 4
_SETTLED = 0.1  # standard errors
_WILDEST = 1e60  # for a quantile, in the tables' units


@dataclass(eq=False, kw_only=True)
class WorkingEvidence(Evidence):
    held: Rows  # their keys are their buckets
    margins: Tables  # of each feature alone, under the rows' own weights
    pilot: Tuning | None = None  # with which rows last entered the tables

    @classmethod
    def empty(cls, settings: StreamSettings, schema: Schema, layout: Layout) -> Self:
        plain = Evidence.empty(settings, schema, layout)
        held = Rows(np.empty((0, schema.width)), np.empty(0), keys=np.empty(0, np.uint64))
        parts, margins = (
            (plain.periodic, plain.table, plain.lottery),
            Tables.empty(layout.margins()),
        )
        return cls(settings, *parts, takes_wild=True, held=held, margins=margins)

    def tuned(self) -> Found:
        return Scoring(self).tuned()

    def solved(self, tuning: Tuning) -> Found:
        return Scoring(self).solved(tuning)

    def copy(self) -> Self:
        return replace(self, table=self.table.copy(), margins=self.margins.copy())

    @property
    def _sums(self) -> list[Tables]:
        return [self.table, self.margins]

    @property
    def _room(self) -> int:
        return max(MOST_HELD - len(self.held), 1)

    def _power_for(self, y_range: Floats) -> int:
        """A link has no units. A quantile keeps its first ones, whatever wild y may come."""
        is_first = isinstance(self.settings.loss, Quantile) and not self.has_sums
        return super()._power_for(y_range) if is_first else self.y_power

    def _enter(self, rows: Rows) -> None:
        kept, weights, fades = self._weighed(rows)
        self.margins.add(kept.X, np.zeros(len(kept)), product(weights, fades), None)
        buckets = buckets_of(rows)
        self._hold_too(
            replace(rows, keys=np.zeros(len(rows), np.uint64) if buckets is None else buckets)
        )

    def _join(self, other: Self, translation: Translation, weight_change: int) -> None:
        change = max(min(other.y_power - self.y_power, 128), -128)
        other.table.rescale(change, -2 * change)  # a weight goes as one over y squared
        super()._join(other, translation, weight_change)
        assert other.held.keys is not None
        buckets = other.held.keys.astype(np.intp)
        turned = (1 + (buckets - 1 + translation.turns) % BUCKETS) * (buckets > 0)
        self._hold_too(replace(translation(other.held), keys=turned.astype(np.uint64)))

    def _hold_too(self, rows: Rows) -> None:
        self.held = join([self.held, rows])
        if len(self.held) >= MOST_HELD:
            with _runtime.serial_blas():
                self._enter_oldest(len(self.held) - int(_KEPT * MOST_HELD))

    def _enter_oldest(self, n_rows: int) -> None:
        scoring, pilot = Scoring(self), self.pilot
        try:
            if pilot is None or 2 * pilot.n_rows <= self.n_rows:
                raise OutgrownError
            found = scoring.solved(pilot)
        except OutgrownError:
            found = scoring.tuned()
        self.table = scoring.tables(scoring.guess.working(), n_rows)
        self.held, self.pilot = self.held[n_rows:].copy(), found.tuning


class Scoring:
    """Fits to the tables and the held rows together. Its rows are those, and then the lottery's."""

    def __init__(self, evidence: WorkingEvidence) -> None:
        self.evidence, held, loss = evidence, evidence.held, evidence.settings.loss
        self.fades, self.used = np.ones(len(held)), np.arange(len(held))
        if evidence.fading is not None and held.clock is not None:
            ages = evidence.fading.origin - held.clock
            self.used = np.flatnonzero(ages <= FORGOTTEN)
            held, self.fades = held[self.used], np.exp2(-ages[self.used])
        self.held, self.own = held, slice(len(held))
        self.rows = rows = join([Rows(r.X, r.y, r.weights) for r in (held, evidence.lottery.rows)])
        self.weights = evidence.scaled_weights(rows.weights_or_ones())
        self.margins, unit = evidence._worth(evidence.margins), 2.0**evidence.weight_power
        self.guess: LinkGuess | QuantileGuess
        if isinstance(loss, Quantile):
            with np.errstate(over="ignore"):
                rows.y = np.clip(np.ldexp(rows.y, -evidence.y_power), -_WILDEST, _WILDEST)
            counts = self.fades * self.weights[self.own]
            stretches = Stretches(held.X, counts, evidence.table.layout.is_category)
            self.guess = QuantileGuess(rows, loss, stretches)
        else:
            self.guess = LinkGuess(rows, loss, unit * float(self.margins.whole[0]))
        bounds = loss.dispersions(np.array(unit * self.margins.whole[0] / self.margins.count))
        self.dispersions = float(bounds[0] / unit), float(bounds[1] / unit)
        self.least = loss.dispersions(unit * self.weights)[0] / unit

    def tuned(self) -> Found:
        if isinstance(self.guess, QuantileGuess):
            self.guess.start(self._tame_mean())
        else:
            self.guess.start(None)
        found = None
        for _ in range(_MOST_TUNINGS):
            found = self._tune(self._readings(), found)
            if self._follow(found):
                break
            try:
                self._settle(found.tuning, _MOST_PASSES)
            except OutgrownError:
                continue
        assert found is not None
        return self._anchored(found)

    def solved(self, tuning: Tuning) -> Found:
        anchor, evidence = tuning.anchor, self.evidence
        is_stale = tuning.n_rows < evidence.n_rows
        assert anchor is not None
        if is_stale and not anchor.covers(self.held.X):
            raise OutgrownError
        self.guess.start(anchor.values(tuning.parts, self.rows.X))
        found, is_settled = self._settle(tuning, _FEW_PASSES)
        if is_stale and not is_settled:
            raise OutgrownError
        return self._anchored(found)

    def tables(self, working: tuple[Floats, Floats], n_held: int | None = None) -> Tables:
        """The evidence's, with the working rows of those held; or of the first so many."""
        (y, information), tables = working, self.evidence.table.copy()
        part = slice(len(self.used) if n_held is None else int(np.searchsorted(self.used, n_held)))
        buckets = self.held.keys
        buckets = buckets[part] if buckets is not None and buckets.any() else None
        weights = self.fades[part] * self.weights[part] * information[part]
        tables.add(self.held.X[part], y[part], weights, buckets)
        return tables

    def _readings(self) -> Readings:
        evidence, guess, rest = self.evidence, self.guess, slice(len(self.held), None)
        y, self._information = working = guess.working()
        return Readings(
            evidence._worth(self.tables(working)),
            Rows(self.rows.X[rest], y[rest], (self.weights * self._information)[rest]),
            evidence.lottery.counts,
            evidence.n_rows,
            evidence.y_power,
            self.margins,
            self.dispersions,
            (self.least * guess.unevenness)[rest] if self.least.any() else None,
            guess.freedom,
            guess.atoms,
        )

    def _tune(self, readings: Readings, before: Found | None = None) -> Found:
        parts = None if before is None else before.tuning.parts
        return tune(readings, self.evidence.periodic, self.evidence.settings, parts)

    def _tame_mean(self) -> Floats:
        """Of the held rows, by least squares, with the extremes of y drawn in."""
        evidence, y = self.evidence, self.rows.y[self.own]
        low, high = np.quantile(y, [0.05, 0.95], method="nearest")
        y = np.clip(y, 2 * low - high, 2 * high - low)
        rows = Rows(self.held.X, y, self.fades * self.weights[self.own])
        tables = Tables.empty(evidence.table.layout)
        tables.add(rows.X, y, rows.weights, None)
        worth, some = (
            self.fades.sum() / (self.fades @ self.fades),
            slice(0, None, len(y) // 4096 + 1),
        )
        tables = tables.worth(worth, worth * self.fades.sum())
        sample = Rows(rows.X, y, self.weights[self.own])[some]
        readings = Readings(tables, sample, self.fades[some], len(y), 0)
        return fitted(self._tune(readings).solution, self.rows.X)

    def _settle(self, tuning: Tuning, most_passes: int) -> tuple[Found, bool]:
        for _ in range(most_passes):
            if is_settled := self._follow(found := solve(self._readings(), tuning)):
                break
        return found, is_settled

    def _follow(self, found: Found) -> bool:
        """Move the guess to a fit, and say whether that fit will do."""
        solution, fading, own = found.solution, self.evidence.fading, self.own
        misses = self.guess.follow(fitted(solution, self.rows.X))[own]
        weights = self.fades * (self.weights * self._information)[own]
        squares = weights @ misses**2 * (1.0 if fading is None else fading.worth)
        return bool(squares < _SETTLED**2 * solution.noise * max(solution.freedom.sum(), 1))

    def _anchored(self, found: Found) -> Found:
        anchor = Anchor.of(found.solution, self.held.X, self.guess.eta)
        return found._replace(tuning=replace(found.tuning, anchor=anchor))

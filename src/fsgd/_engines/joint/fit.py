"""The sum of terms that the current sums give under a tuning, and draws of its error."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fsgd import _runtime
from fsgd._engines.joint.evidence import Evidence
from fsgd._engines.joint.layout import BUCKETS, Term
from fsgd._engines.joint.readings import fitted
from fsgd._engines.joint.scores import Scores
from fsgd._engines.joint.search import spread_over
from fsgd._engines.joint.strangers import allowances, loudness
from fsgd._engines.joint.tuning import Found
from fsgd._families.quantile import Quantile
from fsgd._numerics.draws import Draws, Purpose
from fsgd._types import Floats

# These play the parts that they do for one feature: see `cells/replicas.py`.
_BIAS, _SMOOTH_SHARE, _SCATTER = 1.4, 0.5, 0.6
_DETAIL_SCATTER, _DETAILED = 0.25, 80
_NOISE_STRETCHES = 32  # about so many parts of the range each have a variance of their own
_DRAWS_AT_ONCE = 2**19
_DOUBT = 0.01  # of a column's variance; a stranger's allowance below it changes nothing
_NOTABLE = 3.0  # unresolved variance, over that of the estimate


class Fit:
    """It is in the tables' units, and about their mean y."""

    def __init__(self, evidence: Evidence, found: Found, draws: Draws) -> None:
        self.evidence, self.draws, self.smoothing = evidence, draws, evidence.settings.smoothing
        self.readings, self.tuning, self.solution = found
        self.design = design = found.solution.design
        self.cells, self.unit = design.cells, 2.0**evidence.y_power
        self.tests: dict[Term, tuple[float, float]] = {}  # those made so far
        self.spectra = [part.variances(smoothing=self.smoothing) for part in design.parts]
        variances = spread_over(design, [each.sum(axis=0) for each in self.spectra])
        if self.smoothing != 1:
            self.solution = self.tuning.solution(design, variances)
        extra, self.unseen = allowances(self.solution)
        if (extra > _DOUBT * variances).any():
            self.solution = self.tuning.solution(design, variances + extra)

    @property
    def findings(self) -> list[str]:
        usual = self.solution.noise * self.freedom / self.cells.weight
        return ["coarse"] * bool(sum(self.tuning.unresolved) > _NOTABLE * usual)

    @cached_property
    def freedom(self) -> float:
        return float(self.solution.freedom.sum())

    @cached_property
    def tails(self) -> list[float]:
        """For each part, the variance at a point of what is too fine for its functions."""
        parts, unresolved = self.design.parts, self.tuning.unresolved
        whole = {part.term for part in parts if part.own}
        return [
            max(
                0.0 if part.term in whole else part.tail(self.smoothing), seen / self.solution.noise
            )
            for part, seen in zip(parts, unresolved, strict=True)
        ]

    @cached_property
    def scores(self) -> Scores:
        return Scores(self.solution, self.readings, self.tuning.noise)

    @cached_property
    def estimate(self) -> list[Floats]:
        """Each part's coefficients, with an axis for each feature and a last one of length 1."""
        pairs = zip(self.design.parts, self.design.columns, strict=True)
        return [part.boxed(self.solution.coefficients[c])[..., None] for part, c in pairs]

    @cached_property
    def scatter(self) -> Floats:
        """For each replica, factors of the smooth and the rough parts. Their mean square is 1."""
        return np.exp(_SCATTER * (self.draws.normals(Purpose.BIAS, range(1, 3)) - _SCATTER))

    def sizes(self, used: list[int]) -> Floats:
        """A factor of each replica's whole error. The more detail these parts have found, the
        likelier is a peak too narrow for them. It widens bands, and hardly intervals.
        """
        design, freedom = self.design, self.solution.freedom
        curves = [a for a in used if design.parts[a].is_spectral]
        # A curve by level is as detailed as its most detailed level.
        most = max((freedom[design.columns[a]].sum(axis=-1).max() for a in curves), default=0.0)
        doubt = _DETAIL_SCATTER * most / (most + _DETAILED)
        return np.exp(doubt * (self.draws.normals(Purpose.BIAS, range(3, 4))[0] - doubt))

    @cached_property
    def errors(self) -> list[Floats]:
        """As `estimate`, for each replica. With groups, a set for independent rows follows."""
        design, solution, n = self.design, self.solution, self.draws.n_replicas
        smooth, bends = np.zeros((2, design.size))
        for part, columns, spectra in zip(design.parts, design.columns, self.spectra, strict=True):
            if part.is_spectral:
                smooth[columns] = spectra[0] / solution.scale[columns] ** 2
                bends[columns] = solution.whitened[columns]
        bias = _BIAS * self.draws.normals(Purpose.BIAS, range(1))[0]
        shares = np.column_stack([_SMOOTH_SHARE * smooth, np.maximum(1 - smooth, 0)])
        shares *= solution.noise * loudness(solution)[:, None]
        boxes = [
            np.zeros((*box.shape[:-1], n * (1 + self.scores.is_grouped))) for box in self.estimate
        ]
        for wanted, noise, prior in self.noise_draws():
            replicas = np.arange(wanted.start, wanted.stop) % n
            pulls = prior * np.sqrt(shares @ self.scatter[:, replicas] ** 2)
            pulls += noise * solution.scale[:, None]
            pulls += np.outer(bends, bias[(replicas + wanted.start // n) % n])
            errors = solution.factor.solve(pulls) * solution.scale[:, None]
            for part, columns, box in zip(design.parts, design.columns, boxes, strict=True):
                box.reshape(*columns.shape[:-1], -1, box.shape[-1])[..., part.kept, wanted] = (
                    errors[columns]
                )
        return boxes

    def noise_draws(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some replicas at a time: which, the noise's scores, and normal draws for the prior."""
        n, size, scores = self.draws.n_replicas, self.design.size, self.scores
        step, generator = max(_DRAWS_AT_ONCE // size, 8), self.draws.generator(Purpose.PRIOR)
        multipliers = self.draws.multipliers(np.arange(BUCKETS, dtype=np.uint64)) - 1
        for round_ in range(1 + scores.is_grouped):
            for first in range(0, n, step):
                last = min(first + step, n)
                normals, prior = generator.standard_normal((2, size, last - first))
                if scores.is_grouped and not round_:
                    noise = scores.grouped(multipliers[:, first:last], normals)
                else:
                    noise = scores.independent(normals)
                yield slice(first + round_ * n, last + round_ * n), noise, prior

    def predict(self, X: Floats) -> Floats:
        with _runtime.serial_blas():
            return self.unit * fitted(self.solution, X)

    def noise_level(self, X: Floats, weights: Floats | None) -> Floats:
        evidence, noise, margins = self.evidence, self.tuning.noise, self.cells.margins
        loss, is_category = evidence.settings.loss, self.cells.layout.is_category
        if isinstance(loss, Quantile):
            return np.ones(len(X))
        usual = noise.mean_weight if loss.linear else margins.weight / margins.tables.count
        scaled = usual if weights is None else evidence.scaled_weights(weights)
        curve = self.predict(X)
        information = 1.0 if loss.linear else loss.information(curve)
        pattern = information * noise.of_rows(
            X, curve / self.unit, scaled * information, is_category
        )
        least = self.cells.dispersions[0] / scaled
        return self.unit * np.sqrt(np.maximum(self.solution.variance * pattern, least))

    def degrees_of_freedom(self) -> float:
        """Of the noise's variance. Heavy tails, weights and groups make rows count for less."""
        freedom = (self.solution.n_free + 1 - self.freedom) * 2 / self.tuning.noise.scatter
        # The variance at a point is then read from a few sampled rows.
        if self.tuning.noise.pattern.features:
            sampled = len(self.readings.sample) / _NOISE_STRETCHES
            freedom = min(freedom, max(sampled * 2 / self.tuning.noise.scatter, _NOISE_STRETCHES))
        if self.scores.is_grouped:
            weights = self.cells.sums(by_bucket=True)
            freedom = min(freedom, weights.sum() ** 2 / max(np.sum(weights[1:] ** 2), 1e-300) - 1)
        return float(min(freedom, self.readings.freedom))

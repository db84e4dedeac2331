"""The priors that the sums make most likely, by Newton's method on the average information.

The noise's variance is profiled out. With m a coefficient's posterior mean and d its degrees of
freedom, both whitened, the slope in the log of its variance is (m² / σ² - d) / 2.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, special

from fsgd._engines.joint.arrow import Factor
from fsgd._engines.joint.design import Design
from fsgd._engines.joint.leap import leap
from fsgd._engines.joint.part import ASPECT, ROUGH, ROUGH_RATE, SMOOTH, SMOOTH_RATE, Part
from fsgd._types import Floats

_FLAT = 1e8  # the constant's prior variance, over that of the mean
_MOST_SIGNAL = 1e12  # squares of y over the noise's variance; beyond it, rounding error shows
_HANDFUL = 8
_MOST_STEPS, _LONGEST_STEP = 25, 3.0
_LEAPING_SIZE = 48  # fewer functions leave no room for two readings of a spectrum

# The prior on the priors. Until its slowest waves stand well clear of the noise, a part gains so
# much log likelihood for each e-fold of variance. That keeps about twice as many degrees of
# freedom for a term that seems idle, and so keeps a faint one covered.
_TASTE, _ROUGH_TASTE, _CLEAR = 0.25, 0.01, 30.0
_THRIFT = 0.1  # and past that it loses this much, so that few rows are not interpolated
_RATE_SD = 1.5  # of the log of a rate, or of the aspect
_USUAL_RATES = math.log(2.0), math.log(8.0)  # smooth and rough


class Solution:
    """The posterior under some variances. `inflation` says how many rows count as one."""

    def __init__(self, design: Design, variances: Floats, inflation: float, detail: float) -> None:
        self.design, self.scale, cells = design, np.sqrt(variances), design.cells
        self.factor = Factor(design.gram, self.scale)
        target = self.scale * design.target
        self.whitened = self.factor.solve(target[:, None])[:, 0]
        self.coefficients = self.scale * self.whitened
        n_rows = cells.tables.count
        least = max(cells.squares * n_rows / _MOST_SIGNAL, cells.least_squares)
        # A handful of rows could be joined up exactly, which would claim that there is no noise.
        least += cells.squares / n_rows * min((_HANDFUL / n_rows) ** 4, 1.0)
        left, n_free = max(cells.squares - float(target @ self.whitened), 0.0), max(n_rows - 1, 1)
        self.squares = left + detail + least
        self.dispersion = float(np.clip((left + least) / n_free, *cells.dispersions))
        self.variance = self.dispersion + detail / n_free  # of a row of weight 1
        self.n_free = max(n_rows / inflation - 1, 1.0)
        self.noise = self.variance * n_free / self.n_free
        misfit = self.n_free * (math.log(self.noise) - 1) + self.squares / self.noise
        self.likelihood = -(misfit + self.factor.log_det) / 2

    @cached_property
    def freedom(self) -> Floats:
        """Of each coefficient."""
        return np.clip(1 - self.factor.inverse_diagonal, 0, 1)


def spread_over(design: Design, variances: list[Floats]) -> Floats:
    """One for each column, from one for each function of each part."""
    result = np.empty(design.size)
    for columns, values in zip(design.columns, variances, strict=True):
        result[columns] = values
    result[0] = _FLAT / design.cells.weight
    return result


class Search:
    def __init__(self, design: Design, inflation: float, detail: float) -> None:
        self.design, self.inflation, self.detail = design, inflation, detail
        self.parts = design.parts[1:]
        ends = np.cumsum([0, *(len(part.logs) for part in self.parts)])
        self.slices = [slice(*pair) for pair in pairwise(ends)]
        self.log_weights = [math.log(design.cells.level_weight(part.term)) for part in self.parts]
        self.logs = np.concatenate([np.empty(0), *(part.logs for part in self.parts)])
        while (found := self._solved(self.logs)) is None:
            for within in self.slices:
                self.logs[within][: ROUGH + 1 : ROUGH] -= 2
        self.score, self.solution = found

    def best(self, tolerance: float) -> tuple[list[Part], Solution]:
        """Climb on, until a step would gain less log likelihood than this."""
        self._leap()
        for _ in range(_MOST_STEPS if self.parts else 0):
            if not (self._step(tolerance) or self._leap()):
                break
        pairs = zip(self.parts, self.slices, strict=True)
        return [
            self.design.parts[0],
            *(replace(p, logs=self.logs[s]) for p, s in pairs),
        ], self.solution

    def _leap(self) -> bool:
        logs, solution = self.logs.copy(), self.solution
        squares = solution.whitened**2 / solution.noise
        for part, within, columns in zip(
            self.parts, self.slices, self.design.columns[1:], strict=True
        ):
            if part.is_spectral and part.size >= _LEAPING_SIZE:
                columns = columns.reshape(-1, part.size)
                means = squares[columns].mean(axis=0), solution.freedom[columns].mean(axis=0)
                logs[within] = leap(part, logs[within], *means, len(columns))
        found = None if np.array_equal(logs, self.logs) else self._solved(logs)
        if found is None or found[0] <= self.score:
            return False
        self.logs, (self.score, self.solution) = logs, found
        return True

    def _step(self, tolerance: float) -> bool:
        slope, curvature = self._derivatives(self.logs, self.solution)
        for damping in (0.0, 0.03, 0.3, 3.0):  # Levenberg and Marquardt's
            step = _bounded_step(slope, curvature + damping * np.diag(np.diag(curvature) + 1))
            if slope @ step / 2 < tolerance:
                break
            found = self._solved(logs := self.logs + step)
            if found is not None and (gain := found[0] - self.score) > 0:
                self.logs, (self.score, self.solution) = logs, found
                return bool(gain > tolerance / 2 or slope @ step > 8 * tolerance)
        return False

    def _solved(self, logs: Floats) -> tuple[float, Solution] | None:
        variances = [
            part.spectra(logs[within], part.frequencies)[0].sum(axis=0)
            for part, within in zip(self.parts, self.slices, strict=True)
        ]
        try:
            every = spread_over(self.design, [np.ones(1), *variances])
            solution = Solution(self.design, every, self.inflation, self.detail)
        except np.linalg.LinAlgError:
            return None
        return solution.likelihood + self._taste(logs)[0], solution

    def _derivatives(self, logs: Floats, solution: Solution) -> tuple[Floats, Floats]:
        means = solution.whitened / math.sqrt(solution.noise)
        pulls = np.zeros((len(means), len(logs)))
        slope, gains = np.empty(len(logs)), np.empty(len(logs))
        for part, within, columns in zip(
            self.parts, self.slices, self.design.columns[1:], strict=True
        ):
            variances, gradients = part.spectra(logs[within], part.frequencies)
            shares = variances / variances.sum(axis=0)
            jacobian = np.einsum("ck,clk->lk", shares, gradients)
            columns = columns.reshape(-1, part.size)
            squares, freedom = np.sum(means[columns] ** 2, 0), solution.freedom[columns].sum(0)
            slope[within] = jacobian @ (squares - freedom) / 2
            pulls[columns, within] = means[columns][:, :, None] * jacobian.T
            # With the logarithmic mean of the two in place of the squares, a variance that the
            # rows determine well gets to its best in one step, however far off it is.
            ratios = np.log((shares @ freedom + 1e-9) / (shares @ squares + 1e-9))
            gains[within] = np.sqrt(special.exprel(ratios))[[0, 0, 1, 1, 0][: len(jacobian)]]
        whitened = solution.factor.forward(pulls)
        along_noise = means @ pulls
        information = pulls.T @ pulls - whitened.T @ whitened
        information -= np.outer(along_noise, along_noise) / solution.n_free
        information *= np.outer(gains, gains) / 2
        _, taste_slope, taste_curvature = self._taste(logs)
        values, vectors = linalg.eigh(information)
        information = (vectors * np.maximum(values, 0)) @ vectors.T
        return slope + taste_slope, information + taste_curvature

    def _taste(self, logs: Floats) -> tuple[float, Floats, Floats]:
        """The log of the prior on the priors, its slope, and minus its curvature."""
        total, slope, curvature = 0.0, np.zeros(len(logs)), np.zeros((len(logs), len(logs)))
        for part, within, log_weight in zip(self.parts, self.slices, self.log_weights, strict=True):
            own = logs[within]
            variances, gradients = part.spectra(own, np.full((len(part.sizes), 1), 2.0))
            tastes = _TASTE, _ROUGH_TASTE
            for variance, along, taste in zip(
                variances[:, 0], gradients[..., 0], tastes, strict=False
            ):
                signal = math.log(variance / _CLEAR) + log_weight
                past = float(special.expit(signal))
                total += taste * signal - (taste + _THRIFT) * float(np.logaddexp(0, signal))
                slope[within] += (taste - (taste + _THRIFT) * past) * along
                # Where the taste holds a part up, the likelihood's curvature is that taste too.
                curvature[within, within] += (taste + _THRIFT) * (1 - past) * np.outer(along, along)
            usual = zip((SMOOTH_RATE, ROUGH_RATE, ASPECT), (*_USUAL_RATES, 0.0), strict=True)
            for k, centre in usual:
                if k < len(own):
                    total -= ((own[k] - centre) / _RATE_SD) ** 2 / 2
                    slope[within.start + k] -= (own[k] - centre) / _RATE_SD**2
                    curvature[within.start + k, within.start + k] += 1 / _RATE_SD**2
        return total, slope, curvature


def _bounded_step(slope: Floats, curvature: Floats) -> Floats:
    """Newton's, with the directions that would go too far damped until they do not."""
    damping = np.full(len(slope), 1e-3)
    for _ in range(30):
        step = np.linalg.solve(curvature + np.diag(damping), slope)
        if not (far := np.abs(step) > _LONGEST_STEP).any():
            break
        damping[far] = 2 * damping[far] + 0.05 * np.abs(slope[far])
    return np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)


def first_logs(n_numbers: int, variance: float) -> Floats:
    """A start, given the variance at the reference frequency."""
    logs = np.zeros(3 + n_numbers if n_numbers else 1)
    logs[SMOOTH] = math.log(variance)
    if n_numbers:
        logs[[SMOOTH_RATE, ROUGH_RATE]], logs[ROUGH] = _USUAL_RATES, math.log(variance / 4)
    return logs

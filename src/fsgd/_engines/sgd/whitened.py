"""The sieve engine under a pilot's preconditioner, for rows scaled to unit noise.

With R R' = I + P'P over the pilot's rows, chains are weights on q = R^-1 p. Plain SGD on these is
functional SGD with the pilot's posterior kernel. A row that the pilot knows little about, such as
one in a new range of x, joins the pilot instead of taking a step.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fsgd import _core, _runtime
from fsgd._engines.sieve import SieveEngine
from fsgd._input.rows import Rows
from fsgd._numerics import tiles
from fsgd._numerics.draws import Draws, Purpose
from fsgd._numerics.triangular import lower_factor, solve_lower
from fsgd._tuning.start import Pilot, Start, modelled_share
from fsgd._types import Floats
from fsgd.kernels import Kernel

# An iterate then remembers half as many rows as the pilot has. Counting the first and the last
# iterate that many times over gives every row, in the pilot or after it, the same weight.
_GAIN = 2.0
# The estimated bias is itself smoothed, and so too small.
_BIAS_ALLOWANCE = 1.5
_DESIGN_POINTS, _DESIGN_VALUES = 2**12, 2**18
_SMALL_PILOT = 256  # below it, every row joins the pilot


@dataclass(eq=False)
class WhitenedEngine(SieveEngine):
    whitener: Floats = field(kw_only=True)
    gram: Floats = field(kw_only=True)  # P'P of the first pilot
    # Some of its points and their weights, from which `gram` is estimated as the basis grows.
    design: Floats = field(kw_only=True)
    design_weights: Floats = field(kw_only=True)
    max_leverage: float = 0.0
    # The lower factor of the average's precision, made when needed, as of `informed_steps` steps.
    information: Floats | None = None
    informed_steps: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._borrowed = False  # whether a snapshot's original shares the two factors
        self._bias_rows = 0  # the rows at which `_bias` was worked out

    @classmethod
    def started(
        cls,
        kernel: Kernel,
        draws: Draws,
        landmarks: Floats,
        factor: Floats,
        pilot: Pilot,
        typical: Rows,
        **others: Any,
    ) -> Self:
        """`typical` holds rows like the pilot's, in random order. Only some x are kept."""
        design = typical[: min(_DESIGN_POINTS, _DESIGN_VALUES // landmarks.shape[1])]
        engine = cls.empty(
            kernel, draws, landmarks.shape[1], np.float32,
            whitener=np.eye(_core.PAD), gram=pilot.gram, design=design.X.copy(),
            design_weights=design.weights_or_ones() * (pilot.n_rows / len(design)), **others,
        )  # fmt: skip
        engine.tail = pilot.n_rows / _GAIN
        start = Start(landmarks, factor, pilot.main, pilot.deviations, 1.0, pilot.n_rows)
        engine.begin(start, head=pilot.n_rows - engine.tail)
        engine.whitener[: engine.rank, : engine.rank] = pilot.whitener
        if pilot.n_rows >= _SMALL_PILOT:
            leverage = _freedom(pilot.whitener) / pilot.n_rows
            engine.max_leverage = min(max(6 * leverage, 0.02), 0.5)
        return engine

    def snapshot(self) -> Self:
        copy = super().snapshot()
        copy._borrowed = True  # they are large, so they are copied only before a change
        return copy

    def degrees_of_freedom(self) -> float:
        """The effective number of parameters in the estimate."""
        return _freedom(self._current_information())

    def kernel_weights(self) -> Floats:
        """Of the centres' kernel functions in the estimate."""
        used = slice(self.rank)
        weights = self._average(self.main[1, used], self.main[0, used])
        with _runtime.serial_blas():
            for lower in (self.whitener, self.factor):
                weights = solve_lower(lower[used, used], weights, transposed=True)
        return weights

    def forget(self, kept: float) -> None:
        """Multiply the weight of the iterates so far. The latest makes up for any rounding."""
        stride = _core.AVERAGE_STRIDE
        steps, recent = self.n_steps - self.n_steps % stride, self.n_steps % stride
        weight = kept * (self.head + steps)
        steps = max(round((weight - self.head) / stride), 0) * stride
        for total, iterate in ((self.main[1], self.main[0]), (self.totals, self.replicas)):
            total *= kept
            total += np.multiply(self.head + steps - weight, iterate, dtype=float)
        self.n_steps = steps + recent

    def _averaged_replicas(self, main: Floats) -> Floats:
        """Each also carries a random multiple of the bias, as estimated from the fit itself.

        The prior draws allow for the bias of an average stretch of the curve. This adds more
        where the curve bends more than that.
        """
        if self._bias_rows != self.n_rows:
            with _runtime.serial_blas():
                whitener, lower = (
                    self.whitener[: self.rank, : self.rank],
                    self._current_information(),
                )
                weights = solve_lower(whitener, main, transposed=True)
                bias = solve_lower(lower, solve_lower(lower, weights), transposed=True) @ whitener
            multiples = _BIAS_ALLOWANCE * self.draws.normals(Purpose.BIAS, range(1))
            self._bias = bias[:, None], tiles.to_tiles(multiples, self.totals.shape[2])
            self._bias_rows = self.n_rows
        return super()._averaged_replicas(main) + np.multiply(*self._bias)

    def _bind(self, shared: "_core._SieveParts") -> _core.Sieve:
        return _core.WhitenedSieve(shared, self.replicas, self.whitener, self.max_leverage, _GAIN)

    def _enlarged_arrays(self, capacity: int) -> dict[str, NDArray[Any]]:
        arrays = super()._enlarged_arrays(capacity)
        arrays["whitener"] = _extended(self.whitener, capacity)
        if self.information is not None:
            arrays["information"] = _extended(self.information, capacity)
        return arrays

    def _add_landmark(self, x: Floats) -> None:
        super()._add_landmark(x)
        # Functions that `gram` leaves out count as unlearnt, which only the newest ones are.
        if self.rank > 1.2 * len(self.gram) and self.n_steps > self.head:
            cross = self.kernel._matrix(self.centres, self.design)
            features = _core.project(cross, self.factor, None, 1)[0]
            features *= np.sqrt(self.design_weights)[:, None]
            with _runtime.serial_blas():
                self.gram = features.T @ features

    def _current_information(self) -> Floats:
        # The rows that took steps are taken to lie as the pilot's did.
        whitener, first = self.whitener[: self.rank, : self.rank], len(self.gram)
        precision = whitener @ whitener.T
        precision[:first, :first] += self.n_steps / (self.head + self.tail) * self.gram
        return lower_factor(precision)

    def _own_information(self) -> Floats:
        """The information, up to date. It and the whitener are then safe to change."""
        if self._borrowed:
            self.whitener = self.whitener.copy()
            self.information = None if self.information is None else self.information.copy()
            self._borrowed = False
            self._forget("_bound")
        stale = self.n_steps > 1.5 * self.informed_steps + self.tail
        if self.information is None or stale:
            with _runtime.serial_blas():
                self.information = _extended(self._current_information(), len(self.whitener))
            self.informed_steps = self.n_steps
        return self.information

    def _absorb(self, row: Rows) -> tuple[float, float]:
        """A Kalman update of every chain's iterate and average, and of the preconditioner."""
        information, used = self._own_information(), slice(self.rank)
        plain, missed = self._plain_features(row.X)
        weight = float(row.weights_or_ones()[0])
        root = math.sqrt(weight / (1 + weight * missed))
        # From here on, the row is scaled to unit noise.
        y, plain = root * float(row.y[0]), root * plain[:, None]
        q, u = (
            _core.project(plain, lower, None, 1)[0][0] for lower in (self.whitener, information)
        )
        error = y - float(q @ self._average(self.main[1, used], self.main[0, used]))
        variance = float(1 + u @ u)
        _core.absorb(
            self.whitener, information, self.main, self.replicas, self.totals, q, u, y,
            self._replica_noise(row, error, variance), self._count, self._recent,
        )  # fmt: skip
        self.missed += self.capped * weight * missed
        self.n_rows += 1
        return float(error / root), float(root**2 / variance)

    def _replica_noise(self, row: Rows, error: float, variance: float) -> Floats:
        modelled = modelled_share(np.array(1 - 1 / variance), grouped=row.keys is not None)
        multipliers = self.draws.multipliers(row.keys_or_numbers(self.n_rows))[0]
        drawn = self.draws.normals(Purpose.NOISE, range(self.n_rows, self.n_rows + 1))[0]
        resampled = (multipliers - 1) * error / math.sqrt(variance)
        return np.sqrt(1 - modelled) * resampled + np.sqrt(modelled) * drawn


def _extended(lower: Floats, size: int) -> Floats:
    """A factor with the identity on later coordinates, which no row has informed."""
    result = np.eye(size)
    result[: len(lower), : len(lower)] = lower
    return result


def _freedom(lower: Floats) -> float:
    return len(lower) - float(np.sum(solve_lower(lower, np.eye(len(lower))) ** 2))

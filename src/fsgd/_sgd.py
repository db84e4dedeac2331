"""`FunctionalSGD`: the paper's algorithm, with nothing tuned, scaled or shuffled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fsgd import _arguments, _core, _runtime
from fsgd._engines.draws import Draws
from fsgd._engines.exact import ExactEngine
from fsgd._engines.probes import Slope, Value
from fsgd._engines.start import DivergenceError
from fsgd._engines.tapered import TaperedEngine
from fsgd._inference.curve import Curve
from fsgd._input.arrays import as_floats, as_vector
from fsgd._input.rows import Rows, join, name_of, read_rows
from fsgd._input.schema import Schema
from fsgd._model import Model, Settings
from fsgd._state import Stored
from fsgd._tuning.pilot import start_for
from fsgd._types import Floats
from fsgd._warnings import FSGDWarning, warn
from fsgd.kernels import Kernel
from fsgd.kernels._base import as_kernel
from fsgd.steps import Constant

_MAX_PILOT = 20_000
_PYTHON_ROWS = 96  # for each call of the core, if the kernel is Python code and so far slower
_NEGLIGIBLE = 1e-3
_MAX_OVERSHOOT = 1e3  # a step moves the curve at its row by step * K(x, x) times the residual
_OUT_OF_REACH = (
    "Some of these points are far from every row, by the kernel's measure. There the chains have "
    "not left their start, so the limits have next to no width and mean nothing. Check the length "
    "scale, or use StreamRegressor, whose intervals widen away from the data."
)


def _as_schedule(step: Any) -> Callable[[Any], ArrayLike]:
    if callable(step) and not isinstance(step, type):
        return step
    return Constant(_arguments.positive("step", step))


def _one_each(result: ArrayLike, name: str, n: int) -> Floats:
    """What a user's function returned for n rows: a value for each, or one for all."""
    values = as_floats(result, name)
    return as_vector(values, name, n) if values.ndim else np.full(n, values)


@dataclass(frozen=True, kw_only=True)
class SGDSettings(Settings):
    kernel: Kernel
    step: Callable[[Any], ArrayLike]
    engine: str
    initial: Callable[[Floats], ArrayLike] | None
    pilot_size: int
    tolerance: float
    max_rank: int

    def __post_init__(self) -> None:
        super().__post_init__()
        _arguments.choice("engine", self.engine, ("exact", "sieve"))
        if not (self.initial is None or callable(self.initial)):
            raise TypeError(f"initial must be a function of X, not {self.initial!r}.")
        advice = "A few hundred rows make a good start. StreamRegressor chooses for itself."
        self._set(
            kernel=as_kernel(self.kernel),
            step=_as_schedule(self.step),
            pilot_size=_arguments.integer("pilot_size", self.pilot_size, 0, _MAX_PILOT, advice),
            tolerance=_arguments.positive("tolerance", self.tolerance, or_zero=True),
            max_rank=_arguments.rank_cap(self.max_rank),
        )

    def new_engine(self, draws: Draws, n_features: int) -> ExactEngine | TaperedEngine:
        if self.engine == "exact":
            return ExactEngine.empty(self.kernel, draws, n_features)
        return TaperedEngine.empty(
            self.kernel, draws, n_features,
            tolerance=0.0, full_tolerance=self.tolerance, max_rank=self.max_rank,
        )  # fmt: skip

    def initial_at(self, X: Floats) -> Floats:
        assert self.initial is not None
        values = self.initial(X[:, 0].copy() if X.shape[1] == 1 else X.copy())
        return _one_each(values, "initial's result", len(X))

    def steps(self, n_before: int, n: int) -> Floats:
        numbers = np.arange(n_before + 1, n_before + n + 1)
        steps = _one_each(self.step(numbers), "The step schedule's result", n)
        if steps.min() < 0:
            raise ValueError("The step schedule returned a negative step.")
        return steps


@dataclass(eq=False)
class Run(Stored):
    """The chains of a `FunctionalSGD`, which hold the curve less its initial estimate."""

    settings: SGDSettings
    schema: Schema
    engine: ExactEngine | TaperedEngine
    extent: Floats
    largest_y: float = 0.0
    pilot: Rows | None = None  # held until there are `pilot_size` of them
    warned: bool = False

    @property
    def n_rows(self) -> int:
        return self.engine.n_rows

    @property
    def rank(self) -> int:
        return self.engine.rank

    def degrees_of_freedom(self) -> float:
        return np.inf

    def quantiles(self, feature: int) -> Floats | None:
        if isinstance(self.engine, ExactEngine):
            values = self.engine.points[: self.engine.size, feature]
            return np.quantile(values[:: len(values) // 4096 + 1], np.linspace(0, 1, 65))
        return None

    def evaluate(
        self, X: Floats, along: int | None, replicas: bool, n_threads: int
    ) -> tuple[Floats, Floats]:
        kernel = self.engine.kernel
        kernel._check_points(X)
        if along is not None:
            if self.settings.initial is not None:
                raise ValueError("A model with an `initial` function has no analytic derivative.")
            directions = np.zeros_like(X)
            directions[:, along] = 1
            return self.engine.query(Slope(kernel, X, directions), replicas, n_threads)
        estimate, deviations = self.engine.query(Value(kernel, X), replicas, n_threads)
        if self.settings.initial is not None:
            estimate = estimate + self.settings.initial_at(X)
        return estimate, deviations

    def is_out_of_reach(self, X: Floats, deviations: Floats) -> bool:
        """Whether at some point the replicas agree only because no row has moved them."""
        still = X[np.abs(deviations[:, :8]).max(axis=1) < _NEGLIGIBLE * self.largest_y]
        if not len(still):
            return False
        engine, kernel = self.engine, self.engine.kernel
        centres = engine.points if isinstance(engine, ExactEngine) else engine.landmarks
        nearest = np.abs(kernel._matrix(still, centres[: self.rank])).max(axis=1, initial=0)
        return bool((nearest < _NEGLIGIBLE * kernel._diagonal(still)).any())

    def learn(self, rows: Rows, n_threads: int) -> None:
        """Take the first rows of `rows`: as many as keep Ctrl-C waiting for only a moment."""
        if (room := self.settings.pilot_size - self.n_rows) > 0:
            return self._extend_pilot(rows[:room])
        most = self.engine.rows_per_call()
        if not self.engine.kernel._is_compiled(self.schema.width):
            most = min(most, _PYTHON_ROWS)
        rows = rows[:most]
        steps = self.settings.steps(self.n_rows, len(rows))
        if rows.weights is not None:
            steps = steps * rows.weights
        # The core sees divergence in the rows that follow a step, and there may be none.
        if (steps * self.engine.kernel._diagonal(rows.X)).max() > _MAX_OVERSHOOT:
            raise DivergenceError
        stepped = Rows(rows.X, rows.y, steps, rows.keys, rows.multipliers)
        with _core.Uninterrupted():
            self.engine.learn(stepped, self.largest_y, n_threads)
            self.extent = rows.extent(self.extent)

    def _extend_pilot(self, rows: Rows) -> None:
        if rows.multipliers is not None:
            raise ValueError("replica_weights cannot be given for the rows of the pilot.")
        pilot = join([rows] if self.pilot is None else [self.pilot, rows])
        engine = self.settings.new_engine(self.engine.draws, self.schema.width)
        with _runtime.serial_blas():
            engine.begin(start_for(engine.kernel, pilot, engine.draws, self.settings.max_rank))
        with _core.Uninterrupted():
            self.engine, self.extent = engine, rows.extent(self.extent)
            self.pilot = pilot if len(pilot) < self.settings.pilot_size else None

    def cap_costs_accuracy(self) -> bool:
        # Below the cap, the mean over rows of i * step * missed variance stays under the tolerance.
        return isinstance(self.engine, TaperedEngine) and self.engine.missed > 1.0


class FunctionalSGD(Model, settings=SGDSettings):
    """Functional SGD with an online multiplier bootstrap, as Liu, Shang and Yang give it.

    Nothing is tuned, scaled or shuffled, so the intervals are only as good as the kernel and the
    steps. For raw data, use `StreamRegressor`.

    Parameters
    ----------
    kernel : Kernel, or a function of (X, Z) that returns the kernel matrix
    step : a schedule from `fsgd.steps`, a function of row numbers, or a constant
    engine : "exact" or "sieve"
        The exact engine keeps every row. The sieve keeps a basis that grows slowly.
    initial : function of X, optional
        The start f_0. It gets shape (n,) for one feature, and otherwise (n, d).
    pilot_size : int
        This many first rows give a kernel ridge start, whose uncertainty the replicas carry. They
        count as rows in the steps and in the average.
    tolerance : float
        For the sieve: row i joins the basis if i * step * (variance missed there) exceeds it.
        While the basis is small, and a new function costs little, less is tolerated.
    max_rank : int
        The most functions in the basis of a sieve or of a pilot.
    n_replicas : int
        0 gives predictions only.
    multipliers : "gaussian", "two-point", "uniform", "exponential" or "poisson"
        Each has mean 1 and variance 1. "two-point" is 0 or 2.
    seed : int, optional
    n_threads : int, optional
        By default OMP_NUM_THREADS, or the cores available. It never changes the result.
    """

    __slots__ = ()
    _settings: SGDSettings
    _learnt: Run | None

    def __init__(
        self,
        kernel: Kernel | Callable[[Floats, Floats], ArrayLike],
        step: Callable[[Any], ArrayLike] | float,
        *,
        engine: str = "exact",
        initial: Callable[[Floats], ArrayLike] | None = None,
        pilot_size: int = 0,
        tolerance: float = 0.02,
        max_rank: int = 2000,
        n_replicas: int = 500,
        multipliers: str = "gaussian",
        seed: int | None = None,
        n_threads: int | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._set_up(SGDSettings(**arguments))

    def __repr__(self) -> str:
        s = self._settings
        return (
            f"FunctionalSGD({s.kernel!r}, {s.step!r}, engine={s.engine!r}, "
            f"n_replicas={s.n_replicas}) after {self.n_samples_seen_:,} rows"
        )

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        replica_weights: Any = None,
    ) -> Self:
        """Start afresh, and take the rows in the order given. See `partial_fit`."""
        with self._lock:
            return self._learn(
                None, X, y, sample_weight, groups, replica_weights, allow_empty=False
            )

    def partial_fit(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        replica_weights: Any = None,
    ) -> Self:
        """Take more rows. If they are refused or the chains diverge, nothing changes.

        A row's `sample_weight` multiplies its step. Rows with equal labels in `groups` share their
        multipliers. `replica_weights`, shape (n, n_replicas), are multipliers of your own.
        """
        with self._lock:
            return self._learn(self._learnt, X, y, sample_weight, groups, replica_weights)

    def _learn(
        self,
        before: Run | None,
        X: Any,
        y: Any,
        sample_weight: Any,
        groups: Any,
        replica_weights: Any,
        allow_empty: bool = True,
    ) -> Self:
        own = None if replica_weights is None else self._own_multipliers(replica_weights, groups)
        schema = None if before is None else before.schema
        rows, schema = read_rows(schema, X, y, sample_weight, groups, multipliers=own)
        if not len(rows):
            if allow_empty:
                return self
            raise ValueError("fit needs at least one row of positive weight.")
        run = self._prepared(before, rows, schema)
        first, name = run.n_rows, self._target_name if before else name_of(y) or "y"
        try:
            while (done := run.n_rows - first) < len(rows):
                run.learn(rows[done:], self._threads())
            self._learnt, self._target_name = run, name
        except KeyboardInterrupt as interrupt:
            if run.n_rows:
                self._learnt, self._target_name = run, name
            interrupt.add_note(f"The model has taken {self.n_samples_seen_:,} rows in all.")
            raise
        if not run.warned and run.cap_costs_accuracy():
            run.warned = True
            warn(
                FSGDWarning(
                    f"The basis has reached max_rank={self._settings.max_rank}, which costs "
                    "accuracy; the intervals are wider to match. Raise max_rank."
                )
            )
        return self

    def _describe(self, curve: Curve, points: Floats, schema: Schema, columns: Any) -> None:
        super()._describe(curve, points, schema, columns)
        run, evaluate = self._learnt, curve.evaluate

        def checked(part: slice, replicas: bool) -> tuple[Floats, Floats]:
            estimate, deviations = evaluate(part, replicas)
            if run and deviations.size and run.is_out_of_reach(points[part], deviations):
                warn(FSGDWarning(_OUT_OF_REACH))
            return estimate, deviations

        curve.evaluate = checked

    def _own_multipliers(self, replica_weights: Any, groups: Any) -> Floats:
        if groups is not None:
            raise ValueError("Give groups or replica_weights, not both.")
        own = np.atleast_2d(as_floats(replica_weights, "replica_weights"))
        if own.shape[1:] != (self._settings.n_replicas,):
            raise ValueError(
                f"replica_weights must have shape (n, {self._settings.n_replicas}), "
                f"not {own.shape}."
            )
        return own

    def _prepared(self, before: Run | None, rows: Rows, schema: Schema) -> Run:
        """A run with room for `rows`, which can be abandoned without harm to `before`."""
        settings = self._settings
        if not schema.numeric:
            raise TypeError(
                "FunctionalSGD takes numbers only. StreamRegressor takes categories and dates."
            )
        settings.kernel._evaluator(schema.width)
        settings.kernel._check_points(rows.X)
        if settings.initial is not None:
            rows.y = rows.y - settings.initial_at(rows.X)
        if before is None:
            draws = Draws.seeded(settings.seed, settings.n_replicas, settings.multipliers)
            before = Run(settings, schema, settings.new_engine(draws, schema.width), rows.X[[0, 0]])
        run = replace(
            before,
            engine=before.engine.snapshot(),
            largest_y=max(before.largest_y, float(np.abs(rows.y).max())),
        )
        run.engine.reserve(len(rows))
        return run

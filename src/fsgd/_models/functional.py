"""`FunctionalSGD`: the paper's algorithm, with nothing tuned, scaled or shuffled."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fsgd._engines.paper.arrivals import Arrivals
from fsgd._engines.paper.reach import widen
from fsgd._engines.paper.run import Run
from fsgd._engines.paper.settings import SGDSettings
from fsgd._inference.curve import Curve, pointwise_interval
from fsgd._inference.interval import Interval
from fsgd._input.arrays import as_floats, as_weights
from fsgd._input.rows import Rows, name_of, read_rows
from fsgd._input.schema import Schema
from fsgd._models.base import Model, NotFittedError
from fsgd._types import Floats
from fsgd.kernels import Kernel

_TRACED_VALUES = 2**20  # of the chains, held at a time


class FunctionalSGD(Model):
    """Functional SGD with an online multiplier bootstrap, as Liu, Shang and Yang give it.

    Nothing is tuned, scaled or shuffled, so the intervals are only as good as the kernel and the
    steps. For raw data, use `StreamRegressor`.

    Parameters
    ----------
    kernel : Kernel, or a function of (X, Z) that returns the kernel matrix
    step : a schedule from `fsgd.steps`, a function of row numbers, or a constant
    engine : "exact" or "sieve"
        The exact engine keeps every row. Row i costs it O(log i) with one-feature Matérn and
        Sobolev kernels and their sums and multiples, and O(i) with any other. The sieve keeps a
        basis that grows slowly.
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

    References
    ----------
    Liu, Shang and Yang (2023), Scalable statistical inference in non-parametric least squares.
    arXiv:2310.00881.
    """

    __module__ = "fsgd"  # which is what a pickle names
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
        """Start afresh, and take the rows in the order given. See `partial_fit`.

        Returns
        -------
        self
        """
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

        Parameters
        ----------
        X : array or table of shape (n, d), or (n,) for one feature
        y : array of shape (n,)
        sample_weight : array of shape (n,), optional
            Multiplies each row's step.
        groups : array of shape (n,), optional
            Rows with equal labels share their multipliers.
        replica_weights : array of shape (n, n_replicas), optional
            Multipliers of your own.

        Returns
        -------
        self
        """
        with self._lock:
            return self._learn(self._learnt, X, y, sample_weight, groups, replica_weights)

    def trace(
        self,
        X: Any,
        y: Any,
        *,
        at: Any = None,
        level: float = 0.95,
        method: str = "normal",
        sample_weight: Any = None,
        groups: Any = None,
    ) -> Interval:
        """Take more rows, and give the interval that stood just after each.

        The result and the model are those of `partial_fit` and `confidence_interval` called row
        by row. If anything is refused or the chains diverge, nothing changes.

        Parameters
        ----------
        X, y, sample_weight, groups
            As in `partial_fit`. A row of zero weight has an entry too.
        at : one point, or one for each row, optional
            Where the intervals are. By default, at each row's own x.
        level : float
        method : "normal", "percentile" or "basic"

        Returns
        -------
        Interval
            Entry i is the interval just after row i. Each holds at its level on its own, and not
            together with the others.

        Examples
        --------
        >>> model = FunctionalSGD(fsgd.kernels.Matern(1.5, 0.2), fsgd.steps.Decaying(), seed=0)
        >>> model.trace([0.1, 0.4, 0.8], [1.0, 2.0, 1.5], at=0.5)
        <Interval: 95% normal interval at 3 points>
        """
        with self._lock:
            before = self._learnt
            schema = None if before is None else before.schema
            rows, schema = read_rows(schema, X, y, sample_weight, groups)
            points, kept = rows.X, np.ones(len(rows), bool)
            if sample_weight is not None:
                points = schema.read(X)[0]
                kept = as_weights(sample_weight, len(points)) > 0
            if at is not None:
                points = _one_for_each(at, schema, len(points))
            self._settings.kernel._check_points(points)
            if before is None and not kept[:1].any():
                raise NotFittedError(
                    "A new model's trace must start with a row of positive weight."
                )
            run = self._run_for(before, rows, schema)
            largest_y = before.largest_y if before else 0.0
            arrivals = Arrivals(run, rows, kept, points, largest_y, self._threads())
            name, n_replicas = self._name_after(before, y), self._settings.n_replicas
            block_size = _TRACED_VALUES // (n_replicas + 64)
            curve = Curve(len(points), n_replicas, arrivals.evaluate, block_size)
            curve.labels = {
                "x": schema.restore(points),
                "feature_names": schema.labels,
                "target_name": name,
            }
            with self._adopting(run, name):
                interval = pointwise_interval(curve, level, method)
            run.report()
            return interval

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
        if not (n := len(rows.y)):
            if allow_empty:
                return self
            raise ValueError("fit needs at least one row of positive weight.")
        run, n_threads = self._run_for(before, rows, schema), self._threads()
        with self._adopting(run, self._name_after(before, y)):
            done = run.learn(rows, n_threads)
            while done < n:
                done += run.learn(rows[done:], n_threads)
        run.report()
        return self

    def _run_for(self, before: Run | None, rows: Rows, schema: Schema) -> Run:
        """Check `rows`, take the initial estimate off them, and give a run that can learn them."""
        self._settings.check(rows, schema)
        if self._settings.initial is not None and len(rows):
            rows.y = rows.y - self._settings.initial_at(rows.X)
        return (before or Run.empty(self._settings, schema, rows.X[0])).snapshot_for(rows)

    def _name_after(self, before: Run | None, y: Any) -> str:
        return self._target_name if before else name_of(y) or "y"

    def _for_limits(self, points: Floats, along: int | None, deviations: Floats) -> Floats:
        run = self._learnt
        assert run is not None
        widen(run, points, along, deviations, run.largest_y, run.rank)
        return deviations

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


def _one_for_each(at: Any, schema: Schema, n_rows: int) -> Floats:
    try:
        points = schema.read(at)[0]
    except (TypeError, ValueError) as error:
        raise type(error)(f"at must hold points like those of X. {error}") from None
    if len(points) not in (1, n_rows):
        raise ValueError(
            f"at has {len(points):,} points. Give one, or one for each of the {n_rows:,} rows."
        )
    return np.repeat(points, n_rows, axis=0) if len(points) == 1 else points

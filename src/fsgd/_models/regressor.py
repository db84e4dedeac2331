"""`StreamRegressor`, which scales and tunes itself."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fsgd import _core
from fsgd._engines.cells.engine import Cells
from fsgd._engines.choice import engine_for
from fsgd._engines.options import DEFAULT_RANK, StreamSettings
from fsgd._engines.protocol import TunedEngine
from fsgd._engines.reading import read
from fsgd._engines.summary import Summary
from fsgd._families.base import LogLink
from fsgd._inference.curve import Curve, check_level, pointwise_interval, simultaneous_band
from fsgd._inference.interval import Interval
from fsgd._inference.prediction import family_interval, prediction_interval
from fsgd._inference.questions import CurveTest
from fsgd._inference.scales import shown_limits
from fsgd._input import arguments
from fsgd._input.arrays import as_weights
from fsgd._input.rows import Rows, name_of
from fsgd._input.schema import Column, Schema
from fsgd._models.base import Model
from fsgd._models.terms import term_summary, term_test, typical_points
from fsgd._optional import require
from fsgd._types import Floats
from fsgd.kernels import Kernel


class StreamRegressor(Model):
    """A smooth curve or surface from one pass over raw rows, with intervals and bands.

    Its memory is bounded, however many rows come. No argument is needed.

    Parameters
    ----------
    engine : "auto", "cells" or "sgd"
        Cells keep sums, tune on every row, take rows in any order, and can be merged. "sgd" is
        functional SGD, tuned on its first 16,384 rows. "auto" takes cells wherever they serve.
    family : "gaussian", "binomial", "poisson" or "gamma"
        The last three fit the log odds or the logarithm of the mean. A binomial y is from 0 to 1,
        and its `sample_weight` is the number of trials. Counts may be overdispersed.
    quantile : float, optional
        Fit this quantile of y, such as 0.95, in place of its mean.
    half_life : float or timedelta, optional
        A row loses half its weight in so many rows; or in that time, going by its `times`.
    kernel : Kernel, or a function of (X, Z), optional
        In the data's units. Its amplitude and the noise level are still tuned.
    nu : 1.5, 2.5 or 3.5
        The order of the Matérn kernel that is tuned otherwise.
    smoothing : float
        Multiplies the tuned length scales. Above 1, the curve is smoother than the data ask for.
    additive : bool
        Fit a sum of one smooth term per feature, plus the `interactions`.
    interactions : list of tuples of features
        A feature is given by its name or its position.
    periodic : dict from feature to period, optional
        For dates and times, the period is a timedelta or a number of seconds.
    categorical : list of features
        Those to take as labels. A frame's text and categorical columns are taken so anyway.
    block_size : int, optional
        So many consecutive rows share a multiplier. Use it if neighbours share their noise.
    max_rank : int
        The most functions in SGD's basis. What it then misses widens the intervals.
    n_replicas : int
        0 gives predictions only.
    multipliers : "two-point", "gaussian", "uniform", "exponential" or "poisson"
    seed : int, optional
    n_threads : int, optional
        By default OMP_NUM_THREADS, or the cores available. It never changes the result.
    progress : bool
        Show a bar during a call that takes over a second. Needs the `progress` extra.

    References
    ----------
    Li and Wood (2020), Faster model matrix crossproducts for large generalized linear models with
    discretized covariates.

    Examples
    --------
    >>> x = np.linspace(0, 1, 1000)
    >>> y = np.sin(5 * x) + np.random.default_rng(0).normal(0, 0.3, 1000)
    >>> StreamRegressor(seed=0).fit(x, y).confidence_band()
    <Interval: 95% studentized band at 101 points>
    """

    __module__ = "fsgd"  # which is what a pickle names
    __slots__ = ()
    _settings: StreamSettings
    _learnt: TunedEngine | None

    def __init__(
        self,
        *,
        engine: str = "auto",
        family: str = "gaussian",
        quantile: float | None = None,
        half_life: float | timedelta | None = None,
        kernel: Kernel | Callable[[Floats, Floats], ArrayLike] | None = None,
        nu: float = 2.5,
        smoothing: float = 1.0,
        additive: bool = False,
        interactions: Iterable[Sequence[Column]] = (),
        periodic: Mapping[Any, Any] | None = None,
        categorical: Iterable[Column] = (),
        block_size: int | None = None,
        max_rank: int = DEFAULT_RANK,
        n_replicas: int = 256,
        multipliers: str = "two-point",
        seed: int | None = None,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._set_up(StreamSettings(**arguments))

    def __repr__(self) -> str:
        defaults = StreamRegressor.__init__.__kwdefaults__ or {}
        given = self.get_params()
        changed = [f"{k}={given[k]!r}" for k, default in defaults.items() if given[k] != default]
        head = f"StreamRegressor({', '.join(changed)})"
        if self._learnt is None:
            return head
        with self._lock:
            s = self._fitted().summary()
        rows = "1 row" if s.n_rows == 1 else f"{s.n_rows:,} rows"
        return (
            f"{head} after {rows}: {s.kernel}; {s.degrees_of_freedom:.1f} degrees of "
            f"freedom, noise sd {s.noise:.3g}, rank {s.rank}"
        )

    @property
    def engine_(self) -> str | None:
        """The engine in use, "cells" or "sgd"; None before any row."""
        return None if self._learnt is None else self._learnt.name

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        exposure: Any = None,
        times: Any = None,
    ) -> Self:
        """Start afresh, and take all the rows. See `partial_fit`.

        Returns
        -------
        self
        """
        with self._lock:
            rows, schema = read(
                self._settings, None, 0, X, y, sample_weight, groups, exposure, times
            )
            if not len(rows):
                raise ValueError("fit needs at least one row of positive weight.")
            engine = self._new_engine(schema, rows)
            with self._adopting(engine, name_of(y) or "y"):
                self._run(engine, engine.learn_all(rows, self._threads()), len(rows))
            engine.report(settled=True)
        return self

    def partial_fit(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        exposure: Any = None,
        times: Any = None,
    ) -> Self:
        """Take more rows, in the order given. If they are refused, nothing changes.

        Parameters
        ----------
        X : array or table of shape (n, d), or (n,) for one feature
            Scalars make one row.
        y : array of shape (n,)
        sample_weight : array of shape (n,), optional
            Relative precisions, or a survey's weights; for a binomial y, the numbers of trials.
            Rows of zero weight are dropped.
        groups : array of shape (n,), optional
            The limits allow for noise that is shared by rows with equal labels.
        exposure : array of shape (n,), optional
            For counts. The curve is then the rate for one unit of it.
        times : dates, durations or seconds, optional
            For a `half_life` that is a timedelta: each row's time, or one for all.

        Returns
        -------
        self
        """
        with self._lock:
            before = self._learnt
            schema, first = (None, 0) if before is None else (before.schema, before.n_rows)
            rows, schema = read(
                self._settings, schema, first, X, y, sample_weight, groups, exposure, times
            )
            if not len(rows):
                return self
            name = self._target_name
            if before is None:
                engine = self._new_engine(schema, rows)
                name = name_of(y) or name
            elif before.postpones(rows, schema):
                return self
            else:
                engine = self._caught_up().resumed(schema)
            with self._adopting(engine, name):
                self._run(engine, engine.learn(rows, self._threads()), len(rows))
            engine.report(settled=False)
        return self

    def _new_engine(self, schema: Schema, rows: Rows) -> TunedEngine:
        kind = engine_for(self._settings, schema, rows.keys is not None)
        return kind.empty(self._settings, schema, rows)

    def _run(self, engine: TunedEngine, parts: Iterator[None], n_rows: int) -> None:
        """Go through the `parts` in which `engine` learns so many rows, showing progress."""
        if not self._settings.progress:
            list(parts)
            return
        first, tqdm = engine.n_rows, require("tqdm.auto", "progress").tqdm
        with tqdm(total=n_rows, unit=" rows", unit_scale=True, delay=1) as bar:
            for _ in parts:
                bar.update(engine.n_rows - first - bar.n)

    def _caught_up(self) -> TunedEngine:
        super()._fitted()
        assert self._learnt is not None
        if self._learnt.n_waiting:
            with _core.Uninterrupted():
                self._learnt = self._learnt.caught_up(self._threads())
        return self._learnt

    def _fitted(self) -> TunedEngine:
        with self._lock:
            behind = self._learnt is not None and self._learnt.n_waiting
            engine = self._caught_up()
            if behind:
                engine.report(settled=False)
            return engine

    def summary(self) -> Summary:
        """What tuning chose, how well the model predicts, and which terms matter.

        Returns
        -------
        Summary
        """
        with self._lock:
            engine, rows = self._fitted(), {}
            whole, testable = engine.summary(), self._settings.n_replicas > 1 and engine.n_rows > 1
            for name, term in zip(self.terms_, self._settings.terms(engine.schema), strict=True):
                effect = self._typical_effect(term) if testable else None
                rows[name] = term_summary(engine, term, effect, whole)
            return replace(whole, terms=rows)

    def test_terms(self) -> dict[str | tuple[str, ...], CurveTest]:
        """For each of `terms_`, a test of "no effect", given the other terms.

        With several features on cells it is a score test, and a feature's covers its interactions
        too. Otherwise it is the largest gap of `effect` from 0, which errs towards large p-values.

        Returns
        -------
        dict from term to CurveTest
        """
        with self._lock:
            engine = self._fitted()
            pairs = zip(self.terms_, self._settings.terms(engine.schema), strict=True)
            return {name: term_test(engine, t, self._typical_effect(t)) for name, t in pairs}

    def _typical_effect(self, term: tuple[int, ...]) -> Curve:
        engine = self._fitted()
        return self._effect([*term], typical_points(engine, term), engine.schema.only(term))

    def _effect(self, features: list[int], points: Floats, schema: Schema) -> Curve:
        engine, n_threads = self._fitted(), self._threads()
        curve = self._curve_of(
            len(points), lambda part, _: engine.effect(points[part], features, n_threads)
        )
        self._describe(curve, points, schema, features)
        return curve

    def prediction_interval(
        self, X: Any, level: float = 0.95, *, sample_weight: Any = None, exposure: Any = None
    ) -> Interval:
        """Limits for a new y at each point. They follow noise that is uneven or skewed.

        Parameters
        ----------
        X : array or table
        level : float
        sample_weight : number or array, optional
            Of the new rows; by default the mean weight. For a binomial y the limits are shares of
            so many trials, by default one.
        exposure : number or array, optional
            For counts, whose limits are whole numbers; by default 1.

        Returns
        -------
        Interval
            Its `se` includes the noise.
        """
        with self._lock:
            loss = self._settings.loss
            if self._settings.quantile is not None:
                raise ValueError(
                    "A quantile says nothing of the rest of y. For limits on a new y, fit a low "
                    "and a high quantile."
                )
            if exposure is not None and loss.name != "poisson":
                raise ValueError("exposure is for counts. It needs family='poisson'.")
            engine, curve = self._fitted(), self._link_curve(X, 0, 0, True)
            fitted = pointwise_interval(curve, check_level(level), "normal")
            points, tail = engine.schema.read(X)[0], (1 - level) / 2
            weights = None if sample_weight is None else as_weights(sample_weight, len(points))
            if weights is not None and not weights.all():
                raise ValueError("A new row of zero sample_weight has no prediction interval.")
            if loss.linear:
                noise = engine.new_noise(points, weights, tail, curve.degrees_of_freedom)
                return prediction_interval(fitted, noise)
            sizes = np.ones(len(points)) if weights is None else weights
            if loss.name == "poisson":
                sizes = as_weights(1 if exposure is None else exposure, len(points), "exposure")
            # The engine's noise is that of Pearson's residuals.
            typical = weights is None and not loss.counted
            noise = engine.new_noise(points, None if typical else sizes + 1e-300, tail, np.inf)
            dispersion = noise.sd**2 * (1 if typical else sizes)
            return family_interval(fitted, loss, dispersion, sizes)

    @property
    def terms_(self) -> tuple[str | tuple[str, ...], ...]:
        """What `effect` can show: each feature's name, then each interaction's names."""
        schema = self._fitted().schema
        names = [schema.only(features).labels for features in self._settings.terms(schema)]
        return tuple(term[0] if len(term) == 1 else term for term in names)

    def effect(
        self,
        term: Column | Sequence[Column],
        X: Any = None,
        level: float = 0.95,
        *,
        scale: str = "link",
    ) -> Interval:
        """A term's centred effect, with its simultaneous band.

        If the model is not additive, it is the partial dependence: the surface averaged over the
        other features.

        Parameters
        ----------
        term : feature, or tuple of features
            A tuple gives what they add together, beyond what each adds alone.
        X : array or table, optional
            Values of those features only; by default a grid.
        level : float
        scale : "link" or "response"
            Effects add up on the link's scale. On the response's they are factors of the odds or
            of the mean.

        Returns
        -------
        Interval
        """
        with self._lock:
            engine = self._fitted()
            named = term if isinstance(term, tuple | list) else [term]
            features = [engine.schema.index(column) for column in named]  # type: ignore[arg-type]
            terms = [sorted(known) for known in self._settings.terms(engine.schema)]
            pair = len(set(features)) == len(features) == 2 and not self._settings.additive
            if sorted(features) not in terms and not pair:
                raise ValueError(f"The model has no term {term!r}. It has {list(self.terms_)}.")
            schema = engine.schema.only(features)
            points, schema = (self._grid(features), schema) if X is None else schema.read(X)
            band = simultaneous_band(self._effect(features, points, schema), level, "studentized")
            link = self._settings.loss.link_name
            name = f"{link} of {self._target_name}" if link else self._target_name
            if arguments.choice("scale", scale, ("link", "response")) == "response" and link:
                name = name.removeprefix("log ").removeprefix("of ")
                return replace(shown_limits(band, LogLink()), target_name=f"factor on {name}")
            scale = "link" if link else "response"
            return replace(band, target_name=f"effect on {name}", scale=scale)

    def plot_checks(self, axes: Any = None) -> Any:
        """Draw panels that show whether to trust the fit.

        Along each feature they show the residuals' means, which should mostly lie within 2 standard
        errors of 0; the noise level, beside the model's; and where the rows are. The last panel
        compares the errors with normal ones.

        Parameters
        ----------
        axes : sequence of matplotlib Axes, optional
            Three for each feature, and one more.

        Returns
        -------
        array of Axes
        """
        with self._lock:
            engine, pearson = self._fitted(), not self._settings.loss.linear
            diagnosis, schema = engine.diagnosis(), engine.schema
        return require("fsgd._plot", "plot").plot_checks(diagnosis, schema, pearson, axes)

    def _describe(self, curve: Curve, points: Floats, schema: Schema, columns: Any) -> None:
        super()._describe(curve, points, schema, columns)
        if isinstance(self._learnt, Cells):
            curve.hidden = self._learnt.fit.hidden

    def _with_means(self, band: Interval) -> Interval:
        engine = self._learnt
        if not isinstance(engine, Cells) or self._settings.quantile or engine.schema.levels[0]:
            return band
        x, means = engine.binned_means()
        return replace(band, _means=(engine.schema.restore(x[:, None]), means))

    def plot_effects(self, level: float = 0.95, axes: Any = None) -> Any:
        """Draw a panel for each term of one or two features.

        Parameters
        ----------
        level : float
        axes : sequence of matplotlib Axes, optional

        Returns
        -------
        array of Axes
        """
        shown = [term for term in self.terms_ if isinstance(term, str) or len(term) == 2]
        effects = [self.effect(term, level=level) for term in shown]
        return require("fsgd._plot", "plot").plot_panels(effects, axes)

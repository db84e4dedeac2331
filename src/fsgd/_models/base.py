"""What both public models share: queries, saving and pickling."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fsgd import _runtime
from fsgd._engines.protocol import Engine
from fsgd._engines.settings import Settings
from fsgd._families import Family
from fsgd._inference import questions
from fsgd._inference.anytime import Boundary
from fsgd._inference.curve import Curve, pointwise_interval, simultaneous_band
from fsgd._inference.interval import Interval
from fsgd._inference.scales import response_slope, shown, shown_limits
from fsgd._inference.shape import SHAPES, with_shape
from fsgd._input import arguments
from fsgd._input.arrays import as_floats, as_vector
from fsgd._input.schema import Column, Schema
from fsgd._models.splines import spline_of
from fsgd._storage import file as model_file
from fsgd._storage import tree
from fsgd._types import Floats

_BLOCK_VALUES = 2**20  # in a block of a query, which bounds its memory
_models: "weakref.WeakSet[Model]" = weakref.WeakSet()


class NotFittedError(ValueError):
    """The model was asked about a curve before it had rows to learn from."""


class Model:
    """The constructor's arguments can be read as attributes, and cannot be changed."""

    __slots__ = ("__weakref__", "_learnt", "_lock", "_settings", "_target_name")
    _learnt: Any
    _settings: Any

    def _set_up(self, settings: Settings, learnt: Engine | None = None, name: str = "y") -> None:
        self._settings, self._learnt, self._target_name = settings, learnt, name
        self._lock = threading.RLock()
        _models.add(self)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in self._settings.__dataclass_fields__:
            return self.get_params()[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.get_params()]

    def get_params(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return self._settings.arguments()

    @property
    def n_samples_seen_(self) -> int:
        """Rows taken so far, not counting those of zero weight."""
        return 0 if self._learnt is None else self._learnt.n_rows

    @property
    def n_features_in_(self) -> int | None:
        """The number of features; None before any row."""
        return None if self._learnt is None else self._learnt.schema.width

    @property
    def feature_names_in_(self) -> tuple[str, ...] | None:
        """The column names, if the first rows had any."""
        return None if self._learnt is None else self._learnt.schema.names

    @property
    def feature_kinds_(self) -> tuple[str, ...] | None:
        """For each feature, "number", "category", "datetime" or "duration"."""
        return None if self._learnt is None else self._learnt.schema.kinds

    @property
    def target_name_(self) -> str:
        """The name of y, for labels. Taken from a named series; it can also be set."""
        return self._target_name

    @target_name_.setter
    def target_name_(self, name: str) -> None:
        self._target_name = str(name)

    @property
    def rank_(self) -> int:
        """How many kernel functions the estimate is made of."""
        return 0 if self._learnt is None else self._fitted().rank

    def predict(
        self, X: Any, *, derivative: int = 0, feature: Column = 0, scale: str = "response"
    ) -> Floats:
        """The estimate at some points.

        Parameters
        ----------
        X : array or table of shape (n, d), or (n,) for one feature
        derivative : 0 or 1
            1 gives the slope along `feature`, for each unit of it, or each second of a date.
        feature : name or position
        scale : "response" or "link"
            Under a family, "link" gives the log odds or the logarithm in place of the mean.

        Returns
        -------
        array of shape (n,)
        """
        with self._lock:
            return shown(self._curve(X, derivative, feature, scale, uncertain=False)).estimate()

    def replicates(
        self, X: Any, *, derivative: int = 0, feature: Column = 0, scale: str = "response"
    ) -> Floats:
        """Each replica's estimate. The arguments are those of `predict`.

        Returns
        -------
        array of shape (n, n_replicas)
        """
        with self._lock:
            return shown(self._curve(X, derivative, feature, scale, uncertain=False)).replicates()

    def confidence_interval(
        self,
        X: Any,
        level: float = 0.95,
        method: str = "normal",
        *,
        derivative: int = 0,
        feature: Column = 0,
        scale: str = "response",
        anytime: bool | float = False,
    ) -> Interval:
        """Limits for the curve at each point on its own.

        Parameters
        ----------
        X : array or table
        level : float
        method : "normal", "percentile" or "basic"
        derivative, feature, scale
            As for `predict`.
        anytime : bool or number
            True gives limits that hold however often you look at the stream. A number also says at
            how many rows they are tightest; by default 1,000.

        Returns
        -------
        Interval

        References
        ----------
        Robbins (1970), Statistical methods related to the law of the iterated logarithm.
        """
        with self._lock:
            curve = self._curve(X, derivative, feature, scale)
            interval = pointwise_interval(curve, level, method)
            if anytime is not False and (boundary := boundary_for(anytime, self)):
                interval = boundary.widened(interval, curve)
            return shown_limits(interval, curve.family)

    def confidence_band(
        self,
        X: Any = None,
        level: float = 0.95,
        method: str = "studentized",
        *,
        derivative: int = 0,
        feature: Column = 0,
        scale: str = "response",
        anytime: bool | float = False,
        shape: str | None = None,
    ) -> Interval:
        """Limits that hold at all points of X at once.

        Parameters
        ----------
        X : array or table, optional
            By default `grid()`.
        level : float
        method : "studentized" or "uniform"
            The width follows the standard error, or is constant.
        derivative, feature, scale, anytime
            As for `confidence_interval`.
        shape : "increasing" or "decreasing", optional
            Along `feature`. It tightens the band. Data that contradict it give a warning.

        Returns
        -------
        Interval

        References
        ----------
        Chernozhukov, Fernández-Val and Galichon (2009), Improving point and interval estimators of
        monotone functions by rearrangement.
        """
        with self._lock:
            X = self.grid() if X is None else X
            curve = self._curve(X, derivative, feature, scale)
            band = simultaneous_band(curve, level, method)
            if boundary := boundary_for(anytime, self):
                band = boundary.widened(band, curve)
            if shape is not None:
                arguments.choice("shape", shape, SHAPES)
                points, schema = self._fitted().schema.read(X)
                along = schema.index(feature)
                if derivative or schema.kinds[along] == "category":
                    raise ValueError("shape is for the curve itself, along a number or a date.")
                band = with_shape(band, points, along, shape)
            band = shown_limits(band, curve.family)
            return band if derivative or scale == "link" else self._with_means(band)

    def _with_means(self, band: Interval) -> Interval:
        return band

    def functional_interval(
        self,
        function: Callable[[Floats], Any],
        X: Any = None,
        level: float = 0.95,
        method: str = "percentile",
        *,
        derivative: int = 0,
        feature: Column = 0,
        scale: str = "response",
    ) -> Interval:
        """An interval for a summary of the curve, such as its area or the place of its peak.

        Parameters
        ----------
        function : callable
            It gets the curve's values at X, and returns a number or a few.
        X : array or table, optional
            By default `grid()`.
        level : float
        method : "percentile", "normal" or "basic"
        derivative, feature, scale
            As for `predict`.

        Returns
        -------
        Interval
            With an entry for each number.
        """
        with self._lock:
            curve = shown(self._curve(self.grid() if X is None else X, derivative, feature, scale))
            return pointwise_interval(questions.summarised(curve, function), level, method)

    def test_curve(
        self,
        null: Any = 0.0,
        X: Any = None,
        *,
        derivative: int = 0,
        feature: Column = 0,
        scale: str = "response",
        anytime: bool | float = False,
    ) -> questions.CurveTest:
        """Test that the curve equals `null` at all points of X.

        Parameters
        ----------
        null : number, array of the values at X, or function of X
            It must not have been fitted to the same rows.
        X : array or table, optional
            By default `grid()`.
        derivative, feature, scale
            As for `predict`.
        anytime : bool or number
            As for `confidence_interval`. You may then stop as soon as the p-value is small.

        Returns
        -------
        CurveTest
        """
        with self._lock:
            X = self.grid() if X is None else X
            curve = self._curve(X, derivative, feature, scale)
            if curve.n_points == 0:
                raise ValueError("X has no rows to test the curve at.")
            values = as_floats(null(X) if callable(null) else null, "null")
            values = as_vector(values, "null", curve.n_points if values.ndim else 1)
            return questions.curve_test(curve, values, boundary_for(anytime, self))

    def grid(self, n_points: int | None = None) -> NDArray[Any]:
        """An even grid over the data, for one or two features. A category gives its levels.

        Parameters
        ----------
        n_points : int, optional
            For each axis: by default 101 for a curve, and 41 for a surface.

        Returns
        -------
        array of shape (n,) or (n, 2)
        """
        with self._lock:
            learnt = self._fitted()
            return learnt.schema.restore(self._grid(range(learnt.schema.width), n_points))

    def to_spline(self, *, scale: str = "response") -> Any:
        """The estimate of one feature as a piecewise cubic, which needs only SciPy.

        It agrees with `predict` to within a twentieth of a standard error.

        Returns
        -------
        scipy.interpolate.PPoly
            It repeats if the feature is periodic, and is otherwise NaN beyond the data. Dates are
            in seconds since 1970, and durations in seconds.
        """
        with self._lock:
            arguments.choice("scale", scale, ("response", "link"))
            family = self._settings.loss if scale == "response" else Family()
            return spline_of(self._fitted(), self._settings, family, self._threads())

    def _grid(self, columns: Any, n_points: int | None = None) -> Floats:
        learnt = self._fitted()
        if len(columns) > 2:
            raise ValueError(
                f"There is no default grid for {len(columns)} features. Pass the points as X."
            )
        if n_points is None:
            n_points = 41 if sum(not learnt.schema.levels[j] for j in columns) == 2 else 101
        arguments.integer("n_points", n_points, 1)
        axes = [
            np.arange(len(levels), dtype=float)
            if (levels := learnt.schema.levels[j])
            else np.unique(np.linspace(learnt.extent[0, j], learnt.extent[1, j], n_points))
            for j in columns
        ]
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])

    def _fitted(self) -> Engine:
        if self._learnt is None:
            raise NotFittedError("The model has seen no data yet. Call fit or partial_fit first.")
        return self._learnt

    def _threads(self) -> int:
        return _runtime.thread_count(self._settings.n_threads)

    @contextmanager
    def _adopting(self, learnt: Engine, target_name: str) -> Iterator[None]:
        """Take `learnt` as the state if the block ends well, or as far as it got at Ctrl-C."""
        try:
            yield
            self._learnt, self._target_name = learnt, target_name
        except KeyboardInterrupt as interrupt:
            if learnt.n_rows:
                self._learnt, self._target_name = learnt, target_name
            interrupt.add_note(f"The model has taken {self.n_samples_seen_:,} rows in all.")
            raise

    def _curve(
        self, X: Any, derivative: int, feature: Column, scale: str, uncertain: bool = True
    ) -> Curve:
        """The curve from which limits on that `scale` are built."""
        curve, family = self._link_curve(X, derivative, feature, uncertain), self._settings.loss
        if scale != "response":
            curve.labels["scale"] = arguments.choice("scale", scale, ("response", "link"))
        if not family.link_name:
            return curve
        if scale == "link":
            if uncertain:
                name, linked = self._target_name, f"{family.link_name} of {self._target_name}"
                before, _, after = curve.labels["target_name"].partition(f"d {name} /")
                curve.labels["target_name"] = f"{before}d {linked} /{after}" if after else linked
            return curve
        if derivative:
            return response_slope(curve, self._link_curve(X, 0, feature, uncertain), family)
        return replace(curve, family=family)

    def _link_curve(self, X: Any, derivative: int, feature: Column, uncertain: bool) -> Curve:
        learnt, n_threads = self._fitted(), self._threads()
        points, schema = learnt.schema.read(X)
        along = _slope_column(schema, derivative, feature)

        def evaluate(part: slice, replicas: bool) -> tuple[Floats, Floats]:
            estimate, deviations = learnt.evaluate(points[part], along, replicas, n_threads)
            if uncertain and deviations.size:
                deviations = self._for_limits(points[part], along, deviations)
            return estimate, deviations

        curve = self._curve_of(len(points), evaluate)
        if uncertain:
            self._describe(curve, points, schema, range(schema.width))
            if along is not None:
                curve.labels["target_name"] = f"d {self._target_name} / d {schema.labels[along]}"
        return curve

    def _for_limits(self, points: Floats, along: int | None, deviations: Floats) -> Floats:
        """The replicas' deviations, as intervals and bands are to see them."""
        return deviations

    def _curve_of(
        self, n_points: int, evaluate: Callable[[slice, bool], tuple[Floats, Floats]]
    ) -> Curve:
        n_replicas = self._settings.n_replicas
        block_size = max(_BLOCK_VALUES // (self._learnt.rank + n_replicas + 64), 16)
        return Curve(n_points, n_replicas, evaluate, block_size)

    def _describe(self, curve: Curve, points: Floats, schema: Schema, columns: Any) -> None:
        """Add what an Interval needs. `points` and `schema` hold the model's `columns` only."""
        curve.degrees_of_freedom = self._learnt.degrees_of_freedom()
        curve.labels = {
            "x": schema.restore(points),
            "feature_names": schema.labels,
            "target_name": self._target_name,
            "_kinds": schema.kinds,
        }
        if schema.width == 1 and len(points) > 1 and schema.kinds != ("category",):
            quantiles = self._learnt.quantiles(columns[0])
            if quantiles is not None:
                curve.labels["_data_quantiles"] = schema.restore(quantiles[:, None])

    def save(self, path: model_file.PathLike) -> None:
        """Write the model to a file, atomically. `fsgd.load` opens it, and runs no code."""
        with self._lock:
            model_file.write(path, self._tree())

    def _tree(self) -> Any:
        return tree.pack(tree.Parts(self._settings, self._learnt, self._target_name))

    def __getstate__(self) -> tuple[int, Any]:
        with self._lock:
            # Copied under the lock, since pickle reads the arrays after it is released.
            return model_file.VERSION, tree.pack(tree.unpack(model_file.VERSION, self._tree()))

    def __setstate__(self, state: tuple[int, Any]) -> None:
        self._set_up(*tree.unpack(*state))

    @classmethod
    def _from_parts(cls, settings: Settings, learnt: Engine | None, name: str) -> Self:
        model = cls.__new__(cls)
        model._set_up(settings, learnt, name)
        return model


def _slope_column(schema: Schema, derivative: int, feature: Column) -> int | None:
    """The column along which a slope is asked for, or None for the curve's value."""
    if type(derivative) is type(feature) is int and derivative == feature == 0:
        return None
    column = schema.index(feature)
    if not arguments.choice("derivative", derivative, (0, 1)):
        return None
    if schema.kinds[column] == "category":
        raise ValueError(f"{schema.labels[column]!r} is a category, so it has no derivative.")
    return column


def boundary_for(anytime: Any, *models: Model) -> Boundary | None:
    """A difference is as sure as one between two streams of the rows' harmonic mean."""
    n_rows = len(models) / sum(1 / model.n_samples_seen_ for model in models)
    boundary = Boundary.asked_for(anytime, n_rows)
    if boundary and any(model.get_params().get("half_life") for model in models):
        raise ValueError(
            "anytime cannot be combined with half_life. A model that forgets makes fresh errors "
            "for ever, so every band of its fails in the end. Drop one of the two."
        )
    return boundary


def _release_locks() -> None:
    # A lock that another thread held at the fork would never be released in the child.
    for model in _models:
        model._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_locks)

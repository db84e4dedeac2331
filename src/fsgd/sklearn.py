"""`StreamRegressor` as scikit-learn estimators. Needs the `sklearn` extra."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fsgd._input.arrays import as_array, as_floats, as_table
from fsgd._input.columns import kind_of
from fsgd._input.rows import name_of
from fsgd._input.schema import Column
from fsgd._models.regressor import StreamRegressor
from fsgd._optional import require
from fsgd._types import Floats
from fsgd.kernels import Kernel

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_array, check_random_state, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["FSGDClassifier", "FSGDRegressor"]


class _Adapter(BaseEstimator):
    """What the estimators share. Their parameters are the model's arguments."""

    _fixed: tuple[tuple[str, Any], ...] = ()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_") and self.model_.n_samples_seen_ > 0

    def _learn(
        self,
        method: Callable[..., Any],
        model: StreamRegressor | None,
        X: Any,
        y: Any,
        sample_weight: Any,
        groups: Any,
    ) -> Self:
        self._require(y)
        weighted = method is StreamRegressor.fit and sample_weight is not None
        if weighted and not np.any(as_floats(sample_weight, "sample_weight")):
            raise ValueError("Every sample_weight is zero, so there is nothing to fit.")
        model = self._new_model() if model is None else model
        first = model.n_samples_seen_ == 0
        with self._unchanged_on_error():
            X = self._checked(X, model, reset=first)
            method(model, X, self._target(y), sample_weight=sample_weight, groups=groups)
            self.model_ = model
        if first:
            model.target_name_ = name_of(y) or "y"
        return self

    def _new_model(self) -> StreamRegressor:
        # Those of our own class, since a subclass may add some.
        ours = next(cls for cls in type(self).__mro__ if cls.__module__ == __name__)
        names = ours._get_param_names()  # type: ignore[attr-defined]
        arguments = {name: getattr(self, name) for name in names} | dict(self._fixed)
        seed = arguments.pop("random_state")
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        return StreamRegressor(**arguments, seed=seed)

    def _checked(self, X: Any, model: StreamRegressor, reset: bool) -> Any:
        # A frame goes to the model whole, with its names, labels and dates, and is checked there.
        if hasattr(as_table(X), "columns"):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        kinds = model.feature_kinds_ or _first_kinds(X)
        if not model.categorical and set(kinds) <= {"number"}:
            return validate_data(self, X, reset=reset)
        # scikit-learn's conversions would make integers of dates, so it checks only the shape.
        X = as_array(X, "X")
        validate_data(self, np.zeros(X.shape, bool), reset=reset)
        return X

    @contextmanager
    def _unchanged_on_error(self) -> Iterator[None]:
        # `validate_data` records the new columns before the model has accepted the rows.
        before = vars(self).copy()
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _require(self, y: Any) -> None:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")


class FSGDRegressor(RegressorMixin, _Adapter):
    """A smooth curve or surface from one pass over the rows, with standard errors.

    It scales and tunes itself. A data frame may hold text, categories and dates as they are.

    Parameters
    ----------
    engine, family, quantile, half_life, kernel, nu, smoothing, additive, interactions, periodic, \
categorical, block_size, max_rank, n_replicas, multipliers, n_threads
        As for `fsgd.StreamRegressor`.
    random_state : int, RandomState instance or None
        Decides every random draw. An integer is the model's `seed`.

    Attributes
    ----------
    model_ : fsgd.StreamRegressor
        The fitted model, for intervals, bands, effects and saving.
    n_features_in_ : int
    feature_names_in_ : array of str
        Set if X had column names that are all text.

    Examples
    --------
    >>> import numpy as np
    >>> from fsgd.sklearn import FSGDRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((2000, 1))
    >>> y = 4 * X[:, 0] ** 2 + rng.normal(0, 0.1, 2000)
    >>> regressor = FSGDRegressor(random_state=0).fit(X, y)
    >>> estimate, se = regressor.predict([[0.5]], return_std=True)
    >>> estimate.round(1)
    array([1.])
    """

    # For pickles that lack them.
    engine: str = "auto"
    family: str = "gaussian"
    quantile: float | None = None
    half_life: float | None = None

    def __init__(
        self,
        *,
        engine: str = "auto",
        family: str = "gaussian",
        quantile: float | None = None,
        half_life: float | None = None,
        kernel: Kernel | Callable[[Floats, Floats], ArrayLike] | None = None,
        nu: float = 2.5,
        smoothing: float = 1.0,
        additive: bool = False,
        interactions: Iterable[Sequence[Column]] = (),
        periodic: Mapping[Any, Any] | None = None,
        categorical: Iterable[Column] = (),
        block_size: int | None = None,
        max_rank: int = 1000,
        n_replicas: int = 256,
        multipliers: str = "two-point",
        n_threads: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.engine = engine
        self.family = family
        self.quantile = quantile
        self.half_life = half_life
        self.kernel = kernel
        self.nu = nu
        self.smoothing = smoothing
        self.additive = additive
        self.interactions = interactions
        self.periodic = periodic
        self.categorical = categorical
        self.block_size = block_size
        self.max_rank = max_rank
        self.n_replicas = n_replicas
        self.multipliers = multipliers
        self.n_threads = n_threads
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Start afresh, and take the rows.

        A `sample_weight` is a relative precision. Rows with equal `groups` may share their noise.
        """
        return self._learn(StreamRegressor.fit, None, X, y, sample_weight, groups)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Take more rows, in the order given. The parameters are those of the first call."""
        model = getattr(self, "model_", None)
        return self._learn(StreamRegressor.partial_fit, model, X, y, sample_weight, groups)

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The estimate, and with `return_std` its standard error, which leaves out y's noise.

        Returns
        -------
        array of shape (n,), or a pair of them
        """
        check_is_fitted(self)
        X = self._checked(X, self.model_, reset=False)
        if not return_std:
            return self.model_.predict(X)
        interval = self.model_.confidence_interval(X)
        return interval.estimate.copy(), interval.se.copy()  # an Interval's arrays are read-only

    def _target(self, y: Any) -> Floats:
        return column_or_1d(
            check_array(y, ensure_2d=False, input_name="y", estimator=self), warn=True
        )


class FSGDClassifier(ClassifierMixin, _Adapter):
    """The chance of the second of two classes, as a smooth function of the features.

    Parameters
    ----------
    engine, half_life, kernel, nu, smoothing, additive, interactions, periodic, categorical, \
block_size, max_rank, n_replicas, multipliers, n_threads, random_state
        As for `FSGDRegressor`.

    Attributes
    ----------
    classes_ : array of shape (2,)
    model_ : fsgd.StreamRegressor
        Of the binomial family, for intervals and bands of that chance.
    n_features_in_ : int
    feature_names_in_ : array of str
    """

    _fixed = (("family", "binomial"),)

    def __init__(
        self,
        *,
        engine: str = "auto",
        half_life: float | None = None,
        kernel: Kernel | Callable[[Floats, Floats], ArrayLike] | None = None,
        nu: float = 2.5,
        smoothing: float = 1.0,
        additive: bool = False,
        interactions: Iterable[Sequence[Column]] = (),
        periodic: Mapping[Any, Any] | None = None,
        categorical: Iterable[Column] = (),
        block_size: int | None = None,
        max_rank: int = 1000,
        n_replicas: int = 256,
        multipliers: str = "two-point",
        n_threads: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.__dict__ |= {name: value for name, value in locals().items() if name != "self"}

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Start afresh, and take the rows. A `sample_weight` is a number of trials."""
        with self._unchanged_on_error():
            self._set_classes(y)
            return self._learn(StreamRegressor.fit, None, X, y, sample_weight, groups)

    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> Self:
        """Take more rows. The first call needs both `classes`, unless its y holds both."""
        model = getattr(self, "model_", None)
        with self._unchanged_on_error():
            if model is None:
                self._set_classes(y if classes is None else classes)
            elif classes is not None and not np.array_equal(np.unique(classes), self.classes_):
                raise ValueError(f"classes must stay {self.classes_.tolist()}, not {classes!r}.")
            return self._learn(StreamRegressor.partial_fit, model, X, y, sample_weight, groups)

    def decision_function(self, X: Any) -> Floats:
        """The log odds of the second class."""
        check_is_fitted(self)
        return self.model_.predict(self._checked(X, self.model_, reset=False), scale="link")

    def predict_proba(self, X: Any) -> Floats:
        """The chance of each class, shape (n, 2)."""
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Any) -> Any:
        """The likelier class."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _set_classes(self, y: Any) -> None:
        self._require(y)
        self.classes_ = np.unique(self._labels(y, warn=False))
        if len(self.classes_) > 2:
            raise ValueError("Only binary classification is supported. y has more than 2 classes.")
        if len(self.classes_) < 2:
            raise ValueError("y has only 1 class. Give rows of both, or partial_fit's classes.")

    def _labels(self, y: Any, warn: bool) -> Any:
        labels = check_array(y, ensure_2d=False, dtype=None, input_name="y", estimator=self)
        check_classification_targets(labels := column_or_1d(labels, warn=warn))
        return labels

    def _target(self, y: Any) -> Floats:
        labels = self._labels(y, warn=True)
        if len(new := labels[~np.isin(labels, self.classes_)]):
            raise ValueError(f"y holds {new[0]!r}, which is not in {self.classes_.tolist()}.")
        return (labels == self.classes_[1]).astype(float)


def _first_kinds(X: Any) -> list[str]:
    """Empty for what is no table at all, which scikit-learn has its own words for."""
    if not isinstance(X, np.ndarray | list | tuple) or not np.iterable(X):
        return []
    row = X[:1] if isinstance(X, np.ndarray) else np.array(X[:1], dtype=object)
    return [kind_of(column) for column in np.asarray(row).T] if row.ndim == 2 else []

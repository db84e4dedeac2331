"""`StreamRegressor` as a river regressor. Needs the `river` extra."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import narwhals
import numpy as np
from numpy.typing import ArrayLike

from fsgd._inference.curve import check_level
from fsgd._input.arrays import as_table
from fsgd._input.columns import Table, table_of
from fsgd._models.regressor import StreamRegressor
from fsgd._optional import require
from fsgd._types import Floats
from fsgd.kernels import Kernel

require("river", "river")
require("pandas", "river")

import pandas as pd
from river.base import MiniBatchRegressor
from river.conf import Interval

__all__ = ["FSGDRegressor"]


class FSGDRegressor(MiniBatchRegressor):
    """A smooth curve or surface from a stream, with prediction intervals.

    It scales and tunes itself, and takes numbers, text labels and dates. The first row fixes the
    features, and every later row must have just those. Before any row it predicts 0.

    Parameters
    ----------
    engine, family, quantile, half_life, kernel, nu, smoothing, additive, block_size, max_rank, \
n_replicas, multipliers, seed, n_threads
        As for `fsgd.StreamRegressor`. A `kernel` gets the features in the order of their names.
        With several features, "auto" takes SGD, which is far quicker to predict after every row.
    interactions, periodic, categorical
        Likewise, with features given by their keys in `x`.
    confidence_level
        Of the intervals from `predict_one`.

    Attributes
    ----------
    model : fsgd.StreamRegressor
        For intervals, bands, effects and saving. Its features are the keys as text, sorted.

    Examples
    --------
    >>> import random
    >>> from fsgd.river import FSGDRegressor
    >>> rng, regressor = random.Random(0), FSGDRegressor(seed=0)
    >>> for _ in range(500):
    ...     dose = rng.random()
    ...     regressor.learn_one({"dose": dose}, 4 * dose**2 + rng.gauss(0, 0.1))
    >>> round(regressor.predict_one({"dose": 0.5}), 1)
    1.0
    >>> round(regressor.predict_one({"dose": 0.5}, with_interval=True).width, 1)
    0.4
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
        interactions: Iterable[Sequence[Hashable]] | None = None,
        periodic: Mapping[Any, Any] | None = None,
        categorical: Iterable[Hashable] | None = None,
        block_size: int | None = None,
        max_rank: int = 1000,
        n_replicas: int = 256,
        multipliers: str = "two-point",
        confidence_level: float = 0.95,
        seed: int | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.engine = engine
        self.family = family
        self.quantile = quantile
        self.half_life = half_life
        self.kernel = kernel
        self.nu = nu
        self.smoothing = smoothing
        self.additive = additive
        # Lists, since river's `clone` takes a tuple for a (class, parameters) pair.
        self.interactions = _listed(interactions)
        self.periodic = periodic
        self.categorical = _listed(categorical)
        self.block_size = block_size
        self.max_rank = max_rank
        self.n_replicas = n_replicas
        self.multipliers = multipliers
        self.confidence_level = check_level(confidence_level)
        self.seed = seed
        self.n_threads = n_threads
        self.model = StreamRegressor(
            engine=engine,
            family=family,
            quantile=quantile,
            half_life=half_life,
            kernel=kernel,
            nu=nu,
            smoothing=smoothing,
            additive=additive,
            interactions=_as_names(self.interactions),
            periodic=_as_names(periodic),
            categorical=_as_names(self.categorical),
            block_size=block_size,
            max_rank=max_rank,
            n_replicas=n_replicas,
            multipliers=multipliers,
            seed=seed,
            n_threads=n_threads,
        )
        self._keys: list[Hashable] = []  # in the order of the model's features

    def learn_one(self, x: dict[Any, Any], y: Any, w: float | None = None) -> None:
        """Take one row. Its weight `w` is a relative precision."""
        if self._started:
            self.model.partial_fit(self._row(x), y, sample_weight=w)
        else:
            self.learn_many(pd.DataFrame([x]), [y], w)

    def learn_many(self, X: Any, y: Any, w: Any = None) -> None:
        """Take a pandas, polars or Arrow table: as `learn_one` on each row, but much faster."""
        if not self._started:
            self._keys = sorted(_table(X).names or (), key=str)
            self._choose_engine()
        self.model.partial_fit(_frame(X, self._keys), y, sample_weight=w)

    def predict_one(self, x: dict[Any, Any], with_interval: bool = False) -> Any:
        """The estimate; or, `with_interval`, a `river.conf.Interval` for a new y."""
        if not with_interval:
            return self.model.predict(self._row(x)).item() if self._started else 0.0
        if self.model.n_samples_seen_ < 2:  # nothing is known of the noise
            return Interval(lower=-math.inf, upper=math.inf)
        limits = self.model.prediction_interval(self._row(x), self.confidence_level)
        return Interval(lower=limits.lower.item(), upper=limits.upper.item())

    def predict_many(self, X: Any) -> Any:
        """The estimates, as a series of X's library; for pandas, under X's index."""
        estimate = self.model.predict(_frame(X, self._keys)) if self._started else np.zeros(len(X))
        name = self.model.target_name_
        if isinstance(X, pd.DataFrame):
            return pd.Series(estimate, index=X.index, name=name)
        return narwhals.new_series(name, estimate, backend=as_table(X).implementation).to_native()

    @property
    def _started(self) -> bool:
        return self.model.n_samples_seen_ > 0

    def _choose_engine(self) -> None:
        """river predicts after every row, and cells would solve several features anew each time."""
        engine = "sgd" if self.engine == "auto" and len(self._keys) > 1 else self.engine
        if engine != self.model.engine:
            name, arguments = self.model.target_name_, self.model.get_params()
            arguments["engine"] = engine
            self.model = StreamRegressor(**arguments)
            self.model.target_name_ = name

    def _row(self, x: dict[Any, Any]) -> list[list[Any]]:
        _check_features(x, self._keys)
        return [[x[key] for key in self._keys]]

    def _unit_test_skips(self) -> set[str]:
        # Each of these changes the set of features in mid-stream.
        return {
            "check_emerging_features",
            "check_disappearing_features",
            "check_radically_disappearing_features",
            "check_learn_many_matches_learn_one",
        }


def _listed(given: Any) -> Any:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given


def _as_names(keys: Any) -> Any:
    """Keys become text, however they are nested: the model takes an integer for a position."""
    if isinstance(keys, Mapping):
        return {str(key): value for key, value in keys.items()}
    if isinstance(keys := _listed(keys), list):
        return [_as_names(key) for key in keys]
    return None if keys is None else str(keys)


def _table(X: Any) -> Table:
    if not hasattr(as_table(X), "columns") or (table := table_of(X)) is None:
        raise TypeError(f"X must be a pandas, polars or Arrow table, not a {type(X).__name__}.")
    return table


def _frame(X: Any, keys: list[Hashable]) -> Table:
    table = _table(X)
    columns = dict(zip(table.names or (), table.columns, strict=True))
    _check_features(columns, keys)
    return Table([str(key) for key in keys], [columns[key] for key in keys])


def _check_features(given: Collection[Hashable], keys: list[Hashable]) -> None:
    if len(given) == len(keys) and all(key in given for key in keys):
        return
    if missing := [key for key in keys if key not in given]:
        raise ValueError(
            f"The features {missing} are missing. Every row needs those of the first, {keys}."
        )
    raise ValueError(
        f"The features {[key for key in given if key not in keys]} are new. The first row fixed "
        f"them as {keys}. Drop the others with river.compose.Select, and give a category as its "
        "label, not one-hot encoded."
    )

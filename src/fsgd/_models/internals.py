"""All that the command and Dask need of a model, beyond its public methods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fsgd._engines.choice import engine_for
from fsgd._engines.options import StreamSettings
from fsgd._engines.protocol import Engine, TunedEngine
from fsgd._engines.reading import read
from fsgd._engines.sgd.stream import Stream
from fsgd._input.schema import Schema
from fsgd._models.base import Model
from fsgd._models.regressor import StreamRegressor
from fsgd._types import Floats


def settings_of(model: StreamRegressor) -> StreamSettings:
    return model._settings


def schema_of(model: Model) -> Schema | None:
    return model._learnt.schema if model.n_samples_seen_ else None


def engine_of(model: Model) -> Engine:
    return model._fitted()


def grid_of(model: Model, columns: Sequence[int], n_points: int | None) -> Floats:
    """Of some features, as their codes or numbers."""
    return model._grid(columns, n_points)


def has_groups(model: Model) -> bool:
    fitted = isinstance(model, StreamRegressor) and model.n_samples_seen_ > 0
    return fitted and len(model._learnt.groups.keys) > 0


def use_threads(model: Model, n_threads: int) -> None:
    """The one argument that may change, since no result depends on it."""
    model._settings = replace(model._settings, n_threads=n_threads)


def depends_on_order(model: Model, X: Any) -> bool:
    """Whether the engine that serves rows like this one learns better if they are shuffled."""
    if not isinstance(model, StreamRegressor):
        return True
    if model.n_samples_seen_:
        return model.engine_ == Stream.name
    schema = read(model._settings, None, 0, X, np.ones(1))[1]
    return engine_for(model._settings, schema, grouped=False) is Stream


def audit(model: StreamRegressor, X: Any, y: Any, sample_weight: Any) -> None:
    """Check runs of neighbouring rows for shared noise, after SGD has learnt them shuffled."""
    with model._lock:
        stream = model._fitted()
        assert isinstance(stream, Stream)
        rows, _ = read(model._settings, stream.schema, 0, X, y, sample_weight)
        stream.audit(rows, model._threads())
        stream.report(settled=True)


def adopt(model: StreamRegressor, engine: TunedEngine, target_name: str) -> None:
    """Make an engine that has learnt elsewhere the model's own."""
    with model._lock:
        model._learnt, model.target_name_ = engine, target_name
        engine.report(settled=True)

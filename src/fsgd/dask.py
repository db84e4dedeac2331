"""Fit a `StreamRegressor` to Dask arrays or frames. Needs the `dask` extra."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from fsgd._engines.draws import Draws, Purpose
from fsgd._input.rows import name_of
from fsgd._input.schema import Schema
from fsgd._optional import require
from fsgd._regressor import StreamRegressor
from fsgd._stream.schedule import TUNING_ROWS
from fsgd._stream.settings import StreamSettings
from fsgd._stream.shards import Blueprint, Sums
from fsgd._stream.stream import Stream
from fsgd._stream.survey import Survey

_dask = require("dask", "dask")

__all__ = ["fit"]

_FAN_IN = 8
_ROWS_PER_SHARD = 2**40  # row numbers set aside for each


def fit(
    model: StreamRegressor, X: Any, y: Any, *, sample_weight: Any = None, groups: Any = None
) -> StreamRegressor:
    """Start `model` afresh on data that are spread over partitions, and return it.

    The data are read twice on the current scheduler: once for a sample to tune on, and once to
    learn every row. Partitions may be sorted, unequal or empty.
    """
    if not isinstance(model, StreamRegressor):
        raise TypeError(f"model must be a StreamRegressor, not {type(model).__name__}.")
    settings, n_threads = model._settings, model._threads()
    shards = _shards(X=X, y=y, sample_weight=sample_weight, groups=groups)
    draws = Draws.seeded(settings.seed, settings.n_replicas, settings.multipliers)

    survey = _summed(_survey, (settings, draws), shards)
    if survey is None:
        raise ValueError("fit needs at least one row of positive weight.")
    stream = Stream.empty(settings, survey.schema, survey.sample.X[0])
    if survey.n_rows <= TUNING_ROWS:
        list(stream.learn_shuffled(survey.sample, n_threads))
    else:
        blueprint = Blueprint.of(survey, settings, draws, n_threads)
        sums = _summed(_sums, (settings, survey.schema, blueprint), shards)
        if sums is None or sums.evidence.n_rows != survey.n_rows:
            raise ValueError("The data changed between two passes. Persist them first.")
        stream.adopt(blueprint.finished(sums), sums.groups, survey.edges)
    with model._lock:
        model._learnt, model.target_name_ = stream, name_of(getattr(y, "_meta", None)) or "y"
        stream.report(settled=True)
    return model


def _shards(**collections: Any) -> list[tuple[Any, ...]]:
    """For each partition, its delayed part of every collection."""
    X, parts = collections["X"], dict[str, Any]()
    for name, data in collections.items():
        if data is None and name not in ("X", "y"):
            continue
        if not (_dask.is_dask_collection(data) and hasattr(data, "to_delayed")):
            raise TypeError(
                f"{name} must be a Dask array, frame or series, not {type(data).__name__}. "
                "For data in memory, call the model's own fit."
            )
        if not hasattr(data, "chunks"):
            parts[name] = data.to_delayed()
            continue
        chunks = dict.fromkeys(range(1, data.ndim), -1)
        if hasattr(X, "chunks") and not np.isnan([len_X := X.shape[0], data.shape[0]]).any():
            if data.shape[0] != len_X:
                raise ValueError(f"{name} has {data.shape[0]:,} row(s), but X has {len_X:,}.")
            chunks[0] = X.chunks[0]
        parts[name] = list(data.rechunk(chunks).to_delayed().ravel())
    for name, pieces in parts.items():
        if len(pieces) != len(parts["X"]):
            raise ValueError(
                f"{name} has {len(pieces)} partitions, but X has {len(parts['X'])}. "
                "Partition them alike."
            )
    nothing = [None] * len(parts["X"])
    return list(zip(*(parts.get(name, nothing) for name in collections), strict=True))


def _summed(function: Any, shared: tuple[Any, ...], shards: Sequence[tuple[Any, ...]]) -> Any:
    """The sum of `function` over the shards. The tree is fixed, and so is the rounding."""
    bound = _dask.delayed(functools.partial(function, *shared), traverse=False)
    level = [_dask.delayed(operator.call)(bound, i, *shard) for i, shard in enumerate(shards)]
    while len(level) > 1:
        firsts = range(0, len(level), _FAN_IN)
        level = [_dask.delayed(_total)(*level[first : first + _FAN_IN]) for first in firsts]
    return level[0].compute()


def _total(*parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    return functools.reduce(operator.add, present) if present else None


def _survey(settings: StreamSettings, draws: Draws, shard: int, *data: Any) -> Survey | None:
    if len(data[0]) == len(data[1]) == 0:
        return None
    rows, schema = settings.read(None, (shard + 1) * _ROWS_PER_SHARD, *data)
    generator = np.random.default_rng([draws.seed, Purpose.ORDER, shard])
    return Survey.of(rows, schema, generator) if len(rows) else None


def _sums(
    settings: StreamSettings, schema: Schema, blueprint: Blueprint, shard: int, *data: Any
) -> Sums | None:
    if len(data[0]) == 0:
        return None
    first = (shard + 1) * _ROWS_PER_SHARD
    return blueprint.summed(settings.read(schema, first, *data)[0], first)

"""Fit a `StreamRegressor` to Dask arrays or frames. Needs the `dask` extra."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fsgd import _runtime
from fsgd._engines.cells.engine import Cells
from fsgd._engines.choice import engine_for
from fsgd._engines.joint.engine import Joint
from fsgd._engines.joint.layout import TooLargeError
from fsgd._engines.options import StreamSettings
from fsgd._engines.reading import read
from fsgd._engines.sgd.fit import anchor_for
from fsgd._engines.sgd.schedule import TUNING_ROWS
from fsgd._engines.sgd.shards import Blueprint, Sums
from fsgd._engines.sgd.stream import Stream
from fsgd._engines.sgd.survey import Survey
from fsgd._engines.summing.engine import Summing
from fsgd._input.rows import Rows, name_of
from fsgd._input.schema import Schema
from fsgd._models.internals import adopt, settings_of
from fsgd._models.regressor import StreamRegressor
from fsgd._numerics.draws import Draws, Purpose
from fsgd._optional import require

_dask = require("dask", "dask")

__all__ = ["fit"]

_Part = dict[str, Any]  # a partition of each collection, by the name of its argument

_FAN_IN = 8
_TUNING = "optimization.tune.active"
_ROWS_PER_SHARD = 2**40  # row numbers set aside for each


def fit(
    model: StreamRegressor,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    exposure: Any = None,
    times: Any = None,
) -> StreamRegressor:
    """Start `model` afresh on data that are spread over partitions.

    The data are read once, on the current scheduler. The sgd engine reads them twice: for a sample
    to tune on, and to learn every row. Under a family or a quantile it learns them twice over.
    Partitions may be sorted, unequal or empty.

    Parameters
    ----------
    model : StreamRegressor
    X, y, sample_weight, groups, exposure, times : Dask arrays, frames or series
        As for `StreamRegressor.partial_fit`.

    Returns
    -------
    StreamRegressor
        That model.
    """
    if not isinstance(model, StreamRegressor):
        raise TypeError(f"model must be a StreamRegressor, not {type(model).__name__}.")
    settings = settings_of(model)
    if isinstance(settings.half_life, float):
        raise ValueError("Partitions have no order of rows. Give a half_life in time, and times.")
    columns = {"sample_weight": sample_weight, "groups": groups, "exposure": exposure}
    shards = _shards(X=X, y=y, **columns, times=times)
    draws = settings.new_draws()
    try:
        seen = _summed(_first_pass, (settings, draws), shards)
    except TooLargeError:  # only all the partitions together show how many levels there are
        if settings.engine != "auto":
            raise
        seen = _summed(_first_pass, (replace(settings, engine="sgd"), draws), shards)
    if seen is None:
        raise ValueError("fit needs at least one row of positive weight.")
    engine: Cells | Joint | Stream
    if isinstance(seen, Survey):
        engine = _second_pass(
            seen, settings, draws, shards, _runtime.thread_count(settings.n_threads)
        )
    else:
        engine = (Cells if seen.schema.width == 1 else Joint)(settings, draws, seen)
        engine.check_neighbours()
    adopt(model, engine, name_of(getattr(y, "_meta", None)) or "y")
    return model


def _second_pass(
    survey: Survey, settings: StreamSettings, draws: Draws, shards: list[Any], n_threads: int
) -> Stream:
    stream = Stream.empty(settings, survey.schema, survey.sample)
    if survey.n_rows <= TUNING_ROWS:
        list(stream.learn_all(survey.sample, n_threads))
        return stream
    anchor = anchor_for(survey.sample, settings, survey.schema, n_threads)
    # The error that an anchor leaves would show beside the standard error of so many rows.
    for _ in range(1 if anchor is None else 2):
        blueprint = Blueprint.of(survey, settings, draws, n_threads, anchor)
        sums = _summed(_sums, (settings, survey.schema, blueprint), shards)
        if sums is None or sums.evidence.n_rows != survey.n_rows:
            raise ValueError("The data changed between two passes. Persist them first.")
        fit = blueprint.finished(sums)
        fit.move_anchor()
        anchor = fit.anchor
    stream.adopt(fit, sums.groups, survey.edges)
    return stream


def _shards(**collections: Any) -> list[Any]:
    """For each partition, a delayed dict of its part of every collection that was given.

    Dask must not optimise the collections one by one. It would then compute their common source
    once for each, and a source such as a shuffle can give its rows in another order every time.
    """
    given = {k: data for k, data in collections.items() if data is not None or k in ("X", "y")}
    for name, data in given.items():
        if not (_dask.is_dask_collection(data) and getattr(data, "ndim", 0) > 0):
            raise TypeError(
                f"{name} must be a Dask array, frame or series of rows, not {type(data).__name__}. "
                "For data in memory, call the model's own fit."
            )
    given = {name: _rechunked(name, data, given["X"]) for name, data in given.items()}
    X, *others = given.values()
    for name, data in given.items():
        if data.npartitions != X.npartitions:
            raise ValueError(
                f"{name} has {data.npartitions} partitions, but X has {X.npartitions}. "
                "Partition them alike."
            )
    named = functools.partial(_named, tuple(given))
    if not any(hasattr(data, "chunks") for data in given.values()):
        # As one expression, frames still read only the columns that they need. Tuning would join
        # the partitions of a narrow collection, and not those of a wide one.
        options = {"meta": (None, object), "enforce_metadata": False, "align_dataframes": False}
        if _dask.config.get(_TUNING, None) is not None:
            with _dask.config.set({_TUNING: False}):
                return list(X.map_partitions(named, *others, **options).to_delayed())
    parts = [data.to_delayed(optimize_graph=False) for data in given.values()]
    parts = [part.ravel() if isinstance(part, np.ndarray) else part for part in parts]
    return [_dask.delayed(named)(*shard) for shard in zip(*parts, strict=True)]


def _rechunked(name: str, data: Any, X: Any) -> Any:
    """An array in chunks of whole rows, which are those of X if the lengths are known."""
    if not hasattr(data, "chunks"):
        return data
    chunks = dict.fromkeys(range(1, data.ndim), -1)
    if hasattr(X, "chunks") and not np.isnan([X.shape[0], data.shape[0]]).any():
        if len(data) != len(X):
            raise ValueError(f"{name} has {len(data):,} row(s), but X has {len(X):,}.")
        chunks[0] = X.chunks[0]
    return data.rechunk(chunks)


def _named(names: tuple[str, ...], *parts: Any) -> _Part:
    return dict(zip(names, parts, strict=True))


def _summed(function: Any, shared: tuple[Any, ...], shards: Sequence[Any]) -> Any:
    """The sum of `function` over the shards. The tree is fixed, and so is the rounding."""
    bound = _dask.delayed(functools.partial(function, *shared), traverse=False)
    level = [_dask.delayed(operator.call)(bound, i, shard) for i, shard in enumerate(shards)]
    while len(level) > 1:
        firsts = range(0, len(level), _FAN_IN)
        level = [_dask.delayed(_total)(*level[first : first + _FAN_IN]) for first in firsts]
    return level[0].compute()


def _total(*parts: Any) -> Any:
    present = [part for part in parts if part is not None]
    if len({type(part) for part in present}) > 1:  # some partitions went to SGD for their size
        raise TooLargeError
    return functools.reduce(operator.add, present) if present else None


def _first_pass(settings: StreamSettings, draws: Draws, shard: int, data: _Part) -> Any:
    """A survey for SGD, or the totals of a cells engine; None if there are no rows."""
    if len(data["X"]) == len(data["y"]) == 0:
        return None
    rows, schema = _read(settings, None, shard, data)
    if not len(rows):
        return None
    engine = engine_for(settings, schema, rows.keys is not None).empty(settings, schema, rows)
    if not isinstance(engine, Summing):
        if rows.clock is not None:
            raise ValueError("SGD forgets as it steps, so its half_life needs partial_fit.")
        return Survey.of(rows, schema, np.random.default_rng([draws.seed, Purpose.ORDER, shard]))
    engine.totals.add(rows)
    return engine.totals


def _sums(
    settings: StreamSettings, schema: Schema, blueprint: Blueprint, shard: int, data: _Part
) -> Sums | None:
    if len(data["X"]) == 0:
        return None
    return blueprint.summed(_read(settings, schema, shard, data)[0], _first_number(shard))


def _read(
    settings: StreamSettings, schema: Schema | None, shard: int, data: _Part
) -> tuple[Rows, Schema]:
    columns = map(data.get, ("X", "y", "sample_weight", "groups", "exposure", "times"))
    try:
        return read(settings, schema, _first_number(shard), *columns)
    except (TypeError, ValueError) as error:
        # The rows that the message names are counted within the partition.
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In partition {shard}: {error}") from error


def _first_number(shard: int) -> int:
    return (shard + 1) * _ROWS_PER_SHARD

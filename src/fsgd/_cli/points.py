"""Where to evaluate a model: a table's points, a grid, or slices through the middle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fsgd._cli.features import as_features, feature_columns
from fsgd._models.internals import (
    engine_of,
    grid_of,
    schema_of,
)
from fsgd._tables import Reader
from fsgd._tables.names import natural_order
from fsgd._types import Floats

MAX_POINTS = 10_000_000


def from_table(reader: Reader, names: Sequence[str], model: Any) -> Any:
    schema = schema_of(model)
    assert schema is not None
    reader.expect(feature_columns(names, schema))
    batches, n_points = [], 0
    for rows in reader:
        batches.append(rows)
        n_points += len(rows)
        _check_count(n_points, f"Split {reader.name}.")
    reader.log.report_skipped()
    if not batches:
        raise ValueError(f"{reader.name}: there are no complete rows to evaluate the curve at.")
    X = as_features(np.concatenate(batches), reader, names, schema)
    for name, known, met in zip(names, schema.levels, schema.read(X)[1].levels, strict=True):
        if unseen := sorted(met[len(known) :], key=str):
            listed = ", ".join(map(repr, unseen[:5])) + ", ..." * (len(unseen) > 5)
            reader.log.say(f"the model has seen no rows with {listed} in {name!r}")
    return X


def grids(model: Any, n_points: int | None) -> list[Any]:
    """The grid for one or two features. For more, a slice along each in turn."""
    learnt = engine_of(model)
    schema = learnt.schema
    if schema.width <= 2:
        return [term_grid(model, schema.labels, n_points)]
    _check_count(schema.width * (n_points or 1), "Lower --grid.")
    middle = [_middle(learnt, j) for j in range(schema.width)]
    slices = []
    for j in range(schema.width):
        axis = _grid(model, [j], n_points)[:, 0]
        points = np.tile(middle, (len(axis), 1))
        points[:, j] = axis
        slices.append(schema.restore(points))
    return slices


def crowded_features(model: Any) -> list[str]:
    """Those with a few values so far out that an even grid all but misses the rest."""
    learnt, names = engine_of(model), []
    for j, name in enumerate(learnt.schema.labels):
        quantiles = None if learnt.schema.levels[j] else learnt.quantiles(j)
        if quantiles is not None:
            low, high = np.quantile(quantiles, [0.05, 0.95])
            if 0 < high - low < 0.03 * np.ptp(learnt.extent[:, j]):
                names.append(name)
    return names


def term_grid(model: Any, term: Sequence[str], n_points: int | None) -> Any:
    schema = engine_of(model).schema
    columns = [schema.index(name) for name in term]
    _check_count(
        math.prod(len(schema.levels[j]) or n_points or 1 for j in columns), "Lower --grid."
    )
    return schema.only(columns).restore(_grid(model, columns, n_points))


def _grid(model: Any, columns: list[int], n_points: int | None) -> Floats:
    """With labels sorted: the model's own order is that of the shuffle."""
    points = grid_of(model, columns, n_points)
    for axis, j in enumerate(columns):
        if levels := engine_of(model).schema.levels[j]:
            points[:, axis] = np.take(_sorted_codes(levels), points[:, axis].astype(int))
    return points


def _sorted_codes(levels: Sequence[Any]) -> list[int]:
    return sorted(range(len(levels)), key=lambda code: natural_order(str(levels[code])))


def _middle(learnt: Any, feature: int) -> float:
    if levels := learnt.schema.levels[feature]:
        return _sorted_codes(levels)[0]
    quantiles = learnt.quantiles(feature)
    return float(np.median(learnt.extent[:, feature] if quantiles is None else quantiles))


def _check_count(n_points: int, advice: str) -> None:
    if n_points > MAX_POINTS:
        raise ValueError(f"A band is made for at most {MAX_POINTS:,} points at once. {advice}")

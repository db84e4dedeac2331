"""Joining models that learnt from different rows."""

from collections.abc import Iterable
from typing import Any

from fsgd._engines.options import StreamSettings
from fsgd._engines.summing.engine import Summing
from fsgd._input.schema import Schema
from fsgd._models.regressor import StreamRegressor


def merge(models: Iterable[StreamRegressor]) -> StreamRegressor:
    """A new model, as if one had seen the rows of all. The inputs are unchanged.

    Parameters
    ----------
    models : iterable of StreamRegressor
        On the cells engine, with the same features and the same arguments about the curve. They
        are read one at a time, so a generator that loads them needs the memory of two. Those
        without rows add nothing.

    Returns
    -------
    StreamRegressor
        With the seed, replicas and threads of the first that has rows. It can go on learning.
    """
    if isinstance(models, str | bytes) or not isinstance(models, Iterable):
        raise TypeError("merge takes a list of models, as in fsgd.merge([a, b]).")
    return merge_named((f"Model {number}", model) for number, model in enumerate(models, 1))


def merge_named(models: Iterable[tuple[str, object]]) -> StreamRegressor:
    """Errors call each model by the name that comes with it."""
    merged = None
    for name, model in models:
        if not isinstance(model, StreamRegressor):
            raise TypeError(
                f"{name} is a {type(model).__name__}. Only a StreamRegressor can be merged: "
                "the steps of functional SGD depend on each other."
            )
        with model._lock:
            if merged is None or not merged.n_samples_seen_:
                merged = _copy_of(model, name)
            elif model.n_samples_seen_:
                _absorb(merged, model, name)
    if merged is None:
        raise ValueError("merge needs at least one model.")
    if merged._learnt is not None:
        merged._learnt.report(settled=False)
    return merged


def _cells_of(model: StreamRegressor, name: str) -> Any:
    engine = model._caught_up()
    if not isinstance(engine, Summing):
        raise ValueError(
            f"{name} is on the sgd engine, which cannot be merged: its steps depend on "
            "each other. Fit it again with engine='cells', or use fsgd.dask.fit on all the rows."
        )
    if isinstance(model._settings.half_life, float):
        raise ValueError(
            f"{name} has a half_life in rows, which does not say how old they are beside another "
            "model's. Models with a half_life in time can be merged."
        )
    return engine


def _copy_of(model: StreamRegressor, name: str) -> StreamRegressor:
    engine = _cells_of(model, name).untuned_copy() if model.n_samples_seen_ else None
    return StreamRegressor._from_parts(model._settings, engine, model.target_name_)


def _absorb(merged: StreamRegressor, model: StreamRegressor, name: str) -> None:
    ours, theirs = _cells_of(merged, name), _cells_of(model, name)
    try:
        names, order = ours.schema.labels, ours.schema.merged(theirs.schema).order
        first = _meaning(ours.settings, ours.schema, names, sorted(order))
        other = _meaning(theirs.settings, theirs.schema, names, order)
        if "y" not in (merged.target_name_, model.target_name_):
            first["y"], other["y"] = merged.target_name_, model.target_name_
        for what, value in first.items():
            if value != other[what]:
                raise ValueError(f"They differ in {what}: {value!r} and {other[what]!r}.")
        ours.absorb(theirs)
    except ValueError as error:
        raise ValueError(f"{name} cannot be merged with those before it. {error}") from None
    if merged.target_name_ == "y":
        merged.target_name_ = model.target_name_


def _meaning(
    settings: StreamSettings, schema: Schema, names: tuple[str, ...], order: list[int]
) -> dict[str, object]:
    """The arguments that say what is fitted, however the features were named in them.

    Feature `order[j]` goes by `names[j]`.
    """
    plan, labels = settings.plan(schema), [names[order.index(j)] for j in range(schema.width)]
    periods = {labels[j]: period for j, period in plan.periods.items()}
    arguments = ("family", "quantile", "half_life", "nu", "smoothing", "block_size")
    shared = {name: getattr(settings, name) for name in arguments}
    terms = sorted(sorted(labels[j] for j in term) for term in plan.terms)
    return shared | {"periodic": periods, "terms": terms}

"""The arguments of `StreamRegressor`, checked."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fsgd._engines.settings import Settings
from fsgd._families import FAMILIES, Family
from fsgd._families.quantile import Quantile
from fsgd._input import arguments
from fsgd._input.schema import Column, Schema
from fsgd._tuning.tune import Plan
from fsgd.kernels import Kernel
from fsgd.kernels._base import as_kernel

DEFAULT_RANK = 1000


@dataclass(frozen=True, kw_only=True)
class StreamSettings(Settings):
    kernel: Kernel | None
    nu: float
    smoothing: float
    additive: bool
    interactions: tuple[tuple[Column, ...], ...]
    periodic: tuple[tuple[Column, float], ...] | None
    categorical: tuple[Column, ...]
    block_size: int | None
    progress: bool
    engine: str = "auto"
    family: str = "gaussian"
    quantile: float | None = None
    half_life: float | datetime.timedelta | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            kernel=None if self.kernel is None else as_kernel(self.kernel),
            nu=float(arguments.choice("nu", self.nu, (1.5, 2.5, 3.5))),
            smoothing=arguments.positive("smoothing", self.smoothing),
            additive=_flag("additive", self.additive),
            interactions=_interactions(self.interactions),
            periodic=_periods(self.periodic),
            categorical=_columns("categorical", self.categorical),
            progress=_flag("progress", self.progress),
        )
        arguments.choice("engine", self.engine, ("auto", "cells", "sgd"))
        if self.engine == "cells" and self.kernel is not None:
            raise ValueError("The cells engine tunes its own kernel. For yours, use engine='sgd'.")
        arguments.choice("family", self.family, FAMILIES)
        self._set(quantile=_quantile(self.quantile), half_life=_half_life(self.half_life))
        if self.quantile is not None and self.family != "gaussian":
            raise ValueError("Give family or quantile, not both. A quantile assumes no family.")
        if not 1e-3 <= self.smoothing <= 1e3:
            raise ValueError(f"smoothing must be from 0.001 to 1000, not {self.smoothing:g}.")
        if self.block_size is not None:
            self._set(block_size=arguments.integer("block_size", self.block_size, 1, 2**62))
        if self.interactions and not self.additive:
            raise ValueError("interactions need additive=True. Otherwise all features interact.")
        if self.kernel is not None and (self.additive or self.periodic or self.categorical):
            raise ValueError(
                "A kernel of your own cannot be combined with additive, periodic or categorical. "
                "Build that structure into it, or leave the kernel out."
            )

    @cached_property
    def loss(self) -> Family:
        return FAMILIES[self.family] if self.quantile is None else Quantile(self.quantile)

    def arguments(self) -> dict[str, Any]:
        periodic = None if self.periodic is None else dict(self.periodic)
        return super().arguments() | {"periodic": periodic}

    def terms(self, schema: Schema) -> list[tuple[int, ...]]:
        """The features of each effect that can be shown."""
        joint = [tuple(map(schema.index, columns)) for columns in self.interactions]
        if any(len(set(features)) < len(features) for features in joint):
            raise ValueError(f"An interaction names a feature twice: {self.interactions}.")
        distinct = {frozenset(features): features for features in joint}
        return [(j,) for j in range(schema.width)] + list(distinct.values())

    def plan(self, schema: Schema) -> Plan:
        periods = {schema.index(column): period for column, period in self.periodic or ()}
        if len(periods) < len(self.periodic or ()):
            raise ValueError("periodic names a feature twice, by its name and by its position.")
        for j, (label, kind) in enumerate(zip(schema.labels, schema.kinds, strict=True)):
            if kind == "category" and j in periods:
                raise ValueError(f"{label!r} is a category, so it cannot be periodic.")
            if kind == "category" and self.kernel is not None:
                raise TypeError(f"{label!r} is a category, and a kernel of your own takes numbers.")
        terms = self.terms(schema) if self.additive else [tuple(range(schema.width))]
        return Plan(
            schema.kinds, terms, periods, self.nu, self.smoothing, self.kernel, self.loss.counted
        )


def _quantile(given: Any) -> float | None:
    if given is None:
        return None
    level = arguments.number("quantile", given)
    if not 0 < level < 1:
        hint = f" For {level:g}%, pass quantile={level / 100:g}." if 1 < level < 100 else ""
        raise ValueError(f"quantile must be between 0 and 1, not {level:g}.{hint}")
    return level


def _half_life(given: Any) -> float | datetime.timedelta | None:
    if isinstance(given, np.timedelta64 | datetime.timedelta):
        seconds = arguments.positive("half_life", _seconds(given))
        return datetime.timedelta(seconds=max(seconds, 1e-6))
    if given is not None and (given := arguments.positive("half_life", given)) < 1:
        raise ValueError(f"half_life is in rows, so it must be 1 or more, not {given:g}.")
    return given


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _columns(name: str, columns: Any) -> tuple[Column, ...]:
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = () if columns is None else (columns,)
    return tuple(
        str(column)
        if isinstance(column, str)
        else arguments.integer(f"A column of {name}, unless it is a name,", column, 0)
        for column in columns
    )


def _interactions(given: Any) -> tuple[tuple[Column, ...], ...]:
    listed = given if isinstance(given, Iterable) else () if given is None else [given]
    interactions = tuple(_columns("interactions", columns) for columns in listed)
    if any(len(columns) < 2 for columns in interactions):
        raise ValueError(
            "interactions must be a list of tuples of two or more features, such as "
            f"[('x', 'z')], not {given!r}."
        )
    return interactions


def _periods(given: Any) -> tuple[tuple[Column, float], ...] | None:
    if given is None:
        return None
    try:
        pairs = given if isinstance(given, Mapping) else dict(given)
    except (TypeError, ValueError):
        raise TypeError(
            f"periodic must map features to periods, such as {{'hour': 24}}, not {given!r}."
        ) from None
    periods = [arguments.positive("A period", _seconds(period)) for period in pairs.values()]
    return tuple(zip(_columns("periodic", list(pairs)), periods, strict=True))


def _seconds(period: Any) -> Any:
    if isinstance(period, np.timedelta64):
        if np.datetime_data(period.dtype)[0] in ("Y", "M"):
            raise ValueError(f"A period of {period} has no fixed length. Give it in days or hours.")
        return period / np.timedelta64(1, "s")
    return period.total_seconds() if isinstance(period, datetime.timedelta) else period

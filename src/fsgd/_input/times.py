"""Dates as seconds since 1970 in UTC, and durations and times of day as seconds."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsgd._input.arrays import is_missing, refuse_missing
from fsgd._types import Floats

_TYPES = {"datetime": np.dtype("datetime64[us]"), "duration": np.dtype("timedelta64[us]")}


def _plain(value: Any) -> Any:
    if is_missing(value):
        return None
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value, None) - datetime.datetime.min
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        return value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, int | float | np.floating):
        raise TypeError(f"found the number {value!r}")
    return value


def as_seconds(values: NDArray[Any], kind: str, name: str) -> Floats:
    try:
        if values.dtype.kind in "OU" or not values.size:
            values = np.array([_plain(value) for value in values], dtype=_TYPES[kind])
        if values.dtype.kind != _TYPES[kind].kind:
            raise TypeError(f"found {values.dtype}")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold values of the kind {kind}: {error}.") from None
    refuse_missing(np.isnat(values), name, "a missing value (NaT)")
    return values.astype(_TYPES[kind]).view(np.int64) / 1e6


def from_seconds(seconds: Floats, kind: str) -> NDArray[Any]:
    return np.round(seconds * 1e6).astype(np.int64).view(_TYPES[kind])

"""A chunk of a user's data, as rows for a `StreamRegressor` with some settings."""

import datetime
from typing import Any

import numpy as np

from fsgd._engines.options import StreamSettings
from fsgd._input.arrays import as_vector, as_weights
from fsgd._input.clock import as_seconds
from fsgd._input.rows import Rows, read_rows
from fsgd._input.schema import Schema
from fsgd._types import Floats

_BLOCK_SALT = np.uint64(0xBB67AE8584CAA73B)  # keeps blocks' keys apart from rows' numbers


def read(
    settings: StreamSettings,
    schema: Schema | None,
    first: int,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    groups: Any = None,
    exposure: Any = None,
    times: Any = None,
) -> tuple[Rows, Schema]:
    """Check a chunk whose first row has the number `first`."""
    if settings.family != "gaussian" or exposure is not None:
        y, sample_weight = _checked_response(settings, y, sample_weight, exposure)
    periodic = [column for column, _ in settings.periodic] if settings.periodic else ()
    rows, schema = read_rows(
        schema, X, y, sample_weight, groups, categorical=settings.categorical, periodic=periodic
    )
    if settings.kernel is not None:
        settings.kernel._evaluator(schema.width)
        settings.kernel._check_points(rows.X)
    if settings.block_size is not None:
        if groups is not None:
            raise ValueError("Give groups or block_size, not both.")
        rows.keys = rows.keys_or_numbers(first) // np.uint64(settings.block_size) ^ _BLOCK_SALT
    if settings.half_life is not None or times is not None:
        rows.clock = _clock(settings, first, len(rows), times, sample_weight, np.size(y))
    return rows, schema


def _checked_response(
    settings: StreamSettings, y: Any, sample_weight: Any, exposure: Any
) -> tuple[Any, Any]:
    """A count over an exposure is a rate, which has that much more weight."""
    if exposure is not None and settings.family != "poisson":
        raise ValueError("exposure is for counts. It needs family='poisson'.")
    values = as_vector(y, "y")
    weights = None if sample_weight is None else as_weights(sample_weight, len(values))
    settings.loss.check(values, weights)
    if exposure is None:
        return y, sample_weight
    exposure = as_weights(exposure, len(values), "exposure")
    weights = np.ones(len(values)) if weights is None else weights
    if len(wrong := np.flatnonzero((exposure == 0) & (values * weights > 0))):
        row = wrong[0]
        raise ValueError(f"y is {values[row]:.15g} at row {row}, whose exposure is 0.")
    with np.errstate(over="ignore"):
        rates = values / np.where(exposure > 0, exposure, 1)
        return rates.reshape(np.shape(y)), weights * exposure


def _clock(
    settings: StreamSettings, first: int, n_kept: int, times: Any, sample_weight: Any, n: int
) -> Floats:
    if not isinstance(settings.half_life, datetime.timedelta):
        if settings.half_life is None or times is not None:
            raise ValueError("times need a half_life that is a timedelta.")
        return np.arange(first, first + n_kept, dtype=float) * (1 / settings.half_life)
    if times is None:
        raise ValueError("This half_life is a span of time, so give each row's in times=.")
    seconds = as_seconds(times, n)
    if n_kept < n:
        seconds = seconds[as_weights(sample_weight, n) > 0]
    return seconds / settings.half_life.total_seconds()

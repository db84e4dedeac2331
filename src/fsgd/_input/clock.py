"""The times of rows, for a model that forgets."""

import datetime
from typing import Any

import numpy as np

from fsgd._input.arrays import as_vector
from fsgd._input.schema import Schema
from fsgd._types import Floats


def as_seconds(times: Any, length: int) -> Floats:
    """From dates, durations or numbers of seconds. One time serves all the rows."""
    single = np.isscalar(times) or isinstance(times, datetime.date | datetime.timedelta)
    times = [times] if single else times
    try:
        seconds, schema = Schema.of(times, (), False, ()).read(times)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In times: {error}") from None
    if schema.width != 1 or schema.kinds[0] == "category":
        raise TypeError("times must be one column of dates, durations or seconds.")
    return np.full(length, seconds[0, 0]) if single else as_vector(seconds, "times", length)

"""When SGD forgets, and on how many rows it tunes under a half-life. Times are in half-lives."""

import math

import numpy as np

from fsgd._engines.sgd.fit import Fit
from fsgd._engines.sgd.schedule import TUNING_ROWS
from fsgd._input.rows import Rows
from fsgd._types import Floats

_TICKS = 4  # in each half-life; weights are then within 9% of the exact ones
_WINDOW = 2 / math.log(2)  # half-lives of rows that are worth as much as a faded stream
_LEAST_WINDOW = 512  # rows; a smaller pilot takes every later row in, and forgets none


def ticks_between(earlier: float, later: float) -> int:
    return max(math.floor(_TICKS * later) - math.floor(_TICKS * earlier), 0)


def rows_to_tick(clock: Floats, latest: float) -> int:
    later = np.floor(_TICKS * clock) > math.floor(_TICKS * latest)
    return int(later.argmax()) if later.any() else len(clock)


def forget(fit: Fit, n_ticks: int) -> None:
    kept = 2.0 ** (-n_ticks / _TICKS)
    fit.engine.forget(kept)
    fit.ledger.forget(max(kept, 0.1) ** 0.25)  # slowly, to keep its power
    fit.move_anchor()


def rows_to_full_window(held: list[Rows], rows: Rows, n_held: int, most: int) -> int | None:
    """Tuning ends once it has as many rows as the average will ever have. None if that is later."""
    start = [*held, rows][0].clock
    if rows.clock is None or start is None:
        return None
    first = max(_LEAST_WINDOW - n_held, 0)
    late = rows.clock[first : most - n_held] >= start[0] + _WINDOW
    return first + int(late.argmax()) + 1 if late.any() else None


def is_time_to_start_over(fresh: list[Rows], rows: Rows, latest: float) -> bool:
    """On the rows that are `fresh` since a change, before these next ones."""
    n_fresh, start = sum(map(len, fresh)), fresh[0].clock
    assert start is not None and rows.clock is not None
    is_full = rows.clock[0] >= start[0] + _WINDOW and n_fresh >= _LEAST_WINDOW
    return n_fresh >= TUNING_ROWS or bool(is_full and ticks_between(latest, rows.clock[0]))

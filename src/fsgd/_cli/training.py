"""Feeding a table's rows to a model."""

import itertools
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsgd._checks.errors import stretches
from fsgd._cli.console import Progress
from fsgd._cli.features import as_features
from fsgd._models.internals import (
    audit,
    depends_on_order,
    has_groups,
    schema_of,
)
from fsgd._models.regressor import StreamRegressor
from fsgd._tables import Reader, position, shuffled

_STEP_ROWS = 1 << 17

Rows = Any  # a structured array, as a Reader gives


class Training:
    """Iterating learns the rows, pausing each time `args.every` more are in."""

    def __init__(
        self, args: Namespace, model: Any, names: Sequence[str], reader: Reader, progress: Progress
    ) -> None:
        self._args, self._model, self._names = args, model, names
        self._reader, self._progress = reader, progress
        self._n_before = model.n_samples_seen_
        self._n_read = self._n_fed = 0
        self._grouped = bool(args.groups or args.block_size)
        # A model with a block size of its own takes its blocks from the order of arrival.
        own_blocks = model.get_params().get("block_size")
        if own_blocks and self._grouped:
            raise ValueError(
                f"The saved model makes its own blocks of {own_blocks:,} rows. "
                "Leave out --groups and --block-size."
            )
        # Looks at a shuffled stream, and what it forgets, would mean nothing.
        ordered = args.in_order or args.anytime or model.get_params().get("half_life")
        self._may_shuffle = not (ordered or reader.live or own_blocks)
        if has_groups(model) and not (self._grouped or own_blocks):
            warnings.warn(
                "The saved model's rows were grouped, and these are not. "
                "If they are dependent too, give --groups or --block-size again.",
                stacklevel=1,
            )
        self._shuffle = self._audited = False
        self._stretches: Rows = None

    def __iter__(self) -> Iterator[None]:
        table, every = iter(self._reader), self._args.every
        if (first := next(table, None)) is None:
            return
        self._check_periods(first)
        if self._args.times and self._reader.levels("times") is not None:
            raise ValueError(
                f"--times needs dates or seconds, and {self._args.times!r} has labels."
            )
        self._shuffle = self._may_shuffle and depends_on_order(
            self._model, self._arguments(first[:1])["X"]
        )
        plain = not (self._grouped or self._args.exposure)
        self._audited = isinstance(self._model, StreamRegressor) and self._shuffle and plain
        batches = self._read(itertools.chain([first], table))
        if self._shuffle:
            rng = np.random.default_rng([self._model.seed or 0, self._n_before])
            batches = shuffled(batches, rng)
        for rows in batches:
            while len(rows):
                size = min(every - self._n_fed % every, _STEP_ROWS) if every else _STEP_ROWS
                self._learn(rows[:size])
                rows = rows[size:]
                if every and self._n_fed % every == 0:
                    yield
        if self._audited and self._n_fed:
            audit(self._model, **self._arguments(self._stretches))

    def _read(self, table: Iterator[Rows]) -> Iterator[Rows]:
        for rows in table:
            if self._args.weights:
                rows = rows[rows["weight"] > 0]
            if block_size := self._args.block_size:
                # Blocks are of neighbours in the file, so they are numbered before the shuffle.
                numbers = self._n_before + self._n_read + np.arange(len(rows))
                rows = _with_groups(rows, numbers // block_size)
            if self._audited:
                self._keep_stretches(rows)
            self._n_read += len(rows)
            if self._shuffle:
                self._progress.show("reading", self._n_read, self._expected_rows())
            yield rows

    def _check_periods(self, rows: Rows) -> None:
        """The model takes a bare period for seconds, so date=365 would pass unnoticed."""
        for name, period in self._args.periodic or ():
            timed = rows.dtype[f"x{position(name, self._names)}"].kind in "Mm"
            if timed and not isinstance(period, timedelta):
                raise ValueError(
                    f"{name!r} holds dates or times, so its period needs a unit, "
                    f"as in --periodic {name}={period:g}d."
                )
            if isinstance(period, timedelta) and not timed:
                raise ValueError(f"{name!r} holds no dates or times, so its period takes no unit.")

    def _expected_rows(self) -> int | None:
        fraction = self._reader.fraction_read()
        return round(self._n_read / fraction) if fraction else None

    def _arguments(self, rows: Rows) -> dict[str, Any]:
        return {
            "X": as_features(rows, self._reader, self._names, schema_of(self._model)),
            "y": rows["y"],
            "sample_weight": rows["weight"] if self._args.weights else None,
        }

    def _learn(self, rows: Rows) -> None:
        groups = rows["group"] if self._grouped else None
        others = {name: rows[name] for name in ("exposure", "times") if name in rows.dtype.names}
        try:
            self._model.partial_fit(**self._arguments(rows), groups=groups, **others)
        except ValueError as error:
            if " at row " in str(error) and self._n_fed:
                error.add_note(f"that row is counted from after the first {self._n_fed:,} fitted")
            raise
        self._n_fed += len(rows)
        total = self._n_read if self._shuffle else self._expected_rows()
        self._progress.show("fitting", self._n_fed, total)

    def _keep_stretches(self, rows: Rows) -> None:
        """The shuffle hides from the model whether neighbours in the file share their noise."""
        wanted = stretches(self._n_read + len(rows))
        new = rows[wanted[wanted >= self._n_read] - self._n_read]
        if self._n_read:
            new = np.concatenate([self._stretches[np.isin(stretches(self._n_read), wanted)], new])
        self._stretches = new


def _with_groups(rows: Rows, groups: NDArray[np.int64]) -> Rows:
    grouped = np.empty(len(rows), [*rows.dtype.descr, ("group", "i8")])
    for name in rows.dtype.names:
        grouped[name] = rows[name]
    grouped["group"] = groups
    return grouped

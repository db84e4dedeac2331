"""Feeding a table's rows to a model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsgd._cli.console import Progress
from fsgd._cli.features import as_features, schema_of
from fsgd._tables import Reader, shuffled

_STEP_ROWS = 1 << 17

Rows = Any  # a structured array, as a Reader gives


class Training:
    """Iterating learns the rows, pausing each time `every` more are in."""

    def __init__(
        self,
        model: Any,
        names: Sequence[str],
        reader: Reader,
        progress: Progress,
        *,
        shuffle: bool,
        every: int | None,
    ) -> None:
        self._model, self._names, self._reader, self._progress = model, names, reader, progress
        self._shuffle, self._every = shuffle, every
        self._n_before = model.n_samples_seen_
        self._n_read = self._n_fed = 0

    def __iter__(self) -> Iterator[None]:
        batches = self._read()
        if self._shuffle:
            batches = shuffled(
                batches, np.random.default_rng([self._model.seed or 0, self._n_before])
            )
        for rows in batches:
            while len(rows):
                room = self._every - self._n_fed % self._every if self._every else _STEP_ROWS
                size = min(room, _STEP_ROWS)
                self._learn(rows[:size])
                rows = rows[size:]
                if self._every and self._n_fed % self._every == 0:
                    yield

    def _read(self) -> Iterator[Rows]:
        block_size = self._model.get_params().get("block_size")
        for rows in self._reader:
            if "weight" in (rows.dtype.names or ()):
                rows = rows[rows["weight"] > 0]
            if block_size and self._shuffle:
                # Blocks are of neighbours in the file, so they are numbered before the shuffle.
                numbers = self._n_before + self._n_read + np.arange(len(rows))
                rows = _with_groups(rows, numbers // block_size)
            self._n_read += len(rows)
            if self._shuffle:
                self._progress.show("reading", self._n_read, self._expected_rows())
            yield rows

    def _expected_rows(self) -> int | None:
        fraction = self._reader.fraction_read()
        return round(self._n_read / fraction) if fraction else None

    def _learn(self, rows: Rows) -> None:
        fields = rows.dtype.fields
        self._model.partial_fit(
            as_features(rows, self._reader, self._names, schema_of(self._model)),
            rows["y"],
            sample_weight=rows["weight"] if "weight" in fields else None,
            groups=rows["group"] if "group" in fields else None,
        )
        self._n_fed += len(rows)
        total = self._n_read if self._shuffle else self._expected_rows()
        self._progress.show("fitting", self._n_fed, total)


def _with_groups(rows: Rows, groups: NDArray[np.int64]) -> Rows:
    names = [name for name in rows.dtype.fields if name != "group"]
    grouped = np.empty(len(rows), [*((name, rows.dtype[name]) for name in names), ("group", "i8")])
    for name in names:
        grouped[name] = rows[name]
    grouped["group"] = groups
    return grouped

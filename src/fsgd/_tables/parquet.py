"""The cells of a Parquet file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fsgd._tables.names import positions
from fsgd._tables.request import Cells, TableError

_BATCH_ROWS = 1 << 17


class ParquetTable:
    """Iterating gives the wanted cells, a batch at a time however large the row groups are."""

    def __init__(self, file: Any, wanted: Sequence[str]) -> None:
        with _reading():
            self._file = pq.ParquetFile(
                file, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
            )
            names = self._file.schema_arrow.names
        self._names = [names[j] for j in positions(wanted, names)]
        self._n_read = 0

    def fraction_read(self) -> float:
        return self._n_read / max(self._file.metadata.num_rows, 1)

    def __iter__(self) -> Iterator[Cells]:
        distinct = list(dict.fromkeys(self._names))
        with _reading():
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=distinct, use_threads=False):
                batch.validate(full=True)
                rows = self._n_read + 1 + np.arange(len(batch))
                self._n_read += len(batch)
                yield Cells([_plain(batch[name], name) for name in self._names], rows)


def _plain(cells: pa.Array, name: str) -> pa.Array:
    """The same values as text, numbers, booleans, timestamps or durations."""
    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        return _plain(cells.dictionary_decode(), name)
    if types.is_integer(kind) or types.is_boolean(kind):
        return cells
    if types.is_floating(kind):
        return cells.cast(pa.float64())
    if types.is_timestamp(kind) or types.is_date(kind):
        return cells.cast(pa.timestamp("us"), safe=False)  # a zoned time is stored as UTC
    if types.is_time(kind):
        cells = cells.cast(pa.time64("us"), safe=False)
        return cells.view(pa.duration("us"))
    if types.is_duration(kind):
        return cells.cast(pa.duration("us"), safe=kind.unit != "ns")
    if types.is_decimal(kind) or types.is_null(kind) or str(kind).removeprefix("large_") in _TEXT:
        return cells.cast(pa.string())
    raise TableError(f"column {name!r} has type {kind}. Store it as numbers, dates or text.")


_TEXT = ("string", "string_view", "binary", "binary_view")


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise TableError(f"the Parquet data is cut short or damaged ({error}).") from error

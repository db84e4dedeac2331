"""Typed rows from a file or pipe."""

import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fsgd._tables.choice import Mask, Reading, Undecided
from fsgd._tables.columns import ColumnReader
from fsgd._tables.delimited import DelimitedTable
from fsgd._tables.lines import blocks
from fsgd._tables.numbers import DecimalMark
from fsgd._tables.parquet import ParquetTable
from fsgd._tables.request import Cells, Column, Log, Options, TableError
from fsgd._tables.source import Source


class Reader:
    """A context manager whose iteration gives the complete rows of a table, in order.

    Each batch is a structured array with a field for each key of `columns`: float64 for numbers,
    datetime64 or timedelta64 for times, and int64 for group keys and for codes into `levels(key)`.
    `say` is given each assumption made and each count of rows skipped.
    """

    def __init__(
        self, path: str, columns: Mapping[str, Column], options: Options, say: Callable[[str], None]
    ) -> None:
        self.name = "standard input" if path == "-" else path
        self._path, self._wanted, self._options = path, columns, options
        self.log = Log(lambda message: say(f"{self.name}: {message}"), options.skip_bad)

    def __enter__(self) -> Self:
        options, names = self._options, [column.name for column in self._wanted.values()]
        with ExitStack() as stack, self._named_errors():
            self._source = source = Source(self._path, stack)
            self.live = bool(options.live_rows) and source.size is None and not source.is_parquet
            self._table: ParquetTable | DelimitedTable
            if source.is_parquet:
                self._table, delimiter = ParquetTable(source.seekable(), names), ","
                self.log.unit = "row"
            else:
                text = blocks(source.chunks(), options.encoding, self.live)
                self._table = DelimitedTable(text, names, options, self.log)
                delimiter = self._table.delimiter
            self._mark = DecimalMark(options.decimal, delimiter)
            self.expect(self._wanted)
            self._backlog = _Backlog(stack.enter_context(tempfile.SpooledTemporaryFile(1 << 24)))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def __iter__(self) -> Iterator[NDArray[np.void]]:
        with self._named_errors():
            yield from filter(len, self._batches())

    def expect(self, columns: Mapping[str, Column]) -> None:
        """Give the same columns other kinds, before any row is read."""
        self._columns = {
            key: ColumnReader(column, self._options, self._mark, self.log)
            for key, column in columns.items()
        }

    def levels(self, key: str) -> list[str] | None:
        return self._columns[key].levels

    def fraction_read(self) -> float | None:
        """How far reading has come, if the length is known."""
        table = self._table
        return (table if isinstance(table, ParquetTable) else self._source).fraction_read()

    def _batches(self) -> Iterator[NDArray[np.void]]:
        # Cells that could be read two ways wait in the backlog, with all after them, until a
        # later cell shows which way is meant: in a file sorted by date the 13th can be far in.
        patience = self._options.live_rows if self.live else None
        for cells in self._table:
            parsed = self._parse(cells)
            if not self._backlog and not isinstance(parsed, Undecided):
                yield self._complete_rows(cells, parsed)
                continue
            self._backlog.append(cells)
            yield from self._release(force=bool(patience and self._backlog.n_rows >= patience))
        yield from self._release(force=True)

    def _release(self, force: bool) -> Iterator[NDArray[np.void]]:
        backlog = self._backlog
        while backlog:
            if backlog.doubt and not backlog.doubt.has_news():
                if not force:
                    return
                self._fall_back(backlog.doubt)
            cells = backlog.first()
            parsed = self._parse(cells)
            backlog.doubt = parsed if isinstance(parsed, Undecided) else None
            if not isinstance(parsed, Undecided):
                backlog.drop_first()
                yield self._complete_rows(cells, parsed)

    def _fall_back(self, doubt: Undecided) -> None:
        if doubt.fallback is None:
            raise TableError(str(doubt))
        doubt.choice.ways = [doubt.fallback]
        if doubt.note:
            self.log.say(doubt.note)

    def _parse(self, cells: Cells) -> list[tuple[Reading, Mask]] | Undecided:
        """Every column is tried even after one is in doubt, since it may hold the answer."""
        parsed, doubts = [], []
        for column, raw in zip(self._columns.values(), cells.columns, strict=True):
            try:
                parsed.append(column.read(raw, cells.lines))
            except Undecided as doubt:
                doubts.append(doubt)
        # A doubt with no usual answer comes first: another's fallback must not settle it.
        return min(doubts, key=lambda doubt: doubt.fallback is not None) if doubts else parsed

    def _complete_rows(self, cells: Cells, parsed: list[tuple[Reading, Mask]]) -> NDArray[np.void]:
        valid = np.array([reading.valid for reading, _ in parsed])
        keep = valid.all(axis=0)
        values = [reading.values for reading, _ in parsed]
        if not keep.all():
            self._count_skipped(cells, valid, np.array([missing for _, missing in parsed]))
            values = [column[keep] for column in values]
        fields = dict(zip(self._columns, values, strict=True))
        rows = np.empty(len(values[0]), [(key, column.dtype) for key, column in fields.items()])
        for key, column in fields.items():
            rows[key] = column
        return rows

    def _count_skipped(self, cells: Cells, valid: Mask, missing: Mask) -> None:
        columns = list(self._columns.values())
        bad = ~valid & ~missing
        bad_rows = bad.any(axis=0)
        if bad_rows.any():
            row = int(np.argmax(bad_rows))
            j = int(np.argmax(bad[:, row]))
            fault, advice = columns[j].fault(cells.columns[j], cells.lines, row)
            self.log.bad_rows(int(bad_rows.sum()), fault, advice)
        missing = missing & ~bad_rows
        self.log.n_missing += int(missing.any(axis=0).sum())
        counts = {
            column.name: int(mask.sum()) for column, mask in zip(columns, missing, strict=True)
        }
        self.log.missing_by_column.update(counts)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except TableError as error:
            raise TableError(f"{self.name}: {error}") from error


class _Backlog:
    """A queue of cells in a temporary file, and the doubt that the first of them raised."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._entries: deque[tuple[int, int]] = deque()  # (offset, rows)
        self.n_rows = 0
        self.doubt: Undecided | None = None

    def __bool__(self) -> bool:
        return bool(self._entries)

    def append(self, cells: Cells) -> None:
        self._entries.append((self._file.seek(0, 2), len(cells.lines)))
        self.n_rows += len(cells.lines)
        pickle.dump(cells, self._file)

    def first(self) -> Cells:
        self._file.seek(self._entries[0][0])
        return pickle.load(self._file)

    def drop_first(self) -> None:
        self.n_rows -= self._entries.popleft()[1]

"""Typed rows from a file or pipe."""

import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fsgd._tables.choice import Reading, Undecided
from fsgd._tables.columnar import ArrowTable, ParquetTable
from fsgd._tables.columns import ColumnReader
from fsgd._tables.delimited import DelimitedTable
from fsgd._tables.files import File, files_of
from fsgd._tables.lines import blocks
from fsgd._tables.numbers import DecimalMark
from fsgd._tables.records import RecordTable, is_json, telling_head
from fsgd._tables.request import Cells, Column, Log, Options, PlainNumbers, Table, TableError
from fsgd._tables.source import Source
from fsgd._tables.workbook import WorkbookTable
from fsgd._types import Mask

# The usual spellings, which Arrow is to know. Any other sends its block the slow way.
_USUAL_MISSING = (
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "NaN",
    "nan",
    "NULL",
    "null",
    "None",
    "\\N",
    ".",
    "-",
    "?",
)
_SENTINEL_ROWS = 1000  # a live pipe's sentinels are judged once so many rows are in


class Reader:
    """A context manager whose iteration gives the complete rows of some tables, in order.

    Each batch is a structured array with a field for each key of `columns`: float64 for numbers,
    datetime64 or timedelta64 for times, and int64 for group keys and for codes into `levels(key)`.
    `say` is given each assumption made and each count of rows skipped.
    """

    def __init__(
        self,
        paths: str | Sequence[str],
        columns: Mapping[str, Column],
        options: Options,
        say: Callable[[str], None],
    ) -> None:
        self._paths = [paths] if isinstance(paths, str) else paths
        first, n_more = self._paths[0], len(self._paths) - 1
        self.name = "standard input" if first == "-" else first
        self.name += f" and {n_more:,} more" * bool(n_more)
        self._wanted, self._options, self._say = columns, options, say
        self.log = Log(lambda text: say(f"{self.log.file or self.name}: {text}"), options.skip_bad)

    def __enter__(self) -> Self:
        self._files = files_of(self._paths, self._say)
        self._bytes_done, self._bytes = 0, sum(file.size or 0 for file in self._files)
        self.live = False
        self._open(self._files[0])
        self.expect(self._wanted)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def __iter__(self) -> Iterator[NDArray[np.void]]:
        n_rows = 0
        try:
            for place, file in enumerate(self._files):
                if place:
                    self._stack.close()
                    self._bytes_done += self._file.size or 0
                    self._open(file)
                for column in self._columns.values():
                    column.begin(self._mark, self._table.typed)
                with self._named_errors():
                    for rows in filter(len, self._batches()):
                        if self.live and (n_rows := n_rows + len(rows)) >= _SENTINEL_ROWS:
                            self._warn_of_sentinels()
                        yield rows
        finally:
            self.log.file = ""
        self._warn_of_sentinels()

    def expect(self, columns: Mapping[str, Column]) -> None:
        """Give the same columns other kinds, before any row is read."""
        self._columns = {
            key: ColumnReader(column, self._options, self.log) for key, column in columns.items()
        }

    def levels(self, key: str) -> list[Any] | None:
        return self._columns[key].levels

    def zone(self, key: str) -> str | None:
        """That of a column of times, which are then in UTC unless it is AS_WRITTEN."""
        return self._columns[key].zone

    def fraction_read(self) -> float | None:
        """How far reading has come, if the length is known."""
        share = self._table.fraction_read()
        share = self._source.fraction_read() if share is None else share
        if len(self._files) == 1 or share is None or self._file.size is None:
            return share if len(self._files) == 1 else None
        return (self._bytes_done + share * self._file.size) / self._bytes

    def _open(self, file: File) -> None:
        self._file = file
        self.log.file = file.name if file.path != self._paths[0] or len(self._paths) > 1 else ""
        with ExitStack() as stack, self._named_errors():
            self._source = Source(file.path, stack)
            self._table = self._table_of(self._source, file)
            self.log.unit = self._table.unit
            self._mark = DecimalMark(self._options.decimal, self._table.delimiter)
            self._backlog = _Backlog(stack.enter_context(tempfile.SpooledTemporaryFile(1 << 24)))
            self._stack = stack.pop_all()

    def _table_of(self, source: Source, file: File) -> Table:
        options, names = self._options, [column.name for column in self._wanted.values()]
        if source.format == "workbook":
            return WorkbookTable(source.seekable(), names, options.sheet, self.log)
        if source.format != "text":
            kind = ParquetTable if source.format == "parquet" else ArrowTable
            return kind(source.seekable(), names, file.partition)
        self.live = bool(options.live_rows) and source.size is None
        rest = source.chunks()
        head = telling_head(rest, self.live)
        if is_json(head):
            return RecordTable(head, rest, names, options, self.live, self.log)
        text = blocks(chain([head], rest), options.encoding, self.live)
        return DelimitedTable(text, names, options, self.live, self.log, self._plain_numbers)

    def _plain_numbers(self) -> PlainNumbers | None:
        if any("," in text for text in self._options.missing):  # only its text shows such a one
            return None
        columns = list(self._columns.values())
        missing = [
            t for t in (*_USUAL_MISSING, *self._options.missing) if t.lower() in columns[0].missing
        ]
        return PlainNumbers([c.has_plain_numbers for c in columns], self._mark.character, missing)

    def _warn_of_sentinels(self) -> None:
        for column in self._columns.values():
            column.warn_of_sentinels()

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
            self._columns[key].watch(column)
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
            raise TableError(f"{self._file.name}: {error}") from error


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

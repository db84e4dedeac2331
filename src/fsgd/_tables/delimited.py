"""The cells of a CSV or TSV file.

Arrow splits each regular block, in which one line is one row. A block with blank or ragged lines,
or with quotes that Arrow would read leniently, goes through the `csv` module row by row.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fsgd._tables.arrays import to_numpy
from fsgd._tables.header import (
    MAX_TITLE_LINES,
    Header,
    decoded,
    find_header,
    given_header,
    why_no_header,
)
from fsgd._tables.lines import MAX_LINE_BYTES, Block
from fsgd._tables.names import positions
from fsgd._tables.request import Cells, Log, Options, TableError, counted, shown

_MAX_LIVE_TITLE_LINES = 20
_TOTAL = re.compile(r"(grand )?totals?|sum|summe|gesamt|totale|totaal|average|mean", re.IGNORECASE)


class DelimitedTable:
    """Reads up to the header when made; iterating gives the wanted cells below it."""

    def __init__(
        self, blocks: Iterator[Block], wanted: Sequence[str], options: Options, log: Log
    ) -> None:
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_BYTES))
        self._header, first = _read_header(blocks, wanted, options, log)
        self._blocks = chain([first], blocks)
        self._positions = positions(wanted, self._header.names)
        self._log = log
        self.delimiter = self._header.delimiter
        self._width = len(self._header.names)
        self._first_width: int | None = None

    def __iter__(self) -> Iterator[Cells]:
        unfinished = b""
        for block in self._blocks:
            first_line = block.first_line - unfinished.count(b"\n")
            data = unfinished + self._as_utf8(block.data)
            if block.last:
                data = self._without_total(data, first_line)
            cells, unfinished = self._split_regular(data, first_line), b""
            if cells is None:
                cells, unfinished = self._split_rows(data, first_line, block.last)
            cells = self._without_headers(cells)
            if len(cells.lines):
                self._note_code_page(block, cells)
                yield cells

    def _without_headers(self, cells: Cells) -> Cells:
        """Files joined end to end repeat their header, and perhaps a byte-order mark."""
        names = [self._header.names[j] for j in self._positions]
        if len(set(names)) < 2 or not any(map(str.isalpha, "".join(names))):
            return cells  # a row of data could look the same
        repeats = np.ones(len(cells.lines), bool)
        for column, name in zip(cells.columns, names, strict=True):
            repeats &= to_numpy(pc.is_in(column, pa.array([name, "\ufeff" + name])))
            if not repeats.any():
                return cells
        line = cells.lines[np.argmax(repeats)]
        self._log.note("header", f"skipped line {line} and any other that repeats the header")
        kept = np.flatnonzero(~repeats)
        return Cells([column.take(kept) for column in cells.columns], cells.lines[kept])

    def _as_utf8(self, data: bytes) -> bytes:
        return data if data.isascii() else decoded(data, self._header.code_page).encode()

    def _note_code_page(self, block: Block, cells: Cells) -> None:
        if block.data.isascii() or all(
            pc.all(pc.string_is_ascii(c)).as_py() for c in cells.columns
        ):
            return
        if self._as_utf8(block.data) != block.data:
            self._log.note(
                "encoding",
                f"the text is not UTF-8, and was read as {self._header.code_page or 'cp1252'}; "
                "if labels look garbled, name the encoding with --encoding",
            )

    def _without_total(self, data: bytes, first_line: int) -> bytes:
        """A spreadsheet's closing row of totals would pass for data where its label is not read."""
        above, end, line = data.rstrip(b" \t\n" + self.delimiter.encode()).rpartition(b"\n")
        label = line.decode().lstrip(' "' + self.delimiter).split(self.delimiter)[0].strip('": ')
        # A label that also stands in earlier rows is an ordinary one.
        if (
            not above
            or not _TOTAL.fullmatch(label)
            or label.encode() in above
            or line.count(b'"') % 2
        ):
            return data
        number = first_line + above.count(b"\n") + 1
        self._log.say(f"skipped line {number}, a closing row labelled {shown(label)}")
        return above + end

    def _split_regular(self, data: bytes, first_line: int) -> Cells | None:
        if not data or not _is_regular(data, self.delimiter):
            return None
        names = [str(j) for j in range(self._width)]
        wanted = [names[j] for j in sorted(set(self._positions))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        self._first_width = self._first_width or self._width
        columns = [table[names[j]].combine_chunks() for j in self._positions]
        return Cells(columns, first_line + np.arange(len(table)))

    def _split_rows(self, data: bytes, first_line: int, last: bool) -> tuple[Cells, bytes]:
        """The cells, and the lines of a row whose quoted text runs on into the next block."""
        lines = [line + "\n" for line in data.decode().split("\n")[:-1]]
        rows, numbers = [], []
        start = 0
        while start < len(lines):
            offset = start
            rest = (lines[i] for i in range(offset, len(lines)))
            reader = csv.reader(rest, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            found = []
            try:
                for row in reader:
                    found.append((start, row))
                    start = offset + reader.line_num
            except csv.Error:
                ran_out = offset + reader.line_num == len(lines)
                runs_on = ran_out and not last and sum(map(len, lines[start:])) <= MAX_LINE_BYTES
                if not runs_on:
                    found.append((start, self._split_misquoted(lines[start][:-1])))
                    start += 1
            else:
                runs_on = False
            for index, row in found:
                if "".join(row).strip(" \t\n\0\x1a\xa0") and self._fits(row, first_line + index):
                    rows.append(row)
                    numbers.append(first_line + index)
            if runs_on:
                break
        columns = [pa.array([row[j] for row in rows], pa.string()) for j in self._positions]
        return Cells(columns, np.array(numbers, np.int64)), "".join(lines[start:]).encode()

    def _split_misquoted(self, line: str) -> list[str]:
        """A stray quote is never allowed to swallow the lines after its own."""
        row = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return row if len(row) == self._width else line.split(self.delimiter)

    def _fits(self, row: list[str], line: int) -> bool:
        # Either the header or the rows may end in extra delimiters, but then all the rows do:
        # one longer row among others has had a cell split in two.
        self._first_width = self._first_width or len(row)
        extra = row[self._width :] + self._header.names[len(row) :]
        if len(row) == self._width or (
            max(self._positions) < len(row) == self._first_width and not "".join(extra).strip()
        ):
            return True
        fault = f"line {line} has {counted(len(row), 'cell')}, but the header has {self._width}"
        hint = f"quotes around cells that hold {self.delimiter!r}" if len(row) > self._width else ""
        self._log.bad_rows(1, fault, hint)
        return False


def _is_regular(data: bytes, delimiter: str) -> bool:
    """Whether no line is blank, and quotes only enclose whole cells within one line."""
    mark = f"\\x{ord(delimiter):02x}"
    text = pa.array([data], pa.binary()).view(pa.string())
    blank = rf'(^|\n)[ \t"\x00\x1a\xa0{mark}]*\n|^\x{{feff}}'
    if pc.match_substring_regex(text, blank)[0].as_py():
        return False
    well_quoted = rf'^(("([^"\n]|"")*"|[^"\n{mark}]*)[\n{mark}])*$'
    return b'"' not in data or pc.match_substring_regex(text, well_quoted)[0].as_py()


def _read_header(
    blocks: Iterator[Block], wanted: Sequence[str], options: Options, log: Log
) -> tuple[Header, Block]:
    data, find = b"", given_header if options.names else find_header
    for block in blocks:
        data += block.data
        lines = [line + b"\n" for line in data.split(b"\n", 2 * MAX_TITLE_LINES)[:-1]]
        if header := find(lines, options.names or wanted, options.delimiter):
            if b"".join(lines[: header.start]).strip():
                log.say(f"the table starts on line {header.start + 1}; skipped the text above it")
            body = data[sum(map(len, lines[: header.end])) :]
            return header, Block(body, header.end + 1, block.last)
        if len(lines) > _MAX_LIVE_TITLE_LINES or len(data) > MAX_LINE_BYTES:
            break
    if options.names:
        raise TableError(
            f"--names lists {counted(len(options.names), 'column')}, and no line has as many. "
            "Name every column, and if need be what separates them with --delimiter."
        )
    raise why_no_header(lines, wanted, options.delimiter)

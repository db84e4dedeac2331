"""Finding the header: the first line that holds every wanted name, under some delimiter.

The names that the user typed thereby settle the delimiter, what is title, and the code page.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fsgd._tables.names import folded, positions
from fsgd._tables.request import TableError

MAX_TITLE_LINES = 500
_MAX_HEADER_LINES = 50  # a spreadsheet's wrapped headings hold line breaks
_DELIMITERS = "\t;|,"
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "mac-roman"),
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    delimiter: str
    start: int  # the header is lines[start:end]
    end: int
    code_page: str | None


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("fsgd.cp1252", _western)


def decoded(data: bytes, code_page: str | None) -> str:
    """Text in `code_page`; without one, UTF-8 in which any other byte is taken as cp1252."""
    if code_page:
        return data.decode(code_page, "backslashreplace")
    return data.decode("utf-8", "fsgd.cp1252")


def find_header(lines: list[bytes], wanted: Sequence[str], delimiter: str | None) -> Header | None:
    keys = {folded(name) for name in wanted}
    typed_ascii = all(name.isascii() for name in wanted)
    for code_page in (None,) if typed_ascii else (None, *_CODE_PAGES):
        for header in _candidates(lines, delimiter, code_page):
            if keys <= set(map(folded, header.names)):
                return header
    return None


def given_header(lines: list[bytes], names: Sequence[str], delimiter: str | None) -> Header | None:
    """For a file without one: `names`, and the delimiter that cuts its first row into as many."""
    for row in _candidates(lines, delimiter, None):
        if len(row.names) == len(names) and not lines[row.start].startswith(b"#"):
            return Header(list(names), row.delimiter, row.start, row.start, None)
    return None


def why_no_header(lines: list[bytes], wanted: Sequence[str], delimiter: str | None) -> TableError:
    """An error that lists the names on the line that is most like a header."""
    if any(b"\0\0" in line for line in lines[:5]):
        return TableError("this is not a table of text. Give a CSV, TSV or Parquet file.")
    candidates = list(_candidates(lines, delimiter, None))
    if not candidates:
        return TableError("there is nothing to read: the file is empty.")
    keys = {folded(name) for name in wanted}
    shapes = Counter((header.delimiter, len(header.names)) for header in candidates)

    def likeness(header: Header) -> tuple[int, bool, int]:
        width = len(header.names)
        return (
            len(keys & set(map(folded, header.names))),
            width > 1,
            shapes[header.delimiter, width],
        )

    best = max(candidates, key=likeness)
    try:
        positions(wanted, best.names)
    except TableError as error:
        message = str(error)
    if any(re.fullmatch(r"\s*-?[\d.,]+\s*", name) for name in best.names):
        message += " If the file has no header, name its columns with --names."
    if len(best.names) == 1:
        message += " If that is several, name what separates them with --delimiter."
    if lines[best.start].decode(errors="replace").count("\ufffd"):
        message += " If they look garbled, name the file's encoding with --encoding."
    return TableError(message)


def _candidates(
    lines: list[bytes], delimiter: str | None, code_page: str | None
) -> Iterator[Header]:
    texts = [decoded(line, code_page) for line in lines[: MAX_TITLE_LINES + _MAX_HEADER_LINES]]
    for start, text in enumerate(texts[: MAX_TITLE_LINES + 1]):
        if not text.strip():
            continue
        for mark in delimiter or _DELIMITERS:
            reader = csv.reader(
                texts[start : start + _MAX_HEADER_LINES], delimiter=mark, skipinitialspace=True
            )
            try:
                names = next(reader)
            except csv.Error:
                continue
            if names[0].startswith("# "):  # as numpy.savetxt writes a header
                commented = [names[0][2:], *names[1:]]
                yield Header(commented, mark, start, start + reader.line_num, code_page)
            yield Header(names, mark, start, start + reader.line_num, code_page)

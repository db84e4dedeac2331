"""Set FSGD_FUZZ_EXAMPLES for a longer search."""

import csv
import gzip
import io
import os
from contextlib import suppress
from datetime import datetime
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from fsgd._tables import TableError, delimited, lines

fuzz = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("FSGD_FUZZ_EXAMPLES", 100)),
)
PIECES = [
    *',,,;\t|\n\n\n\r"" .-:/%$(e0123\0\xa0\ufeff\x1aé',
    "x",
    "y",
    "NA",
    "2024",
    "Jan",
    "Total",
]
scraps = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
KINDS = st.sampled_from(
    ["feature", "number", "datetime", "duration", "category", "weight", "group"]
)


def outcome(read, *args, **options):
    try:
        table = read(*args, **options)
    except TableError as error:
        return str(error)
    return table.columns, table.notes


@fuzz
@given(
    st.lists(st.tuples(scraps, scraps), max_size=4), st.sampled_from(",;\t"), KINDS, st.booleans()
)
def test_arrow_and_the_csv_module_agree_and_only_table_errors_escape(read, rows, mark, kind, skip):
    text = "".join(mark.join(row) + "\n" for row in [("x", "y"), *rows])
    kinds = {"x": kind, "y": "category"}
    fast = outcome(read, text, kinds, skip_bad=skip)
    with mock.patch.object(delimited, "_is_regular", return_value=False):
        assert outcome(read, text, kinds, skip_bad=skip) == fast


def _parquet():
    buffer = io.BytesIO()
    pq.write_table(pa.table({"x": ["a", "b"], "y": [1.5, 2]}), buffer)
    return buffer.getvalue()


TEXT = 'Title\nx;y\n31/01/2024 1:05 pm;"1.234,5"\n3 Feb 24;-2\n'
SEEDS = [TEXT.encode(), TEXT.encode("utf-16"), gzip.compress(TEXT.encode(), mtime=0), _parquet()]


@fuzz
@given(
    st.sampled_from(SEEDS), st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3)), max_size=4)
)
def test_damaged_files_raise_only_table_errors(read, seed, damage):
    data = bytearray(seed)
    for share, patch in damage:
        start = int(share * len(data))
        data[start : start + max(len(patch), 1)] = patch
    with suppress(TableError):
        read(bytes(data))


@fuzz
@given(
    rows=st.lists(
        st.tuples(
            st.datetimes(datetime(1000, 1, 1)).map(lambda time: time.replace(microsecond=0)),
            st.integers(-(10**10), 10**10),
            scraps,
        ),
        min_size=1,
        max_size=6,
    ),
    dates=st.sampled_from(["%Y-%m-%d %X", "%d/%m/%Y %X", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %X"]),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")]),
    digits=st.integers(1, 4),
    delimiter=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    block_bytes=st.sampled_from([1, 40, 1 << 20]),
)
def test_a_written_table_is_read_right_or_not_silently(
    read, rows, dates, marks, digits, delimiter, end, encoding, block_bytes
):
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter)
    writer.writerow(["x", "y", "note"])
    for time, units, note in rows:
        number = f"{units / 10**digits:,.{digits}f}".translate({44: marks[0], 46: marks[1]})
        writer.writerow([time.strftime(dates), number, note])
    data = buffer.getvalue().replace("\r\n", end).encode(encoding)
    with mock.patch.object(lines, "BLOCK_BYTES", block_bytes):
        result = outcome(read, data)
    if isinstance(result, str):
        assert "Settle it with" in result
    else:
        x, y = [row[0] for row in rows], [row[1] / 10**digits for row in rows]
        assert result[0] == {"x": x, "y": y}

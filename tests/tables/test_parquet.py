import gzip
import io
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fsgd._tables import TableError


def parquet(x):
    buffer = io.BytesIO()
    pq.write_table(pa.table({" X": x, "y": range(len(x))}), buffer, row_group_size=2)
    return buffer.getvalue()


NOON = datetime(2024, 1, 31, 12)


@pytest.mark.parametrize(
    ("x", "values"),
    [
        (pa.array([1, None, 2**62], pa.uint64()), [1, 2.0**62]),
        (pa.array([0.5, float("nan"), None], pa.float32()), [0.5]),
        (pa.array([True, None, False]), [1, 0]),
        (pa.array([Decimal("1.234"), None]), [1.234]),
        (pa.array(["1.234", "NA"], pa.large_string()), [1.234]),
        (pa.array(["b", None, "a"]).dictionary_encode(), ["b", "a"]),
        (pa.array([date(2024, 1, 31), None]), [datetime(2024, 1, 31)]),
        (pa.array([NOON.replace(tzinfo=UTC)], pa.timestamp("ns", "Asia/Tokyo")), [NOON]),
        (pa.array([time(1, 30), None], pa.time32("s")), [timedelta(minutes=90)]),
        (pa.array([1500], pa.duration("ms")), [timedelta(seconds=1.5)]),
        (pa.nulls(2), []),
    ],
)
def test_types(read, x, values):
    assert read(parquet(x))["x"] == values


def test_compressed_as_a_whole(read):
    assert read(gzip.compress(parquet([3, 4])))["x"] == [3, 4]


@pytest.mark.parametrize(
    "x", [[7, -8, 7], [7.0, -8.0, 7.0], ["a", "b", "a"], [NOON, NOON.replace(day=1)]]
)
@pytest.mark.parametrize("kind", ["group", "feature"])
def test_the_same_rows_as_from_text(read, x, kind):
    text = "x\n" + "".join(f"{cell}\n" for cell in x)
    assert read(parquet(x), {"x": kind})["x"] == read(text, {"x": kind})["x"]


@pytest.mark.parametrize(
    ("content", "kinds", "message"),
    [
        (parquet([1, 2, float("inf")]), None, "row 3, column 'x': 'inf' is not a finite number"),
        (parquet([[1], [2]]), None, "has type list"),
        (parquet([NOON]), {"x": "number"}, "holds dates"),
        (parquet([1]), {"z": "number"}, "The columns are 'X', 'y'"),
        (parquet([1, 2, 3])[:-20], None, "cut short or damaged"),
    ],
    ids=["infinity", "list", "dates", "name", "cut"],
)
def test_faults(read, content, kinds, message):
    with pytest.raises(TableError, match=message):
        read(content, kinds)

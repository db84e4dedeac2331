"""Between a table's columns and a model's features."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsgd._input.columns import Table
from fsgd._input.labels import Coded
from fsgd._input.schema import Schema
from fsgd._input.times import Zoned
from fsgd._input.zones import AS_WRITTEN
from fsgd._tables import Column, Options, Reader
from fsgd._tables.labels import as_read


def reading_options(args: Namespace, live_rows: int | None = None) -> Options:
    return Options(
        sheet=args.sheet,
        encoding=args.encoding,
        names=tuple(args.names or ()),
        delimiter=args.delimiter,
        decimal=args.decimal,
        date_order=args.date_order,
        date_format=args.date_format,
        serial_dates=tuple(args.serial_dates or ()),
        categorical=tuple(getattr(args, "categorical", None) or ()),
        missing=tuple(args.missing or ()),
        not_missing=tuple(args.not_missing or ()),
        periodic=tuple(name for name, _ in getattr(args, "periodic", None) or ()),
        skip_bad=args.skip_bad,
        threads=getattr(args, "threads", None),
        live_rows=live_rows,
    )


def data_reader(args: Namespace, columns: dict[str, Column], say: Callable[[str], None]) -> Reader:
    """A reader of the rows to fit."""
    return Reader(args.files, columns, reading_options(args, args.every), say)


def feature_columns(names: Sequence[str], schema: Schema | None) -> dict[str, Column]:
    """What to read for each feature: the kind that the model has, or else what the cells show."""
    if schema is None:
        return {f"x{j}": Column(name, "feature") for j, name in enumerate(names)}
    if schema.aliases and tuple(names) == schema.labels and "0" not in schema.aliases:
        names = schema.aliases  # a file calls the column 2020 so, and not x0
    kinds: Any = schema.kinds
    return {
        f"x{j}": Column(name, kinds[j], as_written=schema.zone(j) == AS_WRITTEN)
        for j, name in enumerate(names)
    }


def as_levels(labels: list[Any], levels: Sequence[Any]) -> list[Any]:
    """A model made in Python may have levels with spaces or line ends that a reader tidies away."""
    if set(labels) <= set(levels):
        return labels
    texts = [level for level in levels if isinstance(level, str)]
    known = {as_read(text): text for text in texts} | {text: text for text in texts}
    return [known.get(label, label) for label in labels]


def as_features(
    rows: NDArray[np.void], reader: Reader, names: Sequence[str], schema: Schema | None
) -> Any:
    """X for a model. Its first rows give it the names, kinds and zones."""
    columns: list[Any] = [rows[f"x{j}"] for j in range(len(names))]
    if schema and schema.numeric:
        return np.column_stack(columns)
    for j, values in enumerate(columns):
        if (labels := reader.levels(f"x{j}")) is not None:
            columns[j] = Coded(as_levels(labels, schema.levels[j] if schema else ()), values)
        elif zone := reader.zone(f"x{j}"):
            columns[j] = Zoned(values, zone, np.zeros(len(rows)) if zone == AS_WRITTEN else None)
    return Table(None if schema else names, columns)

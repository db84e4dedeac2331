"""Tables as people save them, read in bounded memory.

Bytes (`source`) become cells (`lines`, `header` and `delimited`, or `parquet`), and cells become
typed rows (`columns`, with `numbers`, `dates`, `durations` and `labels`). `reader` joins the steps.
"""

from fsgd._tables.labels import plain_label
from fsgd._tables.names import folded, position
from fsgd._tables.reader import Reader
from fsgd._tables.request import Column, Options, TableError, counted
from fsgd._tables.shuffle import shuffled

__all__ = [
    "Column",
    "Options",
    "Reader",
    "TableError",
    "counted",
    "folded",
    "plain_label",
    "position",
    "shuffled",
]

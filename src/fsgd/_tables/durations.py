"""Times of day and durations, written as on a clock."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fsgd._input.times import from_seconds
from fsgd._tables.arrays import matches, only, to_numpy
from fsgd._tables.choice import Locate, Reading
from fsgd._tables.request import Log

CLOCK = (
    r"(?i:(?P<sign>-?)(?P<hours>\d{1,8}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?[ \x{202f}]?(?P<half>[ap]m)?)"
)


class Durations:
    def __init__(self, log: Log) -> None:
        self._log = log

    def read(self, cells: pa.Array, locate: Locate) -> Reading:
        if pa.types.is_duration(cells.type):
            return Reading(to_numpy(cells), to_numpy(cells.is_valid()))
        text = pc.utf8_lower(cells.cast(pa.string()))
        valid = matches(text, CLOCK)
        parts = pc.extract_regex(only(text, valid).fill_null("0:00"), f"^{CLOCK}$")
        hours, minutes, seconds = (_number(parts.field(n)) for n in ("hours", "minutes", "seconds"))
        twelve_hour, pm = matches(parts.field("half"), ".+"), matches(parts.field("half"), "pm")
        valid &= ~twelve_hour | (hours <= 12)
        hours = np.where(twelve_hour, hours % 12 + 12 * pm, hours)
        sign = np.where(matches(parts.field("sign"), "-"), -1, 1)
        if (short := valid & matches(text, r"-?\d+:\d\d")).any():
            place = locate(int(np.argmax(short)))
            self._log.note("clock", f"{place} was read as hours and minutes")
        seconds = sign * (3600 * hours + 60 * minutes + seconds)
        return Reading(from_seconds(seconds, "duration"), valid)

    def fault(self, text: str) -> tuple[str, str]:
        return "is not a time such as 13:05 or 1:05:09 PM", ""


def _number(digits: pa.Array) -> np.ndarray:
    return to_numpy(pc.utf8_lpad(pc.replace_substring(digits, ",", "."), 1, "0").cast(pa.float64()))

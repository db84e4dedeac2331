"""Times of day and durations, written as on a clock or as ISO 8601 has them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fsgd._tables.arrays import matches, only, to_numpy
from fsgd._tables.choice import Locate, Reading
from fsgd._tables.request import Log
from fsgd._types import Floats, Mask

_CLOCK = (
    r"(?i:(?:(?P<days>-?\d{1,6}) days?,? \+?)?(?P<sign>-?)(?P<hours>\d{1,8}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?[ \x{202f}]?(?P<half>[ap]m)?)"
)
_ISO = (
    r"(?P<sign>-?)P(?:(?P<days>-?\d{1,6})D)?"
    r"(?:T(?:(?P<hours>\d{1,8})H)?(?:(?P<minutes>\d{1,9})M)?(?:(?P<seconds>\d{1,11}(?:\.\d+)?)S)?)?"
)


def look_like_durations(cells: pa.Array) -> Mask:
    return matches(cells, _CLOCK) | (matches(cells, _ISO) & matches(cells, r".*T\d.*"))


class Durations:
    def __init__(self, log: Log) -> None:
        self._log = log

    def read(self, cells: pa.Array, locate: Locate) -> Reading:
        if pa.types.is_duration(cells.type):
            return Reading(to_numpy(cells), to_numpy(cells.is_valid()))
        text = cells.cast(pa.string())
        seconds, valid = _on_a_clock(pc.utf8_lower(text))
        if (short := valid & matches(text, r"-?\d+:\d\d")).any():
            place = locate(int(np.argmax(short)))
            self._log.note("clock", f"{place} was read as hours and minutes")
        if not valid.all() and (iso := matches(text, _ISO) & matches(text, r".*\d.*")).any():
            parts = pc.extract_regex(only(text, iso).fill_null("P0D"), f"^{_ISO}$")
            sizes = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
            total = sum(size * _number(parts.field(name)) for name, size in sizes.items())
            seconds, valid = np.where(iso, _sign(parts) * total, seconds), valid | iso
        fine = matches(text, r".*[.,]\d{6}0*[1-9].*").any() and np.abs(seconds).max() < 9e9
        unit, per_second = ("ns", 1e9) if fine else ("us", 1e6)
        return Reading(np.round(seconds * per_second).astype(np.int64).view(f"m8[{unit}]"), valid)

    def fault(self, text: str) -> tuple[str, str]:
        return "is not a time such as 13:05 or 1:05:09 PM", ""


def _on_a_clock(text: pa.Array) -> tuple[Floats, Mask]:
    valid = matches(text, _CLOCK)
    parts = pc.extract_regex(only(text, valid).fill_null("0:00"), f"^{_CLOCK}$")
    hours, minutes, seconds = (_number(parts.field(n)) for n in ("hours", "minutes", "seconds"))
    twelve_hour, pm = matches(parts.field("half"), ".+"), matches(parts.field("half"), "pm")
    valid &= ~twelve_hour | (hours <= 12)
    hours = np.where(twelve_hour, hours % 12 + 12 * pm, hours)
    clock = _sign(parts) * (3600 * hours + 60 * minutes + seconds)
    return 86_400 * _number(parts.field("days")) + clock, valid


def _sign(parts: pa.StructArray) -> np.ndarray:
    return np.where(matches(parts.field("sign"), "-"), -1, 1)


def _number(digits: pa.Array) -> np.ndarray:
    return to_numpy(pc.utf8_lpad(pc.replace_substring(digits, ",", "."), 1, "0").cast(pa.float64()))

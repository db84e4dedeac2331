"""Numbers with either decimal mark and any usual thousands separator."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fsgd._input.arguments import MAX_MAGNITUDE
from fsgd._tables.arrays import matches, only, to_numpy
from fsgd._tables.choice import Choice, Locate, Reading, Undecided
from fsgd._tables.request import Log
from fsgd._types import Mask

_GAPS = " '\u2019\xa0\u202f\u2009"
_MINUS = "\u2212"
_SIGNS = "%$€£¥₹"
_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽₺₪₫₱฿]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|kr\.?|Rs\.?"
# A currency before the number, or anything that starts like a word after it.
_UNIT = re.compile(
    rf"[-+(]?({_CURRENCY})[{_GAPS}]?[-+(.,\d{_GAPS})]+"
    rf"|[-+{_MINUS}]?[.,\d{_GAPS}]*\d(?:[eE][-+]?\d+)?[{_GAPS}]?"
    rf"((?![eE][-+]?\d)(?:[^\W\d]|[°‰€₽℃℉]|/[^\W\d])(?:[^\W\d]|[/°%·. ]|[23](?!\d)){{0,15}})"
)


def _pattern(decimal: str, thousands: str) -> str:
    plain = rf"(\d+([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+{_MINUS}]?\d+)?"
    western = rf"[1-9]\d{{0,2}}(([{thousands}]\d{{3}})+|([{_GAPS}]\d{{3}})+)"
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if thousands == "," else ""
    size = rf"({plain}|({western}{indian})([{decimal}]\d*)?)"
    return rf"[-+{_MINUS}]?{size}|{size}-|\({size}\)"  # the last two are accountants' negatives


_MARKS = {"point": (".", ","), "comma": (",", ".")}
_PATTERNS = {way: _pattern(*marks) for way, marks in _MARKS.items()}
NUMBER = "|".join(_PATTERNS.values())
BOOLEAN = "(?i:true|false)"


class DecimalMark(Choice):
    """A file's decimal mark. Its delimiter says how much doubt a bare 1.234 deserves."""

    def __init__(self, given: str | None, delimiter: str) -> None:
        super().__init__(list(_MARKS), given)
        self.delimiter = delimiter

    @property
    def character(self) -> str | None:
        return _MARKS[self.ways[0]][0] if len(self.ways) == 1 else None


class Numbers:
    """One column's numbers. If there is a `unit`, every cell must carry it."""

    def __init__(self, mark: DecimalMark, log: Log, unit: str, *, nonnegative: bool) -> None:
        self._mark, self._log, self.unit, self._nonnegative = mark, log, unit, nonnegative
        # 1 day, 2 days; but m is not ms.
        stem = unit.removesuffix("s") if len(unit) > 3 else unit
        self._unit = re.escape(stem).replace("\\ ", " ") + "s?" * (len(unit) > 2 and stem.isalpha())

    def read(self, cells: pa.Array, locate: Locate) -> Reading:
        values = self._from_text(cells, locate) if cells.type == pa.string() else _floats(cells)
        valid = np.abs(values) <= MAX_MAGNITUDE
        return Reading(values, valid & (values >= 0) if self._nonnegative else valid)

    def fault(self, text: str) -> tuple[str, str]:
        """What is wrong with a cell, and an option that would settle it."""
        if not re.search(self._unit, text):
            return f"lacks the {self.unit} of the other cells", ""
        cell = self._without_unit(pa.array([text]))
        fits = [way for way in _MARKS if matches(cell, _PATTERNS[way])[0]]
        if fits and not set(fits) & set(self._mark.ways):
            reason = f", as in {self._mark.evidence}" if self._mark.evidence else ""
            return (
                f"is not a number with a decimal {self._mark.ways[0]}{reason}",
                f"--decimal {fits[0]} if that is the file's mark",
            )
        if fits and self._nonnegative and _reading(cell, fits[0]).values[0] < 0:
            return "is negative, which a weight cannot be", ""
        if fits:
            return f"is beyond the limit of {MAX_MAGNITUDE:g}", ""
        infinite = text.lower().lstrip("+-") in ("inf", "infinity")
        return "is not a finite number" if infinite else "is not a number", ""

    def _without_unit(self, cells: pa.Array) -> pa.Array:
        if not self._unit:
            return cells
        cells = only(cells, pc.match_substring_regex(cells, self._unit))
        unit = rf"[{_GAPS}]?{self._unit}[{_GAPS}]?"
        return pc.replace_substring_regex(cells, rf"^(\D*?){unit}|{unit}(\D*)$", r"\1\2")

    def _from_text(self, cells: pa.Array, locate: Locate) -> np.ndarray:
        mark, cells = self._mark, self._without_unit(cells)
        if mark.ways == ["point"] or not pc.any(pc.match_substring(cells, ".")).as_py():
            with suppress(pa.ArrowInvalid):
                commas = mark.ways == ["comma"]
                return _floats(pc.replace_substring(cells, ",", ".") if commas else cells)
        elif "point" in mark.ways:
            with suppress(pa.ArrowInvalid):  # if all fit a point, a few can rule the comma out
                values = _floats(cells)
                self._narrow(cells[:100], locate)
                if mark.ways == ["point"]:
                    return values
        readings = self._narrow(cells, locate)
        if (index := mark.disputed(readings)) is not None:
            raise self._doubt(cells[index].as_py(), locate(index), readings, index)
        if mark.ways == ["comma"] and mark.evidence:
            self._log.note("decimal", f"reading decimal commas, going by {mark.evidence}")
        return readings[mark.ways[0]].values

    def _narrow(self, cells: pa.Array, locate: Locate) -> dict[str, Reading]:
        readings = {way: _reading(cells, way) for way in self._mark.ways}
        fits: dict[str, Mask] = {way: reading.valid for way, reading in readings.items()}
        if len(fits) > 1 and self._mark.delimiter == ",":
            # Between commas, 1.234 speaks for a decimal point.
            fits["comma"] = fits["comma"] & ~matches(cells, r"[^,]*\.[^,]*")
        self._mark.narrow(fits, locate)
        return readings

    def _doubt(self, text: str, place: str, readings: dict[str, Reading], index: int) -> Undecided:
        point, comma = (readings[way].values[index] for way in _MARKS)
        if np.isnan(point) or np.isnan(comma):
            message = f"{place} has one decimal mark, and as many cells have the other"
        else:
            message = f"{place} could be {point:.15g} or {comma:.15g}"
        # Semicolons are the sign of a locale that writes a thousand as 1.000.
        usual = "," not in text and self._mark.delimiter != ";" and not np.isnan(comma)
        return Undecided(
            f"{message}. Settle it with --decimal point or --decimal comma.",
            self._mark,
            "point" if usual else None,
            f"{place} was read as {point:.15g}; --decimal comma makes it {comma:.15g}",
        )


class Booleans:
    """True and false, in any letter case, as 1 and 0."""

    def read(self, cells: pa.Array, locate: Locate) -> Reading:
        cells = cells.cast(pa.string())
        values = matches(cells, "(?i:true)|1").astype(np.float64)
        return Reading(values, matches(cells, BOOLEAN + "|0|1"))

    def fault(self, text: str) -> tuple[str, str]:
        return "is neither true nor false, as the cells above it are", ""


def common_unit(text: pa.Array) -> str:
    """The unit, or the per cent or currency sign, that most cells carry; if any."""
    cells = text.to_pylist()
    found = (_UNIT.fullmatch(cell) for cell in cells if len(cell) < 60)
    units = Counter(match[1] or match[2] for match in found if match)
    for unit, count in units.most_common(1):
        if 2 * count > len(cells) or (len(unit) > 3 and count + units[unit[:-1]] == len(cells)):
            return unit
    return next((sign for sign in _SIGNS if 2 * sum(sign in c for c in cells) > len(cells)), "")


def _floats(cells: pa.Array) -> np.ndarray:
    return to_numpy(cells.cast(pa.float64(), safe=False))


def _reading(cells: pa.Array, way: str) -> Reading:
    decimal, thousands = _MARKS[way]
    valid = matches(cells, _PATTERNS[way])
    text = pc.replace_substring_regex(only(cells, valid), f"[{thousands}{_GAPS}]", "")
    text = pc.replace_substring(pc.replace_substring(text, decimal, "."), _MINUS, "-")
    text = pc.replace_substring_regex(text, r"^\((.*)\)$|^(.*)-$", r"-\1\2")
    return Reading(_floats(text), valid)

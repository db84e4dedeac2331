"""Dates and times in their usual spellings, as microseconds. Zoned times become UTC."""

from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fsgd._tables.arrays import matches, to_numpy
from fsgd._tables.choice import Choice, Locate, Mask, Reading, Undecided
from fsgd._tables.numbers import Numbers
from fsgd._tables.request import Log, Options

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Spelt out, because the calendar module's names follow the locale.
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_MONTH = "(?:" + "|".join(_MONTH_NUMBERS) + ")"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_TIME = (
    r"(?:(?:t|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"[ \x{202f}]?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])"
    r"(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_SPELLINGS = [
    f"(?i:{_WEEKDAY}{date}{_TIME})"
    for date in (
        r"(?P<year>\d{4})(?:[-/.]|\. )(?P<month>\d\d?)(?:[-/.]|\. )(?P<day>\d\d?)\.?",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]|\. )(?P<middle>\d\d?)(?:[-/.]|\. ){_YEAR}",
        rf"{_DAY}\.?[-/ ]?(?P<name>{_MONTH})\.?,?[-/ ]?{_YEAR}",
        rf"(?P<name>{_MONTH})\.?[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ](?P<name>{_MONTH})(?:[-/ ]{_DAY})?",
        rf"(?P<name>{_MONTH})\.?[-/ ](?P<year>\d{{4}})",
        r"(?P<year>\d{4})[-/](?P<month>\d\d)",
        r"(?P<month>\d\d?)/(?P<year>\d{4})",
    )
]
_NUMERIC_FIELDS = "year month day first middle hour minute second zone_hour zone_minute"
_Fields = dict[str, NDArray[np.int64]]


def look_like_dates(cells: pa.Array, date_format: str | None) -> Mask:
    found = np.any([matches(cells, spelling) for spelling in _SPELLINGS], axis=0)
    return found | _formatted(cells, date_format).valid if date_format else found


class Dates:
    """One column's dates. With `any_order`, they only name groups, so either order will do."""

    def __init__(self, options: Options, log: Log, *, any_order: bool = False) -> None:
        self._order = Choice(list(ORDERS), options.date_order)
        self._format, self._log, self._any_order = options.date_format, log, any_order
        self._zoned: bool | None = None

    def read(self, cells: pa.Array, locate: Locate) -> Reading:
        if pa.types.is_timestamp(cells.type):
            return Reading(to_numpy(cells), to_numpy(cells.is_valid()))
        cells = cells.cast(pa.string())
        if self._format and (reading := _formatted(cells, self._format)).valid.any():
            return reading
        for zoned in (False, True) if self._zoned is None else (self._zoned,):
            with suppress(pa.ArrowInvalid):
                times = cells.cast(pa.timestamp("us", "UTC" if zoned else None))
                self._zoned = zoned
                return self.read(times.cast(pa.timestamp("us")), locate)
        return self._spelled(cells, locate)

    def fault(self, text: str) -> tuple[str, str]:
        """What is wrong with a cell, and an option that would settle it."""
        fields = _fields(pa.array([text]))
        fits = [order for order in ORDERS if _reading(fields, order).valid[0]]
        if fits and not set(fits) & set(self._order.ways):
            reason = f", as in {self._order.evidence}" if self._order.evidence else ""
            return (
                f"is not a date with the {ORDERS[self._order.ways[0]]}{reason}",
                f"--date-order {fits[0]} if that is the file's order",
            )
        if fits and not self._format:
            return f"has {'no' if self._zoned else 'a'} time zone, unlike the first date", ""
        return "is not a date", "--date-format to give the spelling"

    def _spelled(self, cells: pa.Array, locate: Locate) -> Reading:
        fields = _fields(cells)
        readings = {order: _reading(fields, order) for order in self._order.ways}
        self._order.narrow({order: r.valid for order, r in readings.items()}, locate)
        if (index := self._order.disputed(readings)) is not None:
            orders = [order for order in self._order.ways if readings[order].valid[index]]
            orders = orders if len(orders) > 1 else self._order.ways
            raise Undecided(
                f"{locate(index)} could have the {' or the '.join(ORDERS[o] for o in orders)}."
                f" Settle it with {' or '.join(f'--date-order {order}' for order in orders)}.",
                self._order,
                orders[0] if self._any_order else None,
            )
        values, valid = readings[self._order.ways[0]]
        if not valid.any():
            return Reading(values, valid)
        if self._zoned is None:
            self._zoned = bool(fields["zoned"][np.argmax(valid)])
        if not self._any_order:
            self._say_assumptions(valid & (fields["short_year"] > 0), values, locate)
        return Reading(values, valid & (fields["zoned"] == self._zoned))

    def _say_assumptions(self, short_year: Mask, values: np.ndarray, locate: Locate) -> None:
        order = self._order
        if len(order.ways) == 1 and order.evidence:
            message = f"reading dates with the {ORDERS[order.ways[0]]}, going by {order.evidence}"
            self._log.note(message, message)
        if short_year.any():
            index = int(np.argmax(short_year))
            self._log.note(
                "century",
                f"{locate(index)} was read as {values[index].astype('M8[D]')}; "
                "two-digit years stand for 1969 to 2068",
            )


class SerialDates:
    """A spreadsheet's count of days, from 1 March 1900: before that, spreadsheets disagree."""

    def __init__(self, numbers: Numbers) -> None:
        self._numbers = numbers

    def read(self, cells: pa.Array, locate: Locate) -> Reading:
        days, valid = self._numbers.read(cells, locate)
        valid = valid & (days >= 61) & (days < 2_958_466)  # up to the year 9999
        milliseconds = np.round(np.where(valid, days, 0) * 86_400_000).astype("m8[ms]")
        return Reading(np.datetime64("1899-12-30", "us") + milliseconds, valid)

    def fault(self, text: str) -> tuple[str, str]:
        return "is not a serial date, such as 45322 for 31 January 2024", ""


def _fields(cells: pa.Array) -> _Fields:
    """Each part of each date as a number: -1 where it is not written."""
    fields = {name: np.full(len(cells), -1) for name in _NUMERIC_FIELDS.split()}
    for name in ("microsecond", "am", "pm", "zoned", "west", "short_year", "dashes"):
        fields[name] = np.zeros(len(cells), np.int64)
    rest = np.flatnonzero(to_numpy(cells.is_valid()))
    for spelling in _SPELLINGS:
        found = matches(cells.take(rest), spelling)
        rows, rest = rest[found], rest[~found]
        if not len(rows):
            continue
        parts = pc.extract_regex(pc.utf8_lower(cells.take(rows)), f"^{spelling}$")
        text = {field.name: parts.field(field.name).fill_null("") for field in parts.type}
        for name in text.keys() & fields.keys():
            written = pc.if_else(pc.equal(text[name], ""), "-1", text[name])
            fields[name][rows] = to_numpy(written.cast(pa.int64()))
        if "name" in text:
            index = pc.index_in(text["name"], pa.array(list(_MONTH_NUMBERS))).fill_null(-1)
            fields["month"][rows] = np.array([*_MONTH_NUMBERS.values(), 0])[to_numpy(index)]
        if "mark" in text:
            fields["dashes"][rows] = matches(text["mark"], "-")
        digits = pc.utf8_slice_codeunits(pc.utf8_rpad(text["part"], 6, "0"), 0, 6)
        fields["microsecond"][rows] = to_numpy(digits.cast(pa.int64()))
        for name, part, pattern in (
            ("am", "half", "am"),
            ("pm", "half", "pm"),
            ("zoned", "zone", ".+"),
            ("west", "sign", "-"),
            ("short_year", "year", ".."),
        ):
            fields[name][rows] = matches(text[part], pattern)
    return fields


def _reading(fields: _Fields, order: str) -> Reading:
    first, middle, last = fields["first"], fields["middle"], fields["year"]
    ordered = {
        "dmy": (last, middle, first),
        "mdy": (last, first, middle),
        "ymd": (first, middle, last),
    }
    written = (last, fields["month"], np.where(fields["day"] < 0, 1, fields["day"]))
    year, month, day = np.where(first >= 0, ordered[order], written)
    year = np.where(fields["short_year"], 1969 + (year - 69) % 100, year)
    start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    date = start.astype("M8[D]") + (day - 1)
    valid = (last >= 0) & (month >= 1) & (month <= 12) & (date.astype("M8[M]") == start)
    if order == "ymd":  # 24-01-31 is met with; 31/01/24 for 2031 hardly ever
        valid &= (first < 0) | (fields["short_year"] & fields["dashes"] > 0)

    hour, minute, second, zone_hour, zone_minute = (
        np.maximum(fields[name], 0)
        for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    twelve_hour = fields["am"] + fields["pm"] > 0
    midnight = (hour == 24) & (minute + second == 0)
    valid &= np.where(twelve_hour, hour <= 12, (hour < 24) | midnight)
    valid &= (minute < 60) & (second <= 60) & (zone_hour < 24) & (zone_minute < 60)
    hour = np.where(twelve_hour, hour % 12 + 12 * fields["pm"], hour)
    offset = (60 * zone_hour + zone_minute) * (1 - 2 * fields["west"])
    microseconds = ((60 * hour + minute - offset) * 60 + second) * 10**6 + fields["microsecond"]
    return Reading(date.astype("M8[us]") + microseconds, valid)


def _formatted(cells: pa.Array, date_format: str) -> Reading:
    # Not Arrow's strptime, which takes 31 February for a day in March.
    def parse(text: str) -> datetime | None:
        try:
            time = datetime.strptime(text, date_format)
            return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
        except (ValueError, OverflowError):
            return None

    encoded = cells.dictionary_encode()
    times = pa.array(map(parse, encoded.dictionary.to_pylist()), pa.timestamp("us"))
    times = times.take(encoded.indices)
    return Reading(to_numpy(times), to_numpy(times.is_valid()))

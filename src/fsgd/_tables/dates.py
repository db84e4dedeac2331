"""Dates and times in their usual spellings, as microseconds. A period stands for its start."""

from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fsgd._input import zones
from fsgd._tables.arrays import matches, to_numpy
from fsgd._tables.choice import Choice, Locate, Reading, Undecided
from fsgd._tables.numbers import Numbers
from fsgd._tables.request import Log, Options, TableError
from fsgd._types import Mask

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Spelt out, because the calendar module's names follow the locale.
_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_MONTH_NUMBERS = {"mrz": 3} | {
    name[:length]: number
    for names in _MONTHS
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, 10)
    if name[:length] != "jui"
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
_DOTTED_MONTH = r"(?P<month>0[1-9]|1[0-2])\.(?P<year>(?:19|20)\d\d)"
_QUARTER = "jan ?- ?mar|apr ?- ?jun|jul ?- ?sep|oct ?- ?dec"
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
        r"(?P<month>\d\d)-(?P<year>\d{4})",
        _DOTTED_MONTH,
        rf"(?P<name>{_MONTH})(?P<doubt>\.?[-/ ]?)['\x{{2019}}]?(?P<year>\d\d)",
        rf"(?P<name>{_MONTH})(?:, ?)?(?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})(?P<name>{_MONTH})",
        r"(?P<year>\d{4})[-:_ ]?m(?P<month>\d\d?)",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월](?: ?(?P<day>\d\d?)[日일])?",
        r"(?P<year>\d{4})[-/:._ ]?(?:[qkt]|quarter|qtr) ?0?(?P<quarter>\d)",
        r"(?P<year>\d\d)q(?P<quarter>[1-4])",
        r"(?P<year>\d{4})[年년] ?第?(?P<quarter>\d)(?:四半期|季度|분기)",
        rf"(?P<span>{_QUARTER}),? (?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}}) (?P<span>{_QUARTER})",
        rf"q(?P<quarter>\d)[-/ ']{_YEAR}",
        r"(?:q|quarter ?|qtr ?|t)(?P<quarter>\d)[-/,_ ]*(?P<year>\d{4})",
        rf"(?P<quarter>\d)(?:q[-/ ']?|(?:st|nd|rd|th|\.) quart(?:er|al),? ){_YEAR}",
        r"(?P<year>\d{4})[-/ ]?[hs](?P<semester>\d)",
        r"(?P<year>\d{4})[-/_ ]?(?:k?w|wk|week) ?(?P<week>\d\d?)(?:-?(?P<weekday>\d))?",
        r"(?:k?w|wk|week) ?(?P<week>\d\d?)[-/,_ ]+(?P<year>\d{4})",
    )
]
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
_DAY_OR_YEAR = rf"(?i:\d\d?[-/ ]{_MONTH}\.?)"  # 10-Jan is a date, but no cell can tell which
_NUMERIC_FIELDS = (
    "year semester quarter month week weekday day first middle hour minute second zone_hour "
    "zone_minute"
)
_Fields = dict[str, NDArray[np.int64]]


def look_like_dates(cells: pa.Array, date_format: str | None) -> Mask:
    found = matches(cells, _ISO)
    if matches(cells, _DOTTED_MONTH).all() and matches(cells, "0.*").any():
        return np.ones(len(cells), bool)  # no number is written as 01.2024
    if not found.all() and not matches(cells, r"[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?").all():
        found = np.any([matches(cells, p) for p in (*_SPELLINGS, _DAY_OR_YEAR)], axis=0)
    return found | _formatted(cells, date_format, False)[0].valid if date_format else found


class Dates:
    """One column's dates. With `any_order`, they only name groups, so either order will do.

    Times with an offset become UTC; or, if `as_written`, stay as their own clocks show them.
    """

    def __init__(
        self, options: Options, log: Log, *, any_order: bool = False, as_written: bool = False
    ) -> None:
        self._order = Choice(list(ORDERS), options.date_order)
        self._format, self._log, self._any_order = options.date_format, log, any_order
        self._as_written = as_written
        self._zoned: bool | None = None
        self._checked = any_order
        self.zone: str | None = None

    def read(self, cells: pa.Array, locate: Locate) -> Reading:
        if pa.types.is_timestamp(cells.type):
            self._zoned = bool(cells.type.tz)
            self.zone = cells.type.tz and zones.name_of(cells.type.tz)
            return _typed(cells)
        cells = cells.cast(pa.string())
        if self._zoned is None and matches(cells, r"(?i:.*(z|utc|gmt))").any():
            self._as_written = False  # these are no local clock's times
        reading = self._from_text(cells, locate)
        if self._zoned and not self.zone:
            self.zone = zones.AS_WRITTEN if self._as_written else zones.UTC
            if self._as_written:
                place = locate(int(np.argmax(reading.valid)))
                self._log.note("clock", f"{place} and all others go by their own clocks, not UTC")
        return reading

    def _from_text(self, cells: pa.Array, locate: Locate) -> Reading:
        if self._format:
            reading, zoned = _formatted(cells, self._format, self._as_written)
            if reading.valid.any():
                self._zoned = zoned
                return reading
        for zoned in (False, True) if self._zoned is None else (self._zoned,):
            with suppress(pa.ArrowInvalid):
                times = cells.cast(pa.timestamp("us", "UTC" if zoned else None))
                if zoned and self._as_written:
                    bare = pc.replace_substring_regex(cells, r"(Z|[-+]\d\d:?(\d\d)?)$", "")
                    times = bare.cast(pa.timestamp("us"))
                self._zoned = zoned
                return _typed(times)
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
        if self._as_written:
            fields["zone_hour"][:] = fields["zone_minute"][:] = 0
        if not self._checked:
            _refuse_lookalikes(fields, locate)
            self._checked = True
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
            if (periods := valid & (fields["day"] < 0) & (fields["first"] < 0)).any():
                index = int(np.argmax(periods))
                start = values[index].astype("M8[D]")
                self._log.note("period", f"{locate(index)} was read as its first day, {start}")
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


def _typed(times: pa.Array) -> Reading:
    return Reading(to_numpy(times), to_numpy(times.is_valid()))


def _refuse_lookalikes(fields: _Fields, locate: Locate) -> None:
    """Jan-10 and 2010-11 are months, unless the column as a whole suggests otherwise."""
    year, month = fields["year"], fields["month"]
    if (bare := fields["bare_month"] > 0).any():
        numbers = year[bare]
        counting = (np.diff(numbers) == 1) & (np.diff(month[bare]) == 0)
        in_turn = 2 * counting.sum() > len(counting)
        if numbers.min() >= 1 and numbers.max() <= 31 and (in_turn or numbers.max() >= 30):
            raise TableError(
                f"{locate(int(np.argmax(bare)))} could be a month and a year, or a month and a "
                "day. Settle it with --date-format, as %b-%y or %b-%d."
            )
    months = (year > 999) & (month >= 0) & (fields["day"] < 0)
    if len(set(year[months])) > 2 and (month[months] == (year[months] + 1) % 100).all():
        raise TableError(
            f"{locate(int(np.argmax(months)))} could be a month, or a span of two years. Write the "
            "first year alone, or settle it with --date-format %Y-%m or --categorical."
        )


def _fields(cells: pa.Array) -> _Fields:
    """Each part of each date as a number: -1 where it is not written."""
    encoded = cells.dictionary_encode()  # dates repeat, and a spelling is slow to match
    places = to_numpy(encoded.indices.fill_null(-1))
    distinct = pa.concat_arrays([encoded.dictionary, pa.nulls(1, pa.string())])
    return {name: part[places] for name, part in _distinct_fields(distinct).items()}


def _distinct_fields(cells: pa.Array) -> _Fields:
    fields = {name: np.full(len(cells), -1) for name in _NUMERIC_FIELDS.split()}
    for name in ("microsecond", "am", "pm", "zoned", "west", "short_year", "dashes", "bare_month"):
        fields[name] = np.zeros(len(cells), np.int64)
    rest = np.flatnonzero(to_numpy(cells.is_valid()))
    for spelling in _SPELLINGS:
        if not len(rest):
            break
        found = matches(cells.take(rest), spelling)
        rows, rest = rest[found], rest[~found]
        if not len(rows):
            continue
        parts = pc.extract_regex(pc.utf8_lower(cells.take(rows)), f"^{spelling}$")
        text = {field.name: parts.field(field.name).fill_null("") for field in parts.type}
        for name in text.keys() & fields.keys():
            written = pc.if_else(pc.equal(text[name], ""), "-1", text[name])
            fields[name][rows] = to_numpy(written.cast(pa.int64()))
        if "span" in text:
            text["name"] = pc.utf8_slice_codeunits(text["span"], 0, 3)
        if "name" in text:
            index = pc.index_in(text["name"], pa.array(list(_MONTH_NUMBERS))).fill_null(-1)
            fields["month"][rows] = np.array([*_MONTH_NUMBERS.values(), 0])[to_numpy(index)]
        if "doubt" in text:
            fields["bare_month"][rows] = 1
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
    month = np.select(
        [fields[name] >= 0 for name in ("semester", "quarter", "week")],
        [6 * fields["semester"] - 5, 3 * fields["quarter"] - 2, 1],
        fields["month"],
    )
    written = (last, month, np.where(fields["day"] < 0, 1, fields["day"]))
    year, month, day = np.where(first >= 0, ordered[order], written)
    year = np.where(fields["short_year"], 1969 + (year - 69) % 100, year)
    start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    date = start.astype("M8[D]") + (day - 1)
    valid = (last >= 0) & (month >= 1) & (month <= 12) & (date.astype("M8[M]") == start)
    if (weekly := fields["week"] >= 0).any():
        # By ISO 8601, a week starts on Monday, and belongs to the year that its Thursday is in.
        thursday = np.busday_offset(date, fields["week"] - 1, "forward", "Thu")
        weekday = np.where(fields["weekday"] < 0, 1, fields["weekday"])
        in_year = thursday.astype("M8[Y]") == date.astype("M8[Y]")
        valid &= ~weekly | (in_year & (weekday >= 1) & (weekday <= 7))
        date = np.where(weekly, thursday + (weekday - 4), date)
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


def _formatted(cells: pa.Array, date_format: str, as_written: bool) -> tuple[Reading, bool]:
    """The dates, and whether they had offsets."""

    # Not Arrow's strptime, which takes 31 February for a day in March.
    def parse(text: str) -> datetime | None:
        try:
            time = datetime.strptime(text, date_format)
            time = time.astimezone(UTC) if time.tzinfo and not as_written else time
            return time.replace(tzinfo=None)
        except (ValueError, OverflowError):
            return None

    encoded = cells.dictionary_encode()
    times = pa.array(map(parse, encoded.dictionary.to_pylist()), pa.timestamp("us"))
    return _typed(times.take(encoded.indices)), "%z" in date_format

"""One column: which of its cells are missing, what kind the others are, and their values."""

import re
import shlex
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fsgd._input.doubts import FEW_CODES
from fsgd._input.zones import AS_WRITTEN
from fsgd._tables.arrays import matches, only, to_numpy, within_digits
from fsgd._tables.choice import Choice, Locate, Reading, Undecided
from fsgd._tables.dates import Dates, SerialDates, look_like_dates
from fsgd._tables.durations import Durations, look_like_durations
from fsgd._tables.labels import Categories, GroupKeys, as_integers
from fsgd._tables.missing import SPELLINGS, Sentinels
from fsgd._tables.names import folded
from fsgd._tables.numbers import BOOLEAN, NUMBER, Booleans, DecimalMark, Numbers, common_unit
from fsgd._tables.request import Column, Kind, Log, Options, TableError, counted, shown
from fsgd._types import Mask

_PADDING = " \t\n\0\xa0\u202f\u3000\u200b\ufeff"
_SAMPLE_CELLS = 1000
# An amount with a unit or a currency: a measurement, not a label.
_MEASUREMENT = r"[-+(<>~ \p{Sc}]*\p{Nd}.*"
# Full-width forms, and Arabic, Persian and Devanagari digits. NFKC would also make 102 of 10².
_TO_ASCII = str.maketrans(
    {chr(code): unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF01, 0xFF5F)}
    | {chr(zero + i): str(i) for zero in (0x660, 0x6F0, 0x966) for i in range(10)}
    | {"\u066b": ".", "\u066c": ",", "\u3000": " ", "\uffe5": "¥"}
)

_Parser = Numbers | Booleans | Dates | SerialDates | Durations | Categories | GroupKeys
_KINDS: dict[type, Kind] = {
    **dict.fromkeys((Numbers, Booleans), "number"),
    **dict.fromkeys((Dates, SerialDates), "datetime"),
    Durations: "duration",
    Categories: "category",
}


class ColumnReader:
    """The first file settles the column's kind. Each has its own way of writing it."""

    def __init__(self, column: Column, options: Options, log: Log) -> None:
        self.name, self._asked, self._kind = column.name, column.kind, column.kind
        self._options, self._log = options, log
        self._is_label = folded(self.name) in map(folded, options.categorical)
        periodic = column.kind == "feature" and folded(self.name) in map(folded, options.periodic)
        self._as_written = column.as_written or periodic
        spellings = SPELLINGS - {text.lower() for text in options.not_missing}
        self.missing = spellings | {text.strip().lower() for text in options.missing}
        self._missing_numbers = []
        for text in options.missing:
            with suppress(ValueError):
                self._missing_numbers.append(float(text))
        self._codes: dict[Any, int] = {}
        self._sentinels = Sentinels()
        self._measure: str | None = None  # what the first file's values are measured in
        self.zone: str | None = None

    def begin(self, mark: DecimalMark, typed: bool) -> None:
        """Get ready for a file's cells."""
        self._mark, self._typed = mark, typed
        self._parser: _Parser | None = None
        self._text_holds = Choice(["labels", "values"], None)

    @property
    def levels(self) -> list[Any] | None:
        """The labels that a category's codes stand for."""
        return list(self._codes) if self._kind == "category" else None

    @property
    def has_plain_numbers(self) -> bool:
        return isinstance(self._parser, Numbers) and not self._parser.unit

    def read(self, raw: pa.Array, lines: np.ndarray) -> tuple[Reading, Mask]:
        """The values, and which cells are missing. The others that are not valid are bad."""
        if pa.types.is_struct(raw.type):
            return self._read_mixed(raw, lines)
        locate = self._locator(raw, lines)
        decoded = raw.dictionary_decode() if pa.types.is_dictionary(raw.type) else raw
        if self._parser is None:
            self._settle_kind(decoded, is_category=raw is not decoded)
        labelled = isinstance(self._parser, Categories | GroupKeys)
        as_it_is = labelled and self._typed and raw.type != pa.float64()
        cells = decoded if as_it_is or self._is_tidy(decoded) else self._present(decoded)
        missing = to_numpy(cells.is_null()) if cells.null_count else np.zeros(len(cells), bool)
        if self._parser is None or cells.null_count == len(cells) or not self._takes(cells.type):
            return Reading(np.zeros(len(cells)), np.zeros(len(cells), bool)), missing
        values, valid = self._parser.read(cells if labelled else _in_ascii(cells), locate)
        if self._kind == "group" and not labelled:
            values = as_integers(np.where(valid, values, np.datetime64(0, "us")))
        elif valid.any():
            self._check_measure()
        if isinstance(self._parser, Numbers) and self._missing_numbers:
            missing |= np.isin(values, self._missing_numbers)
        if labelled and not as_it_is and cells.null_count:
            self._note_missing_label(raw, missing, locate)
        return Reading(values, valid & ~missing), missing

    def _settle_kind(self, cells: pa.Array, is_category: bool) -> None:
        sample = self._present(cells).drop_null()[:_SAMPLE_CELLS]
        if not len(sample):
            # In a typed file "NA" is a label, unless later cells are numbers or dates as text.
            spelt = self._typed and cells.type == pa.string() and cells.null_count < len(cells)
            if not spelt or self._kind not in ("feature", "category", "group"):
                return
            if not is_category and self._kind != "category" and len(self._text_holds.ways) > 1:
                raise Undecided("", self._text_holds, "labels")
            is_category = True
        self._parser = self._choose(sample, is_category)
        self._text_holds.ways = ["labels" if is_category else "values"]
        if self._kind == "feature":
            self._kind = _KINDS[type(self._parser)]

    def _read_mixed(self, raw: pa.Array, lines: np.ndarray) -> tuple[Reading, Mask]:
        """The part with more cells is read first, so that it settles the kind."""
        parts = sorted(raw.flatten(), key=lambda part: self._present(part).null_count)
        (first, first_missing), (second, second_missing) = (self.read(p, lines) for p in parts)
        values = first.values if first.valid.any() else second.values
        if first.valid.any() and second.valid.any():
            values = np.where(first.valid, first.values, second.values)
        return Reading(values, first.valid | second.valid), first_missing & second_missing

    def watch(self, values: np.ndarray) -> None:
        """Look over the values of the rows that are kept."""
        if self._kind in ("number", "weight"):
            self._sentinels.watch(values)

    def warn_of_sentinels(self) -> None:
        for code, count in self._sentinels.found().items():
            text = repr(code).removesuffix(".0")
            self._log.note(
                f"{text} in {self.name}",
                f"warning: column {self.name!r} has {counted(count, 'value')} of {text}, far "
                f"from its others. If that marks a missing value, use --missing={text}",
            )

    def fault(self, raw: pa.Array, lines: np.ndarray, index: int) -> tuple[str, str]:
        """What is wrong with a bad cell, and the options that would settle it."""
        assert self._parser is not None
        text, place = _text(raw, index), self._locator(raw, lines)(index)
        if not self._takes(_cell(raw, index).type):
            return f"{place} is not of the kind {self._kind}, as the other cells are", ""
        problem, advice = self._parser.fault(text.translate(_TO_ASCII))
        options = [advice] if advice else []
        if text.isprintable() and len(text) <= 30:
            options.append(f"--missing={shlex.quote(text)} if it marks a missing value")
        if self._asked in ("feature", "group"):
            options.append(f"--categorical {shlex.quote(self.name)} if the column holds labels")
        return f"{place} {problem}", ", ".join(options)

    def _takes(self, kind: pa.DataType) -> bool:
        """Whether the parser can read cells of this type. A cast would lose their meaning."""
        if isinstance(self._parser, Categories | GroupKeys):
            return True
        if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
            return isinstance(self._parser, Dates if pa.types.is_timestamp(kind) else Durations)
        return kind != pa.binary()

    def _check_measure(self) -> None:
        zone, unit = getattr(self._parser, "zone", None), getattr(self._parser, "unit", "")
        clock = "local times" if zone == AS_WRITTEN else "times with a zone"
        measure = clock if zone else f"units of {unit}" if unit else "no unit or zone"
        if self._measure is None:
            self._measure, self.zone = measure, zone
        if measure != self._measure:
            raise TableError(
                f"column {self.name!r} has {measure}, but had {self._measure} in earlier rows. "
                "Write it alike everywhere."
            )

    def _locator(self, raw: pa.Array, lines: np.ndarray) -> Locate:
        return lambda i: (
            f"{self._log.unit} {lines[i]}, column {self.name!r}: {shown(_text(raw, i))}"
        )

    def _is_tidy(self, cells: pa.Array) -> bool:
        """A quick way to see that `_present` would change nothing."""
        if cells.type != pa.string():
            return False
        if isinstance(self._parser, Categories):
            return self._present(labels := cells.unique()).equals(labels)
        return not self._options.missing and within_digits(cells)

    def _present(self, cells: pa.Array) -> pa.Array:
        if cells.type == pa.string():
            cells = pc.utf8_trim(cells, _PADDING)
            absent = pc.is_in(pc.utf8_lower(cells), pa.array(list(self.missing), pa.string()))
        elif pa.types.is_floating(cells.type):
            absent = pc.is_nan(cells)
        else:
            return cells
        return only(cells, pc.invert(absent)) if pc.any(absent).as_py() else cells

    def _choose(self, sample: pa.Array, is_category: bool) -> _Parser:
        kind, options, log = self._kind, self._options, self._log
        labels = is_category or self._is_label or sample.type == pa.binary()
        if kind == "category" or (kind == "feature" and labels):
            return Categories(self._codes, self._typed)
        if pa.types.is_timestamp(sample.type) or pa.types.is_duration(sample.type):
            return self._choose_for_times(pa.types.is_timestamp(sample.type))
        if kind == "group" and (is_category or sample.type == pa.binary()):
            return GroupKeys(self._typed)
        if sample.type == pa.binary():
            raise TableError(f"column {self.name!r} holds bytes, which can only be labels.")
        is_text = sample.type == pa.string()
        text = _in_ascii(sample.cast(pa.string()))
        serial = folded(self.name) in map(folded, options.serial_dates)
        if serial and kind in ("feature", "datetime", "group"):
            return SerialDates(self._numbers(text))
        dated = kind in ("feature", "group") and (
            look_like_dates(text, options.date_format).mean() >= 0.5
        )
        if kind == "group":
            dated = dated and not self._is_label
            return Dates(options, log, any_order=True) if dated else GroupKeys(self._typed)
        if kind == "datetime" or dated:
            return Dates(options, log, as_written=self._as_written)
        if kind == "duration" or (kind == "feature" and look_like_durations(text).mean() >= 0.5):
            return Durations(log)
        if is_text and matches(text, BOOLEAN).mean() > 0.5:
            return Booleans()
        if kind != "feature":
            return self._numbers(text)
        if is_text and not self._is_measured(text):
            log.note(
                f"labels in {self.name}",
                f"column {self.name!r} holds labels such as {shown(sample[0].as_py())}: a category",
            )
            return Categories(self._codes, self._typed)
        if option := self._option_for_dates(text):
            log.note(option, f"column {self.name!r} was read as numbers; for dates use {option}")
        elif is_text and self._typed:
            log.note(
                f"numbers in {self.name}",
                f"column {self.name!r} is stored as text, and was read as numbers; "
                f"for labels use --categorical {shlex.quote(self.name)}",
            )
        return self._numbers(text)

    def _choose_for_times(self, dated: bool) -> _Parser:
        if self._kind in ("feature", "datetime", "group") and dated:
            return Dates(self._options, self._log, as_written=self._as_written)
        if self._kind in ("feature", "duration", "group") and not dated:
            return GroupKeys(self._typed) if self._kind == "group" else Durations(self._log)
        needed = {"datetime": "dates", "duration": "times"}.get(self._kind, "numbers")
        held = "dates" if dated else "times"
        raise TableError(f"column {self.name!r} holds {held}, where {needed} are needed.")

    def _is_measured(self, text: pa.Array) -> bool:
        if self._typed and not self._option_for_dates(text):
            # The writer had numbers to hand, and chose text: for codes, or by an oversight.
            few = len(text.unique()) <= FEW_CODES and matches(text, r"\d+").all()
            if few or matches(text, r"0\d+").any() or matches(text, NUMBER).mean() < 0.9:
                return bool(common_unit(text)) and len(text.unique()) > FEW_CODES
        if matches(text, NUMBER).any() or common_unit(text):
            return True
        return bool(matches(text, _MEASUREMENT).mean() >= 0.5)

    def _option_for_dates(self, sample: pa.Array) -> str | None:
        if matches(sample, r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])").all():
            return "--date-format %Y%m%d"
        for mark in ("", ".") if len(sample.unique()) > 12 else ():
            if matches(sample, rf"(19|20)\d\d{re.escape(mark)}(0[1-9]|1[0-2])").all():
                return f"--date-format %Y{mark}%m"
        named_so = re.search("dat[eu]|time|day", folded(self.name))
        if named_so and matches(sample, r"[2-5]\d{4}([.,]\d+)?").all():  # 1954 to 2064
            return f"--serial-dates {shlex.quote(self.name)}"
        return None

    def _numbers(self, sample: pa.Array) -> Numbers:
        if unit := common_unit(sample):
            message = f"column {self.name!r} is read in units of {unit}"
            self._log.note(message, message)
        return Numbers(self._mark, self._log, unit, nonnegative=self._kind == "weight")

    def _note_missing_label(self, raw: pa.Array, missing: Mask, locate: Locate) -> None:
        # NA is also North America, and None a treatment.
        if raw.type == pa.string() and (spelt := missing & matches(raw, r".*\S.*")).any():
            index = int(np.argmax(spelt))
            self._log.note(
                f"missing {self.name}",
                f"{locate(index)} was read as missing; "
                f"--not-missing={shlex.quote(_text(raw, index))} keeps it as a label",
            )


def _in_ascii(cells: pa.Array) -> pa.Array:
    if cells.type != pa.string() or pc.all(pc.string_is_ascii(cells)).as_py():
        return cells
    if not pc.any(pc.match_substring_regex(cells, f"[{''.join(map(chr, _TO_ASCII))}]")).as_py():
        return cells
    return pa.array([text and text.translate(_TO_ASCII) for text in cells.to_pylist()], pa.string())


def _cell(cells: pa.Array, index: int) -> pa.Array:
    cell = cells[index : index + 1]
    if pa.types.is_struct(cell.type):
        return min(cell.flatten(), key=lambda part: part.null_count)
    return cell.dictionary_decode() if pa.types.is_dictionary(cell.type) else cell


def _text(cells: pa.Array, index: int) -> str:
    cell = _cell(cells, index)
    if cell.type == pa.binary() or pa.types.is_temporal(cell.type):
        return str(to_numpy(cell)[0])
    return cell.cast(pa.string())[0].as_py().strip(_PADDING)

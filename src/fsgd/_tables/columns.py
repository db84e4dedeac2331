"""One column: which of its cells are missing, what kind the others are, and their values."""

import re
import shlex
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fsgd._tables.arrays import matches, only, to_numpy
from fsgd._tables.choice import Locate, Mask, Reading
from fsgd._tables.dates import Dates, SerialDates, look_like_dates
from fsgd._tables.durations import CLOCK, Durations
from fsgd._tables.labels import Categories, GroupKeys, as_integers
from fsgd._tables.names import folded
from fsgd._tables.numbers import BOOLEAN, NUMBER, Booleans, DecimalMark, Numbers, common_unit
from fsgd._tables.request import Column, Log, Options, TableError, shown

_MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "(null)"),
    *("\\n", "none", "nil", "missing", ".", "..", "-", "--", "\u2013", "\u2014", "?"),
}
_PADDING = " \t\n\0\xa0\u202f\u3000\u200b\ufeff"
_SAMPLE_CELLS = 1000
# An amount with a unit or a currency: a measurement, not a label.
_MEASUREMENT = r"[-+(<>~ \p{Sc}]*\p{Nd}.*"

_Parser = Numbers | Booleans | Dates | SerialDates | Durations | Categories | GroupKeys


class ColumnReader:
    def __init__(self, column: Column, options: Options, mark: DecimalMark, log: Log) -> None:
        self.name, self._kind = column.name, column.kind
        self._options, self._mark, self._log = options, mark, log
        self._is_label = folded(self.name) in map(folded, options.categorical)
        spellings = _MISSING - {text.lower() for text in options.not_missing}
        self._missing = spellings | {text.strip().lower() for text in options.missing}
        self._missing_numbers = []
        for text in options.missing:
            with suppress(ValueError):
                self._missing_numbers.append(float(text))
        self._parser: _Parser | None = None

    @property
    def levels(self) -> list[str] | None:
        """The labels that a category's codes stand for."""
        return self._parser.levels if isinstance(self._parser, Categories) else None

    def read(self, raw: pa.Array, lines: np.ndarray) -> tuple[Reading, Mask]:
        """The values, and which cells are missing. The others that are not valid are bad."""
        locate = self._locator(raw, lines)
        cells = self._present(raw)
        missing = ~to_numpy(cells.is_valid())
        if missing.all():
            return Reading(np.zeros(len(cells)), ~missing), missing
        self._parser = self._parser or self._choose(cells.drop_null()[:_SAMPLE_CELLS])
        values, valid = self._parser.read(cells, locate)
        if self._kind == "group" and isinstance(self._parser, Dates | SerialDates):
            values = as_integers(np.where(valid, values, np.datetime64(0, "us")))
        if isinstance(self._parser, Numbers) and self._missing_numbers:
            missing |= np.isin(values, self._missing_numbers)
        if isinstance(self._parser, Categories | GroupKeys) and missing.any():
            self._note_missing_label(raw, missing, locate)
        return Reading(values, valid & ~missing), missing

    def fault(self, raw: pa.Array, lines: np.ndarray, index: int) -> tuple[str, str]:
        """What is wrong with a bad cell, and the options that would settle it."""
        assert self._parser is not None
        text = _text(raw, index)
        problem, advice = self._parser.fault(text)
        options = [advice] if advice else []
        if text.isprintable() and len(text) <= 30:
            options.append(f"--missing={shlex.quote(text)} if it marks a missing value")
        if self._kind in ("feature", "group"):
            options.append(f"--categorical {shlex.quote(self.name)} if the column holds labels")
        return f"{self._locator(raw, lines)(index)} {problem}", ", ".join(options)

    def _locator(self, raw: pa.Array, lines: np.ndarray) -> Locate:
        return lambda i: (
            f"{self._log.unit} {lines[i]}, column {self.name!r}: {shown(_text(raw, i))}"
        )

    def _present(self, cells: pa.Array) -> pa.Array:
        if cells.type == pa.string():
            cells = pc.utf8_trim(cells, _PADDING)
            absent = pc.is_in(pc.utf8_lower(cells), pa.array(list(self._missing), pa.string()))
        elif pa.types.is_floating(cells.type):
            absent = pc.is_nan(cells)
        else:
            return cells
        return only(cells, pc.invert(absent)) if pc.any(absent).as_py() else cells

    def _choose(self, sample: pa.Array) -> _Parser:
        kind, options, log = self._kind, self._options, self._log
        if kind == "category" or (kind == "feature" and self._is_label):
            return Categories()
        text = sample.cast(pa.string())
        serial = folded(self.name) in map(folded, options.serial_dates)
        if serial and kind in ("feature", "datetime", "group"):
            return SerialDates(self._numbers(text))
        if kind == "datetime":
            return Dates(options, log)
        dated = pa.types.is_timestamp(sample.type) or (
            look_like_dates(text, options.date_format).mean() >= 0.5
        )
        if kind == "group":
            return (
                Dates(options, log, any_order=True) if dated and not self._is_label else GroupKeys()
            )
        if kind == "feature" and dated:
            return Dates(options, log)
        timed = pa.types.is_duration(sample.type)
        if kind == "duration" or (
            kind == "feature" and (timed or matches(text, CLOCK).mean() >= 0.5)
        ):
            return Durations(log)
        if timed or pa.types.is_timestamp(sample.type):
            held = "times" if timed else "dates"
            raise TableError(f"column {self.name!r} holds {held}, where numbers are needed.")
        if sample.type == pa.string() and matches(text, BOOLEAN).mean() > 0.5:
            return Booleans()
        if kind != "feature":
            return self._numbers(text)
        if option := self._option_for_dates(text):
            log.say(f"column {self.name!r} was read as numbers; for dates use {option}")
        numeric = matches(text, NUMBER).any() or matches(text, _MEASUREMENT).mean() >= 0.5
        if numeric or sample.type != pa.string():
            return self._numbers(text)
        log.say(f"column {self.name!r} holds labels such as {shown(text[0].as_py())}: a category")
        return Categories()

    def _option_for_dates(self, sample: pa.Array) -> str | None:
        if matches(sample, r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])").all():
            return "--date-format %Y%m%d"
        named_so = re.search("dat[eu]|time|day", folded(self.name))
        if named_so and matches(sample, r"[2-5]\d{4}([.,]\d+)?").all():  # 1954 to 2064
            return f"--serial-dates {shlex.quote(self.name)}"
        return None

    def _numbers(self, sample: pa.Array) -> Numbers:
        if unit := common_unit(sample):
            self._log.say(f"column {self.name!r} is read in units of {unit}")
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


def _text(cells: pa.Array, index: int) -> str:
    return cells[index : index + 1].cast(pa.string())[0].as_py().strip(_PADDING)

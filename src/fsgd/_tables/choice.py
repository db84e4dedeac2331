"""Ways of writing that only a file's own cells can tell apart: 1,234 and 01/02/2024."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsgd._types import Mask

Locate = Callable[[int], str]  # a cell's index to its line, column and text


class Reading(NamedTuple):
    values: NDArray[Any]
    valid: Mask


class Choice:
    """The ways that fit all cells so far. Values are given only where those ways agree."""

    def __init__(self, ways: Sequence[str], given: str | None) -> None:
        self.ways = [given] if given else list(ways)
        self.evidence = ""  # the cell that last ruled a way out

    def narrow(self, fits: dict[str, Mask], locate: Locate) -> None:
        """Keep the ways that fit the most cells, so that a lone slip is the cell to be blamed."""
        counts = {way: np.count_nonzero(fits[way]) for way in self.ways}
        best, worst = max(counts, key=counts.__getitem__), min(counts, key=counts.__getitem__)
        if counts[worst] < counts[best]:
            self.evidence = locate(int(np.argmax(fits[best] & ~fits[worst])))
            self.ways = [way for way in self.ways if counts[way] == counts[best]]

    def disputed(self, readings: dict[str, Reading]) -> int | None:
        """The first cell whose value depends on the way."""
        first, *others = (readings[way] for way in self.ways)
        differs = np.zeros(len(first.valid), bool)
        for other in others:
            differs |= (first.valid != other.valid) | (first.valid & (first.values != other.values))
        return int(np.argmax(differs)) if differs.any() else None


class Undecided(Exception):
    """These cells cannot be read until later ones, or the user, settle a choice.

    If none do, `fallback` is the way to take, with `note` said aloud; without one, reading stops.
    """

    def __init__(self, message: str, choice: Choice, fallback: str | None, note: str = "") -> None:
        super().__init__(message)
        self.choice, self.fallback, self.note = choice, fallback, note
        self._n_ways = len(choice.ways)

    def has_news(self) -> bool:
        return len(self.choice.ways) < self._n_ways

"""Values of y that many rows share. A quantile has no density there, so each is spread out."""

from typing import NamedTuple, Self

import numpy as np

from fsgd._types import Floats

_LEAST_SHARE = 1e-3
_LONE = 0.01  # the half-width of an atom among continuous values, in spreads of y


class Atoms(NamedTuple):
    """A quantile of the spread values lies within a half-width of the true one."""

    values: Floats
    half_widths: Floats
    blur: float = 1e-200  # the half-width of every other value

    @classmethod
    def of(cls, y: Floats, spread: float = 1.0) -> Self:
        ordered = np.sort(y)
        step = max(int(_LEAST_SHARE * len(y)), 2)
        values = np.unique(ordered[step:][ordered[step:] == ordered[:-step]])
        firsts, ends = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
        # Two atoms are neighbours on a lattice if they outnumber what lies between them.
        sizes = ends - firsts
        near = firsts[1:] - ends[:-1] < np.minimum(sizes[1:], sizes[:-1])
        gaps = np.pad(np.where(near, np.diff(values), np.inf), 1, constant_values=np.inf)
        half_widths = np.minimum(gaps[1:], gaps[:-1])[: len(values)] / 2
        return cls(values, np.where(np.isfinite(half_widths), half_widths, _LONE * spread))

    def half_widths_of(self, y: Floats) -> Floats:
        if not len(self.values):
            return np.full(len(y), self.blur)
        k = np.searchsorted(self.values[:-1], y)
        return np.where(self.values[k] == y, self.half_widths[k], self.blur)

    def reach_near(self, fitted: Floats) -> Floats:
        """The half-width of the nearest atom, unless that is far."""
        if not len(self.values):
            return np.full(len(fitted), self.blur)
        k = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, fitted)
        reach = self.half_widths[k]
        return np.where(np.abs(fitted - self.values[k]) < 3 * reach, reach, self.blur)

    def variance_near(self, fitted: Floats) -> Floats:
        """That of an error that is even over the width of the nearest atom."""
        return self.reach_near(fitted) ** 2 / 3

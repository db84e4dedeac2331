"""An estimate that can be stored, and read without the tables that it came from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fsgd._engines.joint.part import Part
from fsgd._engines.joint.search import Solution
from fsgd._engines.joint.values import read
from fsgd._stored import Stored
from fsgd._types import Floats

_STRAY = 0.01  # share of the rows that may lie beyond those that it was fitted to


@dataclass(frozen=True, eq=False)
class Anchor(Stored):
    level: float
    boxes: list[Floats]  # for each part but the constant; levels are in the order of their codes
    extent: Floats  # of the rows' features
    low: float  # and of its values there
    high: float

    @classmethod
    def of(cls, solution: Solution, X: Floats, values: Floats) -> Self:
        design, boxes = solution.design, []
        for part, columns in zip(design.parts[1:], design.columns[1:], strict=True):
            box = part.boxed(solution.coefficients[columns])
            for axis, j in enumerate(j for j in part.term if j not in part.numbers):
                box = np.take(box, np.argsort(design.cells.codes[j]), axis)
            boxes.append(box)
        level = design.cells.level + float(solution.coefficients[0])
        extent = np.array([X.min(axis=0), X.max(axis=0)])
        return cls(level, boxes, extent, float(values.min()), float(values.max()))

    def covers(self, X: Floats) -> bool:
        return bool(np.mean((self.extent[0] > X) | (self.extent[1] < X), axis=0).max() <= _STRAY)

    def values(self, parts: list[Part], X: Floats) -> Floats:
        total = np.full(len(X), self.level)
        for part, box in zip(parts[1:], self.boxes, strict=True):
            categories = (j for j in part.term if j not in part.numbers)
            codes = {
                j: np.where(X[:, j] < n_levels, X[:, j], -1).astype(np.intp)
                for j, n_levels in zip(categories, box.shape, strict=False)
            }
            total += read(part, box[..., None], X, codes, None)[:, 0]
        return np.clip(total, self.low, self.high)

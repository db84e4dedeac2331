"""Kernels on columns that hold level codes 0, 1, 2, ... Only `StreamRegressor` builds these."""

from dataclasses import dataclass

import numpy as np

from fsgd import _core
from fsgd._types import Floats
from fsgd.kernels._base import Axis, Factor, Leaf, Terms
from fsgd.kernels._radial import Matern


@dataclass(frozen=True, repr=False)
class MixedMatern(Matern):
    """A Matérn kernel in which any two levels of a coded column are a distance of 1 apart."""

    coded: tuple[int, ...] = ()

    def _axes(self, n_features: int) -> list[Axis]:
        return [
            axis._replace(cap=axis.scale) if axis.column in self.coded else axis
            for axis in super()._axes(n_features)
        ]


@dataclass(frozen=True, repr=False)
class NewLevel(Leaf):
    """1 if both points have the same level and its code is `first` or more; otherwise 0."""

    first: int = 0

    def _terms(self, n_features: int) -> Terms:
        (column,) = self._columns(n_features)
        axis = Axis(column, origin=self.first)
        return [(1.0, [Factor(_core.FactorKind.NEW_LEVEL, [0.0, 1.0], [axis])])]

    def _slope(self, X: Floats, V: Floats, Z: Floats) -> Floats:
        return np.zeros((len(X), len(Z)))

    def _diagonal_slopes(self, X: Floats, V: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(X)), np.zeros(len(X))

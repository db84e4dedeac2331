"""Step-size schedules for `FunctionalSGD`.

A schedule is called with an array of row numbers, counted from 1, and returns their steps.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fsgd._input.arguments import integer, number, positive
from fsgd._stored import Stored
from fsgd._types import Floats

__all__ = ["Constant", "Decaying", "optimal_constant", "optimal_decaying"]


@dataclass(frozen=True)
class Constant(Stored):
    """g_i = value."""

    value: float

    def __post_init__(self) -> None:
        self._set(value=positive("value", self.value))

    def __call__(self, i: ArrayLike) -> Floats:
        return np.full(np.shape(i), self.value)


@dataclass(frozen=True)
class Decaying(Stored):
    """g_i = scale * i ** -exponent."""

    scale: float = 1.0
    exponent: float = 0.2

    def __post_init__(self) -> None:
        self._set(
            scale=positive("scale", self.scale),
            exponent=positive("exponent", self.exponent, or_zero=True),
        )

    def __call__(self, i: ArrayLike) -> Floats:
        return self.scale * np.asarray(i, dtype=float) ** -self.exponent


def optimal_constant(
    decay: float, horizon: int, *, scale: float = 1.0, undersmooth: float = 0.0
) -> Constant:
    """The rate-optimal step for a stream of `horizon` rows.

    It is scale * horizon ** (undersmooth - 1 / (decay + 1)), where the kernel's eigenvalues fall
    as k ** -decay (see `Kernel.eigenvalue_decay`). A small positive `undersmooth` makes the bias
    shrink faster than the standard error.

    Returns
    -------
    Constant
    """
    schedule = optimal_decaying(decay, scale=scale, undersmooth=undersmooth)
    return Constant(float(schedule(integer("horizon", horizon, 1))))


def optimal_decaying(decay: float, *, scale: float = 1.0, undersmooth: float = 0.0) -> Decaying:
    """The rate-optimal steps for an open stream: `optimal_constant` with i as the horizon.

    Returns
    -------
    Decaying
    """
    if number("decay", decay) <= 1:
        raise ValueError(f"decay must exceed 1, as every bounded kernel's does, not {decay}.")
    exponent = 1 / (decay + 1)
    if positive("undersmooth", undersmooth, or_zero=True) > exponent:
        raise ValueError(f"undersmooth must be at most 1 / (decay + 1) = {exponent:.4g}.")
    return Decaying(scale, exponent - undersmooth)

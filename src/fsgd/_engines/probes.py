"""What a query asks of a chain: its value, its slope, or one term's centred value.

Each is linear in the chain, so it is known from what it gives for the kernel.
"""

from dataclasses import dataclass
from typing import Protocol

from fsgd._types import Floats
from fsgd.kernels import Kernel


class Probe(Protocol):
    @property
    def X(self) -> Floats:
        """The n points."""

    def cross(self, Z: Floats, n_threads: int) -> Floats:
        """The probe applied to each K(., z), shape (n, len(Z))."""

    def prior(self) -> Floats:
        """The probe applied to both arguments of K: its variance under the prior, shape (n,)."""


@dataclass
class Value:
    kernel: Kernel
    X: Floats

    def cross(self, Z: Floats, n_threads: int) -> Floats:
        return self.kernel._matrix(self.X, Z, n_threads)

    def prior(self) -> Floats:
        return self.kernel._diagonal(self.X)


@dataclass
class Slope:
    kernel: Kernel
    X: Floats
    directions: Floats

    def cross(self, Z: Floats, n_threads: int) -> Floats:
        return self.kernel._slope(self.X, self.directions, Z)

    def prior(self) -> Floats:
        return self.kernel._diagonal_slopes(self.X, self.directions)[1]


@dataclass
class Centred:
    """The part of a chain that belongs to one summand of its kernel, less its mean over anchors."""

    summand: Kernel
    X: Floats
    anchors: Floats

    def _mean(self, Z: Floats, n_threads: int = 1) -> Floats:
        return self.summand._matrix(self.anchors, Z, n_threads).mean(axis=0)

    def cross(self, Z: Floats, n_threads: int) -> Floats:
        return self.summand._matrix(self.X, Z, n_threads) - self._mean(Z, n_threads)

    def prior(self) -> Floats:
        overall = self._mean(self.anchors).mean()
        return self.summand._diagonal(self.X) - 2 * self._mean(self.X) + overall

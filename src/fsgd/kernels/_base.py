"""The kernel base class, and the ways to combine kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fsgd import _core
from fsgd._arguments import integer, positive
from fsgd._input.arrays import as_points
from fsgd._state import Stored
from fsgd._types import Floats


class Axis(NamedTuple):
    column: int
    scale: float = 1.0
    cap: float = 1e4  # on a scaled gap; far enough for any tail to be zero, and safe to cube
    origin: float = 0.0


class Factor(NamedTuple):
    kind: int
    poly: Sequence[float]
    axes: Sequence[Axis]


Terms = list[tuple[float, list[Factor]]]  # the sum of products that the core evaluates


class Kernel(Stored):
    """Base of all kernels. To bring your own, pass a function or wrap it in `Custom`."""

    __array_ufunc__ = None  # so that a NumPy scalar times a kernel comes to __rmul__

    def __call__(self, X: ArrayLike, Z: ArrayLike | None = None) -> Floats:
        """The matrix K(X, Z). Z defaults to X."""
        left = as_points(X, "X")
        right = left if Z is None else as_points(Z, "Z")
        if left.shape[1] != right.shape[1]:
            raise ValueError(f"X has {left.shape[1]} features, but Z has {right.shape[1]}.")
        self._check_points(left)
        self._check_points(right)
        return np.ascontiguousarray(self._matrix(left, right))

    def on(self, *columns: int) -> "Kernel":
        """This kernel applied to the given columns of X only."""
        raise NotImplementedError

    def eigenvalue_decay(self, n_features: int = 1) -> float:
        """The alpha for which the kernel's eigenvalues fall as k ** -alpha."""
        raise ValueError(f"{self!r} has no known polynomial eigenvalue decay: give the steps.")

    def __add__(self, other: Any) -> "Kernel":
        return Sum(self, as_kernel(other))

    def __radd__(self, other: Any) -> "Kernel":
        # The built-in sum starts from 0.
        return self if isinstance(other, Real) and other == 0 else Sum(as_kernel(other), self)

    def __mul__(self, other: Any) -> "Kernel":
        return Product(self, as_kernel(other))

    def __rmul__(self, other: Any) -> "Kernel":
        return Product(as_kernel(other), self)

    def _terms(self, n_features: int) -> Terms | None:
        """The core's program, or None if some part is Python code."""
        raise NotImplementedError

    def _check_points(self, X: Floats) -> None:
        """Refuse points outside the kernel's domain."""

    def _python_matrix(self, X: Floats, Z: Floats) -> Floats:
        raise NotImplementedError

    def _slope(self, X: Floats, V: Floats, Z: Floats) -> Floats:
        """d/dt K(x_i + t v_i, z_j) at t = 0."""
        raise NotImplementedError

    def _diagonal_slopes(self, X: Floats, V: Floats) -> tuple[Floats, Floats]:
        """d/dt and d2/(ds dt) of K(x_i + t v_i, x_i + s v_i) at 0."""
        raise NotImplementedError

    @cached_property
    def _evaluators(self) -> dict[int, _core.Evaluator]:
        return {}

    def _evaluator(self, n_features: int) -> _core.Evaluator:
        if n_features not in self._evaluators:
            terms = self._terms(n_features)
            self._evaluators[n_features] = (
                _core.PythonEvaluator(n_features, self._python_matrix)
                if terms is None
                else _core.NativeEvaluator(n_features, terms)
            )
        return self._evaluators[n_features]

    def _matrix(self, X: Floats, Z: Floats, n_threads: int = 1) -> Floats:
        evaluator = self._evaluator(X.shape[1])
        if isinstance(evaluator, _core.PythonEvaluator) and len(X) and len(Z):
            return self._python_matrix(X, Z)
        return evaluator.matrix(X, Z, n_threads)

    def _diagonal(self, X: Floats) -> Floats:
        return self._evaluator(X.shape[1]).diagonal(X)


def as_kernel(value: Any) -> Kernel:
    if isinstance(value, Kernel):
        return value
    if isinstance(value, Real):
        return Constant(float(value))
    if callable(value) and not isinstance(value, type):
        return Custom(value)
    raise TypeError(
        "A kernel must be an object from fsgd.kernels, such as Matern(nu=2.5), or a function of "
        f"(X, Z) that returns the kernel matrix, not {value!r}."
    )


@dataclass(frozen=True, repr=False)
class Leaf(Kernel):
    """A kernel that reads `columns` of X, or all of them."""

    columns: tuple[int, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.columns is not None:
            chosen = np.ravel(np.array(self.columns, dtype=object))
            self._set(columns=tuple(integer("A column", column, 0) for column in chosen))
            if not self.columns:
                raise ValueError("columns must name at least one column.")

    def __repr__(self) -> str:
        names = [item.name for item in fields(self) if item.name != "columns"]
        names += ["columns"] * (self.columns is not None)
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__name__}({arguments})"

    def on(self, *columns: int) -> Kernel:
        chosen = replace(self, columns=columns).columns or ()
        return replace(self, columns=tuple(chosen[j] for j in self._columns(len(chosen))))

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _columns(self, n_features: int) -> list[int]:
        if self.columns is None:
            return list(range(n_features))
        if max(self.columns) >= n_features:
            raise ValueError(f"{self!r} reads a column that {n_features} feature(s) do not have.")
        return list(self.columns)

    def _no_slope(self, X: Floats, V: Floats, reason: str) -> Floats:
        """Zeros, which are the slope along columns that the kernel does not read."""
        if V[:, self._columns(X.shape[1])].any():
            raise ValueError(f"{self!r} gives no derivative: {reason}")
        return np.zeros(len(X))


@dataclass(frozen=True, repr=False)
class Constant(Kernel):
    """K(x, z) = value. `2 * kernel` and `kernel + 1` make one."""

    value: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", positive("A constant kernel or multiple", self.value))

    def __repr__(self) -> str:
        return f"{self.value:.6g}"

    def on(self, *columns: int) -> Kernel:
        return self

    def _terms(self, n_features: int) -> Terms:
        return [(self.value, [Factor(_core.FactorKind.DOT_PRODUCT, [1.0], [])])]

    def _slope(self, X: Floats, V: Floats, Z: Floats) -> Floats:
        return np.zeros((len(X), len(Z)))

    def _diagonal_slopes(self, X: Floats, V: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(X)), np.zeros(len(X))


@dataclass(frozen=True, repr=False)
class Custom(Leaf):
    """A Python function of arrays X (n, d) and Z (m, d) that returns the (n, m) kernel matrix.

    It is called by blocks, on one thread. It has no derivatives, and `save` cannot store it.
    """

    function: Callable[[Floats, Floats], ArrayLike]

    def _terms(self, n_features: int) -> None:
        self._columns(n_features)

    def _python_matrix(self, X: Floats, Z: Floats) -> Floats:
        columns = self._columns(X.shape[1])
        values = np.array(self.function(X[:, columns], Z[:, columns]), dtype=float)
        if values.shape != (len(X), len(Z)):
            raise ValueError(
                f"The kernel function returned shape {values.shape}, not {(len(X), len(Z))}."
            )
        if not np.isfinite(values).all():
            raise ValueError("The kernel function returned NaN or infinity.")
        return values

    def _slope(self, X: Floats, V: Floats, Z: Floats) -> Floats:
        return np.outer(self._diagonal_slopes(X, V)[0], np.zeros(len(Z)))

    def _diagonal_slopes(self, X: Floats, V: Floats) -> tuple[Floats, Floats]:
        zeros = self._no_slope(X, V, "it is a Python function. Use one from fsgd.kernels.")
        return zeros, zeros


@dataclass(frozen=True, repr=False)
class Pair(Kernel):
    left: Kernel
    right: Kernel

    def on(self, *columns: int) -> Kernel:
        return type(self)(self.left.on(*columns), self.right.on(*columns))

    def eigenvalue_decay(self, n_features: int = 1) -> float:
        # The rougher part decides, up to logarithmic factors.
        parts = [part for part in (self.left, self.right) if not isinstance(part, Constant)]
        return min(part.eigenvalue_decay(n_features) for part in parts or [self.left])

    def _check_points(self, X: Floats) -> None:
        self.left._check_points(X)
        self.right._check_points(X)


class Sum(Pair):
    def __repr__(self) -> str:
        return f"{self.left!r} + {self.right!r}"

    def _terms(self, n_features: int) -> Terms | None:
        left, right = self.left._terms(n_features), self.right._terms(n_features)
        return None if left is None or right is None else left + right

    def _python_matrix(self, X: Floats, Z: Floats) -> Floats:
        return self.left._matrix(X, Z) + self.right._matrix(X, Z)

    def _slope(self, X: Floats, V: Floats, Z: Floats) -> Floats:
        return self.left._slope(X, V, Z) + self.right._slope(X, V, Z)

    def _diagonal_slopes(self, X: Floats, V: Floats) -> tuple[Floats, Floats]:
        (a1, a2), (b1, b2) = self.left._diagonal_slopes(X, V), self.right._diagonal_slopes(X, V)
        return a1 + b1, a2 + b2


class Product(Pair):
    def __repr__(self) -> str:
        parts = (self.left, self.right)
        return " * ".join(f"({part!r})" if isinstance(part, Sum) else repr(part) for part in parts)

    def _terms(self, n_features: int) -> Terms | None:
        left, right = self.left._terms(n_features), self.right._terms(n_features)
        if left is None or right is None:
            return None
        # A factor without axes is 1, and is kept only where a term has no other.
        return [
            (a * b, [factor for factor in first + second if factor.axes] or first)
            for a, first in left
            for b, second in right
        ]

    def _python_matrix(self, X: Floats, Z: Floats) -> Floats:
        return self.left._matrix(X, Z) * self.right._matrix(X, Z)

    def _slope(self, X: Floats, V: Floats, Z: Floats) -> Floats:
        a, b = self.left, self.right
        return a._slope(X, V, Z) * b._matrix(X, Z) + a._matrix(X, Z) * b._slope(X, V, Z)

    def _diagonal_slopes(self, X: Floats, V: Floats) -> tuple[Floats, Floats]:
        a, b = self.left._diagonal(X), self.right._diagonal(X)
        (a1, a2), (b1, b2) = self.left._diagonal_slopes(X, V), self.right._diagonal_slopes(X, V)
        return a1 * b + a * b1, a2 * b + 2 * a1 * b1 + a * b2

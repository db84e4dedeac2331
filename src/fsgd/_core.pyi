"""Types of the compiled core. Shapes and meanings are in `_native/`."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from types import TracebackType
from typing import Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from fsgd._types import Floats, Indices, Keys

_Axis: TypeAlias = tuple[int, float, float, float]  # column, scale, cap, origin
_Factor: TypeAlias = tuple[int, Sequence[float], Sequence[_Axis]]  # kind, polynomial, axes

AVERAGE_STRIDE: int
DENSE_BLOCK: int
HAS_OPENMP: bool
HISTOGRAM_BINS: int
HISTOGRAM_SQUEEZE: int
LEDGER_BINS: int
PAD: int
QUANTILES: int
TILE_BYTES: int
TREE_SHARE: float

class FactorKind(IntEnum):
    MATERN = 0
    GAUSSIAN = 1
    SOBOLEV = 2
    PERIODIC_SOBOLEV = 3
    DOT_PRODUCT = 4
    NEW_LEVEL = 5

class Stop(IntEnum):
    FINISHED = 0
    NEW_LANDMARK = 1
    HIGH_LEVERAGE = 2
    DIVERGED = 3

class Running(IntEnum):
    PRODUCTS = 0
    SQUARED_PRODUCTS = 1
    SQUARES = 2
    SQUARED_ERRORS = 3
    PREVIOUS = 4

def vector_paths() -> list[str]: ...
def vector_path() -> str: ...
def use_vector_path(name: str) -> None: ...

@final
class Uninterrupted:
    def __enter__(self) -> None: ...
    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None: ...

@final
class Multipliers:
    def __new__(cls, seed: int, n_replicas: int, table: NDArray[np.float32] | None) -> Self: ...
    def __call__(self, keys: Keys) -> Floats: ...

class Evaluator:
    @property
    def n_features(self) -> int: ...
    def matrix(self, X: Floats, Z: Floats, n_threads: int = 1) -> Floats: ...
    def diagonal(self, X: Floats) -> Floats: ...

@final
class NativeEvaluator(Evaluator):
    def __new__(cls, n_features: int, terms: Sequence[tuple[float, Sequence[_Factor]]]) -> Self: ...

@final
class PythonEvaluator(Evaluator):
    def __new__(cls, n_features: int, function: Callable[[Floats, Floats], Floats]) -> Self: ...

def exact_sweep(
    kernel: Evaluator,
    points: Floats,
    births: Floats,
    coefficients: Floats,
    n_past: int,
    y: Floats,
    steps: Floats,
    multipliers: Multipliers,
    first_row: int,
    keys: Keys | None,
    given: Floats | None,
    largest_y: float,
    errors: Floats,
    latest: Floats | None,
    n_threads: int,
) -> bool: ...
def largest_magnitude(values: Floats) -> float: ...
def largest_gain(kernel: Evaluator, X: Floats, steps: Floats) -> float: ...
def standard_errors(deviations: Floats) -> Floats: ...
def weigh_for_averages(weights: Floats, births: Floats, n_iterates: float, more: float) -> None: ...
def combine(weights: Floats, chains: Floats, n_threads: int) -> Floats: ...
def has_tree(kernel: Evaluator) -> bool: ...

@final
class Tree:
    def __new__(cls, kernel: Evaluator) -> Self: ...
    @property
    def n_trees(self) -> int: ...
    @property
    def n_points(self) -> int: ...
    @property
    def depth(self) -> int: ...
    def bind(
        self,
        points: Floats,
        births: Floats,
        coefficients: Floats,
        enlarged: Callable[[Floats, tuple[int, ...]], Floats],
    ) -> None: ...
    def is_bound_to(self, coefficients: Floats) -> bool: ...
    def replay(self, n: int, n_threads: int) -> None: ...
    def sweep(
        self,
        y: Floats,
        steps: Floats,
        multipliers: Multipliers,
        first_row: int,
        keys: Keys | None,
        given: Floats | None,
        largest_y: float,
        errors: Floats,
        at: Floats | None,
        values: Floats | None,
        n_threads: int,
    ) -> bool: ...
    def query(
        self,
        X: Floats,
        directions: Floats | None,
        n_iterates: float,
        first_tile: int,
        n_threads: int,
    ) -> Floats: ...

def project(
    cross: Floats, factor: Floats, whitener: Floats | None, n_threads: int
) -> tuple[Floats, Floats]: ...
def pivots(
    residual: Floats, least: Floats, jitter: Floats, most: int
) -> tuple[Indices, Floats, Floats]: ...
def absorb(
    whitener: Floats,
    information: Floats,
    main: Floats,
    replicas: NDArray[np.float32],
    totals: Floats,
    q: Floats,
    u: Floats,
    y: float,
    noise: Floats,
    count: float,
    recent: float,
) -> None: ...

# The kernel, multipliers, landmarks, factor, main chain and totals; then the largest rank,
# tolerance, precision, head and tail.
_SieveParts: TypeAlias = tuple[
    Evaluator, Multipliers, Floats, Floats, Floats, Floats, int, float, float, float, float
]

class Sieve:
    def sweep(
        self,
        rank: int,
        n_rows: int,
        n_steps: int,
        X: Floats,
        y: Floats,
        weights: Floats,
        keys: Keys | None,
        given: Floats | None,
        largest_y: float,
        errors: Floats,
        n_threads: int,
        probes: Floats | None = None,
        means: Floats | None = None,
        values: Floats | None = None,
    ) -> tuple[int, int, float]: ...

@final
class PlainSieve(Sieve):
    def __init__(self, shared: _SieveParts, replicas: Floats) -> None: ...

@final
class WhitenedSieve(Sieve):
    def __init__(
        self,
        shared: _SieveParts,
        replicas: NDArray[np.float32],
        whitener: Floats,
        max_leverage: float,
        gain: float,
    ) -> None: ...

def shard_sums(
    kernel: Evaluator,
    landmarks: Floats,
    factor: Floats,
    first_fit: Floats,
    X: Floats,
    y: Floats,
    weights: Floats,
    multipliers: Multipliers,
    keys: Keys,
    errors: Floats,
) -> tuple[Floats, Floats, Floats, float]: ...
def widen(extent: Floats, X: Floats) -> None: ...
def binned_product(edges: Floats, factors: Floats, X: Floats) -> Floats: ...

@final
class Tally:
    def __new__(cls, edges: Floats, sums: Floats, histogram: Floats, running: Floats) -> Self: ...
    def add(self, X: Floats, errors: Floats) -> None: ...

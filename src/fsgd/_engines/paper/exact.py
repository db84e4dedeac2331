"""The exact engine: every row stays, with one coefficient for each chain."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from fsgd import _core, _runtime
from fsgd._engines.paper.dense import DenseSums
from fsgd._engines.paper.tree import TreeSums
from fsgd._input.rows import Rows
from fsgd._numerics import tiles
from fsgd._numerics.draws import Draws
from fsgd._numerics.probes import Slope, Value
from fsgd._numerics.trace import Trace
from fsgd._stored import Stored
from fsgd._tuning.start import DivergenceError, Start
from fsgd._types import Floats
from fsgd.kernels import Kernel

_GROWTH = 1.15  # old and new arrays and a tree then take about 2.6 times the coefficients
_MEMORY_SHARE = 0.3


@dataclass(eq=False)
class ExactEngine(Stored):
    kernel: Kernel
    draws: Draws
    points: Floats  # (capacity, d)
    births: Floats  # how many of the averaged iterates came before each point
    coefficients: Floats  # tiles; the replicas, then the main chain
    size: int = 0
    n_rows: int = 0

    def __post_init__(self) -> None:
        self.coefficients = tiles.aligned(self.coefficients)
        evaluator = self.kernel._evaluator(self.points.shape[1])
        self._sums = TreeSums(evaluator) if _core.has_tree(evaluator) else DenseSums()

    def __getstate__(self) -> dict[str, Any]:
        used = slice(self.size)
        return super().__getstate__() | {
            "points": self.points[used],
            "births": self.births[used],
            "coefficients": self.coefficients[:, used],
        }

    @classmethod
    def empty(cls, kernel: Kernel, draws: Draws, n_features: int) -> "ExactEngine":
        width = min(tiles.padded(draws.n_replicas + 1), _core.TILE_BYTES // 8)
        shape = (math.ceil((draws.n_replicas + 1) / width), 0, width)
        return cls(kernel, draws, np.zeros((0, n_features)), np.zeros(0), np.zeros(shape))

    def begin(self, start: Start) -> None:
        n_tiles, _, width = self.coefficients.shape
        chains = np.repeat(start.main[:, None], n_tiles * width, axis=1)
        chains[:, : self.draws.n_replicas] += start.deviations
        on_points = solve_triangular(start.factor, chains, lower=True, trans="T")
        self.size, self.n_rows = len(chains), start.n_rows
        self.points, self.births = start.landmarks.copy(), np.zeros(self.size)
        self.coefficients = tiles.enlarged(
            tiles.to_tiles(on_points, width), (n_tiles, self.size, width)
        )

    def snapshot(self) -> "ExactEngine":
        """The engine as it is now. Rows are only ever appended, so the arrays can be shared."""
        return self._copy()

    @property
    def rank(self) -> int:
        return self.size

    @property
    def centres(self) -> Floats:
        """The points whose kernel functions make up a chain."""
        return self.points[: self.size]

    @property
    def n_chains(self) -> int:
        """With the padding."""
        return self.coefficients.shape[0] * self.coefficients.shape[2]

    def rows_per_call(self) -> int:
        return self._sums.rows_per_call(self)

    def reserve(self, n_more: int) -> None:
        """Make room, and bring the caches up to date. Ctrl-C may stop that at any time."""
        if self.size + n_more > len(self.points):
            self._enlarge(self.size + n_more)
        self._sums.catch_up(self, 1)

    def _enlarge(self, needed: int) -> None:
        n_tiles, _, width = self.coefficients.shape
        # The share leaves room for one tree.
        copies = 1 + _core.TREE_SHARE * max(self._sums.n_trees - 1, 0)
        row_bytes = 8 * (copies * n_tiles * width + self.points.shape[1] + 1)
        most = _MEMORY_SHARE * _runtime.total_memory() / row_bytes
        if needed > most:
            raise MemoryError(
                f"The exact engine would need {needed * row_bytes / 1e9:.1f} GB for {needed:,} "
                f"rows, and stops at {most:,.0f} on this machine. Use engine='sieve', whose "
                "memory does not grow with the stream."
            )
        capacity = int(max(needed, min(_GROWTH * self.size + 32, most)))
        self.points, self.births, self.coefficients = (
            tiles.enlarged(self.points, (capacity, self.points.shape[1])),
            tiles.enlarged(self.births, (capacity,)),
            tiles.extended(self.coefficients[:, : self.size], (n_tiles, capacity, width)),
        )

    def learn(self, rows: Rows, largest_y: float, n_threads: int, errors: Floats) -> None:
        """Take `rows`, whose weights are their steps. `errors[:, 0]` gets their one-step errors."""
        self._sweep(rows, largest_y, n_threads, errors, None)

    def trace(
        self, rows: Rows, largest_y: float, n_threads: int, errors: Floats, trace: Trace
    ) -> None:
        """As `learn`, and fill in `trace`."""
        trace.ranks[:] = self.size + 1 + np.arange(len(rows))
        self._sweep(rows, largest_y, n_threads, errors, trace)
        trace.estimate[:] = trace.values[:, self.draws.n_replicas]
        trace.values -= trace.estimate[:, None]

    def _sweep(
        self, rows: Rows, largest_y: float, n_threads: int, errors: Floats, trace: Trace | None
    ) -> None:
        n = len(rows.y)
        self.reserve(n)
        new = slice(self.size, self.size + n)
        self.points[new] = rows.X
        self.births[new] = np.arange(self.n_rows, self.n_rows + n) if n > 1 else self.n_rows
        if not self._sums.sweep(self, rows, largest_y, n_threads, errors[:, 0], trace):
            raise DivergenceError
        self.size, self.n_rows = new.stop, self.n_rows + n

    def query(self, probe: Value | Slope, replicas: bool, n_threads: int) -> tuple[Floats, Floats]:
        """The estimate, shape (n,), and the replicas' deviations from it if they are wanted."""
        n_replicas, (n_tiles, _, width) = self.draws.n_replicas, self.coefficients.shape
        values = self._sums.query(self, probe, 0 if replicas else n_tiles - 1, n_threads)
        estimate = values[:, n_replicas % width - width]
        return estimate, values[:, : n_replicas * replicas] - estimate[:, None]

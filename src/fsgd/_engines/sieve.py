"""The sieve engine: chains are weights on a basis that grows with the stream."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fsgd import _core
from fsgd._engines.waves import Waves
from fsgd._input.rows import Rows
from fsgd._numerics import tiles
from fsgd._numerics.draws import Draws, Purpose
from fsgd._numerics.probes import Effect, Probe, Value
from fsgd._stored import Stored
from fsgd._tuning.landmarks import JITTER, PRECISION
from fsgd._tuning.start import DivergenceError, Start
from fsgd._types import Floats
from fsgd.kernels import Kernel


@dataclass(eq=False)
class SieveEngine(Stored):
    """The paper's recursion on the features p(x) = factor^-1 K(landmarks, x).

    A chain's estimate is (total + (steps not yet in it + tail) * iterate) / (head + steps + tail).
    """

    kernel: Kernel
    draws: Draws
    tolerance: float  # row i becomes a landmark if i * step * missed variance exceeds it
    max_rank: int
    landmarks: Floats  # (capacity, d)
    factor: Floats  # (capacity, capacity)
    main: Floats  # (2, capacity): iterate and total
    replicas: NDArray[Any]  # tiles of the iterates' deviations from the main chain
    totals: Floats  # tiles of the totals' deviations
    whitener: Floats | None = None
    rank: int = 0
    n_rows: int = 0
    n_steps: int = 0
    head: float = 0.0
    tail: float = 0.0
    prior_scale: float = 0.0
    missed: float = 0.0  # weighted variance that the basis missed, summed over rows at the cap

    def __post_init__(self) -> None:
        self.replicas, self.totals = tiles.aligned(self.replicas), tiles.aligned(self.totals)
        self._waves: Waves | None = None

    @classmethod
    def empty(
        cls, kernel: Kernel, draws: Draws, n_features: int, dtype: type = np.float64, **others: Any
    ) -> Self:
        width, capacity = _core.TILE_BYTES // np.dtype(dtype).itemsize, _core.PAD
        shape = (math.ceil(draws.n_replicas / width), capacity, width)
        return cls(
            kernel=kernel,
            draws=draws,
            landmarks=np.zeros((capacity, n_features)),
            factor=np.zeros((capacity, capacity)),
            main=np.zeros((2, capacity)),
            replicas=np.zeros(shape, dtype),
            totals=np.zeros(shape),
            **others,
        )

    def begin(self, start: Start, head: float | None = None) -> None:
        """Start from a pilot, which counts as `head` iterates (its rows, by default)."""
        rank = len(start.main)
        self._make_room(rank)
        self.rank, self.n_rows, self.prior_scale = rank, start.n_rows, start.prior_scale
        self.head = float(start.n_rows) if head is None else head
        self.landmarks[:rank], self.factor[:rank, :rank] = start.landmarks, start.factor
        self.main[:, :rank] = start.main, self.head * start.main
        deviations = tiles.to_tiles(start.deviations, self.totals.shape[2])
        self.replicas[:, :rank], self.totals[:, :rank] = deviations, self.head * deviations
        self._forget("_bound")

    def snapshot(self) -> Self:
        """The engine as it is now. The basis is only ever appended to, so it can be shared."""
        replicas, totals = (tiles.copied(part) for part in (self.replicas, self.totals))
        copy = replace(self, main=self.main.copy(), replicas=replicas, totals=totals)
        copy._waves = self._waves
        return copy

    def reserve(self, n_more: int) -> None:
        """Rows take no room."""

    def rows_per_call(self) -> int:
        rank = min(2 * self.rank + 64, self.max_rank)
        cost = rank * (rank + 3 * self.draws.n_replicas + 10 * self.landmarks.shape[1] + 50)
        return min(max(int(3e9 / cost), 8), 2 * self.n_rows + 512, 65_536)

    @property
    def centres(self) -> Floats:
        """The points whose kernel functions make up a chain."""
        return self.landmarks[: self.rank]

    @property
    def capped(self) -> bool:
        return self.rank >= self.max_rank

    def learn(self, rows: Rows, largest_y: float, n_threads: int, errors: Floats) -> None:
        """Take the first of `rows`, whose weights are their steps: all, unless many are slow.

        `errors`, shape (n, 2), gets each row's one-step-ahead error and that error's precision.
        """
        for _ in range(self._stops_per_call()):
            taken, stop = self._sweep(rows, largest_y, n_threads, errors)
            if stop == _core.Stop.FINISHED:
                return
            if stop == _core.Stop.NEW_LANDMARK:
                self._add_landmark(rows.X[taken : taken + 1])
            else:
                errors[taken] = self._absorb(rows[taken : taken + 1])
                taken += 1
            rows, errors = rows[taken:], errors[taken:]

    def _stops_per_call(self) -> int:
        return 2 + 10**8 // (self.rank * (4 * self.rank + self.draws.n_replicas) + 10**5)

    def _sweep(
        self, rows: Rows, largest_y: float, n_threads: int, errors: Floats, *tracing: Floats
    ) -> tuple[int, int]:
        """How many rows the core took, and why it stopped."""
        taken, stop, missed = self._bound.sweep(
            self.rank, self.n_rows, self.n_steps, rows.X, rows.y, rows.weights_or_ones(),
            rows.keys, rows.multipliers, largest_y, errors, n_threads, *tracing,
        )  # fmt: skip
        self.n_rows += taken
        self.n_steps += taken
        if self.capped:
            self.missed += missed
        if stop == _core.Stop.DIVERGED:
            raise DivergenceError
        return taken, stop

    def _absorb(self, row: Rows) -> tuple[float, float]:
        raise NotImplementedError("Only a preconditioned sweep stops for high leverage.")

    @cached_property
    def _bound(self) -> _core.Sieve:
        return self._bind((
            self.kernel._evaluator(self.landmarks.shape[1]), self.draws.multipliers,
            self.landmarks, self.factor, self.main, self.totals,
            self.max_rank, self.tolerance, PRECISION, self.head, self.tail,
        ))  # fmt: skip

    def _bind(self, shared: "_core._SieveParts") -> _core.Sieve:
        return _core.PlainSieve(shared, self.replicas)

    def _make_room(self, rank: int) -> None:
        if rank > len(self.factor):
            capacity = tiles.padded(max(rank, min(int(1.25 * rank) + 16, self.max_rank)))
            # Everything is allocated before anything is replaced, in case memory runs out.
            self._set(**self._enlarged_arrays(capacity))
            self._forget("_bound")

    def _enlarged_arrays(self, capacity: int) -> dict[str, NDArray[Any]]:
        n_tiles, _, width = self.totals.shape
        return {
            "landmarks": tiles.enlarged(self.landmarks, (capacity, self.landmarks.shape[1])),
            "factor": tiles.enlarged(self.factor, (capacity, capacity)),
            "main": tiles.enlarged(self.main, (2, capacity)),
            "replicas": tiles.enlarged(self.replicas, (n_tiles, capacity, width)),
            "totals": tiles.enlarged(self.totals, (n_tiles, capacity, width)),
        }

    def _plain_features(self, x: Floats) -> tuple[Floats, float]:
        """p(x) at one point, and the variance that the basis misses there."""
        cross = self.kernel._matrix(self.centres, x)
        features, explained = _core.project(cross, self.factor, None, 1)
        return features[0], max(self.kernel._diagonal(x)[0] - explained[0], 0.0)

    def _add_landmark(self, x: Floats) -> None:
        k = self.rank
        self._make_room(k + 1)
        features, missed = self._plain_features(x)
        self.landmarks[k], self.factor[k, :k] = x[0], features
        self.factor[k, k] = math.sqrt(missed + JITTER * (missed + features @ features))
        if self.prior_scale:
            # The new weight has had its prior draw all along, in every iterate of the total.
            draw = self.prior_scale * self.draws.normals(Purpose.PRIOR, range(k, k + 1))
            draw = tiles.to_tiles(draw, self.totals.shape[2])[:, 0]
            summed = self.head + self.n_steps - self.n_steps % _core.AVERAGE_STRIDE
            self.replicas[:, k], self.totals[:, k] = draw, summed * draw
        self.rank += 1

    @property
    def _recent(self) -> float:
        """The current iterate's weight in the average."""
        return self.n_steps % _core.AVERAGE_STRIDE + self.tail

    @property
    def _count(self) -> float:
        return self.head + self.n_steps + self.tail

    def _average(self, total: Floats, iterate: NDArray[Any]) -> Floats:
        return (total + np.multiply(self._recent, iterate, dtype=float)) / self._count

    def query(self, probe: Probe | Effect, replicas: bool, n_threads: int) -> tuple[Floats, Floats]:
        """The estimate, shape (n,), and the replicas' deviations from it if they are wanted."""
        used = slice(self.rank)
        features, explained = self._project(probe, n_threads)
        main = self._average(self.main[1, used], self.main[0, used])
        estimate = np.einsum("ik,k->i", features, main)
        if not replicas:
            return estimate, np.empty((len(estimate), 0))
        chains = self._averaged_replicas(main)
        deviations = _core.combine(features, chains, n_threads)[:, : self.draws.n_replicas]
        # Without a prior, the weights so far tell how large those beyond the cap would be.
        scale = self.prior_scale or self.capped * math.hypot(*main) / math.sqrt(max(self.rank, 1))
        if scale:
            if isinstance(probe, Effect) and len(probe.features) > 1:
                # It misses about as much as the curve's value at the same point does.
                probe = Value(self.kernel, probe.X)
                explained = self._project(probe, n_threads)[1]
            deviations += self._missed_part(probe, explained, scale, n_threads)
        return estimate, deviations

    def _missed_part(
        self, probe: Probe | Effect, explained: Floats, scale: float | Floats, n_threads: int
    ) -> Floats:
        """Each replica's draw of what the basis misses, if weights are of about that `scale`."""
        missed = scale * np.sqrt(np.maximum(probe.prior() - explained, 0))
        if self._waves is None or self._waves.rank != self.rank:
            self._waves = Waves(self.landmarks, self.rank, self.draws)
        return self._waves(probe.X, missed, n_threads)

    def _averaged_replicas(self, main: Floats) -> Floats:
        return self._average(self.totals[:, : self.rank], self.replicas[:, : self.rank])

    def _project(self, probe: Probe | Effect, n_threads: int) -> tuple[Floats, Floats]:
        cross = probe.cross(self.centres, n_threads)
        return _core.project(cross.T, self.factor, self.whitener, n_threads)

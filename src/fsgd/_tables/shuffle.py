"""A uniformly random order for more rows than memory holds."""

import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

RUN_BYTES = 32 << 20

Rows = NDArray[Any]


def shuffled(batches: Iterable[Rows], rng: np.random.Generator) -> Iterator[Rows]:
    """All the rows in random order, which does not depend on how they were batched.

    Rows are cut into runs of `RUN_BYTES`, and each run is shuffled into a temporary file. Sending
    every row to a random bucket and shuffling each bucket would give a uniform order. As a run is
    already in random order, its share of a bucket can just be its next rows, a binomial number.
    """
    runs = _runs(batches)
    run = next(runs, None)
    if run is None:
        return
    if len(run) < _run_rows(run):
        rng.shuffle(run)
        yield run
        return
    dtype, runs = run.dtype, chain([run], runs)
    # One thread shuffles, a step behind the reading and a step ahead of the caller. Its tasks
    # run in turn, so the order still depends on `rng` alone.
    with tempfile.TemporaryFile() as file, ThreadPoolExecutor(1) as thread:
        sizes, spilling = [], None
        for run in runs:
            if spilling:
                spilling.result()
            spilling = thread.submit(_spill, run, file, rng)
            sizes.append(len(run))
        assert spilling is not None
        spilling.result()
        buckets = _buckets(file, dtype, sizes, rng)
        coming = thread.submit(next, buckets)
        for _ in sizes[1:]:
            bucket, coming = coming.result(), thread.submit(next, buckets)
            yield bucket
        yield coming.result()


def _run_rows(rows: Rows) -> int:
    return max(RUN_BYTES // rows.itemsize, 1)


def _runs(batches: Iterable[Rows]) -> Iterator[Rows]:
    run, filled = None, 0
    for batch in batches:
        while len(batch):
            if run is None:
                run, filled = np.empty(_run_rows(batch), batch.dtype), 0
            part, batch = batch[: len(run) - filled], batch[len(run) - filled :]
            run[filled : filled + len(part)] = part
            filled += len(part)
            if filled == len(run):
                yield run
                run = None
    if run is not None:
        yield run[:filled]


def _spill(rows: Rows, file: IO[bytes], rng: np.random.Generator) -> None:
    rng.shuffle(rows)
    try:
        file.write(rows.view(np.uint8).data)
        file.flush()
    except OSError as error:
        raise OSError(
            f"The rows could not be shuffled in {tempfile.gettempdir()}: {error.strerror}. "
            "Set TMPDIR to a folder with more room, or use --in-order."
        ) from error


def _buckets(
    file: Any, dtype: np.dtype, sizes: list[int], rng: np.random.Generator
) -> Iterator[Rows]:
    """As many buckets as there are runs, each shuffled."""
    ends = np.cumsum(sizes)
    starts = ends - sizes
    for n_left in range(len(sizes), 0, -1):
        counts = rng.binomial(ends - starts, 1 / n_left)
        rows = np.empty(counts.sum(), dtype)
        for start, part in zip(starts, np.split(rows, np.cumsum(counts)[:-1]), strict=True):
            file.seek(start * dtype.itemsize)
            file.readinto(part.view(np.uint8).data)
        starts += counts
        rng.shuffle(rows)
        yield rows

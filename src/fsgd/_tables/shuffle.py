"""A uniformly random order for more rows than memory holds."""

import tempfile
from collections.abc import Iterable, Iterator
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
    with tempfile.TemporaryFile() as file:
        sizes = []
        for run in runs:
            rng.shuffle(run)
            _spill(run, file)
            sizes.append(len(run))
        ends = np.cumsum(sizes)
        starts = ends - sizes
        for n_buckets in range(len(sizes), 0, -1):
            counts = rng.binomial(ends - starts, 1 / n_buckets)
            bucket = _gathered(file, dtype, starts, counts)
            rng.shuffle(bucket)
            yield bucket
            starts += counts


def _run_rows(rows: Rows) -> int:
    return max(RUN_BYTES // rows.itemsize, 1)


def _runs(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Views of one buffer, each valid until the next is asked for."""
    buffer, filled = None, 0
    for batch in batches:
        if buffer is None:
            buffer = np.empty(_run_rows(batch), batch.dtype)
        while len(batch):
            part, batch = batch[: len(buffer) - filled], batch[len(buffer) - filled :]
            buffer[filled : filled + len(part)] = part
            filled += len(part)
            if filled == len(buffer):
                yield buffer
                filled = 0
    if buffer is not None and filled:
        yield buffer[:filled]


def _spill(rows: Rows, file: IO[bytes]) -> None:
    try:
        file.write(rows.view(np.uint8).data)
        file.flush()
    except OSError as error:
        raise OSError(
            f"The rows could not be shuffled in {tempfile.gettempdir()}: {error.strerror}. "
            "Set TMPDIR to a folder with more room, or use --in-order."
        ) from error


def _gathered(file: Any, dtype: np.dtype, starts: Rows, counts: Rows) -> Rows:
    rows = np.empty(counts.sum(), dtype)
    for start, part in zip(starts, np.split(rows, np.cumsum(counts)[:-1]), strict=True):
        file.seek(start * dtype.itemsize)
        file.readinto(part.view(np.uint8).data)
    return rows

import errno
import io
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from fsgd._tables import shuffle, shuffled


def order(n, n_batches=1, seed=0):
    batches = np.array_split(np.arange(n), n_batches)
    return np.concatenate(list(shuffled(batches, np.random.default_rng(seed))))


@pytest.mark.parametrize("n", [1, 99, 100, 101, 1000, 1234])
def test_every_row_comes_once_however_it_was_batched(monkeypatch, n):
    monkeypatch.setattr(shuffle, "RUN_BYTES", 800)
    assert np.array_equal(np.sort(order(n)), np.arange(n))
    assert np.array_equal(order(n), order(n, n_batches=7))


def test_no_rows():
    assert list(shuffled([], np.random.default_rng(0))) == []


def test_a_full_disk_names_the_way_out(monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(shuffle, "RUN_BYTES", 800)
    monkeypatch.setattr("tempfile.TemporaryFile", Full)
    with pytest.raises(OSError, match=r"No space left.*TMPDIR.*--in-order"):
        order(100)


def test_all_orders_are_equally_likely(monkeypatch):
    monkeypatch.setattr(shuffle, "RUN_BYTES", 24)  # runs of three rows and one
    orders = [order(4, seed=seed) for seed in range(1200)]
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 0.001


def test_memory_is_a_few_runs_and_the_first_rows_are_a_fair_sample(monkeypatch):
    monkeypatch.setattr(shuffle, "RUN_BYTES", 1 << 17)
    n = 1_000_000  # 61 runs
    batches = (np.arange(start, start + 1000) for start in range(0, n, 1000))
    tracemalloc.start()
    heads = [rows[:500].copy() for rows in shuffled(batches, np.random.default_rng(0))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * shuffle.RUN_BYTES
    assert stats.kstest(heads[0] / n, "uniform").pvalue > 0.001

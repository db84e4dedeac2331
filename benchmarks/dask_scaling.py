"""Time `fsgd.dask.fit` on two one-thread worker processes against one.

    python benchmarks/dask_scaling.py [--rows 20000000] [--partitions 40] [--repeats 3]

The rows are made on the workers and kept there before the clock starts. A time covers the whole
call: both passes, and the tuning between them. The best of the repeats is kept.
"""

import argparse
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import fsgd
import fsgd.dask


def truth(x):
    return np.sin(1.5 * np.pi * x)


def measure(n_workers, n_rows, n_partitions, repeats):
    """The least seconds, and the band from the last fit."""
    with (
        LocalCluster(
            n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        rng, chunks = da.random.default_rng(0), -(-n_rows // n_partitions)
        x = rng.random(n_rows, chunks=chunks)
        x, y = client.persist([x, truth(x) + rng.normal(0, 0.2**0.5, n_rows, chunks=chunks)])
        wait([x, y])
        client.run(lambda: fsgd.dask.__name__)  # so that the workers' imports are not timed
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            model = fsgd.dask.fit(fsgd.StreamRegressor(seed=0, n_threads=1), x, y)
            times.append(time.perf_counter() - start)
    return min(times), model.confidence_band()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--partitions", type=int, default=40)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    times = {}
    for n_workers in (1, 2):
        times[n_workers], band = measure(n_workers, args.rows, args.partitions, args.repeats)
        rmse = np.sqrt(np.mean((band.estimate - truth(band.x)) ** 2))
        print(
            f"{n_workers} worker(s)   {times[n_workers]:.2f} s, "
            f"{args.rows / times[n_workers]:,.0f} rows/s, RMSE {rmse:.5f}, "
            f"mean se {band.se.mean():.5f}"
        )
    print(f"speed-up      {times[1] / times[2]:.2f}")


if __name__ == "__main__":
    main()

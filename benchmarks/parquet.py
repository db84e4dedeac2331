"""Time `fsgd fit` on a Parquet file against the same rows fitted from memory.

    python benchmarks/parquet.py [--rows 10000000] [--repeats 3]

The rows are sorted by x. The command is timed as a whole process, from start-up to its last line.
The library is timed after its imports, with the rows already in arrays. Runs alternate, and the
best of each is kept.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fsgd

# Reports the child's own peak: the figure from `wait4` would include this process's, by the fork.
_COMMAND = """
import re, sys
from pathlib import Path
from fsgd._cli import main
status = main()
if (file := Path("/proc/self/status")).exists():
    print(int(re.search(r"VmHWM:\\s*(\\d+)", file.read_text())[1]) // 1024, "MiB", file=sys.stderr)
sys.exit(status)
"""


def truth(x):
    return np.sin(1.5 * np.pi * x)


def quality(x, estimate, se):
    return f"RMSE {np.sqrt(np.mean((estimate - truth(x)) ** 2)):.5f}, mean se {se.mean():.5f}"


def run_library(x, y):
    start = time.perf_counter()
    band = fsgd.StreamRegressor(seed=0).fit(x, y).confidence_band()
    return time.perf_counter() - start, quality(band.x, band.estimate, band.se)


def run_command(path):
    arguments = ["fit", path, "--x", "x", "--y", "y", "--quiet"]
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *arguments], capture_output=True, text=True, check=True
    )
    seconds = time.perf_counter() - start
    curve = np.loadtxt(done.stdout.splitlines(), delimiter=",", skiprows=1, usecols=(0, 1, 2))
    return seconds, f"{quality(*curve.T)}, peak memory {done.stderr.strip() or 'not measured'}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    rng = np.random.default_rng(0)
    x = np.sort(rng.random(args.rows))
    y = truth(x) + rng.normal(0, 0.2**0.5, args.rows)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "rows.parquet"))
        pq.write_table(pa.table({"x": x, "y": y}), path)
        runs = [(run_library(x, y), run_command(path)) for _ in range(args.repeats)]
    library, command = map(min, zip(*runs, strict=True))
    print(f"from memory   {library[0]:.2f} s, {library[1]}")
    print(f"fsgd fit      {command[0]:.2f} s, {command[1]}")
    print(f"ratio         {command[0] / library[0]:.2f}")


if __name__ == "__main__":
    main()

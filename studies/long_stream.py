"""Time, memory, rank and error of the default StreamRegressor along one long stream of `c3`.

Run it as `python -m studies.long_stream`. It prints a Markdown table. Needs Linux or macOS.
"""

import argparse
import resource
import sys
import time

import numpy as np

import fsgd
from studies.cases import CASES
from studies.scoring import print_row, score_model

CHUNK = 100_000


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak / 1e3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000_000)
    case, rng, model = CASES["c3"], np.random.default_rng(0), fsgd.StreamRegressor(seed=0)
    seconds, due, n_rows = 0.0, CHUNK, parser.parse_args().rows
    print_row("Rows", "Seconds", "Peak MB", "Rank", "RMSE", "Point", "Band holds", header=True)
    while model.n_samples_seen_ < n_rows:
        chunk, start = case.sample(CHUNK, rng), time.perf_counter()
        model.partial_fit(*chunk)
        seconds += time.perf_counter() - start
        if model.n_samples_seen_ == due:
            scores = score_model(model, case.grid, case.truth(case.grid))
            costs = f"{seconds:.1f}", f"{peak_megabytes():.0f}", model.rank_
            errors = f"{scores['rmse']:.2g}", f"{scores['point']:.2f}"
            print_row(f"{due:,}", *costs, *errors, "yes" if scores["band"] else "no")
            due *= 10


if __name__ == "__main__":
    main()

"""Coverage and accuracy of the default StreamRegressor, beside mgcv on the same data.

Run it as `python -m studies.coverage`. It prints a Markdown table.
"""

import argparse
import json
from pathlib import Path

import fsgd
from studies import mgcv
from studies.cases import CASES, CURVES
from studies.scoring import generator, means, print_row, recorded_warnings, score, score_model

RUNS = {300: 200, 3000: 200, 100_000: 40, 1_000_000: 20}
DEFAULT_CASES = {
    300: CURVES,
    3000: list(CASES),
    100_000: [*CURVES, "franke", "friedman"],
    1_000_000: ["c1", "c3"],
}
CACHE = Path(__file__).with_name("mgcv_scores.json")  # mgcv is slow, and does not change


def sample(name, n, run):
    return CASES[name].sample(n, generator(name, n, run))


def ours(name, n, runs, n_threads):
    case, scores = CASES[name], []
    for run in range(runs):
        model = fsgd.StreamRegressor(seed=run, additive=name == "gu-wahba", n_threads=n_threads)
        with recorded_warnings() as caught:
            model.partial_fit(*sample(name, n, run))
        scores.append(score_model(model, case.grid, case.truth(case.grid)))
        scores[-1] |= {"warned": bool(caught), "rank": model.rank_}
    return means(scores)


def theirs(name, n, runs):
    case, key = CASES[name], f"{name} {n} {runs}"
    cache = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    comparable = n in (3000, 100_000) and name in (*CURVES, "gu-wahba")
    if key not in cache and comparable and mgcv.available():
        fits = mgcv.fit([sample(name, n, run) for run in range(runs)], case.grid)
        truth = case.truth(case.grid)
        cache[key] = means([score(truth, f, 1.96 * se, critical * se) for f, se, critical in fits])
        CACHE.write_text(json.dumps(cache, indent=1))
    return cache.get(key)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=list(RUNS))
    parser.add_argument("--cases", nargs="+", choices=CASES)
    parser.add_argument("--runs", type=int, help="by default, fewer as the rows grow")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    print_row(
        "Case", "Rows", "Runs", "Point", "Band", "RMSE", "Width", "Rank", "Warned",
        "mgcv point", "mgcv band", "RMSE ratio", "Width ratio", header=True,
    )  # fmt: skip
    for n in options.rows:
        for name in options.cases or DEFAULT_CASES.get(n, CURVES):
            runs = options.runs or RUNS.get(n, 40) // (1 if name in CURVES else 4)
            a, b = ours(name, n, runs, options.threads), theirs(name, n, runs)
            beside = [""] * 4
            if b:
                beside = [f"{b['point']:.3f}", f"{b['band']:.2f}"]
                beside += [f"{a[measure] / b[measure]:.2f}" for measure in ("rmse", "width")]
            print_row(
                f"`{name}`", f"{n:,}", runs, f"{a['point']:.3f}", f"{a['band']:.2f}",
                f"{a['rmse']:.3g}", f"{a['width']:.3g}", f"{a['rank']:.0f}", f"{a['warned']:.2f}",
                *beside,
            )  # fmt: skip


if __name__ == "__main__":
    main()

"""Coverage and accuracy of rates, counts and quantiles, on the link's scale.

Run it as `python -m studies.losses TABLE`. It prints Markdown.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

import fsgd
from studies.cases import CASES
from studies.real import flight_rows, flights
from studies.scoring import generator, means, print_row, recorded_warnings, score
from studies.several import codes

GRID = np.linspace(0, 1, 101)
f1, f2, f3 = (CASES[name].truth for name in ("c1", "c2", "c3"))


class Loss(NamedTuple):
    options: dict
    truth: Callable  # on the link's scale
    draw: Callable  # y, from x, the truth there and a generator

    def sample(self, n, rng):
        x = rng.random(n)
        return x, self.draw(x, self.truth(x), rng)


def _events(x, eta, rng):
    return rng.random(len(x)) < special.expit(eta)


def _skewed(x, eta, rng):
    return eta + (0.2 + 0.5 * x) * (rng.exponential(size=len(x)) - np.log(20))


BINOMIAL, POISSON = {"family": "binomial"}, {"family": "poisson"}
LOSSES = {
    "clicks": Loss(BINOMIAL, lambda x: f3(x) - 1, _events),
    "rare": Loss(BINOMIAL, lambda x: f1(x) - 5, _events),
    "counts": Loss(POISSON, f2, lambda x, eta, rng: rng.poisson(np.exp(eta))),
    "spread": Loss(
        POISSON,
        lambda x: 1 + f1(x),
        lambda x, eta, rng: rng.negative_binomial(2, 2 / (2 + np.exp(eta))),
    ),
    "amounts": Loss({"family": "gamma"}, f3, lambda x, eta, rng: rng.gamma(1.5, np.exp(eta) / 1.5)),
    "median": Loss(
        {"quantile": 0.5}, f3, lambda x, eta, rng: eta + 0.3 * rng.standard_t(2, len(x))
    ),
    "p95": Loss({"quantile": 0.95}, lambda x: f1(x) + (0.2 + 0.5 * x) * np.log(20), _skewed),
}


def scored(model, grid, truth):
    interval, band = (
        ask(grid, scale="link") for ask in (model.confidence_interval, model.confidence_band)
    )
    return score(truth, band.estimate, interval.upper - band.estimate, band.upper - band.estimate)


def print_scores(*labels, scores):
    mean = means(scores)
    print_row(*labels, f"{mean['point']:.3f}", f"{mean['band']:.2f}", f"{mean['rmse']:.3g}")


def curves(options):
    print_row("Case", "Rows", "Point", "Band", "RMSE", header=True)
    for name in options.cases or LOSSES:
        for n in options.rows or [3000, 100_000]:
            case, scores = LOSSES[name], []
            for run in range(options.runs):
                model = fsgd.StreamRegressor(engine=options.engine, seed=run, **case.options)
                with recorded_warnings():
                    for first in range(0, n, 10**6):
                        rng = generator(name, n + first, run)
                        learn = model.fit if n <= 10**6 else model.partial_fit
                        learn(*case.sample(min(n - first, 10**6), rng))
                    scores.append(scored(model, GRID, case.truth(GRID)))
            print_scores(f"`{name}`", f"{n:,}", scores=scores)


def terms(options):
    """The case as one term, beside 0.5 sin(2 pi z). It is scored along x, where z is 0.5."""
    print_row("Case", "Rows", "Point", "Band", "RMSE", header=True)
    grid = np.column_stack([GRID, np.full(len(GRID), 0.5)])
    for name in options.cases or LOSSES:
        for n in options.rows or [3000, 100_000]:
            case, scores = LOSSES[name], []
            for run in range(options.runs):
                rng = generator(name, n, run)
                x, z = (X := rng.random((n, 2))).T
                y = case.draw(x, case.truth(x) + 0.5 * np.sin(2 * np.pi * z), rng)
                model = fsgd.StreamRegressor(
                    engine=options.engine, additive=True, seed=run, **case.options
                )
                with recorded_warnings():
                    scores.append(scored(model.fit(X, y), grid, case.truth(GRID)))
            print_scores(f"`{name}`", f"{n:,}", scores=scores)


def delays(options):
    print_row("Of flights", "Rows", "Point", "Band", "RMSE", header=True)
    case = flights()
    late = special.logit(case.truth(case.grid, lambda y: np.mean(y > 15)))
    p90 = case.truth(case.grid, lambda y: np.quantile(y, 0.9, method="inverted_cdf"))
    for label, truth, loss in (("late", late, BINOMIAL), ("0.9 quantile", p90, {"quantile": 0.9})):
        for n in options.rows or [100_000]:
            scores = []
            for run in range(options.runs):
                x, y = case.sample(n, generator("flights", n, run))
                model = fsgd.StreamRegressor(seed=run, **loss).fit(x, y if truth is p90 else y > 15)
                scores.append(scored(model, case.grid, truth))
            print_scores(label, f"{n:,}", scores=scores)


def airports(options):
    """The same by airport too, wherever the table has 300 rows."""
    print_row("Of flights", "Rows", "Point", "Band", "RMSE", header=True)
    table = flight_rows()
    X, y = (
        np.column_stack([table["quarter"], codes(table["origin"])]),
        table["arr_delay"].to_numpy(),
    )
    points, which, counts = np.unique(X, axis=0, return_inverse=True, return_counts=True)
    delays = [y[which.ravel() == k] for k in np.flatnonzero(counts >= 300)]
    late = special.logit([np.mean(each > 15) for each in delays])
    p90 = np.array([np.quantile(each, 0.9, method="inverted_cdf") for each in delays])
    for label, truth, loss in (("late", late, BINOMIAL), ("0.9 quantile", p90, {"quantile": 0.9})):
        for n in options.rows or [300_000]:
            scores = []
            for run in range(options.runs):
                rows = generator("airports", n, run).integers(len(y), size=n)
                model = fsgd.StreamRegressor(seed=run, categorical=[1], **loss)
                model.fit(X[rows], y[rows] if truth is p90 else y[rows] > 15)
                scores.append(scored(model, points[counts >= 300], truth))
            print_scores(label, f"{n:,}", scores=scores)


def main():
    tables = {table.__name__: table for table in (curves, terms, delays, airports)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--engine", default="auto")
    parser.add_argument("--rows", type=int, nargs="+")
    parser.add_argument("--cases", nargs="+", choices=LOSSES)
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    tables[options.table](options)


if __name__ == "__main__":
    main()

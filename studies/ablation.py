"""What each tuning constant and safeguard earns: the same data are fitted with it and without.

Run it as `python -m studies.ablation ENGINE`. It prints Markdown, a line for each. Coverage is the
change in points of a percent, and error and width are ratios. Each is given as the mean over the
cases, and then at the case where it is worst.
"""

import argparse
import math
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np

import fsgd
from studies.cases import CASES, CURVES, Case, normal, uniform
from studies.curves import case_of
from studies.losses import GRID, LOSSES, Loss
from studies.real import REAL
from studies.scoring import generator, means, print_row, recorded_warnings, score_model
from studies.several import several_case, simulated

NEVER = math.inf


def _second(self, value, *others):
    return value


def _ramp(x):
    return np.maximum(x - 0.4, 0)


def _chance(x):
    return 0.005 * (1.05 + np.sin(6 * x))


def _wet(x, rng):
    """Rain over its mean, less 1. Most days are dry."""
    return (rng.random(len(x)) < 0.05) * rng.exponential(20, len(x)) - 1


AWKWARD = {
    "step": Case(lambda x: x + (x > 0.505), normal(0.3)),
    "showers": replace(CASES["c3"], noise=lambda x, rng: CASES["c3"].truth(x) * _wet(x, rng)),
    "outliers": replace(CASES["c1"], noise=lambda x, rng: 0.1 * rng.standard_t(2.1, len(x))),
    "drought": Case(_ramp, lambda x, rng: _ramp(x) * _wet(x, rng)),
    "events": Case(_chance, lambda x, rng: (rng.random(len(x)) < _chance(x)) - _chance(x)),
    "cycles": Case(lambda x: np.sin(3217 * x), normal(0.5)),
    "noisy hour": Case(
        lambda x: np.sin(x / 4),
        normal(lambda x: 1 + 3 * (x % 12 == 7)),
        lambda n, rng: rng.integers(48, size=n).astype(float),
        np.arange(48.0),
    ),
    "long-tailed x": Case(
        np.log, normal(0.3), lambda n, rng: rng.lognormal(0, 1.5, n), np.geomspace(0.1, 20, 101)
    ),
}


def _with_a_rare_level(n, rng):
    return np.column_stack([rng.random(n), np.append([30] * 5, rng.integers(30, size=n - 5))])


def _glitch(X, rng):
    return rng.normal(0, 0.02, len(X)) + 3 * (np.arange(len(X)) == 99)


AWKWARD_SUMS = {
    "rare level": simulated(
        lambda X: np.sin(5 * X[:, 0]) + (X[:, 1] == 30), _with_a_rare_level, normal(0.3), "",
        categorical=[1],
    ),
    "fine cycles": simulated(
        lambda X: np.sin(300 * X[:, 0]) + X[:, 1], uniform(2), normal(1.0), "", additive=True
    ),
    "glitch": simulated(
        lambda X: np.sin(5 * X[:, 0]) + X[:, 1], uniform(2), _glitch, "", additive=True
    ),
}  # fmt: skip

# For each name under `fsgd`, what stands in its place.
WITHOUT = {
    "cells": {
        "_engines.cells.replicas.BIAS": 0.0,
        "_engines.cells.replicas._SMOOTH_SHARE": 0.0,
        "_engines.cells.replicas._POSSIBLE_SHARE": 0.0,
        "_engines.cells.replicas._BENT": 0,
        "_engines.cells.replicas._ROUGH_SHARE": 1.0,
        "_engines.cells.replicas.SCATTER": (0.0, 0.0, 0.0),
        "_engines.cells.replicas._DETAIL_SCATTER": 0.0,
        "_engines.cells.fit._HIDDEN_SHARE": 0.0,
        "_engines.cells.fit._EDGE_ALLOWANCE": 0.0,
        "_engines.cells.fit._ODDEST": NEVER,
        "_engines.cells.fit.Fit._doubts": lambda self, bins: 0 * bins.y,
        "_engines.cells.smoother._MOST_ROUNDS": 0,
        "_engines.cells.smoother._MARGIN": 0.0,
        "_engines.cells.search._TASTE": 0.0,
        "_engines.cells.search._LEAST_FREEDOM": (0.0, 0.0),
        "_engines.cells.search._PLAIN_TREND": NEVER,
        "_engines.cells.search._ROUGH_PRICE": 0.0,
        "_tuning.warps.EDGE_PRICE": 0.0,
        "_tuning.warps.INNER_PRICE": 1.5,
        "_engines.cells.search._for_long_tails": lambda *_: None,
        "_engines.cells.search.Search.with_warps": _second,
        "_engines.cells.search.Search.with_rough": _second,
        "_engines.cells.search.Search.with_own": _second,
        "_engines.cells.tuning._HIDDEN": NEVER,
        "_engines.cells.tuning._ODD": NEVER,
        "_engines.cells.tuning._discounts": lambda *_: 1.0,
        "_engines.cells.tuning._bends": lambda *_: False,
        "_engines.cells.tuning._BINS_PER_FREEDOM": 2,
        "_engines.cells.noise._PRICE": 0.0,
    },
    "losses": {
        "_engines.cells.readings._PADDED": 0.02,
        "_engines.cells.readings._SETTLED": 1.0,
        "_engines.cells.quantiles._TAIL_ROWS": 100,
        "_engines.cells.search._FEW_EVENTS": 0.0,
        "_engines.joint.guess._PADDING": 0.02,
        "_engines.joint.guess._LEAST_WINDOW": 0,
        "_engines.joint.guess.QuantileGuess._refine_sparsity": lambda self: None,
        "_engines.joint.working._MOST_TUNINGS": 1,
    },
    "joint": {
        "_engines.joint.fit._BIAS": 0.0,
        "_engines.joint.fit._SMOOTH_SHARE": 0.0,
        "_engines.joint.fit._SCATTER": 0.0,
        "_engines.joint.fit._DETAIL_SCATTER": 0.0,
        "_engines.joint.fit._DOUBT": NEVER,
        "_engines.joint.search._TASTE": 0.0,
        "_engines.joint.search._ROUGH_TASTE": 0.0,
        "_engines.joint.search._THRIFT": 0.0,
        "_engines.joint.search._RATE_SD": 30.0,
        "_engines.joint.search._HANDFUL": 0,
        "_engines.joint.search._LEAPING_SIZE": NEVER,
        "_engines.joint.tuning._STRETCHES": (0.0,),
        "_engines.joint.tuning._WORTH_A_ROUND": 1.0,
        "_engines.joint.tuning._TOLERANCES": (0.5, 0.5),
        "_engines.joint.growth._FEW_TIES": 0,
        "_engines.joint.growth._FAINT": NEVER,
        "_engines.joint.misfit._SURE": 1e3,
        "_engines.joint.misfit._ONE_ROW": NEVER,
        "_engines.joint.pattern._SLIGHT": 1e3,
    },
    "sgd": {
        "_engines.sgd.whitened._BIAS_ALLOWANCE": 0.0,
        "_engines.sgd.whitened._SMALL_PILOT": 0,
        "_tuning.start._FEW_ROWS": 1e9,
        "_tuning.tune._LEAST_FREEDOM": 0.0,
        "_tuning.tune._TASTE": 0.0,
        "_tuning.noise._PRICE": 0.0,
        "_tuning.noise._DOUBT": 0.0,
        "_tuning.warps.EDGE_PRICE": 0.0,
        "_tuning.warps.INNER_PRICE": 1.5,
        "_tuning.search_one._Search.with_warps": _second,
        "_tuning.search_many._kept_alive": lambda form, sample: form,
        "_tuning.search_many._with_main_effects": lambda *_: None,
    },
}


def _curve(name, n, **options):
    case = AWKWARD.get(name) or case_of(name)
    return name, n, case.sample, case.grid, case.truth(case.grid), options


def _several(name, n, **options):
    case = AWKWARD_SUMS.get(name) or several_case(name)
    return name, n, case.sample, case.grid, case.truth, case.options | options


def _slow_spells(x, eta, rng):
    """The share of slow rows grows along x, so y changes in shape. `eta` is its 0.9 quantile."""
    share = 0.02 + 0.3 * x
    tail = np.where(share > 0.1, 1 + 10 * (1 - 0.1 / share), 0.9 / (1 - share))
    slow, place = rng.random(len(x)) < share, rng.random(len(x))
    return eta - tail + np.where(slow, 1 + 10 * place, place)


ALL_LOSSES = LOSSES | {
    "spells": Loss({"quantile": 0.9}, CASES["c1"].truth, _slow_spells),
    "busy": LOSSES["counts"]._replace(truth=lambda x: 3 * CASES["c3"].truth(x)),
}


def _loss(name, n, width):
    """Any further feature is idle."""
    case, grid = ALL_LOSSES[name], np.column_stack([GRID, GRID[::-1]])[:, :width]

    def sample(n, rng):
        x, y = case.sample(n, rng)
        return np.column_stack([x, rng.random(n)])[:, :width], y

    options = case.options | {"additive": width > 1}
    return f"{name} of {width}", n, sample, grid, case.truth(GRID), options


@cache
def settings(engine):
    if engine == "cells":
        made = [_curve(name, n) for name in [*CURVES, *AWKWARD] for n in (300, 10_000)]
        few = [_curve(name, 500) for name in ("sunspots", "demand", "nile")]
        return made + [_curve(name, n) for name in REAL for n in (3000, 100_000)] + few
    if engine == "losses":
        sizes = (3000, 1), (1000, 2)
        usual = [_loss(name, n, width) for name in ALL_LOSSES for n, width in sizes]
        return [*usual, _loss("spells", 20_000, 2), _loss("median", 25, 2), _loss("rare", 300, 1)]
    if engine == "joint":
        small = [_several(name, n) for name in ("franke", "gu-wahba") for n in (30, 300, 3000)]
        names = "trio", "airports", "terrain", "calendar", "mixed"
        large = [_several(name, 30_000) for name in names] + [_several("trio", 300_000)]
        return small + large + [_several(name, 3000) for name in ("gems", *AWKWARD_SUMS)]
    names = "c1", "hetero", "faint", "edge", "root", "peak", "events", "flights", "diamonds"
    curves = [_curve(name, n, engine="sgd") for name in names for n in (100, 3000)]
    friedman = CASES["friedman"]
    joint = "gu-wahba", 300, *_several("gu-wahba", 300)[2:5], {"engine": "sgd"}
    wide = "friedman", 300, friedman.sample, friedman.grid, friedman.truth(friedman.grid), {}
    return [*curves, _several("gu-wahba", 300, engine="sgd"), joint, wide]


def scores(engine, n_runs):
    """Point, band, RMSE and width, each with an entry for every setting."""
    table = []
    for name, n, sample, grid, truth, options in settings(engine):
        runs = []
        for run in range(n_runs):
            model = fsgd.StreamRegressor(seed=run, n_threads=1, **options)
            with recorded_warnings():
                model.fit(*sample(n, generator(name, n, run)))
                runs.append(score_model(model, grid, truth, scale="link"))
        table.append(list(means(runs).values()))
    return np.transpose(table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", choices=WITHOUT)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--only", nargs="+", help="parts of the names to take")
    options = parser.parse_args()
    labels = [f"{name}, {n:,}" for name, n, *_ in settings(options.engine)]
    usual = scores(options.engine, options.runs)
    print_row("Without", "Point", "Band", "RMSE", "Width", header=True)
    for name, value in WITHOUT[options.engine].items():
        if options.only and not any(part in name for part in options.only):
            continue
        with mock.patch(f"fsgd.{name}", value):
            changed = scores(options.engine, options.runs)
        shifts, ratios = 100 * (changed - usual)[:2], changed[2:] / usual[2:]
        cells = [f"{v.mean():+.1f}; {v.min():+.1f} ({labels[v.argmin()]})" for v in shifts]
        cells += [f"{v.mean():.3f}; {v.max():.2f} ({labels[v.argmax()]})" for v in ratios]
        print_row(f"`{name.removeprefix('_engines.')}`", *cells)


if __name__ == "__main__":
    main()

"""The sieve engine against the exact one."""

import warnings

import numpy as np
import pytest
from reference import assert_close, chains, sample

from fsgd import FSGDWarning, FunctionalSGD, kernels, steps
from studies.cases import CASES

GRID = np.linspace(0, 1, 101)


def fit(X, y, kernel, engine="sieve", **options):
    step = steps.Decaying(1, 0.2)
    return FunctionalSGD(kernel, step, engine=engine, n_replicas=60, seed=0, **options).fit(X, y)


def assert_within_a_twentieth_of_a_standard_error(X, y, kernel, grid, **options):
    exact, sieve = (fit(X, y, kernel, engine, **options) for engine in ("exact", "sieve"))
    expected, actual = exact.confidence_interval(grid), sieve.confidence_interval(grid)
    assert (np.abs(actual.estimate - expected.estimate) / expected.se).max() < 0.05
    assert np.abs(actual.se / expected.se - 1).max() < 0.05
    return sieve


@pytest.mark.parametrize("case", ["c1", "c3", "skew", "quiet"])
@pytest.mark.parametrize(
    "kernel",
    [
        kernels.Matern(1.5, 0.1),
        0.05 * kernels.Matern(1.5, 0.1),
        kernels.Matern(2.5, 1.0),
        kernels.SquaredExponential(0.1),
        0.7 * kernels.Sobolev(2),
        0.7 * kernels.PeriodicSobolev(2),
        0.1 * kernels.Polynomial(3),
    ],
    ids=repr,
)
def test_the_default_tolerance_is_close_to_exact(case, kernel, rng):
    x, y = CASES[case].sample(2000, rng)
    sieve = assert_within_a_twentieth_of_a_standard_error(x, y, kernel, CASES[case].grid)
    assert sieve.rank_ < 300


def test_the_default_tolerance_on_a_surface(rng):
    X, y = CASES["franke"].sample(2000, rng)
    grid = CASES["franke"].grid
    assert_within_a_twentieth_of_a_standard_error(X, y, kernels.Matern(2.5, 0.4), grid)


def test_the_basis_grows_into_a_range_never_seen_before():
    x, y = sample(2000)
    x[1000:] += 3
    grid = np.concatenate([GRID, GRID + 3])
    assert_within_a_twentieth_of_a_standard_error(x, y, kernels.Matern(2.5, 0.2), grid)


def test_the_error_falls_with_the_tolerance():
    (x, y), kernel = sample(1000), kernels.Matern(2.5, 0.2)
    exact = chains(fit(x, y, kernel, "exact"), GRID)
    errors = [
        np.abs(chains(fit(x, y, kernel, tolerance=tolerance), GRID) - exact).max()
        for tolerance in (10, 1e-2, 1e-5, 0)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-8


def test_the_rank_grows_far_slower_than_the_stream():
    x, y = sample(100_000)
    kernel = kernels.Matern(2.5, 0.2)
    assert fit(x, y, kernel).rank_ < 2 * fit(x[:10_000], y[:10_000], kernel).rank_


def test_repeated_points_do_not_grow_the_basis():
    x, y = np.tile([0.1, 0.5, 0.6], 100), sample(300)[1]
    sieve, exact = (fit(x, y, kernels.Matern(), e, tolerance=0) for e in ("sieve", "exact"))
    assert sieve.rank_ == 3
    assert_close(chains(sieve, GRID), chains(exact, GRID), 1e-8)


def test_a_cap_that_costs_accuracy_warns_once_and_widens_the_intervals(rng):
    case, kernel = CASES["c3"], kernels.Matern(1.5, 0.1)
    x, y = case.sample(3000, rng)
    with pytest.warns(FSGDWarning, match="max_rank=8.*Raise max_rank") as caught:
        model = fit(x[:2000], y[:2000], kernel, max_rank=8).partial_fit(x[2000:], y[2000:])
    assert (len(caught), caught[0].filename, model.rank_) == (1, __file__, 8)
    interval, truth = model.confidence_interval(GRID), case.truth(GRID)
    assert np.abs(interval.estimate - truth).max() > 0.4
    assert np.mean((interval.lower <= truth) & (truth <= interval.upper)) > 0.85


def test_a_cap_that_costs_nothing_is_silent():
    (x, y), kernel = sample(2000), kernels.Matern(2.5, 0.3)
    with warnings.catch_warnings(action="error"):
        capped = fit(x, y, kernel, tolerance=0, max_rank=150)
    exact = fit(x, y, kernel, "exact")
    assert capped.rank_ == 150
    ratio = capped.confidence_interval(GRID).se / exact.confidence_interval(GRID).se
    assert np.median(ratio) == pytest.approx(1, abs=0.01)

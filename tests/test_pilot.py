"""FunctionalSGD started from a pilot sample."""

import numpy as np
import pytest
from reference import assert_close, chains, matern, row_loop, sample
from scipy.optimize import minimize_scalar

from fsgd import FunctionalSGD, kernels
from studies.cases import CASES

GRID = np.linspace(0, 1, 21)
PLAIN = matern(1.5, 0.3)


def make(engine, pilot_size=80, **options):
    options = {"n_replicas": 10, "seed": 0, "tolerance": 0} | options
    kernel = kernels.Matern(1.5, 0.3)
    return FunctionalSGD(kernel, lambda i: i**-0.2, engine=engine, pilot_size=pilot_size, **options)


def gaussian_process(x, y):
    """Posterior mean and standard deviation on GRID, with the penalty of highest likelihood."""
    K, cross = PLAIN(x[:, None], x[:, None]), PLAIN(GRID[:, None], x[:, None])

    def covariance(log_penalty):
        return K + np.exp(log_penalty) * np.eye(len(y))

    def cost(log_penalty):
        C = covariance(log_penalty)
        return len(y) * np.log(y @ np.linalg.solve(C, y)) + np.linalg.slogdet(C)[1]

    inverse = np.linalg.inv(covariance(minimize_scalar(cost, bounds=(-10, 5)).x))
    variance = y @ inverse @ y / len(y) * (1 - np.sum(cross @ inverse * cross, axis=1))
    return cross @ inverse @ y, np.sqrt(variance)


@pytest.mark.parametrize("n", [50, 80])
def test_the_pilot_is_a_gaussian_process_fit(n, engine):
    x, y = sample(n)
    mean, sd = gaussian_process(x, y)
    interval = make(engine, n_replicas=3000).fit(x, y).confidence_interval(GRID)
    assert (np.abs(interval.estimate - mean) / sd).max() < 0.1
    assert np.median(interval.se / sd) == pytest.approx(1, abs=0.1)


def test_later_rows_continue_from_the_pilot_which_counts_in_steps_and_average(rng):
    (x, y), W = sample(200), rng.normal(1, 1, (120, 10))
    model = make("exact").fit(x[:80], y[:80])
    steps = np.arange(81, 201) ** -0.2
    expected = 80 * chains(model, GRID)
    for r in range(11):  # each chain has a start of its own

        def start(X, r=r):
            return chains(model, X)[:, r]

        expected[:, r] += 120 * row_loop(PLAIN, x[80:], y[80:], steps, W, GRID, start)[:, r]
    model.partial_fit(x[80:], y[80:], replica_weights=W)
    assert_close(chains(model, GRID), expected / 200)


def test_the_engines_agree():
    x, y = sample(400)
    exact, sieve = (make(e, n_replicas=500).fit(x, y) for e in ("exact", "sieve"))
    assert_close(sieve.predict(GRID), exact.predict(GRID), 1e-6)
    ratio = sieve.confidence_interval(GRID).se / exact.confidence_interval(GRID).se
    assert np.abs(ratio - 1).max() < 0.1


def test_a_pilot_removes_the_bias_of_a_zero_start(engine, rng):
    case, covered = CASES["c1"], {0: [], 300: []}
    for seed in range(12):
        x, y = case.sample(800, rng)
        for pilot_size, shares in covered.items():
            model = FunctionalSGD(
                kernels.Sobolev(2), 0.2, engine=engine, pilot_size=pilot_size, n_replicas=100,
                seed=seed,
            )  # fmt: skip
            interval = model.fit(x, y).confidence_interval(GRID)
            shares.append(np.abs(interval.estimate - case.truth(GRID)) < 1.96 * interval.se)
    assert np.mean(covered[0]) < 0.3
    assert np.mean(covered[300]) > 0.88


@pytest.mark.parametrize("y", [[1.0], [0.0, 0.0, 0.0], [2.0, 2.0, 2.0], [1e150, -1e150], [1e-150]])
@pytest.mark.filterwarnings("ignore:.*far from every row")
def test_a_pilot_of_very_few_rows_is_finite(y, engine):
    interval = make(engine).fit(np.linspace(0, 1, len(y)), y).confidence_interval(GRID)
    assert np.isfinite([interval.lower, interval.upper]).all()


def test_the_pilot_refuses_multipliers_of_ones_own(engine):
    with pytest.raises(ValueError, match="rows of the pilot"):
        make(engine).fit(*sample(5), replica_weights=np.ones((5, 10)))

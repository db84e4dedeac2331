"""The compiled sums and Kalman recursions, against plain NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close

from fsgd import _cell_core, kernels
from fsgd._engines.cells.bins import Axis
from fsgd._engines.cells.prior import Points, Prior, Warp
from fsgd._engines.cells.replicas import knot_normals
from fsgd._engines.cells.sketch import sorted_within
from fsgd._engines.cells.smoother import Smoother
from fsgd._engines.cells.table import Table
from fsgd._numerics.draws import Draws

DESIGNS = {
    "uniform": lambda rng, n: rng.random(n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "ties": lambda rng, n: rng.integers(-20, 20, n).astype(float),
    "timestamps": lambda rng, n: 1.7e9 + 3e7 * rng.random(n),
    "wild": lambda rng, n: np.append(rng.standard_normal(n - 1), 1e300),
}


def table_of(x, y, weights=None, most=64, cuts=()):
    table = Table.empty(most)
    if weights is not None:
        table.widen()
    for part in np.split(np.arange(len(y)), cuts):
        table.add(x[part], y[part], weights=None if weights is None else weights[part])
    return table


@pytest.mark.parametrize("design", ["uniform", "cauchy", "ties", "timestamps"])
@pytest.mark.parametrize("weighted", [False, True])
def test_cells_hold_the_sums_of_their_rows(design, weighted, rng):
    x, y = DESIGNS[design](rng, 3000), 1e6 + rng.exponential(size=3000)
    w = rng.uniform(0.5, 3, 3000) if weighted else np.ones(3000)
    table = table_of(x, y, w if weighted else None)
    bins = Axis(0.0, 1.0).bins(table, 1e6, 1.0)
    assert len(bins.y) == len(np.unique(table.names(x))) <= 64
    for k, name in enumerate(table.names(table.used[:, 0])):
        rows = table.names(x) == name
        weight = w[rows]
        place, mean = (np.average(v[rows], weights=weight) for v in (x, y - 1e6))
        u, v = x[rows] - place, y[rows] - 1e6 - mean
        expected = [
            place,
            mean,
            rows.sum(),
            1,
            weight.sum(),
            *np.dot([u * u, u * v, v * v], weight),
        ]
        expected += [*np.dot([u**0, u, u * u, v, u * v, v * v, v**3, v**4], weight**2)]
        scale = np.array([1, 0, 0, 0, 0, 2, 1, 0, 0, 1, 2, 0, 1, 0, 0, 0])
        slack = 1e-7 * rows.sum() * (np.abs(u).max() + 1e-4) ** scale
        assert (
            np.abs(np.array(bins[:-1])[:, k] - expected) <= slack + 1e-7 * np.abs(expected)
        ).all()


@given(st.sampled_from(list(DESIGNS)), st.integers(2, 800), st.integers(0, 2**32))
def test_cells_depend_on_the_set_of_rows_alone(design, n, seed):
    rng = np.random.default_rng(seed)
    x, y = DESIGNS[design](rng, n), rng.standard_normal(n)
    order, cut = np.argsort(x), rng.integers(1, n)
    merged = table_of(x[order][cut:], y[order][cut:])
    merged.absorb(table_of(x[order][:cut], y[order][:cut]))
    whole, chunked = (
        table_of(x, y),
        table_of(x[::-1], y[::-1], cuts=np.sort(rng.integers(n, size=5))),
    )
    expected = Axis.of(whole).bins(whole, 0.0, 1.0)
    for other in (merged, chunked):
        assert (other.shift, other.count) == (whole.shift, whole.count)
        bins = Axis.of(whole).bins(other, 0.0, 1.0)
        np.testing.assert_array_equal(bins.n_rows, expected.n_rows)
        np.testing.assert_allclose([bins.y, bins.vv], [expected.y, expected.vv], atol=1e-9)


@pytest.mark.parametrize("design", ["uniform", "cauchy", "timestamps", "wild"])
def test_no_cell_takes_much_of_the_rows(design, rng):
    table = table_of(DESIGNS[design](rng, 200_000), np.zeros(200_000), most=2**14)
    assert Axis.of(table).bins(table, 0.0, 1.0).n_rows.max() < 200_000 / 1000


def covariance(prior, a, b):
    length = math.sqrt(2 * prior.order - 1) / prior.smooth_rate
    smooth = kernels.Matern(prior.order - 0.5, length)(
        prior.warp(a)[:, None], prior.warp(b)[:, None]
    )
    return prior.smooth * smooth + prior.rough * np.exp(-prior.rough_rate * np.abs(a[:, None] - b))


def dense_posterior(points, prior, at):
    """The mean and covariance at `at`, under a flat prior on the level."""
    V = covariance(prior, points.place, points.place)
    inverse = np.linalg.inv(V + np.diag(points.variance + prior.own * points.tied))
    across, pull = covariance(prior, at, points.place), inverse.sum(axis=0)
    level, left = pull @ points.y / pull.sum(), 1 - across @ pull
    spread = covariance(prior, at, at) - across @ inverse @ across.T
    return level + across @ inverse @ (points.y - level), spread + np.outer(left, left) / pull.sum()


@pytest.fixture(params=[2, 3, 4])
def problem(request, rng):
    place = np.sort(rng.random(60))
    y = 3 + np.sin(6 * place) + rng.normal(0, 0.2, 60)
    points = Points(place, y, rng.uniform(0.01, 0.1, 60), rng.random(60))
    return points, Prior(request.param, 0.8, 7.0, 0.05, 12.0, 0.02, Warp.about(0.2, 0.3, 0, 1))


def test_the_likelihood_is_the_dense_one(problem):
    points, prior = problem
    V = covariance(prior, points.place, points.place)
    V += np.diag(points.variance + prior.own * points.tied)
    inverse = np.linalg.inv(V)
    squares = points.y @ inverse @ points.y - (inverse @ points.y).sum() ** 2 / inverse.sum()
    found = _cell_core.likelihoods(
        prior.order, points.knots(prior.warp), points.y, prior.values[:, None]
    )
    assert_close(found[:, 0], [np.linalg.slogdet(V)[1] + np.log(inverse.sum()), squares], 1e-9)


def test_the_curve_and_its_trace_are_the_dense_ones(problem):
    points, prior = problem
    smoother, at = Smoother(points, prior), np.linspace(-0.3, 1.3, 50)
    values = smoother.values(smoother.curve, at, 0.0)[0][:, 0]
    assert_close(values, dense_posterior(points, prior, at)[0], 1e-9)
    hat = [Smoother(points._replace(y=unit), prior).fitted @ unit for unit in np.eye(60)]
    assert_close(smoother.leverage, hat, 1e-8)


def test_the_slope_is_that_of_the_curve(problem):
    points, prior = problem
    prior = Prior(prior.order, prior.smooth, prior.smooth_rate, warp=prior.warp)
    smoother, at = Smoother(points, prior), np.linspace(-0.1, 1.1, 30)
    left, right = (dense_posterior(points, prior, at + step)[0] for step in (-1e-6, 1e-6))
    assert_close(smoother.slopes(smoother.curve, at, 0.1)[0][:, 0], (right - left) / 2e-6, 1e-5)


def test_the_errors_have_the_posterior_variance(problem):
    (points, prior), n = problem, 8000
    smoother, at = Smoother(points, prior), np.linspace(-0.3, 1.3, 20)
    normals = knot_normals(Draws.seeded(0, n, "gaussian"), 60, prior)
    noise = np.sqrt(points.variance)[:, None] * normals[:60, -1]
    variances = np.array([prior.smooth, prior.rough, prior.own])
    errors = smoother.errors(
        noise, normals, np.arange(60), np.outer(np.sqrt(variances), np.ones(n))
    )
    values, _, unknown = smoother.values(errors, at, 0.0)
    found = np.mean(values**2, axis=1) + variances[:2] @ unknown[:2]
    expected = np.diag(dense_posterior(points, prior, at)[1])
    np.testing.assert_allclose(found, expected, rtol=4 * math.sqrt(2 / n))


@given(st.integers(1, 200), st.integers(0, 2**32))
def test_ranks_and_pooled_runs_are_those_of_plain_loops(n, seed):
    rng = np.random.default_rng(seed)
    group, y = 2 * rng.integers(4, size=n), 1e6 + rng.normal(0, 3, n).round()
    order = sorted_within(group, y)
    np.testing.assert_array_equal(order, np.lexsort((y, group)))
    group, points = group[order], np.array([rng.random(n), y[order], rng.random(n) + 0.1])
    _, y, weight = points
    ranks = _cell_core.mid_ranks(group, y, weight)
    for i in range(n):
        below = (1 + np.sign(y[i] - y)) / 2
        assert ranks[i] == pytest.approx(np.average(below, weights=weight * (group == group[i])))
    runs = [group + ranks.round() == key for key in np.unique(group + ranks.round())]
    means = [[*np.average(points[:2, k], 1, weight[k]), weight[k].sum()] for k in runs]
    np.testing.assert_allclose(_cell_core.pool_runs(group, ranks.round(), points).T, means)

"""Families and quantiles of several features, on cells."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_close, chains
from scipy import optimize, special, stats
from test_losses import LOSSES, holds

import fsgd
from fsgd import StreamRegressor
from fsgd._engines.joint import working
from fsgd._engines.joint.values import predicted

pytestmark = pytest.mark.filterwarnings("error::fsgd.FSGDWarning")

POINTS = np.random.default_rng(1).random((60, 2))


def truth(X):
    return np.sin(5 * X[:, 0]) + X[:, 1] - 0.5


def drawn(loss, n, seed=0):
    rng = np.random.default_rng(seed)
    return (X := rng.random((n, 2))), LOSSES[loss][1](truth(X), rng).astype(float)


def make(loss=None, **options):
    usual = {"engine": "cells", "additive": True, "seed": 0}
    return StreamRegressor(**usual | (LOSSES[loss][0] if loss else {}) | options)


def in_errors(model, other):
    """The root mean square gap between two estimates, in standard errors of the second."""
    interval = other.confidence_interval(POINTS, scale="link")
    gaps = model.predict(POINTS, scale="link") - interval.estimate
    return np.sqrt(np.mean((gaps / interval.se) ** 2))


@pytest.fixture
def few_held(monkeypatch):
    return lambda: monkeypatch.setattr(working, "MOST_HELD", 4096)


@pytest.mark.parametrize("loss", LOSSES)
def test_limits_cover_and_are_not_much_wider_than_the_errors(loss):
    models = [make(loss, seed=seed).fit(*drawn(loss, 2000, seed)) for seed in range(8)]
    intervals = [model.confidence_interval(POINTS, scale="link") for model in models]
    hits = [holds(each, truth(POINTS)).mean() for each in intervals]
    assert np.mean(hits) > 0.95 - 2.5 * stats.sem(hits)
    squares = np.mean([(each.estimate - truth(POINTS)) ** 2 for each in intervals])
    assert np.mean([each.se**2 for each in intervals]) < 4 * squares < 0.25


def test_a_rate_maximises_the_penalised_likelihood_of_the_rows():
    X, y = drawn("poisson", 1500)
    model = make("poisson").fit(X, y)
    solution = model._learnt.fit.solution
    columns = np.column_stack([predicted(solution.design, e, X) for e in np.diag(solution.scale)])
    columns[:, 0], penalty = 1, np.append(0, np.ones(len(columns.T) - 1))

    def cost(b):
        eta = columns @ b
        value = np.sum(np.exp(eta) - y * eta) + penalty @ b**2 / 2
        return value, (np.exp(eta) - y) @ columns + penalty * b

    exact = columns @ optimize.minimize(cost, 0 * penalty, jac=True, method="L-BFGS-B").x
    interval = model.confidence_interval(X, scale="link")
    assert np.abs((interval.estimate - exact) / interval.se).max() < 0.15


@settings(max_examples=6)
@given(st.sampled_from(list(LOSSES)), st.integers(0, 2**32))
def test_merged_shards_give_the_fit_to_all(loss, seed):
    X, y = drawn(loss, 1200, seed)
    parts = [make(loss).partial_fit(X[k], y[k]) for k in np.split(np.argsort(X[:, 0]), 3)]
    assert in_errors(fsgd.merge(parts), make(loss).fit(X, y)) < 0.01


@pytest.mark.parametrize("loss", ["binomial", "gamma", "p90"])
def test_rows_that_have_entered_the_tables_count_as_if_they_were_held(loss, few_held):
    X, y = drawn(loss, 16_000)
    exact, by_x = make(loss).fit(X, y), np.argsort(X[:, 0])
    few_held()
    streamed, ordered = make(loss).partial_fit(X, y), make(loss).partial_fit(X[by_x], y[by_x])
    merged = fsgd.merge(make(loss).partial_fit(X[k::3], y[k::3]) for k in range(3))
    for model in (streamed, ordered, merged):
        assert in_errors(model, exact) < 0.5
        assert len(model._learnt.totals.evidence.held) < 4096


@pytest.mark.parametrize("loss", ["binomial", "median"])
def test_saving_chunks_and_questions_change_nothing(loss, few_held, tmp_path):
    few_held()
    X, y = drawn(loss, 9000)
    model = make(loss).partial_fit(X[:5001], y[:5001])
    before = chains(model, POINTS)
    model.save(tmp_path / "model")
    for copy in (fsgd.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_close(chains(copy, POINTS), before)
    for rows in np.array_split(np.arange(5001, 9000), 9):
        copy.partial_fit(X[rows], y[rows])
    assert_close(chains(copy, POINTS), chains(make(loss).partial_fit(X, y), POINTS), 1e-5)


def test_levels_and_columns_in_another_order_merge(few_held, rng):
    few_held()
    frame = pd.DataFrame({"x": rng.random(12_000), "site": np.repeat(list("abcb"), 3000)})
    eta = np.sin(5 * frame["x"]) + frame["site"].map({"a": -1, "b": 0, "c": 1})
    y = rng.poisson(np.exp(eta))
    first = make("poisson", additive=False).partial_fit(frame[:6000], y[:6000])
    second = make("poisson", additive=False).partial_fit(frame[6000:][["site", "x"]], y[6000:])
    band = fsgd.merge([first, second]).confidence_band(frame[::200], scale="link")
    assert holds(band, eta[::200].to_numpy()).all() and band.se.max() < 0.2


def test_an_effect_is_centred_over_the_rows_however_their_information_varies(rng):
    X = rng.random((4000, 2))
    model = make("poisson").fit(X, rng.poisson(np.exp(6 * X[:, 0] + X[:, 1] - 2)))
    assert abs(model.effect(0, X[:, 0]).estimate.mean()) < 1e-3
    assert model.test_terms()["x1"].pvalue < 0.01


def test_a_quantile_follows_uneven_noise_in_any_units(rng):
    X = rng.random((6000, 2))
    y = truth(X) + (0.05 + X[:, 0]) * rng.standard_normal(6000)
    y[5] = 1e100
    usual = make("median").fit(X, y).confidence_interval([[0.05, 0.5], [0.95, 0.5]])
    assert usual.se[1] > 1.5 * usual.se[0]  # both have the same error from the other term
    for unit in (1e-150, 1e150):
        scaled = make("median").fit(X, unit * y).confidence_interval(usual.x)
        assert_close(scaled.upper / unit, usual.upper, 1e-3)


def latency(x, level, ratio):
    return ratio**level * np.exp(0.5 * np.sin(2 * np.pi * (x + level / 3)))


def fit_latencies(n, ratio, seed, **options):
    """Three levels, each `ratio` times the last, whose noise follows their own curves."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.random(n), rng.integers(3, size=n)])
    y = latency(*X.T, ratio) * np.exp(0.7 * rng.standard_normal(n))
    return StreamRegressor(categorical=[1], seed=seed, **options).fit(X, y)


LOUDEST = np.column_stack([np.linspace(0, 1, 51), np.full(51, 2)])


def test_a_quantile_keeps_the_shape_of_the_level_that_is_most_spread():
    wanted, shares = latency(*LOUDEST.T, 10.0) * np.exp(0.7 * special.ndtri(0.95)), []
    for seed in range(6):
        interval = fit_latencies(3000, 10.0, seed, quantile=0.95).confidence_interval(LOUDEST)
        shares.append(holds(interval, wanted).mean())
    assert np.mean(shares) > 0.95 - 3 * 0.14 / np.sqrt(6)  # one share has an sd of about 0.14


@pytest.mark.parametrize("quantile", [None, 0.5])
def test_limits_follow_noise_whose_pattern_differs_by_level(quantile):
    """The noise at the level's peak is e times that in its trough."""
    model = fit_latencies(20_000, 1.0, 0, quantile=quantile)
    trough, peak = model.confidence_interval([[0.42, 1], [0.58, 2]]).se
    assert peak > 1.4 * trough


@pytest.mark.parametrize("seed", [0, 1])
def test_a_quantile_does_not_run_away_in_a_level_far_quieter_than_the_rest(seed):
    quietest = LOUDEST * [1, 0]
    model = fit_latencies(3000, 100.0, seed, quantile=0.5)
    assert np.abs(model.predict(quietest) - latency(*quietest.T, 100.0)).max() < 30


def test_whole_numbers_under_a_quantile(rng):
    X = rng.random((5000, 2))
    interval = make("p90").fit(X, rng.poisson(1 + X @ [4, 1])).confidence_interval(POINTS)
    assert holds(interval, stats.poisson.ppf(0.9, 1 + POINTS @ [4, 1])).mean() > 0.85
    assert (interval.upper - interval.lower).mean() < 2


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("events", ["none", "separated"])
def test_no_events_and_separation_give_finite_honest_limits(family, events, rng):
    X = rng.random((150, 2))
    model = make(family=family).fit(X, (X[:, 0] > 0.5) * (events == "separated"))
    band = model.confidence_band([[0.1, 0.5], [0.3, 0.5], [0.9, 0.5]])
    assert np.isfinite([band.lower, band.upper]).all() and (band.lower >= 0).all()
    assert (band.estimate[:2] < 0.1).all() and (band.upper[:2] > 0.01).all()
    assert (band.estimate[2] > 0.8) == (events == "separated")


def test_single_rare_events_and_outliers_are_not_taken_for_detail(rng):
    X = rng.random((100_000, 2))
    X[:3, 0] = 1e-7, 1e-6, 1e-5  # each has a cell to itself
    y = rng.random(100_000) < special.expit(truth(X) - 6)
    y[:3] = True
    model = make("binomial").fit(X, y)
    assert np.median(model.confidence_interval(POINTS, scale="link").se) < 0.25


def test_trials_exposures_dispersion_and_new_rows(rng):
    X, sizes = rng.random((3000, 2)), rng.integers(1, 40, 3000)
    shares = rng.binomial(sizes, special.expit(truth(X))) / sizes
    means = sizes * np.exp(truth(X))
    for model, dispersion in (
        (make("binomial").fit(X, shares, sample_weight=sizes), 1),
        (make("poisson").fit(X, 3 * rng.poisson(means / 3), exposure=sizes), 3),
    ):
        assert holds(model.confidence_band(POINTS, scale="link"), truth(POINTS)).all()
        assert model.summary().dispersion == pytest.approx(dispersion, rel=0.1)
    limits = model.prediction_interval(X, 0.9, exposure=sizes)
    assert 0.88 < holds(limits, 3 * rng.poisson(means / 3)).mean() < 0.96


@pytest.mark.parametrize("loss", ["binomial", "median"])
def test_groups_widen_the_limits(loss, few_held, rng):
    few_held()
    X, groups = rng.random((6000, 2)), rng.integers(60, size=6000)
    eta = truth(X) + rng.normal(0, 0.7, 60)[groups]
    y = LOSSES[loss][1](eta, rng) if loss == "binomial" else eta + rng.normal(0, 1, 6000)
    se = make(loss).fit(X, y, groups=groups).confidence_interval(POINTS, scale="link").se
    assert 0.7 / np.sqrt(60) < np.median(se) < 0.25


@pytest.mark.parametrize("loss", ["poisson", "median"])
def test_an_old_curve_is_forgotten(loss, few_held):
    few_held()
    (X, y), model = drawn(loss, 18_000), make(loss, half_life=600)
    model.partial_fit(1 - X[:9000], y[:9000]).partial_fit(X[9000:], y[9000:])
    band = model.confidence_band(POINTS, scale="link")
    assert holds(band, truth(POINTS)).all() and np.median(band.se) < 0.2


@pytest.mark.parametrize("loss", ["binomial", "poisson", "gamma", "median"])
def test_the_first_rows_give_finite_answers(loss):
    warnings.simplefilter("ignore", fsgd.FSGDWarning)
    model = make(loss, n_replicas=20)
    for count, (x, y) in enumerate(zip(*drawn(loss, 5), strict=True), 1):
        assert np.isfinite(model.partial_fit([x], [y]).predict(POINTS)).all()
        assert count == 1 or np.isfinite(model.confidence_interval(POINTS, scale="link").se).all()

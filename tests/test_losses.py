"""Rates, counts and quantiles, on both engines."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_close, chains
from scipy import special, stats

import fsgd
from fsgd import StreamRegressor
from fsgd._engines.cells import sketch

pytestmark = pytest.mark.filterwarnings("error::fsgd.FSGDWarning")

GRID = np.linspace(0, 1, 41)
LOSSES = {
    "binomial": (
        {"family": "binomial"},
        lambda eta, rng: rng.random(len(eta)) < special.expit(eta),
    ),
    "poisson": ({"family": "poisson"}, lambda eta, rng: rng.poisson(np.exp(eta))),
    "overdispersed": (
        {"family": "poisson"},
        lambda eta, rng: rng.poisson(np.exp(eta) * rng.gamma(0.3, 1 / 0.3, len(eta))),
    ),
    "gamma": ({"family": "gamma"}, lambda eta, rng: rng.gamma(2, np.exp(eta) / 2)),
    "median": ({"quantile": 0.5}, lambda eta, rng: eta + rng.standard_cauchy(len(eta))),
    "p90": ({"quantile": 0.9}, lambda eta, rng: eta + rng.exponential(size=len(eta)) - np.log(10)),
}


def truth(x):
    return np.sin(5 * x)


def drawn(loss, n, seed=0):
    rng = np.random.default_rng(seed)
    return (x := rng.random(n)), LOSSES[loss][1](truth(x), rng).astype(float)


@pytest.fixture(params=["cells", "sgd"])
def make(request):
    return lambda **options: StreamRegressor(**{"engine": request.param, "seed": 0} | options)


def holds(interval, values):
    return (interval.lower <= values) & (values <= interval.upper)


@pytest.mark.parametrize("loss", LOSSES)
def test_limits_cover_and_are_not_much_wider_than_the_errors(loss, make):
    hits, errors, sizes = [], [], []
    for seed in range(20 if make().engine == "cells" else 6):
        model = make(seed=seed, **LOSSES[loss][0]).fit(*drawn(loss, 2000, seed))
        interval = model.confidence_interval(GRID, scale="link")
        hits.append(holds(interval, truth(GRID)).mean())
        errors.append(interval.estimate - truth(GRID))
        sizes.append(interval.se)
    assert np.mean(hits) > 0.95 - 2.5 * stats.sem(hits)
    assert np.mean(np.square(sizes)) < 4 * np.mean(np.square(errors)) < 0.2


@pytest.mark.parametrize("loss", ["binomial", "gamma", "p90"])
def test_a_stream_is_saved_resumed_and_cut_into_chunks_to_no_effect(loss, make, tmp_path):
    (x, y), options = drawn(loss, 34_000), LOSSES[loss][0] | {"n_replicas": 16}
    make(**options).partial_fit(x[:20_000], y[:20_000]).save(tmp_path / "model")
    resumed = fsgd.load(tmp_path / "model").partial_fit(x[20_000:], y[20_000:])
    whole = make(**options).partial_fit(x, y)
    assert_close(chains(resumed, GRID), chains(whole, GRID), 1e-5)
    assert np.abs(whole.predict(GRID, scale="link") - truth(GRID)).mean() < 0.06


@pytest.mark.parametrize("loss", ["poisson", "p90"])
def test_one_term_of_an_additive_model_and_dask(loss, make, rng):
    array = pytest.importorskip("dask.array")
    import fsgd.dask

    X = rng.random((20_000, 2))
    y = LOSSES[loss][1](truth(X[:, 0]) + X[:, 1], rng)
    options = LOSSES[loss][0] | {"additive": True, "n_replicas": 64}
    spread = fsgd.dask.fit(
        make(**options), array.from_array(X, (5000, 2)), array.from_array(y, 5000)
    )
    for model in (make(**options).fit(X, y), spread):
        effect = model.effect(0, GRID)
        assert effect.scale == ("link" if loss == "poisson" else "response")
        assert np.abs(effect.estimate - truth(GRID) + truth(X[:, 0]).mean()).mean() < 0.06


@settings(max_examples=10)
@given(st.sampled_from(list(LOSSES)), st.integers(0, 2**32))
def test_merged_shards_give_the_fit_to_all(loss, seed):
    (x, y), options = drawn(loss, 1500, seed), LOSSES[loss][0] | {"seed": 0, "n_replicas": 8}
    parts = [StreamRegressor(**options).partial_fit(x[k], y[k]) for k in np.split(np.argsort(x), 3)]
    expected = chains(StreamRegressor(**options).fit(x, y), GRID)
    assert_close(chains(fsgd.merge(parts), GRID), expected, 1e-5)


def test_a_pooled_sketch_agrees_with_the_rows_and_stays_small(monkeypatch):
    x, y = drawn("p90", 120_000)
    exact = StreamRegressor(quantile=0.9, seed=0).fit(x, y).confidence_interval(GRID)
    monkeypatch.setattr(sketch, "MOST_ROWS", 10_000)
    model = StreamRegressor(quantile=0.9, seed=0).fit(x, y)
    assert np.sqrt(np.mean(((model.predict(GRID) - exact.estimate) / exact.se) ** 2)) < 0.3
    assert len(pickle.dumps(model)) < 0.7 * 24 * len(x)


def test_levels_get_their_own_rates_and_quantiles(rng):
    frame, sizes = pd.DataFrame({"site": rng.choice(list("abc"), 9000)}), {"a": 1, "b": 3, "c": 30}
    mean, sites = frame["site"].map(sizes).to_numpy(), pd.DataFrame({"site": list(sizes)})
    rates = StreamRegressor(family="poisson").fit(frame, rng.poisson(mean))
    np.testing.assert_allclose(rates.predict(sites), [1, 3, 30], rtol=0.06)
    medians = StreamRegressor(quantile=0.5).fit(frame, rng.exponential(mean / np.log(2)))
    np.testing.assert_allclose(medians.predict(sites), [1, 3, 30], rtol=0.1)


def test_trials_and_exposures_stand_for_so_many_rows(make, rng):
    x, sizes = rng.random(600), rng.integers(1, 40, 600)
    shares = rng.binomial(sizes, special.expit(truth(x))) / sizes
    counts = rng.poisson(sizes * np.exp(truth(x)))
    for model, information in (
        (make(family="binomial").fit(x, shares, sample_weight=sizes), 0.2),
        (make(family="poisson").fit(x, counts, exposure=sizes), 1.2),
    ):
        band, summary = model.confidence_band(GRID, scale="link"), model.summary()
        assert holds(band, truth(GRID)).all()
        expected = np.sqrt(summary.degrees_of_freedom / (information * sizes.sum()))
        assert np.median(band.se) == pytest.approx(expected, rel=0.4)
        assert summary.dispersion == pytest.approx(1, abs=0.2)


def test_overdispersion_is_reported(make):
    x, y = drawn("overdispersed", 10_000)
    summary = make(family="poisson").fit(x, y).summary()
    assert summary.dispersion == pytest.approx(1 + np.exp(truth(x)).mean() / 0.3, rel=0.2)
    assert "dispersion" in str(summary)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("events", ["none", "separated"])
def test_no_events_and_separation_give_finite_honest_limits(family, events, make, rng):
    x = rng.random(150)
    y = (x > 0.5) * (events == "separated")
    band = make(family=family).fit(x, y).confidence_band([0.1, 0.3, 0.9])
    assert np.isfinite([band.lower, band.upper]).all() and (band.lower >= 0).all()
    # With no event in 30 rows, a chance of 1 in 100 is still likely.
    assert (band.estimate[:2] < 0.1).all() and (band.upper[:2] > 0.01).all()
    assert (band.estimate[2] > 0.8) == (events == "separated")


@pytest.mark.parametrize("level", [0.3, 0.9])
def test_whole_numbers_and_a_lump_at_zero_under_a_quantile(level, make, rng):
    x = rng.random(8000)
    counts = make(quantile=level).fit(x, rng.poisson(1 + 4 * x)).confidence_interval(GRID)
    assert holds(counts, stats.poisson.ppf(level, 1 + 4 * GRID)).mean() > 0.85
    assert (counts.upper - counts.lower).mean() < 2
    rain = (rng.random(8000) < 0.4) * rng.exponential(size=8000)
    band = make(quantile=level).fit(x, rain).confidence_band(GRID)
    assert holds(band, max(np.log(0.4 / (1 - level)), 0)).all()
    assert (band.upper - band.lower).mean() < 1.5


@pytest.mark.parametrize("options", [{}, {"half_life": 100}], ids=str)
def test_a_quantile_of_exact_rows_and_one_wild_one_is_found(options, rng):
    x = rng.random(600)
    model = StreamRegressor(quantile=0.5, **options).fit(x, np.where(x == x[9], 1e300, x))
    np.testing.assert_allclose(model.predict(GRID[2:-2]), GRID[2:-2], atol=1e-3)


@pytest.mark.parametrize("loss", ["binomial", "median"])
def test_groups_widen_the_limits(loss, make, rng):
    x, groups, (options, draw) = rng.random(6000), rng.integers(60, size=6000), LOSSES[loss]
    eta = truth(x) + rng.normal(0, 0.7, 60)[groups]
    y = draw(eta, rng) if loss == "binomial" else eta + rng.normal(0, 1, 6000)
    se = make(**options).fit(x, y, groups=groups).confidence_interval(GRID, scale="link").se
    assert 0.7 / np.sqrt(60) < np.median(se) < 0.25


@pytest.mark.parametrize("way", ["held", "pooled", "merged", "fading"])
def test_groups_are_seen_under_a_quantile_of_heavy_tails(way, monkeypatch, rng):
    x, groups, effects = rng.random(40_000), rng.integers(60, size=40_000), rng.normal(0, 0.5, 60)
    y = truth(x) + effects[groups] + rng.standard_cauchy(40_000)
    if way != "held":
        monkeypatch.setattr(sketch, "MOST_ROWS", 15_000)
    options = {"quantile": 0.5, "seed": 0} | ({"half_life": 30_000} if way == "fading" else {})
    parts = [slice(k, None, 2) for k in (0, 1)] if way == "merged" else [slice(None)]
    models = [StreamRegressor(**options).fit(x[k], y[k], groups=groups[k]) for k in parts]
    model = pickle.loads(pickle.dumps(fsgd.merge(models) if way == "merged" else models[0]))
    expected = np.hypot(effects.std() / np.sqrt(60), 0.025)  # the second is the rows' own noise
    assert np.median(model.confidence_interval(GRID).se) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("options", [{}, {"quantile": 0.5}], ids=str)
def test_groups_can_be_forgotten(options, monkeypatch):
    monkeypatch.setattr(sketch, "MOST_ROWS", 1000)
    (x, y), model = drawn("p90", 6000), StreamRegressor(half_life=50, seed=0, **options)
    model.partial_fit(x[:2000], y[:2000], groups=np.arange(2000) % 300)
    assert 0.03 < model.partial_fit(x[2000:], y[2000:]).confidence_interval(0.5).se[0] < 0.5


def test_each_question_is_answered_on_the_scale_that_it_names(make):
    a, b = (make(family="binomial").fit(*drawn("binomial", 1500, seed)) for seed in (0, 1))
    link, band = (a.confidence_band(GRID, scale=scale) for scale in ("link", "response"))
    assert (link.scale, link.target_name, band.scale) == ("link", "log odds of y", "response")
    assert_close(special.expit([link.lower, link.upper]), [band.lower, band.upper])
    assert_close(chains(a, GRID), special.expit(chains(a, GRID, scale="link")))
    for scale in ("link", "response"):
        ends = [a.predict(GRID[1:-1] + step, scale=scale) for step in (-1e-6, 1e-6)]
        slope = a.confidence_interval(GRID[1:-1], derivative=1, scale=scale)
        assert_close(slope.estimate, (ends[1] - ends[0]) / 2e-6, 0.2)
        gap = fsgd.compare(a, b, GRID, scale=scale)
        assert_close(gap.estimate, a.predict(GRID, scale=scale) - b.predict(GRID, scale=scale))
        assert gap.scale == slope.scale == scale
    assert a.test_curve(special.expit(truth(GRID)), GRID).pvalue > 0.05 > a.test_curve(0.5).pvalue
    assert_close(a.effect(0, scale="response").upper, np.exp(a.effect(0).upper))


@pytest.mark.parametrize("loss", ["poisson", "overdispersed", "gamma"])
def test_new_rows_fall_inside_their_limits(loss, make):
    model, (x, y) = make(**LOSSES[loss][0]).fit(*drawn(loss, 5000)), drawn(loss, 3000, seed=1)
    limits = model.prediction_interval(x, 0.9)
    assert 0.88 < holds(limits, y).mean() < (0.92 if loss == "gamma" else 0.99)
    assert (loss == "gamma") != bool(
        (limits.upper % 1 == 0).all() and (limits.lower % 1 == 0).all()
    )


def test_limits_for_many_trials_and_a_long_exposure(make):
    shares = make(family="binomial").fit(*drawn("binomial", 20_000))
    limits = shares.prediction_interval([0.0, 0.0], sample_weight=[1, 100])
    assert (limits.lower[0], limits.upper[0]) == (0, 1)
    assert limits.upper[1] - limits.lower[1] == pytest.approx(0.21, abs=0.04)
    counts = make(family="poisson").fit(*drawn("poisson", 20_000))
    limits = counts.prediction_interval(0.3, exposure=10)
    expected = np.array(stats.poisson.interval(0.95, 27.1))
    assert_close(np.append(limits.lower, limits.upper), expected, 0.06)


@pytest.mark.parametrize(
    ("family", "wrong", "more", "message"),
    [
        ("binomial", 2, {}, "y is 2 at row 1.*from 0 to 1"),
        ("poisson", -1, {}, "y is -1 at row 1.*0 or more"),
        ("gamma", 0, {}, "y is 0 at row 1.*above 0"),
        ("poisson", 3, {"exposure": [1, 0]}, "y is 3 at row 1, whose exposure is 0"),
        ("poisson", 3, {"exposure": [1, -1]}, "exposure is negative at row 1"),
        ("gamma", 3, {"exposure": [1, 1]}, "needs family='poisson'"),
    ],
)
def test_a_y_that_cannot_be_is_refused_and_nothing_changes(family, wrong, more, message, rng):
    model = StreamRegressor(family=family).fit(rng.random(50), rng.uniform(0.1, 0.9, 50))
    before = chains(model, GRID)
    with pytest.raises(ValueError, match=message):
        model.partial_fit([0.1, 0.2], [1, wrong], **more)
    np.testing.assert_array_equal(chains(model, GRID), before)


def test_warnings_of_a_loss_that_does_not_suit_the_rows(make, rng):
    x = rng.random(500)
    with pytest.warns(fsgd.FSGDWarning, match="too extreme"):
        make(quantile=0.999).fit(x, x + rng.standard_normal(500))
    with pytest.warns(fsgd.FSGDWarning, match="family='binomial'"):
        make().fit(x, rng.random(500) < 0.02)


@pytest.mark.parametrize("loss", ["binomial", "poisson", "gamma", "median"])
def test_the_first_rows_give_finite_answers(loss, make):
    warnings.simplefilter("ignore", fsgd.FSGDWarning)
    model = make(n_replicas=20, **LOSSES[loss][0])
    for count, row in enumerate(zip(*drawn(loss, 8), strict=True), 1):
        assert np.isfinite(model.partial_fit(*row).predict(GRID)).all()
        assert count == 1 or np.isfinite(model.confidence_interval(GRID, scale="link").upper).all()

"""Limits that hold over all looks, shapes, and forgetting."""

import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close, chains, sample
from scipy import stats

import fsgd
from fsgd import StreamRegressor
from fsgd._inference.anytime import Boundary
from fsgd._inference.curve import Curve

pytestmark = pytest.mark.filterwarnings("error::fsgd.FSGDWarning")

GRID = np.linspace(0, 1, 41)
BOTH = pytest.mark.parametrize("engine", ["cells", "sgd"])


def test_a_running_mean_crosses_the_boundary_in_under_5_percent_of_streams(rng):
    looks = np.unique(np.geomspace(10, 1e6, 400).round())
    steps = rng.standard_normal((4000, len(looks))) * np.sqrt(np.diff(looks, prepend=0))
    z = np.abs(np.cumsum(steps, axis=1)) / np.sqrt(looks)
    limits = [Boundary(n, 2000)(1.96) for n in looks]
    assert 0.025 < np.mean((z > limits).any(axis=1)) < 0.05
    assert np.mean((z > 1.96).any(axis=1)) > 0.5


@given(st.floats(0.1, 8), st.floats(1, 1e9))
def test_the_boundary_is_wider_and_can_be_inverted(z, n):
    assert Boundary(n, 2000)(z) > z
    assert Boundary(n, 2000).inverse(Boundary(n, 2000)(z)) == pytest.approx(z, abs=1e-6)


@pytest.mark.parametrize("method", ["normal", "percentile", "studentized", "uniform"])
def test_anytime_limits_are_wider_and_tightest_where_asked(method, make):
    model = make(n_replicas=200).fit(*sample(500))
    ask = model.confidence_interval if method in ("normal", "percentile") else model.confidence_band
    usual, near, far = (ask(GRID, method=method, anytime=when) for when in (False, 500, 50_000))
    assert (usual.anytime, near.anytime) == (False, True)
    assert (far.upper > near.upper).all() and (near.upper > usual.upper).all()
    assert 1.2 < np.mean((near.upper - near.lower) / (usual.upper - usual.lower)) < 1.7
    assert "anytime" in repr(near)


def test_the_anytime_test_agrees_with_its_band_and_compare_widens(make):
    a, b = (make(n_replicas=400).fit(*sample(500, seed=seed)) for seed in (0, 1))
    assert a.test_curve(a.confidence_band(GRID, anytime=True).upper, GRID, anytime=True).pvalue == (
        pytest.approx(0.05, abs=0.006)
    )
    usual, wide = (fsgd.compare(a, b, GRID, anytime=anytime) for anytime in (False, True))
    assert wide.anytime and wide.critical_value > 1.25 * usual.critical_value


@pytest.mark.parametrize("wrong", [0, -5, "yes", math.nan, 0.5])
def test_a_wrong_anytime_is_refused(wrong):
    with pytest.raises((TypeError, ValueError), match="anytime"):
        StreamRegressor().fit(*sample(50)).confidence_band(anytime=wrong)


@pytest.mark.parametrize(("shape", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_shape_is_obeyed_and_tightens_the_band(shape, sign, make, rng):
    x, points = rng.random(800), rng.permutation(np.append(GRID, GRID[:3]))
    model = make(n_replicas=200).fit(x, sign * 0.2 * x + rng.normal(0, 0.3, 800))
    plain, shaped = model.confidence_band(points), model.confidence_band(points, shape=shape)
    for values in (shaped.estimate, shaped.lower, shaped.upper):
        assert (sign * np.diff(values[np.argsort(points)]) >= 0).all()
    assert (plain.lower <= shaped.lower).all() and (shaped.upper <= plain.upper).all()
    assert (shaped.lower <= shaped.estimate).all() and (shaped.estimate <= shaped.upper).all()
    assert (shaped.upper - shaped.lower).sum() < (plain.upper - plain.lower).sum()


def test_data_that_contradict_a_shape_get_a_warning():
    with pytest.warns(fsgd.FSGDWarning, match="contradict"):
        band = StreamRegressor().fit(*sample(500)).confidence_band(shape="increasing")
    assert (np.diff(band.estimate) >= 0).all()


@BOTH
def test_a_jump_is_forgotten_and_the_width_settles(engine):
    hits, widths = [], []
    for seed in range(6):
        model, (x, y) = (
            StreamRegressor(engine=engine, half_life=500, seed=seed),
            sample(30_000, 1, seed),
        )
        before = model.partial_fit(x[:20_000], y[:20_000] + 1).confidence_interval(GRID)
        after = model.partial_fit(x[20_000:], y[20_000:]).confidence_interval(GRID)
        hits.append(
            np.mean(np.abs(after.estimate - np.sin(5 * GRID)) < after.upper - after.estimate)
        )
        widths.append(after.se.mean() / before.se.mean())
    assert np.mean(hits) > 0.95 - 2.5 * stats.sem(hits)
    assert np.mean(widths) == pytest.approx(1, abs=2.5 * stats.sem(widths) + 0.05)
    assert model.summary().n_effective_rows == pytest.approx(2 * 500 / math.log(2), rel=1e-3)


def test_sgd_tunes_again_after_a_change_however_the_rows_are_cut():
    x, y = sample(14_000)
    y[5000:] += np.sin(30 * x[5000:])
    whole, cut = (StreamRegressor(engine="sgd", half_life=400, seed=0) for _ in range(2))
    for rows in np.array_split(np.arange(14_000), 13):
        cut.partial_fit(x[rows], y[rows])
    assert_close(chains(cut, GRID), chains(whole.partial_fit(x, y), GRID), 1e-4)
    assert whole.n_samples_seen_ == 14_000
    assert np.std(whole.predict(GRID) - np.sin(5 * GRID) - np.sin(30 * GRID)) < 0.08


def test_the_level_is_the_mean_under_the_weights(rng):
    y, ages = rng.normal(np.linspace(0, 5, 3000), 1), np.arange(3000)[::-1]
    frame = pd.DataFrame({"site": ["a"] * 3000})
    model = StreamRegressor(half_life=200).partial_fit(frame, y)
    assert model.predict(frame[:1])[0] == pytest.approx(np.average(y, weights=2 ** (-ages / 200)))


def timed(n, rng, seed=0):
    start = np.datetime64("2024-01-01")
    return *sample(n, 1, seed), start + np.sort(rng.integers(86_400, size=n)).astype("m8[s]")


@BOTH
def test_forgetting_in_time_is_saved_and_cut_into_chunks_to_no_effect(engine, rng, tmp_path):
    (x, y, times), options = timed(12_000, rng), {"engine": engine, "seed": 0, "n_replicas": 16}
    times += rng.integers(60, size=len(times))
    model = StreamRegressor(half_life=timedelta(hours=2), **options)
    for rows in np.split(np.arange(12_000), [5, 700, 5000, 5003, 11_000]):
        model.partial_fit(x[rows], y[rows], times=times[rows]).save(tmp_path / "model")
        model = fsgd.load(tmp_path / "model")
    whole = StreamRegressor(half_life=np.timedelta64(120, "m"), **options)
    assert_close(chains(model, GRID), chains(whole.partial_fit(x, y, times=times), GRID), 1e-4)


def test_models_that_forget_in_time_merge(rng):
    (x, y, times), options = timed(6000, rng), {"half_life": timedelta(hours=3), "seed": 0}
    parts = [
        StreamRegressor(**options).partial_fit(x[k], y[k], times=times[k])
        for k in np.split(np.arange(6000), [4000, 5000])
    ]
    expected = chains(StreamRegressor(**options).fit(x, y, times=times), GRID)
    assert_close(chains(fsgd.merge(parts[::-1]), GRID), expected, 1e-4)
    with pytest.raises(ValueError, match="half_life in rows"):
        fsgd.merge([StreamRegressor(half_life=9).fit(x, y)] * 2)


@BOTH
@pytest.mark.parametrize("loss", [{}, {"quantile": 0.5}, {"family": "poisson"}], ids=str)
def test_a_billion_half_lives_overflow_nothing(engine, loss, rng):
    model = StreamRegressor(engine=engine, half_life=timedelta(seconds=1), seed=0, **loss)
    for start, level in ((0, 30), (1e9, 20)):
        times = start + np.linspace(0, 20, 20_000)
        model.partial_fit(rng.random(20_000), rng.poisson(level, 20_000), times=times)
    np.testing.assert_allclose(model.predict([0.2, 0.8]), 20, atol=1)
    assert 0.05 < model.confidence_interval(0.5).se[0] < 1


def test_a_clock_that_jumps_back_gets_a_warning(rng):
    x, y, times = timed(3000, rng)
    times[1000] += np.timedelta64(3650, "D")
    model = StreamRegressor(half_life=timedelta(hours=3))
    with pytest.warns(fsgd.FSGDWarning, match="older than the latest"):
        model.partial_fit(x, y, times=times)


@pytest.mark.parametrize(
    ("half_life", "times", "message"),
    [
        (timedelta(days=1), None, "times="),
        (100, [1, 2], "timedelta"),
        (None, [1, 2], "timedelta"),
        (timedelta(days=1), [1, 2, 3], "times has 3 row"),
        (timedelta(days=1), [1, math.nan], "In times"),
    ],
)
def test_times_that_do_not_suit_are_refused(half_life, times, message):
    with pytest.raises((TypeError, ValueError), match=message):
        StreamRegressor(half_life=half_life).partial_fit([0.1, 0.2], [1, 2], times=times)


def test_anytime_with_a_half_life_is_refused():
    with pytest.raises(ValueError, match="cannot be combined"):
        StreamRegressor(half_life=50).fit(*sample(99)).confidence_band(anytime=True)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("loss", [{}, {"quantile": 0.5}], ids=str)
@pytest.mark.parametrize("half_life", [15, 50])
def test_faded_rows_do_not_pass_for_exact_ones(half_life, loss, width, rng):
    X = rng.random((1500, width))
    model = StreamRegressor(half_life=half_life, additive=True, seed=0, **loss)
    summary = model.partial_fit(X, np.sin(5 * X[:, 0]) + rng.normal(0, 0.5, 1500)).summary()
    assert summary.degrees_of_freedom < 20
    assert 0.03 < np.median(model.confidence_interval(X[-50:]).se) < 0.5


def test_bands_hold_a_cycle_that_few_rows_cannot_show(rng):
    def truth(x):
        return 0.3 * np.sin(5 * x) + 0.35 * np.sin(90 * x)

    held, grid = [], np.linspace(0, 1, 101)
    for x in rng.random((60, 400)):
        model = StreamRegressor(seed=0).fit(x, truth(x) + rng.standard_normal(400))
        bands = [model.confidence_band(grid, anytime=anytime) for anytime in (False, True)]
        held.append(
            [(np.abs(b.estimate - truth(grid)) < b.upper - b.estimate).all() for b in bands]
        )
    assert (np.mean(held, axis=0) >= [0.95 - 2 * math.sqrt(0.95 * 0.05 / 60), 0.98]).all()


@given(st.floats(0.1, 8), st.floats(1, 4), st.sampled_from([3, 40, math.inf]))
def test_the_stretch_for_hidden_detail_spares_usual_intervals_and_can_be_undone(z, hidden, freedom):
    plain, stretched = (Curve(0, 0, None, 1, freedom, hidden=each) for each in (1.0, hidden))
    assert stretched.narrowed(stretched.widened(z)) == pytest.approx(z)
    assert 1 <= stretched.widened(z) / plain.widened(z) <= (hidden if z > 1.96 else 1) + 1e-12

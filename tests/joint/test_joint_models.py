"""Models of several features on cells, as users see them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reference import assert_close, chains

import fsgd
from fsgd import StreamRegressor

pytestmark = pytest.mark.filterwarnings("error::fsgd.FSGDWarning")

KINDS = {
    "by category": (["a", "site"], {}),
    "surface": (["a", "b"], {}),
    "additive": (
        ["a", "b", "hour", "site"],
        {"additive": True, "interactions": [("hour", "site")], "periodic": {"hour": 24}},
    ),
}


def table(kind, n, rng):
    sites = rng.integers(3, size=n)
    frame = pd.DataFrame(
        {"a": rng.random(n), "b": rng.lognormal(size=n), "hour": 72 * rng.random(n)}
    )
    frame["site"] = np.array(["north", "south", "east"])[sites]
    truth = {
        "by category": np.sin(4 * frame["a"] + sites),
        "surface": np.sin(3 * frame["a"]) * np.log1p(frame["b"]),
        "additive": frame["a"] ** 2
        + np.log1p(frame["b"])
        + sites * np.cos(np.pi * frame["hour"] / 12),
    }[kind].to_numpy()
    return (
        frame[KINDS[kind][0]],
        truth,
        truth + (0.2 + 0.6 * frame["a"].to_numpy()) * rng.normal(size=n),
    )


def new(kind, **options):
    return StreamRegressor(seed=0, **KINDS[kind][1], **options)


def assert_same(a, b, X):
    """To a hundredth of a standard error."""
    gaps = np.abs(chains(a, X) - chains(b, X)).max(axis=1)
    assert (gaps < 0.01 * a.confidence_interval(X).se).all()


@pytest.mark.parametrize("kind", KINDS)
def test_order_and_shards_change_nothing(kind, rng):
    X, _, y = table(kind, 20_000, rng)
    extras = {"sample_weight": rng.uniform(1, 3, len(y)), "groups": rng.integers(90, size=len(y))}

    def fit(rows, columns=slice(None)):
        given = {name: each[rows] for name, each in extras.items()}
        return new(kind).fit(X.iloc[rows, columns], y[rows], **given)

    whole, order = fit(np.arange(len(y))), np.argsort(X["a"].to_numpy())
    assert whole.engine_ == "cells"
    assert_same(whole, fit(order), X[:30])
    assert_same(whole, fsgd.merge(fit(rows) for rows in np.array_split(order[::-1], 3)), X[:30])
    merged = fsgd.merge([fit(order[:9000]), fit(order[9000:], slice(None, None, -1))])
    gaps = merged.predict(X[:30]) - whole.predict(X[:30])
    assert np.abs(gaps / whole.confidence_interval(X[:30]).se).max() < 0.2  # another sample of rows


@pytest.mark.parametrize("kind", KINDS)
def test_chunks_queries_threads_and_saving_change_nothing(kind, rng, tmp_path):
    X, _, y = table(kind, 3001, rng)
    whole, model = new(kind, n_threads=1).partial_fit(X, y), new(kind, n_threads=2)
    for k, rows in enumerate(np.split(np.arange(len(y)), [1, 2, 40, 1500, 2990, 2995])):
        model.partial_fit(X.iloc[rows], y[rows]).predict(X[:2])
        if k % 2:
            model.save(tmp_path / "model")
            model = fsgd.load(tmp_path / "model")
        else:
            model = pickle.loads(pickle.dumps(model))
    assert_same(whole, model, X[:30])


def test_dask_reads_once_and_gives_the_fit(rng):
    dd = pytest.importorskip("dask.dataframe")
    from fsgd.dask import fit

    X, _, y = table("additive", 3000, rng)
    frame, reads = X.assign(y=y).sort_values("site"), []
    parts = dd.from_pandas(frame.reset_index(drop=True), 4)
    parts = parts.map_partitions(lambda part: reads.append(1) or part, meta=parts._meta)
    model = fit(new("additive"), parts[list(X)], parts["y"])
    assert (model.engine_, len(reads)) == ("cells", 4)
    assert_same(model, new("additive").fit(X, y), X[:30])


def test_models_of_other_terms_do_not_merge(rng):
    X, _, y = table("surface", 50, rng)
    with pytest.raises(ValueError, match="differ in terms"):
        fsgd.merge([StreamRegressor(additive=each).fit(X, y) for each in (True, False)])


@pytest.mark.parametrize("kind", KINDS)
def test_limits_follow_uneven_noise(kind):
    scores = []
    for run in range(6):
        rng = np.random.default_rng(run)
        (X, _, y), (points, truth, later) = table(kind, 4000, rng), table(kind, 400, rng)
        model = new(kind).fit(X, y)
        interval, loud = model.confidence_interval(points), points["a"].to_numpy() > 0.7
        squares, limits = (
            ((interval.estimate - truth) / interval.se) ** 2,
            model.prediction_interval(points),
        )
        inside = (limits.lower < later) & (later < limits.upper)
        scores.append([squares[loud].mean(), squares[~loud].mean(), inside[loud].mean()])
    loud, quiet, inside = np.mean(scores, axis=0)
    assert 0.3 < loud < 1.2
    assert 0.3 < quiet < 1.2
    assert inside == pytest.approx(0.95, abs=0.03)  # even noise would give 0.84


@pytest.mark.parametrize("kind", KINDS)
def test_an_effect_is_a_centred_average_of_predictions(kind, rng):
    X, _, y = table(kind, 100, rng)
    model = new(kind).fit(X, y)
    for name in X:
        values = X[name].to_numpy()
        others = [X.assign(**{name: value}) for value in values]
        means = model.predict(pd.concat(others)).reshape(100, 100).mean(axis=1)
        assert_close(model.effect(name, values).estimate, means - means.mean(), 1e-4)


def test_an_interaction_is_what_two_effects_leave(rng):
    X, _, y = table("by category", 100, rng)
    model, pairs = new("by category").fit(X, y), X[["a"]].merge(X[["site"]], how="cross")
    grid = model.predict(pairs).reshape(100, 100)
    left = grid - grid.mean(axis=0) - grid.mean(axis=1)[:, None] + grid.mean()
    assert_close(model.effect(("a", "site"), pairs).estimate, left.ravel(), 1e-4)


@pytest.mark.parametrize("additive", [False, True])
def test_a_rare_level_keeps_its_own_curve_and_an_unseen_one_is_uncertain(additive):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, site = rng.random(60_005), np.append(rng.integers(3, size=60_000), [3] * 5)
        y = np.sin(4 * x) + 2 * (site == 3) + rng.normal(0, 0.3, len(x))
        model = StreamRegressor(categorical=[1], additive=additive, seed=seed)
        model.fit(np.column_stack([x, site]), y)
        interval = model.confidence_interval([[0.5, 0], [0.5, 3], [0.5, 9]], 0.99)
        common, rare, unseen = zip(interval.lower, interval.upper, strict=True)
        assert rare[0] < np.sin(2) + 2 < rare[1]
        assert 30 * np.ptp(common) < 3 * np.ptp(rare) < np.ptp(unseen)


def test_one_stranger_among_many_like_levels_is_not_dragged_to_them(rng):
    x, site = rng.random(40_005), np.append(rng.integers(200, size=40_000), [200] * 5)
    y = np.sin(4 * x) + 1.5 * (site == 200) + rng.normal(0, 0.3, len(x))
    model = StreamRegressor(categorical=[1], seed=0).fit(np.column_stack([x, site]), y)
    interval = model.confidence_interval([[x[-1], 200], [0.5, 0]], 0.99)
    assert interval.lower[0] < np.sin(4 * x[-1]) + 1.5 < interval.upper[0]
    assert interval.se[1] < 0.015  # a level's own rows would give 0.021 at best


def test_many_levels_are_shrunk_as_random_effects_are(rng):
    effects, site, x = rng.normal(0, 0.5, 1000), rng.integers(1000, size=4000), rng.random(4000)
    y = x + effects[site] + rng.normal(size=4000)
    model = StreamRegressor(additive=True, categorical=[1], seed=0).fit(
        np.column_stack([x, site]), y
    )
    counts = np.bincount(site, minlength=1000)
    best = np.bincount(site, y - x, 1000) / (counts + 4)
    effect = model.effect(1, np.arange(1000))
    assert np.std(effect.estimate - best) < 0.06  # the variance is known to 10%; means give 0.35
    assert np.mean(np.abs(effect.estimate - effects) < 1.96 * effect.se) == pytest.approx(
        0.95, abs=0.025
    )


@pytest.mark.parametrize("dependence", ["shared", "local", "survey"])
def test_groups_and_survey_weights_stay_covered(dependence):
    squares, points = [], np.random.default_rng(0).random((50, 2))
    for run in range(10):
        rng = np.random.default_rng(run)
        X, group = rng.random((4000, 2)), np.arange(4000) // 20
        noise, extras = rng.normal(0, 0.3, 4000), {"groups": group}
        if dependence == "survey":
            extras = {"sample_weight": np.where(rng.random(4000) < 0.1, 20.0, 1.0)}
        else:
            noise += rng.normal(0, 0.5, 200)[group]
        if dependence == "local":
            X[:, 0] = rng.random(200)[group]
        model = StreamRegressor(additive=True, seed=run).fit(
            X, np.sin(4 * X).sum(axis=1) + noise, **extras
        )
        interval = model.confidence_interval(points)
        squares.append(
            np.mean(((interval.estimate - np.sin(4 * points).sum(axis=1)) / interval.se) ** 2)
        )
    assert 0.35 < np.mean(squares) < 1.3  # ignored, each would give 3 or more


def test_terms_are_tested_at_their_level():
    pvalues = []
    for run in range(40):
        rng = np.random.default_rng(run)
        X = rng.normal(size=(300, 3)) + rng.normal(size=(300, 1))
        y = np.sin(X[:, 0]) + 0.3 * np.abs(X[:, 1]) + rng.normal(0, 0.5, 300)
        model = StreamRegressor(additive=True, seed=run).fit(X, y)
        pvalues.append([test.pvalue for test in model.test_terms().values()])
    strong, faint, idle = np.transpose(pvalues)
    assert strong.max() == 1 / 257
    assert np.mean(faint < 0.05) > 0.9
    assert idle.mean() == pytest.approx(0.5, abs=3 / np.sqrt(12 * 40))


@pytest.mark.parametrize(("engine", "width"), [("cells", 1), ("cells", 2), ("sgd", 2), ("auto", 3)])
def test_every_engine_tests_its_terms_and_the_summary_shows_it(engine, width, rng):
    X = rng.random((400, width))
    model = StreamRegressor(engine=engine, seed=0).fit(
        X, np.sin(5 * X[:, 0]) + rng.normal(0, 0.3, 400)
    )
    tests, summary = model.test_terms(), model.summary()
    assert tuple(tests) == tuple(summary.terms) == model.terms_
    assert [each.pvalue for each in summary.terms.values()] == [t.pvalue for t in tests.values()]
    assert [test.pvalue < 0.01 for test in tests.values()] == [True] + [False] * (width - 1)
    first = summary.terms[model.terms_[0]]
    assert 3 < first.degrees_of_freedom < summary.degrees_of_freedom
    assert f"{first.degrees_of_freedom:.1f} df, p = 0.0039" in str(summary)


def test_a_model_too_large_goes_to_sgd_or_is_refused_whole(rng):
    X, y = np.column_stack([rng.random(900), *[np.arange(900)] * 2]), rng.normal(size=900)
    options = {"categorical": [1, 2], "seed": 0, "n_replicas": 0}
    with pytest.raises(ValueError, match="engine='sgd'"):
        StreamRegressor(engine="cells", **options).fit(X, y)
    with pytest.raises(ValueError, match="additive=True"):
        StreamRegressor(engine="cells").fit(X, y)
    assert StreamRegressor(**options).fit(X, y).engine_ == "sgd"
    model = StreamRegressor(**options).partial_fit(X[:5], y[:5])
    before = model.predict(X[:9])
    with pytest.raises(ValueError, match="too large"):
        model.partial_fit(X, y)
    assert (model.n_samples_seen_, len(model._learnt.schema.levels[1])) == (5, 5)
    np.testing.assert_array_equal(model.predict(X[:9]), before)


def test_far_from_the_rows_the_limits_open(rng):
    X = rng.random((1000, 2))
    X[0, 0] = 1e300
    model = StreamRegressor(additive=True, seed=0).fit(
        X, np.sin(9 * X[:, 1]) + np.minimum(X[:, 0], 1) + rng.normal(0, 0.1, 1000)
    )
    points = np.array([[0.5, 0.5], [0.5, 1.2], [0.5, 2], [0.5, -1e200]])
    interval = model.confidence_interval(points)
    assert interval.se[0] < 0.02 < 0.5 < interval.se[2:].min()
    assert (np.abs(interval.estimate - 0.5 - np.sin(9 * points[:, 1])) < 3 * interval.se).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_half_life_forgets_an_old_curve_and_stops_the_limits_shrinking(kind, rng):
    (X, truth, y), model = table(kind, 30_000, rng), new(kind, half_life=1000)
    y[:15_000] = 5 - y[:15_000]
    before = model.partial_fit(X[:15_000], y[:15_000]).confidence_interval(X[:200])
    after = model.partial_fit(X[15_000:], y[15_000:]).confidence_interval(X[:200])
    assert model.engine_ == "cells"
    assert model.summary().n_effective_rows == pytest.approx(2000 / np.log(2), rel=0.01)
    assert 0.8 < np.median(after.se / before.se) < 1.5  # twice the rows would give 0.7
    assert 0.15 < np.mean(((after.estimate - truth[:200]) / after.se) ** 2) < 2
    assert_same(model, new(kind, half_life=1000).partial_fit(X, y), X[:30])


def test_models_that_fade_in_time_merge_and_outlast_a_long_gap(rng):
    X, _, y = table("additive", 3000, rng)
    times = np.datetime64("2025-01-01") + np.sort(rng.integers(5000, size=3000)).astype("m8[s]")
    times[:500] -= np.timedelta64(900, "D")

    def fit(rows):
        model = new("additive", half_life=np.timedelta64(1, "h"))
        return model.fit(X.iloc[rows], y[rows], times=times[rows])

    whole, merged = fit(slice(None)), fsgd.merge([fit(slice(k, None, 2)) for k in (0, 1)])
    for other in (merged, fit(slice(500, None))):
        gaps = other.predict(X[:50]) - whole.predict(X[:50])
        assert np.abs(gaps / whole.confidence_interval(X[:50]).se).max() < 0.5


def test_shards_that_are_too_large_together_go_to_sgd_or_are_refused(rng):
    da = pytest.importorskip("dask.array")
    from fsgd.dask import fit

    X, y = np.column_stack([rng.random(300), *[np.arange(300)] * 2]), rng.normal(size=300)
    options = {"categorical": [1, 2], "seed": 0, "n_replicas": 0}
    model = fit(StreamRegressor(**options), da.from_array(X, (20, 3)), da.from_array(y, 20))
    assert (model.engine_, model.n_samples_seen_) == ("sgd", 300)
    shards = np.arange(300).reshape(-1, 20)
    with pytest.raises(ValueError, match=r"cannot be merged.*too large"):
        fsgd.merge(StreamRegressor(**options).partial_fit(X[k], y[k]) for k in shards)


def test_one_level_with_more_detail_than_the_rest_stays_covered():
    def curve(x, level):
        detail = 0.5 * np.sin(20 * x) + np.exp(-(((x - 0.4) / 0.03) ** 2))
        return np.sin(3 * x) + 0.1 * level + (level == 0) * detail

    grid, shares = np.column_stack([np.linspace(0, 1, 51), np.zeros(51)]), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = np.column_stack([rng.random(10_000), rng.integers(10, size=10_000)])
        y = curve(*X.T) + rng.standard_normal(10_000)
        interval = StreamRegressor(categorical=[1], seed=seed).fit(X, y).confidence_interval(grid)
        shares.append(np.mean(np.abs(interval.estimate - curve(*grid.T)) < 1.96 * interval.se))
    assert np.mean(shares) > 0.95 - 3 * 0.05 / np.sqrt(12)  # one share has an sd of about 0.05


def test_errors_of_tied_points_do_not_follow_chance_in_the_sample(rng):
    """Whole-number y repeat, so that few sampled rows stand for many. The noise is even."""
    X = np.column_stack([rng.integers(60, size=600_000), rng.integers(3, size=600_000)])
    means = 10 * rng.standard_normal((60, 3))
    y = np.round(means[*X.T] + 40 * rng.exponential(size=len(X)))
    model = StreamRegressor(categorical=[1], seed=0).fit(X, y)
    se = model.confidence_interval(np.unique(X, axis=0)).se
    assert se.min() > 0.75 * 40 / np.sqrt(len(X) / 180)  # 256 replicas give each se to 4.4%

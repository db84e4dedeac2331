"""The river adapter: that library's own checks, and its results against the model's."""

import datetime
import doctest
import inspect
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from river import checks, compose, evaluate, metrics, preprocessing

import fsgd.river
from fsgd import StreamRegressor
from fsgd.river import FSGDRegressor

pytestmark = pytest.mark.filterwarnings("ignore::fsgd.FSGDWarning")

# The checks' stream has six features, and tuning a length scale for each makes them take a minute.
CHECKED = FSGDRegressor(kernel=fsgd.kernels.Matern(2.5, 30.0), max_rank=20, n_replicas=0)
NOISE = 0.2


def stream(n):
    rng = np.random.default_rng(0)
    return [({"x": x}, math.sin(9 * x) + rng.normal(0, NOISE)) for x in rng.random(n).tolist()]


def table(n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.choice(["north", "south"], n), "hour": 24 * rng.random(n)})
    y = np.sin(np.pi * X["hour"] / 12) + (X["site"] == "north") + rng.normal(0, NOISE, n)
    return X, y.rename("load")


def learnt(regressor, rows):
    for row in rows:
        regressor.learn_one(*row)
    return regressor


@pytest.mark.parametrize(
    "check",
    [c for c in checks.yield_checks(CHECKED) if c.__name__ not in CHECKED._unit_test_skips()],
    ids=lambda check: check.__name__,
)
def test_estimator_checks(check):
    check(CHECKED.clone())


def test_the_example_in_the_docstring():
    assert doctest.testmod(fsgd.river) == (0, 6)


def test_every_argument_reaches_the_model():
    given = {
        "nu": 1.5, "smoothing": 2.0, "additive": True, "interactions": (("a", "b"),),
        "periodic": {"a": 24}, "categorical": ("b",), "block_size": 5, "max_rank": 50,
        "n_replicas": 30, "multipliers": "poisson", "seed": 1, "n_threads": 1,
        "engine": "sgd", "family": "gamma", "half_life": 9.0,
    }  # fmt: skip
    assert (
        given.keys() | {"kernel", "progress", "quantile"}
        == inspect.signature(StreamRegressor).parameters.keys()
    )
    for options in ({"quantile": 0.3}, given, {"interactions": (), "categorical": ()}):
        model = FSGDRegressor(**options).clone().model
        assert model.get_params() == StreamRegressor(**options).get_params()


def test_rows_and_batches_give_the_models_results():
    X, y = table(40)
    w = 1 + X["hour"]
    options = {"additive": True, "periodic": {"hour": 24}, "seed": 0}
    model = StreamRegressor(engine="sgd", **options)
    model.partial_fit(X[["hour", "site"]], y, sample_weight=w)
    one = learnt(FSGDRegressor(**options), zip(X.to_dict("records"), y, w, strict=True))
    many = FSGDRegressor(**options)
    many.learn_many(X[:25], y[:25], w[:25])
    many.learn_many(X[25:][["hour", "site"]], y[25:], w[25:])

    query = X[35:]
    expected = pd.Series(model.predict(query), query.index, name="load")
    pd.testing.assert_series_equal(many.predict_many(query), expected, rtol=1e-9)
    assert_allclose([one.predict_one(x) for x in query.to_dict("records")], expected, rtol=1e-9)
    assert_allclose(one.model.replicates(query), model.replicates(query), rtol=1e-9)
    assert one.model.terms_ == ("hour", "site")


def test_progressive_validation_comes_close_to_the_noise():
    pipeline = compose.Select("x") | FSGDRegressor(seed=0)
    rmse = evaluate.progressive_val_score(stream(600), pipeline, metrics.RMSE())
    assert 0.9 * NOISE < rmse.get() < 1.25 * NOISE


def test_the_interval_is_the_models_for_a_new_y():
    regressor = FSGDRegressor(confidence_level=0.8, seed=0)
    regressor.learn_many(*table(100))
    interval = regressor.predict_one({"site": "north", "hour": 6.0}, with_interval=True)
    expected = regressor.model.prediction_interval([[6.0, "north"]], level=0.8)
    assert (interval.lower, interval.upper) == (expected.lower[0], expected.upper[0])


def test_a_pipeline_passes_weights_and_with_interval_on():
    pipeline, alone = preprocessing.StandardScaler(), FSGDRegressor(seed=0)
    pipeline |= alone
    for i, (x, y) in enumerate(stream(20)):
        pipeline.learn_one(x, y, w=i % 2)
    assert alone.model.n_samples_seen_ == 10
    assert 0 < pipeline.predict_one({"x": 0.5}, with_interval=True).width < math.inf


def test_the_first_predictions():
    regressor = FSGDRegressor()
    assert regressor.predict_one({"x": 1}) == 0.0
    assert regressor.predict_many(pd.DataFrame({"x": [1, 2]})).tolist() == [0.0, 0.0]
    regressor.learn_one({"x": 1}, 5)
    assert regressor.predict_one({"x": 1}) == pytest.approx(5)
    assert regressor.predict_one({"x": 1}, with_interval=True).width == math.inf


def test_keys_need_not_be_text():
    regressor = FSGDRegressor(categorical=[0], seed=0)
    learnt(regressor, [({(1, 2): i / 7, 0: i % 2}, i % 2) for i in range(12)])
    assert regressor.model.feature_names_in_ == ("(1, 2)", "0")
    assert regressor.model.feature_kinds_ == ("number", "category")
    assert regressor.predict_one({0: 1, (1, 2): 0.5}) == pytest.approx(1, abs=0.1)


def test_values_may_be_dates():
    start, hour = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC), datetime.timedelta(hours=1)
    rows = [({"time": start + 5 * i * hour}, math.cos(5 * i * math.pi / 12)) for i in range(40)]
    regressor = learnt(FSGDRegressor(periodic={"time": 24 * hour}, seed=0), rows)
    assert regressor.predict_one({"time": start + 2412 * hour}) == pytest.approx(-1, abs=0.05)


def test_a_pickled_regressor_streams_on():
    rows = stream(60)
    regressor = learnt(FSGDRegressor(seed=0), rows[:50])
    copy = pickle.loads(pickle.dumps(regressor))
    assert_array_equal(*(learnt(r, rows[50:]).model.replicates(0.5) for r in (regressor, copy)))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ({}, r"\['x'\] are missing"),
        ({"z": 1.0}, r"\['x'\] are missing"),
        ({"x": 1.0, "z": 1.0}, r"\['z'\] are new"),
        ({"x": math.nan}, "NaN"),
        ({"x": None}, "missing value"),
    ],
)
def test_a_refused_row_changes_nothing(x, message):
    regressor = learnt(FSGDRegressor(seed=0), stream(5))
    before = regressor.predict_one({"x": 0.5})
    with pytest.raises(ValueError, match=message):
        regressor.learn_one(x, 1.0)
    with pytest.raises(ValueError, match=message):
        regressor.learn_many(pd.DataFrame([x]), pd.Series([1.0]))
    with pytest.raises(ValueError, match=message):
        regressor.predict_one(x)
    assert (regressor.model.n_samples_seen_, regressor.predict_one({"x": 0.5})) == (5, before)


def test_a_refused_first_row_does_not_fix_the_features():
    regressor = FSGDRegressor()
    with pytest.raises(ValueError, match="NaN"):
        regressor.learn_one({"wrong": 1.0}, math.nan)
    regressor.learn_one({"x": 1.0}, 1.0)
    assert regressor.model.feature_names_in_ == ("x",)


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
def test_many_rows_come_in_any_librarys_table(library, rng):
    columns = {"x": rng.random(50), "c": ["a", "b"] * 25}
    y = columns["x"] + rng.normal(0, 0.1, 50)
    ours, theirs = FSGDRegressor(seed=0), FSGDRegressor(seed=0)
    assert np.asarray(ours.predict_many(library(columns))).tolist() == [0] * 50
    ours.learn_many(library(columns), pl.Series(y))
    theirs.learn_many(pd.DataFrame(columns), y)
    estimates = ours.predict_many(library(columns))
    assert type(estimates) is type(library(columns)["x"])
    assert np.array_equal(estimates, theirs.predict_many(pd.DataFrame(columns)))


@pytest.mark.parametrize(
    ("engine", "keys", "used"),
    [("auto", "a", "cells"), ("auto", "ab", "sgd"), ("cells", "ab", "cells")],
)
def test_several_features_go_to_the_engine_that_predicts_quickly(engine, keys, used):
    regressor = FSGDRegressor(engine=engine)
    regressor.learn_one(dict.fromkeys(keys, 0.5), 1.0)
    assert regressor.model.engine_ == used

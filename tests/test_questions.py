"""Slopes, summaries, tests, differences and grouped rows, on FunctionalSGD."""

import datetime
import doctest
import os
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import KERNELS, assert_close, chains, matern, row_loop, sample

import fsgd
from fsgd import FunctionalSGD, compare, kernels, steps
from fsgd._input.labels import group_keys
from fsgd._numerics.draws import Draws
from studies.cases import CASES

GRID = np.linspace(0, 1, 41)
KERNEL = kernels.Matern(2.5, 0.15)


def make(engine="sieve", kernel=KERNEL, **options):
    options = {"n_replicas": 100, "seed": 0} | options
    return FunctionalSGD(kernel, steps.Decaying(0.8, 0.2), engine=engine, **options)


def covers(interval, truth):
    return (interval.lower <= truth) & (truth <= interval.upper)


@pytest.fixture(scope="module")
def runs():
    """Sixty models of independent samples from one curve, all with the same seed."""
    rng = np.random.default_rng(1)
    return [make().fit(*CASES["c2"].sample(2000, rng)) for _ in range(60)]


@pytest.mark.parametrize("name", ["matern-1.5", "gaussian-2d", "sobolev-2d", "composite"])
@pytest.mark.parametrize("pilot_size", [0, 40])
def test_every_chains_slope_matches_finite_differences(name, pilot_size, engine):
    kernel, _, d = KERNELS[name]
    X, y = sample(150, d)
    # A sieve's stand-in for what its basis misses is not a function to differentiate.
    n_replicas = 0 if pilot_size and engine == "sieve" else 10
    model = make(engine, kernel, pilot_size=pilot_size, n_replicas=n_replicas).fit(X, y)
    points = sample(8, d, seed=1)[0].reshape(8, d)
    for feature, h in enumerate(1e-5 * np.eye(d)):
        expected = (chains(model, points + h) - chains(model, points - h)) / 2e-5
        assert_close(chains(model, points, derivative=1, feature=feature), expected, 1e-5)


def test_slopes_are_covered(runs):
    truth = CASES["c2"].truth
    slope = (truth(GRID + 1e-6) - truth(GRID - 1e-6)) / 2e-6
    assert np.mean([covers(m.confidence_interval(GRID, derivative=1), slope) for m in runs]) > 0.9


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("matern-0.5", r"Matern\(nu=0.5.*too rough"),
        ("sobolev-1", r"Sobolev\(order=1.*too rough"),
        ("periodic-1", r"PeriodicSobolev\(order=1.*too rough"),
        ("callable", "cauchy.*Python function"),
    ],
)
def test_a_kernel_without_a_derivative_is_refused_by_name(name, message, engine):
    kernel, _, d = KERNELS[name]
    X, y = sample(20, d)
    with pytest.raises(ValueError, match=message):
        make(engine, kernel).fit(X, y).confidence_band(X, derivative=1)


def test_a_rough_part_on_another_feature_does_not_matter(engine):
    X, y = sample(60, 2)
    model = make(engine, KERNEL.on(0) * kernels.Matern(0.5).on(1)).fit(X, y)
    h = np.array([1e-5, 0])
    expected = (model.predict(X + h) - model.predict(X - h)) / 2e-5
    assert_close(model.predict(X, derivative=1), expected, 1e-6)


def test_impossible_derivatives_are_named(runs):
    with pytest.raises(ValueError, match="derivative must be one of 0, 1, not 2"):
        runs[0].predict(GRID, derivative=2)
    with pytest.raises(ValueError, match="no feature 1"):
        runs[0].predict(GRID, derivative=1, feature=1)
    with pytest.raises(ValueError, match="`initial` function has no analytic derivative"):
        make(initial=np.sin).fit(*sample(5)).predict(GRID, derivative=1)


def test_a_summarys_interval_is_the_quantiles_of_its_replicas(runs):
    values = chains(runs[0], GRID)
    summaries = np.array([values.max(axis=0), values[30] - values[10]])
    result = runs[0].functional_interval(lambda f: [f.max(), f[30] - f[10]], GRID, level=0.8)
    assert_allclose(result.estimate, summaries[:, 0])
    assert_allclose([result.lower, result.upper], np.quantile(summaries[:, 1:], [0.1, 0.9], axis=1))


def test_an_area_and_the_place_of_a_peak_are_covered(runs):
    def summary(f):
        return f[10:31].mean(), GRID[f.argmax()]

    truth = summary(CASES["c2"].truth(GRID))
    covered = [covers(model.functional_interval(summary, GRID), truth) for model in runs]
    assert np.mean(covered, axis=0).min() > 0.85


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("peak", "must be callable"),
        (lambda f: np.nan, "result has NaN"),
        (lambda f: None, "result has a missing value"),
        (lambda f: "high", "result must hold real numbers"),
        (lambda f: f[f > 1], "same number of values"),
    ],
)
def test_a_bad_summary_is_named(function, message, runs):
    with pytest.raises((ValueError, TypeError), match=message):
        runs[0].functional_interval(function)


def test_the_test_follows_its_definition(runs):
    values, null = chains(runs[0], GRID), CASES["c2"].truth(GRID) + 0.02
    d = values[:, 1:] - values[:, :1]
    se = np.sqrt((d**2).sum(axis=1) / 99)
    gaps = np.abs(values[:, 0] - null) / se
    as_large = np.sum(np.abs(d.T / se).max(axis=1) >= gaps.max())
    result = runs[0].test_curve(null, GRID)
    assert result.statistic == pytest.approx(gaps.max())
    assert (result.pvalue, result.where) == ((as_large + 1) / 101, GRID[gaps.argmax()])
    assert 0 < as_large < 100


def test_the_test_keeps_a_true_curve_and_rejects_a_false_one(runs):
    truth = CASES["c2"].truth
    assert np.mean([model.test_curve(truth).pvalue <= 0.05 for model in runs]) < 0.15
    assert max(model.test_curve(lambda x: truth(x) + 0.3 * x).pvalue for model in runs) < 0.05
    assert runs[0].test_curve(derivative=1).pvalue == 1 / 101


def test_no_difference_is_found_between_like_streams_with_one_seed(runs):
    bands = [compare(a, b, GRID) for a, b in zip(runs, runs[1:] + runs[:1], strict=True)]
    assert np.mean([covers(band, 0).all() for band in bands]) >= 0.9


def test_variances_add_even_when_both_models_share_seed_and_rows(engine):
    x, y = sample(300)
    a, b = (make(engine, n_replicas=n).fit(x, y + shift) for n, shift in [(2000, 0.5), (1500, 0)])
    band = compare(a, b, GRID)
    assert_allclose(band.estimate, a.predict(GRID) - b.predict(GRID))
    expected = np.hypot(a.confidence_interval(GRID).se, b.confidence_interval(GRID).se)
    assert_allclose(band.se, expected, rtol=0.08)
    assert band.simultaneous and band.lower[20] > 0


def test_compare_needs_two_fitted_models_of_the_same_features(runs):
    with pytest.raises(TypeError, match="two fitted"):
        compare(runs[0], GRID, GRID)
    with pytest.raises(ValueError, match="no data yet"):
        compare(runs[0], make(), GRID)
    with pytest.raises(ValueError, match="X has 1 features, but the model has 2"):
        compare(runs[0], make().fit(*sample(5, 2)), GRID)


def test_rows_of_a_group_share_multipliers_across_chunks(engine, rng):
    (x, y), labels = sample(150), np.array(list("abcdefghijklmnopqrstuvwxyz"))
    member = rng.integers(26, size=150)
    model = make(engine, tolerance=0)
    for rows in np.split(np.arange(150), [1, 40]):
        model.partial_fit(x[rows], y[rows], groups=labels[member[rows]])
    W = Draws.seeded(0, 100, "gaussian").multipliers(group_keys(labels))[member]
    expected = row_loop(matern(2.5, 0.15), x, y, 0.8 * np.arange(1, 151) ** -0.2, W, GRID)
    assert_close(chains(model, GRID), expected, 1e-6)


def test_groups_restore_coverage_under_cluster_effects(rng):
    case, shares = CASES["c1"], []
    for seed in range(15):
        (x, y), member = case.sample(4000, rng), rng.integers(100, size=4000)
        y += 0.7 * rng.standard_normal(100)[member]
        models = [make(seed=seed).fit(x, y, groups=groups) for groups in (None, member)]
        shares.append(
            [covers(m.confidence_interval(GRID), case.truth(GRID)).mean() for m in models]
        )
    ungrouped, grouped = np.mean(shares, axis=0)
    assert ungrouped < 0.88 and grouped > 0.9


DAYS = [datetime.date(2013, 1, 1), datetime.date(2013, 1, 2)]
INSTANTS = [datetime.datetime(2013, 1, 1, 5, tzinfo=datetime.UTC)]
EQUAL_LABELS = [
    [[-1, 2], np.int8([-1, 2]), [-1.0, 2.0], np.float32([-1, 2]), pd.array([-1, 2], "Int64")],
    [[0, 1], [False, True], range(2), np.array([[0], [1]]), [Decimal(0), Decimal(1)]],
    [[0.5, 1.5], np.float32([0.5, 1.5]), [Decimal("0.50"), Decimal("1.5")]],
    [["a", "é"], np.array(["a", "é"]), pd.Categorical(["a", "é"]), pl.Series(["a", "é"])],
    [DAYS, np.array(DAYS, "M8[D]"), pd.Series(pd.to_datetime(DAYS)), pl.Series(DAYS)],
    [INSTANTS, pd.Series(INSTANTS).dt.tz_convert("Asia/Tokyo"), pl.Series(INSTANTS)],
    [[datetime.timedelta(1)], [pd.Timedelta(days=1)], np.array([24], "m8[h]")],
    [[("a", 1)], [(np.str_("a"), 1.0)], pd.MultiIndex.from_tuples([("a", 1)])],
]


@pytest.mark.parametrize("forms", EQUAL_LABELS)
def test_equal_labels_are_one_group_whatever_holds_them(forms):
    for form in forms[1:]:
        assert_array_equal(group_keys(form), group_keys(forms[0]))


def test_unequal_labels_are_different_groups():
    labels = [1, "1", b"1", (1,), ("1",), 1.5, "1.5", -1, 2**64 + 1, np.inf, frozenset([1]), *DAYS]
    assert len(set(group_keys(labels))) == len(labels)
    assert len(set(group_keys(np.array([1, 2], "M8[ns]")))) == 2


def test_labels_are_stable_across_processes():
    labels = ["JFK", ("a", 1), frozenset("abcdef"), b"x"]
    code = f"from fsgd._input.labels import group_keys; print(group_keys({labels}).tolist())"
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.strip() == str(group_keys(labels).tolist())


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["a", "b"], "groups has 2 row"),
        (["a", None, "b"], "groups has a missing value.*row 1"),
        (np.array([1, 2, np.nan]), "groups has a missing value.*row 2"),
        (pd.Series(["a", pd.NA, "b"], dtype="string"), "groups has a missing value"),
        ([[1], [2], [3, 4]], "hashable"),
        (np.zeros((3, 2), int), "one label a row"),
        ([object(), object(), object()], "address in memory"),
    ],
)
def test_bad_groups_are_named(groups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make().fit(*sample(3), groups=groups)


@pytest.mark.parametrize("documented", [fsgd.StreamRegressor, fsgd.FunctionalSGD.trace])
def test_the_examples_in_the_docstrings(documented):
    names = {"np": np, "fsgd": fsgd} | {name: getattr(fsgd, name) for name in fsgd.__all__}
    test = doctest.DocTestParser().get_doctest(documented.__doc__, names, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed

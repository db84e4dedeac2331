import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.interpolate import make_smoothing_spline

from fsgd.offline import SmoothingSpline

GRID = np.linspace(0.05, 0.95, 7)


def sample(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return x, np.sin(1.5 * np.pi * x) + rng.normal(0, 0.4, n)


def posterior(x, y, at, penalty):
    """Wahba's model written out densely: a flat prior on lines plus integrated Brownian motion."""
    origin = min(x.min(), at.min())

    def prior(a, b):
        low, high = np.minimum.outer(a, b) - origin, np.maximum.outer(a, b) - origin
        return low**2 * (3 * high - low) / 6 / penalty

    lines = np.vander(x, 2)
    system = np.block([[prior(x, x) + np.eye(len(x)), lines], [lines.T, np.zeros((2, 2))]])
    links = np.hstack([prior(at, x), np.vander(at, 2)])
    weights = np.linalg.solve(system, links.T).T
    return weights[:, :-2] @ y, np.diag(prior(at, at)) - np.sum(weights * links, axis=1)


# From R's gss 2.2-3: predict(ssanova(y ~ x, alpha = df_cost, id.basis = 1:60), se.fit = TRUE).
@pytest.mark.parametrize(
    ("df_cost", "estimate", "se", "noise_variance"),
    [
        (
            1.0,
            [-0.05333, 0.90972, 0.68005, -0.35624, -1.02568],
            [0.21456, 0.12361, 0.12205, 0.12660, 0.20187],
            0.17959,
        ),
        (
            1.4,
            [0.08104, 0.85210, 0.66378, -0.31247, -1.10935],
            [0.19039, 0.10777, 0.10525, 0.10899, 0.18384],
            0.18607,
        ),
    ],
)
def test_bayesian_interval_matches_gss(df_cost, estimate, se, noise_variance):
    i = np.arange(1, 61)
    x = i * 0.6180339887498949 % 1
    spline = SmoothingSpline(df_cost=df_cost).fit(x, np.sin(1.5 * np.pi * x) + 0.6 * np.sin(i**2))
    interval = spline.confidence_interval([0.02, 0.25, 0.5, 0.75, 0.98])
    assert_allclose(interval.estimate, estimate, atol=0.003)
    assert_allclose(interval.se, se, rtol=0.003)
    assert_allclose(interval.upper - interval.lower, 2 * 1.96 * np.array(se), rtol=0.003)
    assert spline.noise_variance_ == pytest.approx(noise_variance, rel=0.001)


def test_matches_scipy_in_the_units_of_x():
    x, y = sample(80)
    x, y, at = 50 + 20 * np.sort(x), y[np.argsort(x)], 50 + 20 * GRID
    expected = make_smoothing_spline(x, y, lam=3.0)(at)
    assert_allclose(SmoothingSpline(penalty=3.0).fit(x, y).predict(at), expected, atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 999),
    n=st.integers(8, 60),
    decimals=st.sampled_from([1, 2, 15]),
    jitter=st.sampled_from([0, 1e-13, 1e-8, 1e-5]),
    penalty=st.sampled_from([1e-4, 1e-2, 10]),
)
def test_matches_the_dense_posterior_with_ties_and_near_ties(seed, n, decimals, jitter, penalty):
    x, y = sample(n, seed)
    x = x.round(decimals) + jitter * np.arange(n) / n
    spline = SmoothingSpline(penalty=penalty).fit(x, y)
    mean, variance = posterior(x, y, x, penalty)
    interval = spline.confidence_interval(x)
    assert_allclose(interval.estimate, mean, atol=1e-5)
    assert_allclose(interval.se**2, spline.noise_variance_ * variance, rtol=1e-4)
    assert spline.df_ == pytest.approx(variance.sum(), rel=1e-5)
    assert spline.noise_variance_ == pytest.approx(
        np.sum((y - mean) ** 2) / (n - variance.sum()), rel=1e-4
    )


def test_few_knots_gaps_and_extrapolation_keep_the_posterior():
    x, y = sample(600)
    x = x + (x > 0.5)
    at = np.array([-1, -0.1, 0.3, 0.7, 1.0, 1.4, 1.8, 2.5])
    spline = SmoothingSpline(penalty=0.01).fit(x, y)
    mean, variance = posterior(x, y, at, 0.01)
    interval = spline.confidence_interval(at)
    assert np.all(np.abs(interval.estimate - mean) < 0.05 * interval.se)
    assert_allclose(interval.se, np.sqrt(spline.noise_variance_ * variance), rtol=0.03)


def test_chosen_penalty_minimises_the_cross_validation_score():
    x, y = sample(70)

    def score(penalty):
        mean, leverage = posterior(x, y, x, penalty)
        return np.sum((y - mean) ** 2) / (70 - 1.4 * leverage.sum()) ** 2

    best = min(map(score, np.geomspace(1e-6, 10, 100)))
    assert score(SmoothingSpline().fit(x, y).penalty_) < best * 1.0001


@pytest.mark.parametrize("penalty", [None, 0.01])
def test_resamples_are_distributed_as_plain_refits(penalty):
    x, y = sample(40)
    spline = SmoothingSpline(penalty=penalty, max_knots=12, n_resamples=4000, seed=0).fit(x, y)
    noise = np.random.default_rng(1).normal(0, np.sqrt(spline.noise_variance_), (500, 40))
    refit = SmoothingSpline(penalty=penalty, max_knots=12)
    refits = np.array([refit.fit(x, spline.predict(x) + row).predict(GRID) for row in noise]).T
    resamples = spline.replicates(GRID)
    assert min(test.pvalue for test in map(stats.ks_2samp, resamples, refits)) > 0.001
    # Roughness shows whether each resample chose its own penalty.
    roughness = [np.sum(np.diff(curves, 4, axis=0) ** 2, axis=0) for curves in (resamples, refits)]
    assert stats.ks_2samp(*roughness).pvalue > 0.001


def test_bootstrap_intervals_follow_their_definitions():
    spline = SmoothingSpline(n_resamples=50, seed=0).fit(*sample(200))
    resamples, estimate = spline.replicates(GRID), spline.predict(GRID)
    normal = spline.confidence_interval(GRID, 0.8, "normal")
    half_width = stats.norm.ppf(0.9) * np.sqrt(np.sum((resamples.T - estimate) ** 2, axis=0) / 49)
    assert_allclose([normal.lower, normal.upper], [estimate - half_width, estimate + half_width])
    percentile = spline.confidence_interval(GRID, 0.8, "percentile")
    assert_allclose([percentile.lower, percentile.upper], np.quantile(resamples, [0.1, 0.9], 1))
    assert (percentile.level, percentile.method) == (0.8, "percentile")


def test_resamples_are_seeded_and_renewed_by_fit():
    spline = SmoothingSpline(seed=3).fit(*sample(50, seed=1))
    spline.replicates(GRID)
    copy = pickle.loads(pickle.dumps(spline.fit(*sample(60))))
    fresh = SmoothingSpline(seed=3).fit(*sample(60))
    assert_array_equal(copy.replicates(GRID), fresh.replicates(GRID))


def test_units_do_not_matter():
    x, y = sample(300)
    plain = SmoothingSpline().fit(x, y).confidence_interval(GRID)
    moved = SmoothingSpline().fit(1e9 + 1e6 * x, 1e4 + y / 100)
    interval = moved.confidence_interval(1e9 + 1e6 * GRID)
    assert_allclose(100 * (interval.upper - 1e4), plain.upper, atol=1e-5)


@pytest.mark.parametrize("slope", [0, 2])
def test_exact_line_is_recovered(slope):
    x = sample(30)[0]
    interval = SmoothingSpline().fit(x, slope * x).confidence_interval(GRID, method="percentile")
    assert_allclose([interval.lower, interval.upper], [slope * GRID] * 2, atol=1e-9)


def test_heavy_tailed_x():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 2, 5000)
    spline = SmoothingSpline().fit(x, np.log1p(x) + rng.normal(0, 0.01, 5000))
    assert_allclose(spline.predict([1, 3, 10]), np.log1p([1, 3, 10]), atol=0.01)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([0, 1, 2], [0, 1, 2], "over 3.8 rows"),
        ([1] * 5, range(5), "3 distinct values of x, not 1"),
        ([0, 1] * 3, range(6), "3 distinct values of x, not 2"),
        (range(5), range(6), "y has 6 row"),
        ([0, 1, 2, np.nan], range(4), "NaN"),
        (np.eye(4), range(4), "shape"),
    ],
)
def test_refused_data_leaves_the_fit_alone(x, y, message):
    spline = SmoothingSpline().fit(*sample(20))
    before = spline.confidence_interval(GRID)
    with pytest.raises(ValueError, match=message):
        spline.fit(x, y)
    assert_array_equal(spline.confidence_interval(GRID).upper, before.upper)


def test_bad_arguments_are_named():
    for name, value in {"penalty": 0, "df_cost": 0.5, "max_knots": 2, "n_resamples": 1}.items():
        with pytest.raises(ValueError, match=name):
            SmoothingSpline(**{name: value})
    with pytest.raises(ValueError, match="call fit"):
        SmoothingSpline().confidence_interval(GRID)
    spline = SmoothingSpline().fit(*sample(4))
    for name, value in {"level": 95, "method": "BA"}.items():
        with pytest.raises(ValueError, match=name):
            spline.confidence_interval(GRID, **{name: value})

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fsgd import FunctionalSGD, kernels, steps, theory
from fsgd.theory import Spectrum

POINTS = np.array([0.0, 0.2, 0.55, 0.9])
PERIODIC = Spectrum.periodic_sobolev(1, n_frequencies=30)
MATERN = kernels.Matern(1.5, 0.2)
EVEN = (np.arange(200) + 0.5) / 200


def truth(x):
    return np.sin(2 * np.pi * x) + 0.5


@pytest.mark.parametrize("order", [2, 3])
def test_closed_form_rebuilds_the_periodic_kernel(order):
    spectrum = Spectrum.periodic_sobolev(order)
    values = spectrum.eigenfunctions(POINTS[:, None])
    expected = kernels.PeriodicSobolev(order)(POINTS, POINTS)
    assert_allclose(values * spectrum.eigenvalues @ values.T, expected, rtol=0, atol=1e-10)
    values = spectrum.eigenfunctions(spectrum.nodes)
    assert_allclose(values.T @ values / len(values), np.eye(401), atol=1e-10)


def test_empirical_spectrum_agrees_with_the_closed_form():
    spectra = Spectrum.periodic_sobolev(2), Spectrum.empirical(kernels.PeriodicSobolev(2), EVEN)
    step = steps.Decaying(1, 0.05)
    for formula, known in [
        (theory.leading_bias, {"truth": truth}),
        (theory.leading_variance, {"noise_variance": 1}),
    ]:
        assert_allclose(*(formula(s, step, 5000, POINTS, **known) for s in spectra), atol=1e-8)


def test_constant_step_gives_the_papers_closed_forms():
    n, g, mu = 300, 0.3, PERIODIC.eigenvalues
    remaining = (1 - g * mu) ** np.arange(1, n + 1)[:, None]
    squares = PERIODIC.eigenfunctions(POINTS[:, None]) ** 2
    variance = theory.leading_variance(PERIODIC, steps.Constant(g), n, POINTS, noise_variance=2)
    assert_allclose(variance, 2 * squares @ np.sum((1 - remaining) ** 2, axis=0) / n**2)
    bias = theory.leading_bias(PERIODIC, steps.Constant(g), n, POINTS, truth=truth)
    level, wave = remaining.mean(axis=0)[:2]
    assert_allclose(bias, -0.5 * level - wave * np.sin(2 * np.pi * POINTS))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.floats(0.01, 1.9), min_size=1, max_size=12))
def test_any_schedule_matches_the_sums_as_written(schedule):
    g, n = np.array(schedule), len(schedule)
    spectrum = Spectrum.empirical(MATERN, EVEN[::40])
    mu, phi = spectrum.eigenvalues, spectrum.eigenfunctions(np.array([[0.2]]))[0]

    def summed_products(first, lasts):
        return sum(np.prod(1 - np.outer(g[first:last], mu), axis=0) for last in lasts)

    def step(i):
        return g[i - 1]

    rows = range(1, n + 1)
    parts = [np.sum((g[k - 1] * mu * phi * summed_products(k, rows[k - 1 :])) ** 2) for k in rows]
    assert_allclose(theory.variance_shares(spectrum, step, n, 0.2), parts / np.sum(parts))
    variance = theory.leading_variance(spectrum, step, n, 0.2, noise_variance=3)
    assert_allclose(variance, 3 * np.sum(parts) / n**2)

    def second_eigenfunction(x):
        return spectrum.eigenfunctions(x[:, None])[:, 1]

    bias = theory.leading_bias(spectrum, step, n, 0.2, truth=second_eigenfunction)
    assert_allclose(bias, -summed_products(0, rows)[1] * phi[1] / n)


def test_what_the_kernel_cannot_learn_is_bias():
    lines = Spectrum.empirical(kernels.Polynomial(1), EVEN)
    assert len(lines.eigenvalues) == 2
    bias = theory.leading_bias(lines, steps.Constant(0.5), 100_000, POINTS, truth=np.square)
    assert_allclose(bias, POINTS - 1 / 6 - POINTS**2, atol=1e-3)


@pytest.mark.parametrize(
    ("kernel", "step", "initial"),
    [
        (kernels.PeriodicSobolev(1), steps.Constant(0.04), None),
        (MATERN, steps.Decaying(0.15, 0.25), None),
        (MATERN, steps.Constant(0.03), np.cos),
    ],
)
def test_bias_and_variance_match_the_engine(kernel, step, initial):
    n, n_runs, rng = 400, 600, np.random.default_rng(0)
    spectrum = Spectrum.empirical(kernel, EVEN)
    model = FunctionalSGD(kernel, step, initial=initial, n_replicas=0, n_threads=1)
    estimates = np.array(
        [
            model.fit(x, truth(x) + rng.normal(0, 5, n)).predict(POINTS)
            for x in rng.random((n_runs, n))
        ]
    )
    variance = theory.leading_variance(spectrum, step, n, POINTS, noise_variance=25)
    assert_allclose(estimates.var(axis=0), variance, rtol=3.5 * np.sqrt(2 / n_runs))

    # The expected estimate does not depend on the noise, so a sharper test leaves it out.
    errors = [model.fit(x, truth(x)).predict(POINTS) - truth(POINTS) for x in rng.random((200, n))]
    bias = theory.leading_bias(spectrum, step, n, POINTS, truth=truth, initial=initial)
    margin = 3.5 * np.std(errors, axis=0) / np.sqrt(200)
    assert np.all(np.abs(np.mean(errors, axis=0) - bias) < margin)
    assert np.max(np.abs(bias) / margin) > 10


@pytest.mark.parametrize("step", [steps.Constant(0.03), steps.Decaying(0.15, 0.25)])
def test_bootstrap_standard_error_matches_the_plug_in_interval(step):
    rng, spectrum, ratios = np.random.default_rng(0), Spectrum.empirical(MATERN, EVEN), []
    for seed, x in enumerate(rng.random((30, 1000))):
        model = FunctionalSGD(MATERN, step, n_replicas=200, seed=seed, n_threads=1)
        model.fit(x, truth(x) + rng.normal(0, 3, 1000))
        plug_in = theory.plug_in_interval(model, spectrum, POINTS, noise_variance=9, level=0.9)
        ratios.append(model.confidence_interval(POINTS).se / plug_in.se)
    # Monte Carlo error, and 2% for the terms of order g that the formula leaves out.
    margin = 3 * np.std(ratios, axis=0) / np.sqrt(30) + 0.02
    assert np.all(np.abs(np.mean(ratios, axis=0) - 1) < margin)
    assert_array_equal(plug_in.x, POINTS)
    limits = model.predict(POINTS) + np.outer([-1.644854, 1.644854], plug_in.se)
    assert_allclose([plug_in.lower, plug_in.upper], limits, atol=1e-6)


def test_two_features():
    X = np.random.default_rng(0).random((100, 2))
    spectrum, step = Spectrum.empirical(MATERN, X), steps.Constant(0.1)
    # One row teaches g K(X_1, x) y_1.
    variance = theory.leading_variance(spectrum, step, 1, X[:3], noise_variance=1)
    assert_allclose(variance, np.mean((0.1 * MATERN(X[:3], X)) ** 2, axis=1))
    with pytest.raises(ValueError, match="1 features, but the spectrum has 2"):
        theory.variance_shares(spectrum, step, 5, 0.5)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"n": 0}, "n must be at least 1"),
        ({"step": steps.Constant(2.5)}, "diverges"),
        ({"step": steps.Decaying(900, 1), "n": 2000}, "diverges"),
        ({"step": np.negative}, "negative step"),
        ({"X": [np.nan]}, "NaN"),
        ({"noise_variance": -1}, "noise_variance"),
    ],
)
def test_bad_arguments_are_named(changed, message):
    arguments = {"step": steps.Constant(0.1), "n": 10, "X": POINTS, "noise_variance": 1}
    with pytest.raises(ValueError, match=message):
        theory.leading_variance(PERIODIC, **arguments | changed)


def test_plug_in_interval_refuses_a_pilot():
    model = FunctionalSGD(MATERN, 0.1, pilot_size=50).fit(EVEN, truth(EVEN))
    with pytest.raises(ValueError, match="pilot"):
        theory.plug_in_interval(model, PERIODIC, POINTS, noise_variance=1)

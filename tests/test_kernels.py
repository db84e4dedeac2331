import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import KERNELS, assert_close, cauchy, matern, on

from fsgd.kernels import (
    Constant,
    Custom,
    Matern,
    PeriodicSobolev,
    Polynomial,
    Sobolev,
    SquaredExponential,
)

ROUGH = {"matern-0.5", "matern-0.5-3d", "sobolev-1", "periodic-1", "callable", "with-callable"}
SMOOTH = [name for name in KERNELS if name not in ROUGH]


@pytest.mark.parametrize("name", KERNELS)
def test_values_match_the_formula(name, rng):
    kernel, plain, d = KERNELS[name]
    for n, m in [(1, 1), (3, 9), (70, 37)]:
        X, Z = rng.random((n, d)), rng.random((m, d))
        assert_allclose(kernel(X, Z), plain(X, Z), rtol=1e-12)
        assert_allclose(kernel._diagonal(X), plain(X, X).diagonal(), rtol=1e-12)


@pytest.mark.parametrize("name", KERNELS)
def test_matrix_is_symmetric_and_positive_semidefinite(name, rng):
    kernel, _, d = KERNELS[name]
    matrix = kernel(rng.random((60, d)))
    assert_close(matrix, matrix.T, 1e-15)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12


def test_values_match_scikit_learn(rng):
    theirs = pytest.importorskip("sklearn.gaussian_process.kernels")
    X, Z, scales = rng.normal(size=(20, 2)), rng.normal(size=(11, 2)), [0.5, 2.0]
    for nu in (0.5, 1.5, 2.5, 3.5):
        assert_allclose(Matern(nu, scales)(X, Z), theirs.Matern(scales, nu=nu)(X, Z), rtol=1e-12)
    assert_allclose(SquaredExponential(scales)(X, Z), theirs.RBF(scales)(X, Z), rtol=1e-12)


@pytest.mark.parametrize("order", [2, 3])
def test_periodic_sobolev_is_its_fourier_series(order):
    x, k = np.linspace(-30, 55, 40), 2 * np.pi * np.arange(1, 2000)
    series = 1 + 2 * np.cos(np.outer(x - 3, k) / 24) @ k ** (-2.0 * order)
    assert_allclose(PeriodicSobolev(order, period=24)(x, [3])[:, 0], series, rtol=1e-12)


@given(st.floats(0, 700))
def test_the_exponential_is_accurate_over_its_whole_range(t):
    assert Matern(0.5)([t], [0]).item() == pytest.approx(math.exp(-t), rel=1e-15, abs=0)


@pytest.mark.parametrize("kernel", [Matern(3.5, 1e-150), SquaredExponential(1e-150), Matern(1.5)])
def test_far_tails_are_zero(kernel):
    points = np.array([[-1e300, 0], [0, 1e300], [1e300, 1e300], [1e4, 0]])
    assert_array_equal(kernel(points), np.eye(4))


@pytest.mark.parametrize("name", SMOOTH)
def test_slopes_match_finite_differences(name, rng):
    kernel, plain, d = KERNELS[name]
    X, Z, V = rng.random((9, d)), rng.random((12, d)), rng.normal(size=(9, d))
    ahead, behind = X + 1e-5 * V, X - 1e-5 * V
    assert_close(kernel._slope(X, V, Z), (plain(ahead, Z) - plain(behind, Z)) / 2e-5, 1e-5)

    ahead, behind = X + 1e-4 * V, X - 1e-4 * V
    first, second = kernel._diagonal_slopes(X, V)
    mixed = plain(ahead, ahead) - 2 * plain(ahead, behind) + plain(behind, behind)
    assert_allclose(first, (plain(ahead, X) - plain(behind, X)).diagonal() / 2e-4, atol=1e-6)
    assert_close(second, mixed.diagonal() / 4e-8, 1e-2)


def test_columns_of_columns(rng):
    X = rng.random((6, 4))
    inner = Matern(1.5, (0.2, 0.9)).on(1, 0) + Sobolev(2).on(2)
    assert_array_equal(inner.on(3, 1, 0)(X), inner(X[:, [3, 1, 0]]))


def test_numbers_and_functions_combine_from_either_side(rng):
    X, kernel = rng.random((5, 1)), Matern(1.5, 0.3)
    K = kernel(X)
    assert_allclose((np.float64(2) * kernel * 3)(X), 6 * K)
    assert_allclose((1 + kernel + 2)(X), 3 + K)
    assert_allclose(sum([kernel, kernel])(X), 2 * K)
    assert_allclose((Constant(2) * 3)(X), np.full((5, 5), 6.0))
    assert_allclose((cauchy * kernel + cauchy)(X), cauchy(X, X) * (K + 1))


def test_a_sum_may_have_a_term_for_each_of_a_thousand_features(rng):
    X = rng.random((3, 1000))
    kernel = pickle.loads(pickle.dumps(sum(Matern(1.5).on(j) for j in range(1000))))
    assert_allclose(kernel(X), sum(on(matern(1.5, 1), j)(X, X) for j in range(1000)))


def test_a_product_of_many_sums_is_not_multiplied_out(rng):
    X = rng.random((4, 40))
    kernel = math.prod(0.5 + Matern(1.5).on(j) for j in range(40))  # 2 ** 40 terms
    assert_allclose(kernel(X), math.prod(0.5 + on(matern(1.5, 1), j)(X, X) for j in range(40)))


def test_repr_rebuilds_an_equal_kernel():
    kernel = 2 * (Matern(1.5, (1, 2)).on(0, 2) + Sobolev(1).on(1)) * Polynomial() + 0.5
    assert eval(repr(kernel)) == kernel
    assert hash(eval(repr(kernel))) == hash(kernel)
    assert Matern() + Sobolev() != Matern() * Sobolev()


@pytest.mark.parametrize(
    ("kernel", "d"),
    [(Matern(0.5), 1), (2 * Matern(1.5, 0.3) + 1, 1), (Sobolev(2), 1), (PeriodicSobolev(1), 1)],
)
def test_eigenvalue_decay_matches_the_spectrum(kernel, d):
    values = np.linalg.eigvalsh(kernel(np.arange(400) / 400))[::-1]
    measured = np.log(values[20] / values[40]) / np.log(2)
    assert measured == pytest.approx(kernel.eigenvalue_decay(d), rel=0.08)


def test_eigenvalue_decay_in_several_dimensions():
    assert Matern(1.5).eigenvalue_decay(3) == 2
    assert (Matern(2.5).on(0) + Matern(1.5).on(1)).eigenvalue_decay(2) == 4


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Matern(2), "nu must be one of"),
        (lambda: Matern(1.5, 0), "length_scale must be positive"),
        (lambda: Matern(1.5, (1, np.nan)), "length_scale must be finite"),
        (lambda: Matern(1.5, "wide"), "length_scale must be a number"),
        (lambda: Matern(1.5, ()), "length_scale"),
        (lambda: Matern(1.5, 1e-320), "length_scale"),
        (lambda: Matern(1.5, (1, 2))(np.zeros((2, 3))), "2 length scales for 3"),
        (lambda: Matern().on(2)(np.zeros((2, 2))), "reads a column"),
        (lambda: Matern().on(-1), "column must be at least 0"),
        (lambda: Matern().on("hour"), "column must be an integer"),
        (lambda: Matern().on(), "at least one column"),
        (lambda: Matern()(np.zeros((2, 2)), np.zeros((2, 3))), "X has 2 features, but Z has 3"),
        (lambda: Matern()([0, np.nan]), "NaN"),
        (lambda: -1 * Matern(), "must be positive"),
        (lambda: Matern() + "linear", "A kernel must be"),
        (lambda: (1e200 * Matern() * 1e200)([0.0]), "overflows"),
        (lambda: Sobolev(4), "order must be from 1 to 3"),
        (lambda: Sobolev(domain=(1, 1)), "low < high"),
        (lambda: Sobolev()([0.5, 1.5]), "1.5 is outside the domain"),
        (lambda: PeriodicSobolev(period=-1), "period must be positive"),
        (lambda: Polynomial(2.5), "degree must be an integer"),
        (lambda: Polynomial(5)([1e100]), "overflows"),
        (lambda: (Polynomial(2) * Polynomial(2))([1e40]), "overflows"),
        (lambda: Custom(3), "function"),
        (lambda: Custom(lambda X, Z: X)(np.zeros((3, 1))), r"shape \(3, 1\), not \(3, 3\)"),
        (lambda: Custom(lambda X, Z: X @ Z.T * np.nan)([1.0]), "returned NaN"),
        (lambda: SquaredExponential().eigenvalue_decay(), "no known polynomial"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()

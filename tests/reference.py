"""Plain NumPy versions of what the package computes. They share no code with it."""

from math import factorial

import numpy as np
from scipy import special

from fsgd import kernels

BERNOULLI = {
    1: lambda u: u - 1 / 2,
    2: lambda u: u**2 - u + 1 / 6,
    3: lambda u: u**3 - 3 / 2 * u**2 + u / 2,
    4: lambda u: u**4 - 2 * u**3 + u**2 - 1 / 30,
    6: lambda u: u**6 - 3 * u**5 + 5 / 2 * u**4 - u**2 / 2 + 1 / 42,
}


def distances(X, Z, length_scale):
    return np.linalg.norm((X[:, None] - Z[None]) / np.asarray(length_scale), axis=2)


def matern(nu, length_scale):
    """From the definition by a Bessel function."""

    def kernel(X, Z):
        t = np.sqrt(2 * nu) * distances(X, Z, length_scale)
        apart = np.maximum(t, 1e-30)
        values = 2 ** (1 - nu) / special.gamma(nu) * apart**nu * special.kv(nu, apart)
        return np.where(t > 0, values, 1.0)

    return kernel


def gaussian(length_scale):
    return lambda X, Z: np.exp(-(distances(X, Z, length_scale) ** 2) / 2)


def sobolev(order, low=0.0, high=1.0, periodic=False):
    def k(v, u):
        return BERNOULLI[v](u) / factorial(v)

    def kernel(X, Z):
        x, z = (X[:, None] - low) / (high - low), (Z[None] - low) / (high - low)
        gap = (x - z) % 1 if periodic else np.abs(x - z)
        smooth = 0 if periodic else sum(k(v, x) * k(v, z) for v in range(1, order + 1))
        return np.prod(1 + smooth - (-1) ** order * k(2 * order, gap), axis=2)

    return kernel


def on(kernel, *columns):
    return lambda X, Z: kernel(X[:, columns], Z[:, columns])


def cauchy(X, Z):
    return 1 / (1 + distances(X, Z, 0.3) ** 2)


def _composite(X, Z):
    surface = on(matern(2.5, [0.3, 0.6]), 2, 0)(X, Z) * on(sobolev(2, periodic=True), 1)(X, Z)
    return 0.4 * surface + 0.1 * (on(sobolev(2), 1)(X, Z) + 1) * on(gaussian(0.4), 0)(X, Z)


_SURFACE = kernels.Matern(2.5, (0.3, 0.6)).on(2, 0) * kernels.PeriodicSobolev(2).on(1)
_RIDGE = (kernels.Sobolev(2).on(1) + 1) * kernels.SquaredExponential(0.4).on(0)

# For each name: the kernel, its plain version, and a number of features. All suit [0, 1]^d.
KERNELS = {
    **{
        f"matern-{nu}": (kernels.Matern(nu, 0.2), matern(nu, 0.2), 1) for nu in (0.5, 1.5, 2.5, 3.5)
    },
    **{
        f"matern-{nu}-3d": (kernels.Matern(nu, (0.5, 1, 2)), matern(nu, (0.5, 1, 2)), 3)
        for nu in (0.5, 1.5, 2.5, 3.5)
    },
    "gaussian": (kernels.SquaredExponential(0.15), gaussian(0.15), 1),
    "gaussian-2d": (kernels.SquaredExponential((0.2, 0.7)), gaussian((0.2, 0.7)), 2),
    **{f"sobolev-{m}": (kernels.Sobolev(m), sobolev(m), 1) for m in (1, 2, 3)},
    "sobolev-2d": (kernels.Sobolev(2, domain=(-1, 2)), sobolev(2, -1, 2), 2),
    **{
        f"periodic-{m}": (kernels.PeriodicSobolev(m, 0.7), sobolev(m, 0, 0.7, periodic=True), 1)
        for m in (1, 2, 3)
    },
    "periodic-2d": (kernels.PeriodicSobolev(2), sobolev(2, periodic=True), 2),
    "polynomial": (kernels.Polynomial(3, 0.3, 0.4), lambda X, Z: (0.4 + 0.3 * X @ Z.T) ** 3, 2),
    "composite": (0.4 * _SURFACE + 0.1 * _RIDGE, _composite, 3),
    "callable": (kernels.Custom(cauchy), cauchy, 2),
    "with-callable": (
        0.5 * kernels.Custom(cauchy).on(1) * kernels.Matern(1.5, 0.5).on(0) + 0.2,
        lambda X, Z: 0.5 * on(cauchy, 1)(X, Z) * on(matern(1.5, 0.5), 0)(X, Z) + 0.2,
        2,
    ),
}


def row_loop(kernel, X, y, steps, multipliers, queries, initial=lambda X: np.zeros(len(X))):
    """Each chain's mean iterate at `queries`: the main chain in column 0, then the replicas."""
    X, queries = X.reshape(len(X), -1), queries.reshape(len(queries), -1)
    w = np.column_stack([np.ones(len(y)), multipliers])
    points = np.vstack([X, queries])
    f = np.repeat(initial(points)[:, None], w.shape[1], axis=1)  # each chain at each point
    total = np.zeros((len(queries), w.shape[1]))
    for i, row in enumerate(kernel(X, points)):
        f += np.outer(row, steps[i] * w[i] * (y[i] - f[i]))
        total += f[len(X) :]
    return total / len(y)


def sample(n, d=1, seed=0):
    """Rows on [0, 1]^d. One feature comes as shape (n,)."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    return X[:, 0] if d == 1 else X, np.sin(5 * X).mean(axis=1) + 0.3 * rng.standard_normal(n)


def chains(model, X, **options):
    """A model's estimate and replicas, laid out like the result of `row_loop`."""
    return np.column_stack([model.predict(X, **options), model.replicates(X, **options)])


def assert_close(actual, expected, tolerance=1e-9):
    """Equal to within `tolerance` times the largest expected value."""
    assert np.shape(actual) == np.shape(expected)
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()

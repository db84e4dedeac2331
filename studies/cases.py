"""Simulation cases. Unless a case says otherwise, x is uniform on (0, 1), the noise is normal with
variance 0.2, and the grid has 101 even points.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import beta as beta_function

SD = np.sqrt(0.2)


def beta_density(x, p, q):
    return x ** (p - 1) * (1 - x) ** (q - 1) / beta_function(p, q)


def uniform(d=None):
    return lambda n, rng: rng.random(n if d is None else (n, d))


def normal(sd):
    return lambda x, rng: rng.standard_normal(len(x)) * (sd(x) if callable(sd) else sd)


@dataclass(frozen=True)
class Case:
    truth: Callable
    noise: Callable = field(default_factory=lambda: normal(SD))
    design: Callable = field(default_factory=uniform)
    grid: np.ndarray = field(default_factory=lambda: np.linspace(0, 1, 101))

    def sample(self, n, rng):
        x = self.design(n, rng)
        return x, self.truth(x) + self.noise(x, rng)


def franke(X):
    x, z = 9 * X.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (z - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (z + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (z - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (z - 7) ** 2)
    )


def friedman(X):
    a, b, c, d, e = X.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


GU_WAHBA_TERMS = (
    lambda x: 2 * np.sin(np.pi * x),
    lambda x: np.exp(2 * x),
    lambda x: 0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10,
    lambda x: 0 * x,
)


def _scattered(truth, d, sd):
    return Case(truth, normal(sd), uniform(d), np.random.default_rng(d).random((300, d)))


_c1 = Case(lambda x: np.sin(1.5 * np.pi * x))
_c2 = Case(lambda x: sum(beta_density(x, *pq) for pq in [(10, 5), (7, 7), (5, 10)]) / 3)
_c3 = Case(lambda x: 6 / 19 * beta_density(x, 30, 17) + 0.4 * beta_density(x, 3, 11))

CASES = {
    # The paper's three.
    "c1": _c1,
    "c2": _c2,
    "c3": _c3,
    "quiet": replace(_c3, noise=normal(0.02)),
    "noisy": replace(_c2, noise=normal(2.0)),
    "hetero": replace(_c3, noise=normal(lambda x: 0.1 + 0.9 * x**2)),
    "skew": replace(
        _c1, design=lambda n, rng: rng.beta(1.5, 4, n), grid=np.linspace(0.01, 0.7, 101)
    ),
    "wiggly": Case(lambda x: np.sin(12 * np.pi * x)),
    "line": Case(lambda x: 3 * x),
    "faint": Case(lambda x: 0.1 * np.sin(16 * np.pi * x) + 0.2 * x, normal(1.0)),
    # Bias at a steep edge or a narrow peak, and noise that is far from normal.
    "edge": Case(lambda x: 3 * np.exp(-25 * x) + x, normal(0.2)),
    "root": Case(lambda x: np.sqrt(x + 0.002), normal(0.05)),
    "peak": Case(lambda x: np.sin(4 * x) + 2 * np.exp(-480 * (x - 0.5) ** 2), normal(0.3)),
    "lopsided": replace(_c2, noise=lambda x, rng: SD * (rng.exponential(size=len(x)) - 1)),
    "heavy": replace(_c3, noise=lambda x, rng: SD / np.sqrt(3) * rng.standard_t(3, len(x))),
    "franke": _scattered(franke, 2, 0.2),
    "friedman": _scattered(friedman, 10, 1.0),
    "gu-wahba": _scattered(
        lambda X: sum(f(x) for f, x in zip(GU_WAHBA_TERMS, X.T, strict=True)), 4, 2.0
    ),
}
CURVES = [name for name, case in CASES.items() if case.grid.ndim == 1]

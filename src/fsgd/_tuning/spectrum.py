"""The marginal likelihood of a kernel's amplitude, with the noise variance profiled out.

The model is y ~ N(0, s^2 (amplitude * K + 1 / weights)). One eigendecomposition of the features'
Gram matrix gives it for every amplitude. Variance that the features miss is charged for as in
Titsias's variational bound, so a kernel too rough for its basis does not win.
"""

from typing import NamedTuple

import numpy as np

from fsgd._numerics.triangular import by_blocks, gram_of
from fsgd._tuning.landmarks import LowRank
from fsgd._types import Floats

MAX_AMPLITUDE = 1e9  # beyond it, rounding error in the kernel rivals the noise
_LOG_AMPLITUDES = np.arange(-16, np.log(MAX_AMPLITUDE), 1 / 8)


class Sample(NamedTuple):
    """Rows to tune on. A row may stand for several: see `search_one.compress`."""

    X: Floats
    y: Floats
    weights: Floats
    n_free: float  # independent rows behind the sum of squares
    extra_squares: float = 0.0  # scatter within merged rows
    least_variance: float = 0.0  # of the noise, if the loss knows one


class Flexibility(NamedTuple):
    """A prior on the fit's effective degrees of freedom."""

    least: float = 0.0
    most: float = np.inf
    taste: float = 0.0  # the log likelihood that a fit e times as flexible is worth

    def log_prior(self, freedom: Floats) -> Floats:
        freedom = freedom + 1e-12
        outside = np.log(np.maximum(np.maximum(self.least / freedom, freedom / self.most), 1))
        return self.taste * np.log1p(freedom) - 300 * outside**2


class Amplitude(NamedTuple):
    score: float
    value: float
    variance: float  # s^2
    freedom: float
    fitted: Floats
    leverage: Floats


def best_amplitude(
    basis: LowRank, sample: Sample, prior: Flexibility, intercept: bool = True
) -> Amplitude:
    """The best amplitude and its fit. An intercept gets a flat prior, by centring."""
    weights, root = sample.weights, np.sqrt(sample.weights)
    share = intercept * weights / weights.sum()
    mean = share @ sample.y
    features = (basis.features - (basis.features @ share)[:, None]) * root
    y = (sample.y - mean) * root
    values, vectors = np.linalg.eigh(gram_of(features))
    informed = values > 1e-15 * max(values[-1], 0) + np.finfo(float).tiny
    values, vectors = values[informed], vectors[:, informed] / np.sqrt(values[informed])
    directions = by_blocks(lambda block: vectors.T @ block, features)  # orthonormal rows
    scores = directions @ y
    # This is y'y less the scores' squares, which would cancel if there is little noise. Its second
    # term is there because rounding leaves the faintest directions far from orthogonal.
    rest = y - scores @ directions
    unexplained = rest @ rest + scores @ (directions @ rest) + sample.extra_squares

    amplitudes = np.exp(_LOG_AMPLITUDES) / max(basis.factor[0, 0] ** 2, 1e-290)  # of K(x, x)
    signal = np.outer(amplitudes, values)
    squares = np.maximum(unexplained + (1 / (1 + signal)) @ scores**2, 0)
    squares += 1e-18 * (y @ y) + np.finfo(float).tiny
    freedom = (signal / (1 + signal)).sum(axis=1)
    assumed = np.maximum(squares, sample.n_free * sample.least_variance)
    cost = sample.n_free * (np.log(assumed) + squares / assumed - 1) + np.log1p(signal).sum(axis=1)
    score = prior.log_prior(freedom) - (cost + amplitudes * (weights @ basis.missed)) / 2
    best = int(score.argmax())
    kept = signal[best] / (1 + signal[best])
    return Amplitude(
        score=float(score[best]),
        value=float(amplitudes[best]),
        variance=float(assumed[best] / max(sample.n_free, 1e-9)),
        freedom=float(freedom[best]),
        fitted=mean + (kept * scores) @ directions / root,
        leverage=share + kept @ directions**2,
    )

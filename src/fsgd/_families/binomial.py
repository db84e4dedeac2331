"""A share of successes, whose weight is the number of trials."""

import numpy as np
from scipy import special

from fsgd._families.base import Family
from fsgd._types import Floats

_SURE = 36.0  # log odds beyond which a chance rounds to 1


class Binomial(Family):
    name = "binomial"
    link_name = "log odds"
    linear = False
    counted = True

    def link(self, mean: Floats) -> Floats:
        return np.clip(special.logit(np.clip(mean, 0, 1)), -2 * _SURE, 2 * _SURE)

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def slope(self, eta: Floats) -> Floats:
        chance = special.expit(-np.minimum(np.abs(eta), _SURE))
        return chance * (1 - chance)

    def sd(self, eta: Floats) -> Floats:
        return np.sqrt(self.slope(eta))

    def dispersions(self, weights: Floats) -> tuple[Floats, Floats]:
        """The most is that of trials that all fall alike."""
        return np.ones_like(weights), np.maximum(weights, 1)

    def padded(self, y: Floats, weight: Floats, freedom: Floats) -> Floats:
        """Half a success and half a failure for each degree of freedom (Firth 1993)."""
        return (weight * y + freedom / 2) / (weight + freedom)

    def check(self, y: Floats, weights: Floats | None) -> None:
        if len(y) and (y.min() < 0 or y.max() > 1):
            rule = "it must be from 0 to 1. Give the share of successes, with the trials as weights"
            self._refuse((y < 0) | (y > 1), y, weights, rule)

    def limits(
        self, eta: Floats, se: Floats, dispersion: Floats, weights: Floats, tail: float
    ) -> Floats:
        """From a beta-binomial whose trials are correlated by both kinds of doubt."""
        from scipy import stats

        trials, chance = np.maximum(np.rint(weights), 1), np.clip(self.mean(eta), 1e-12, 1 - 1e-12)
        shared = np.maximum(dispersion - 1, 0) / np.maximum(trials - 1, 1) + self.slope(eta) * se**2
        size = 1 / np.clip(shared, 1e-8, 0.99) - 1
        a, b, tails = chance * size, (1 - chance) * size, np.array([[tail], [1 - tail]])
        few = trials <= 1000  # the exact quantile takes a sum over all counts
        limits = np.empty((2, len(eta)))
        limits[:, few] = stats.betabinom.ppf(tails, trials[few], a[few], b[few])
        size = (trials * (size + 1) / (trials + size) - 1)[~few]  # of a beta with its variance
        shares = stats.beta.ppf(tails, chance[~few] * size, (1 - chance[~few]) * size)
        limits[:, ~few] = np.rint(shares * trials[~few])
        return limits / trials

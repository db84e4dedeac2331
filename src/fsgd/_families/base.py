"""The interface of a loss, with the answers of least squares. eta is on the link's scale."""

import numpy as np

from fsgd._types import Floats, Mask

LONGEST_STEP = 2.0  # on a link's scale; Newton's method overshoots an exponential


class Family:
    name = "gaussian"
    link_name = ""  # as in "log of y"; empty if the link is the identity
    linear = True  # whether one pass of least squares is the whole fit
    counted = False  # whether y's variance is known, but for overdispersion

    @property
    def description(self) -> str:
        return f"{self.name}, {self.link_name}" if self.link_name else ""

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, eta: Floats) -> Floats:
        """Of the mean against eta."""
        return np.ones_like(eta)

    def sd(self, eta: Floats) -> Floats:
        """Of a row of weight 1, at a dispersion of 1."""
        return np.ones_like(eta)

    def residuals(self, y: Floats, eta: Floats) -> Floats:
        """Pearson's."""
        return (y - self.mean(eta)) / self.sd(eta)

    def information(self, eta: Floats) -> Floats:
        """Fisher's, about eta, in a row of weight 1."""
        return (self.slope(eta) / self.sd(eta)) ** 2

    def working(self, y: Floats, eta: Floats) -> Floats:
        """y on the link's scale, as far as the tangent at eta tells."""
        return eta + (y - self.mean(eta)) / self.slope(eta)

    def first_guess(self, y: Floats, weights: Floats) -> Floats:
        """Of eta. Counts are drawn to their mean by the weight that would tell it within 1 / 2."""
        if not self.counted:
            return self.link(y)
        total = weights.sum(keepdims=True)
        mean = self.padded((weights / total) @ y[:, None], total, np.ones(1))
        pull = 4 / self.information(self.link(mean))
        return self.link((pull * mean + weights * y) / (weights + pull))

    def dispersions(self, weights: Floats) -> tuple[Floats, Floats]:
        """The least and the most that rows of these weights can have."""
        return np.full_like(weights, self.counted), np.full_like(weights, np.inf)

    def padded(self, y: Floats, weight: Floats, freedom: Floats) -> Floats:
        """Means of y, with what keeps the link finite when they have so much `freedom`."""
        return y

    def check(self, y: Floats, weights: Floats | None) -> None:
        """Refuse a y that cannot be."""

    def limits(
        self, eta: Floats, se: Floats, dispersion: Floats, weights: Floats, tail: float
    ) -> Floats:
        """The lower and upper quantile of a new y, where eta is known to within `se`."""
        raise NotImplementedError

    def _refuse(self, wrong: Mask, y: Floats, weights: Floats | None, rule: str) -> None:
        rows = np.flatnonzero(wrong if weights is None else wrong & (weights > 0))
        if len(rows):
            raise ValueError(
                f"y is {y[rows[0]]:.15g} at row {rows[0]}, but for family={self.name!r} {rule}."
            )


class LogLink(Family):
    link_name = "log"
    linear = False

    def link(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, 1e-300))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.clip(eta, -690, 690))

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)

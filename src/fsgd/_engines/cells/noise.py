"""How the noise varies with x and with the weights, and how heavy its tails are."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsgd import _cell_core as _core
from fsgd._engines.cells.bins import Bins
from fsgd._engines.cells.prior import Points, Prior, Warp
from fsgd._engines.cells.smoother import Smoother
from fsgd._numerics.sums import sums_by
from fsgd._stored import Stored
from fsgd._types import Floats, Indices

THIN = 5  # a bin with fewer rows says too little of the noise by its own squares
_PRICE = 3.0  # in log likelihood, of each way in which the noise may vary
_ROWS = 10  # normal rows, or their worth, behind each reading of the variance
_MOST_READINGS = 512
_QUIETEST = 1e-3  # share of the mean variance; rows that happen to be exact get no more weight
_LEAST = 1e-24  # in variances of y: rounding error


@dataclass(frozen=True, eq=False)
class Noise(Stored):
    """A row of weight w has the variance v(place) * ((1 - survey) / w + survey / mean weight)."""

    places: Floats
    variances: Floats  # v there
    mean_weight: float
    survey: float = 0.0  # 0 if weights are precisions, and 1 if they say nothing of the noise
    scatter: float = 2.0  # variance of a squared error over its squared mean; 2 if normal
    excess: float = 1.0  # of the variance of weighted means, over what the above allows
    known: bool = False  # whether the loss says what the noise is, and the fit has no say

    @classmethod
    def of(cls, bins: Bins, first: Smoother, ordered: bool) -> Self:
        """From the squares within bins, and the residuals of a `first` fit where rows are few."""
        noise = cls(bins.place[:1], np.ones(1), float(bins.weight.sum() / bins.n_rows.sum()))
        fitted = first.fitted
        if not np.array_equal(bins.weight, bins.weight2):
            noise = noise._with_weights(bins, fitted, ordered)
        squares, n_free = noise.all_squares(bins, first)
        scatter = _scatter(bins, (bins.n_rows < THIN) * bins.gaps(fitted))
        variances = np.maximum(variance_profile(squares, n_free, scatter, ordered), _LEAST)
        return replace(noise, places=bins.place, variances=variances, scatter=scatter)

    @property
    def heaviness(self) -> float:
        """0 for normal tails, and near 1 where a few rows make up the variance."""
        return 1 - 2 / self.scatter

    @property
    def is_heavy(self) -> bool:
        """Beyond what chance gives to a few hundred normal rows."""
        return self.scatter > 2.5

    def at(self, place: Floats) -> Floats:
        return np.interp(place, self.places, self.variances)

    def of_rows(self, weights: Floats | float) -> Floats | float:
        """The variance of a row, over v."""
        return (1 - self.survey) / weights + self.survey / self.mean_weight

    def of_means(self, bins: Bins) -> Floats:
        """The variance of each bin's mean, over v."""
        if not self.survey:
            return bins.inflation / bins.weight
        # The second is the larger only where rows have faded, and are to count for little.
        size = np.maximum(bins.weight2 / bins.weight, bins.weight / bins.n_rows)
        share = 1 - self.survey + self.survey / self.mean_weight * size
        return self.excess * share * bins.inflation / bins.weight

    def squares(self, bins: Bins) -> Floats:
        """Within each bin, scaled so that their mean is v for each degree of freedom."""
        if not self.survey:
            return bins.squares
        total = bins.n_rows * (1 - self.survey) + bins.weight * self.survey / self.mean_weight
        spent = (1 + bins.sloped) * bins.weight * self.of_means(bins) / self.excess / bins.inflation
        return bins.squares * bins.n_free / np.maximum(total - spent, 0.1 * total)

    def all_squares(self, bins: Bins, fit: Smoother) -> tuple[Floats, Floats]:
        """With the thin bins' residuals added; and their degrees of freedom."""
        thin, left_out = bins.n_rows < THIN, fit.left_out[fit.own_knots]
        n_free = bins.n_free + thin * np.minimum(bins.n_rows, 1)  # a faded row is less than one
        return self.squares(bins) + thin * left_out / self.of_means(bins), n_free

    def _with_weights(self, bins: Bins, fitted: Floats, ordered: bool) -> Self:
        """Σw²e² / Σwe² is the mean weight for precisions, and Σw² / Σw in a survey."""
        slope = np.gradient(fitted) / _gaps(bins.place) if ordered and len(fitted) > 1 else 0
        slope = np.where(bins.n_rows > 10 * THIN, bins.slope, slope / np.sqrt(bins.inflation))
        stretch = stretches(bins.n_rows, min(bins.n_rows.sum() / 100, 16))
        n, weight, weight2, squares, squares2 = (
            sums_by(stretch, sums)
            for sums in (bins.n_rows, bins.weight, bins.weight2, *bins.about(fitted, slope))
        )
        ratio = np.divide(squares2, squares, out=weight / n, where=squares > 0) * n / weight
        unevenness = n @ (n * weight2 / weight**2 - 1)
        if unevenness < 1e-6 * n.sum():
            return self
        survey = float(n @ (ratio - 1) / unevenness)
        excess = (n @ ratio) / (n.sum() + unevenness) if survey > 1 else 1.0
        return replace(self, survey=min(max(survey, 0.0), 1.0), excess=float(excess))


def _gaps(place: Floats) -> Floats:
    return np.maximum(np.gradient(place), 1e-100)


def stretches(sizes: Floats, n_stretches: float) -> Indices:
    """Numbers, without gaps, for about so many runs of equal total size."""
    shares = (np.cumsum(sizes) - sizes / 2) / max(sizes.sum(), 1e-9)
    numbers = (np.minimum(shares, 1 - 1e-9) * max(int(n_stretches), 1) + 1e-11).astype(int)
    return np.append(0, np.cumsum(numbers[1:] != numbers[:-1]))


def _scatter(bins: Bins, gap: Floats) -> float:
    """The kurtosis less 1, within stretches so that uneven noise does not pass for tails."""
    second = bins.vv + bins.weight * gap**2
    fourth = bins.vvvv2 + gap * (
        4 * bins.vvv2 + gap * (6 * bins.vv2 + gap * (4 * bins.v2 + gap * bins.weight2))
    )
    stretch = stretches(bins.n_rows, min(bins.n_rows.sum() / 100, 16))
    n, second, fourth = (sums_by(stretch, sums) for sums in (bins.n_rows, second, fourth))
    variance = second / n + _QUIETEST * second.sum() / n.sum() + _LEAST
    typical = np.sum(fourth / variance**2) / n.sum()
    # Stretches that have missed the rare large errors hide them from that. Products of two rows'
    # squares estimate the squared variance without bias, however rare they are.
    pairs = np.sum(np.maximum(second**2 - fourth, 0) / np.maximum(n - 1, 1))
    kurtosis = max(typical, fourth.sum() / max(pairs, _LEAST))
    return float(np.clip(kurtosis - 1, 2, max(n.sum(), 2)))


def variance_profile(squares: Floats, n_free: Floats, scatter: float, ordered: bool) -> Floats:
    """Each bin's variance, by smoothing the logarithm of readings that pool enough rows."""
    total = n_free.sum()
    mean = squares.sum() / max(total, 1e-9)
    even = np.full(len(squares), mean)
    if not mean:
        return even
    ranks = (np.cumsum(n_free) - n_free / 2) / total
    if ordered:
        most = total / (_ROWS * scatter)
        stretch = stretches(n_free, min(most, 5 * most**0.5, _MOST_READINGS))
    else:
        stretch = np.arange(len(squares))
    sizes, sums, moments = (sums_by(stretch, v) for v in (n_free, squares, n_free * ranks))
    used = sizes >= (1 if ordered else _ROWS * scatter / 2)
    if np.count_nonzero(used) < 2:
        return even
    sizes, sums, centres = sizes[used], sums[used], moments[used] / sizes[used]
    # A reading that has missed the rare large errors by chance must not look exact.
    floor = np.maximum(_QUIETEST, _ROWS * ((scatter - 2) / sizes) ** 2)
    logs = np.log(sums / sizes / mean + floor) + 1 / sizes  # less the logarithm's bias
    points = Points(centres, logs, scatter / sizes, np.ones(len(sizes)))
    amplitudes = np.append(0, np.exp(np.arange(-6.0, 4, 1.5)))
    axes = (amplitudes, [1.5, 6, 24], amplitudes[:5]) if ordered else ([0], [1], amplitudes)
    smooth, rate, own = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    priors = np.array([smooth, rate, 0 * own, rate, own])
    costs = _core.likelihoods(2, points.knots(Warp()), logs, priors).sum(axis=0) / 2
    costs += _PRICE * np.add(smooth > 0, own > 0, dtype=float)
    if not (best := int(np.argmax(costs <= costs.min() + 1e-4))):
        return even
    fitted = np.exp(Smoother(points, Prior(2, *priors[:, best].tolist())).fitted)
    if ordered:
        variance = np.exp(np.interp(ranks, centres, np.log(fitted)))
    else:
        variance = np.full(len(squares), fitted.mean())
        variance[used] = fitted
    return variance * (squares / variance).sum() / total

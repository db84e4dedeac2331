"""The length scale and warp of a single feature. Rows are merged into cells, so this is cheap."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fsgd._tuning import warps
from fsgd._tuning.form import Form
from fsgd._tuning.landmarks import low_rank
from fsgd._tuning.scales import Scale, on_circle
from fsgd._tuning.spectrum import Amplitude, Flexibility, Sample, best_amplitude
from fsgd._types import Counts, Floats, Indices
from fsgd.kernels import Matern

_RESOLUTIONS = ((256, 64), (512, 160), (1536, 480))  # cells and rank, each tried if needed
_LONGEST, _SHORTEST = 3, -24  # length scales, as powers of 2


class Cells(NamedTuple):
    sample: Sample  # X holds one column: each cell's mean position
    of_row: Indices


class Trial(NamedTuple):
    fit: Amplitude
    scale: Scale
    power: int  # of 2, in the length scale
    cells: Cells


def search_one(
    form: Form, sample: Sample, prior: Flexibility, drifts: bool
) -> tuple[Form, Amplitude]:
    (term,) = form.terms
    (feature,) = term.features
    x, scale = sample.X[:, feature], form.scales.features[feature]
    powers = [1, -1, -3, -5]
    for n_cells, rank in _RESOLUTIONS:
        merged = compress(scale(x), sample, n_cells)
        search = _Search(x, sample.weights, merged, prior, form.nu, rank)
        best = search.with_warps(search.climb(scale, powers), drifts)
        if rank >= len(best.cells.sample.y) or not _is_too_coarse(best, rank):
            break
        powers = [best.power, min(best.power, -3) - 2]
    term = replace(term, length_scales=(2.0**best.power,), amplitude=best.fit.value)
    form = replace(form, scales=form.scales.changed(feature, best.scale), terms=(term,))
    cells, of_row = best.cells
    return form, best.fit._replace(
        fitted=np.interp(best.scale(x), cells.X[:, 0], best.fit.fitted),
        leverage=(best.fit.leverage / cells.weights)[of_row] * sample.weights,
    )


class _Search(NamedTuple):
    x: Floats
    weights: Floats
    cells: Cells  # the same for every warp, or their likelihoods could not be compared
    prior: Flexibility
    nu: float
    rank: int

    def climb(self, scale: Scale, powers: list[int]) -> Trial:
        """The best of some length scales, and then of its neighbours while they are better."""
        merged, of_row = self.cells
        centres = np.bincount(of_row, self.weights * scale(self.x)) / merged.weights
        cells = Cells(merged._replace(X=centres[:, None]), of_row)
        points = on_circle(cells.sample.X[:, 0]) if scale.kind == "periodic" else cells.sample.X
        fits: dict[int, Amplitude] = {}
        while powers:
            for power in powers:
                basis = low_rank(Matern(self.nu, 2.0**power), points, 0.0, self.rank)
                fits[power] = best_amplitude(basis, cells.sample, self.prior)
            # Rounded, so that rounding error cannot decide between equals.
            best = max(fits, key=lambda power: (round(fits[power].score, 3), power))
            powers = [p for p in (best - 1, best + 1) if _SHORTEST <= p <= _LONGEST]
            powers = [p for p in powers if p not in fits]
        return Trial(fits[best], scale, best, cells)

    def with_warps(self, plain: Trial, drifts: bool) -> Trial:
        """Try stretching the range where the rows crowd, and where the curve bends most."""
        scale, u = plain.scale, plain.cells.sample.X[:, 0]
        if scale.kind != "linear" or len(u) < 20:
            return plain
        best, needed = plain, plain.fit.score + warps.EDGE_PRICE
        if (warped := scale.for_long_tails(self.x)) is not None:
            trial = self.climb(warped, [1, -1, -3])
            if trial.fit.score > needed:
                best, needed = trial, trial.fit.score
        if drifts:  # a warp would stiffen the range that is still to come
            return best
        low, high = bulk(u)
        knot, previous = warps.sharpest_bend(u, plain.fit.fitted, low, high), plain
        if low < knot < high:
            needed = max(needed, plain.fit.score + warps.INNER_PRICE)
        for share in warps.WIDTHS:
            warped = scale.warped(knot, share * (high - low), low, high)
            trial = self.climb(warped, [previous.power])
            if trial.fit.score > needed:
                best, needed = trial, trial.fit.score
            if trial.fit.score < previous.fit.score + 1:
                break
            previous = trial
        return best


def bulk(u: Floats) -> tuple[float, float]:
    """The range of sorted values, leaving out those far from the rest."""
    low, high = np.quantile(u, [0.05, 0.95])
    near = u[(u >= 2 * low - high) & (u <= 2 * high - low)]
    return float(near[0]), float(near[-1])


def _is_too_coarse(trial: Trial, rank: int) -> bool:
    """Whether the rank held the fit back, or the cells' residuals still show a pattern."""
    fit, cells = trial.fit, trial.cells.sample
    residuals = (cells.y - fit.fitted) * np.sqrt(cells.weights / max(fit.variance, 1e-100))
    limit = 5 * np.sqrt(len(residuals))
    return bool(
        fit.freedom > 0.55 * rank
        or residuals[1:] @ residuals[:-1] > limit
        or residuals @ residuals > len(residuals) + 2 * limit
    )


def compress(u: Floats, sample: Sample, n_cells: int) -> Cells:
    """Merge neighbouring rows. The scatter about a line through each cell counts as noise."""
    of_row = np.unique(np.searchsorted(_edges(u, n_cells), u), return_inverse=True)[1]

    def sums(values: Floats | float) -> Counts:
        return np.bincount(of_row, sample.weights * values)

    weights = sums(1.0)
    centres, means = sums(u) / weights, sums(sample.y) / weights
    du, dy = u - centres[of_row], sample.y - means[of_row]
    spreads = sums(du * du)
    sloped = spreads > 1e-24 * weights * (1 + centres**2)
    slopes = np.where(sloped, sums(du * dy), 0) / np.where(sloped, spreads, 1)
    scatter = float(sample.weights @ (dy - slopes[of_row] * du) ** 2)
    n_free = sample.n_free * (1 - sloped.sum() / max(len(u) - 1, 1))
    merged = Sample(centres[:, None], means, weights, n_free, scatter, sample.least_variance)
    return Cells(merged, of_row)


def _edges(u: Floats, n_cells: int) -> Floats:
    """Cuts between distinct values: by count, by distance, at wide gaps and near the ends."""
    distinct = np.unique(u)
    if len(distinct) <= 1.5 * n_cells:
        return distinct
    low, high = bulk(distinct)
    by_count = distinct[np.linspace(0, len(distinct) - 1, 2 * n_cells // 3).astype(int)]
    # The odd offset keeps cuts off the points of a regular design.
    by_distance = low + (np.arange(n_cells // 3) + 2**-0.5) * (high - low) / (n_cells // 3)
    gaps = np.diff(distinct)
    wide = np.flatnonzero(gaps > 3.1416 * (high - low) / n_cells)
    widest = wide[np.argsort(gaps[wide])[-n_cells // 4 :]]
    depths = 2 ** np.arange(int(np.log2(len(distinct) / n_cells)) + 2)
    at_ends = distinct[np.concatenate([depths - 1, -1 - depths])]
    return np.sort(np.concatenate([by_count, by_distance, distinct[widest], at_ends]))

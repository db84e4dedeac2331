"""What the rows of one group share, from the sums of their buckets on coarser cells."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fsgd._engines.cells.bins import Bins
from fsgd._engines.cells.noise import stretches
from fsgd._engines.cells.readings import Readings
from fsgd._engines.cells.smoother import Smoother
from fsgd._engines.cells.table import BUCKETS
from fsgd._numerics.sums import sums_by
from fsgd._types import Floats, Indices

_FEW = 4.0  # buckets in a stretch: the fewest whose spread says what they share
_MANY = 16  # buckets in a patch: their mean residual is then the fit's, and not a group's


@dataclass(frozen=True)
class Buckets:
    """A patch is a run of bins that the buckets' cells do not tell apart."""

    readings: Readings
    bins: Bins
    patch_of_bin: Indices
    cells: Bins  # one for each bucket at each x
    bucket: Indices  # of each cell
    patch: Indices
    reach: float  # of a tied value's own part

    @classmethod
    def of(cls, readings: Readings, reach: float) -> Self:
        axis, bins, (table, cells) = readings.axis, readings.plain, readings.by_group()
        assert table.tags is not None
        names = table.names(axis.centre + bins.place / axis.scale)
        patches = np.append(0, np.cumsum(names[1:] != names[:-1]))
        bucket = table.tags[: table.count].astype(np.intp)
        return cls(
            readings, bins, patches, cells, bucket, patches[axis.bin_of(bins, cells.place)], reach
        )

    def design_effect(self, smoother: Smoother) -> float:
        """How many times the groups multiply the variance of the finest detail in the fit.

        That is read from the differences between neighbouring stretches. What a group shares along
        the whole curve cancels in them, and is no reason to smooth more.
        """
        n_stretches = max(smoother.freedom, 2.0)
        while self.effective_count(n_stretches) < _FEW and n_stretches > 2:
            n_stretches = max(n_stretches / 1.5, 2.0)
        # A fit that can follow single groups would leave nothing of them in its residuals.
        while smoother.freedom > max(1.5 * n_stretches, 3):
            smoother = Smoother(smoother.points, smoother.prior.amplified(1 / 4))
        stretch = self._stretch_of_patch(n_stretches)
        if not stretch[-1]:
            return 1.0
        of_bin, weight = stretch[self.patch_of_bin], self.bins.weight
        totals = sums_by(of_bin, weight)
        alone = sums_by(of_bin, weight**2 * smoother.points.variance) / totals**2
        grouped = self._by_bucket(self.cells.weight, stretch).sum(axis=1) / totals
        means = self._by_bucket(self._residual_sums(smoother), stretch) / totals[:, None]
        seen = np.sum(np.diff(means, axis=0) ** 2) * self._restoring(n_stretches)
        expected, all_rows = (np.sum(v[1:] + v[:-1]) for v in (grouped * alone, alone))
        return max(1 + float((seen - expected) / all_rows), 1.0)

    def effective_count(self, n_stretches: float) -> float:
        """Of the buckets in a usual stretch, allowing for their unequal weights."""
        weights = self._by_bucket(self.cells.weight, self._stretch_of_patch(n_stretches))
        totals = weights.sum(axis=1)
        return float(totals.sum() / np.sum(np.sum(weights**2, axis=1) / (totals + 1e-300)))

    def shared(self, smoother: Smoother, freedom: float) -> tuple[sparse.csr_array, Floats]:
        """Each patch's noise for a draw of 1 in each bucket; and what is left of its own."""
        totals = sums_by(self.patch_of_bin, self.bins.weight)
        grouped = sums_by(self.patch, self.cells.weight, len(totals))
        totals = np.maximum(totals, grouped)
        sums = self._residual_sums(smoother) * math.sqrt(self._restoring(freedom))
        entries = sums / totals[self.patch], (self.patch, self.bucket)
        return sparse.csr_array(entries, (len(totals), BUCKETS)), np.sqrt(1 - grouped / totals)

    def noise(self, smoother: Smoother, freedom: float, alone: Floats, draws: Floats) -> Floats:
        """The bins' noise in each replica: a draw for each bucket, and `alone` within patches."""
        patch, weight = self.patch_of_bin, self.bins.weight
        means = sparse.csr_array(
            (weight / sums_by(patch, weight)[patch], (patch, np.arange(len(patch))))
        )
        shared, left = self.shared(smoother, freedom)
        return alone + (shared @ draws - (1 - left)[:, None] * (means @ alone))[patch]

    def _restoring(self, freedom: float) -> float:
        """Of the variance that fitting has taken out of the buckets' residuals."""
        return 1 / max(1 - 1 / self.effective_count(freedom), 1 / _FEW)

    def _residual_sums(self, smoother: Smoother) -> Floats:
        cells = self.cells
        spread = np.sqrt(cells.uu / cells.weight)  # two points so far out get the curvature right
        low, high = (
            smoother.values(smoother.curve, cells.place + side * spread, self.reach)[0][:, 0]
            for side in (-1, 1)
        )
        sums = cells.weight * self.readings.residuals(cells, (low + high) / 2)
        common = sums_by(self.patch, sums) / (sums_by(self.patch, cells.weight) + 1e-300)
        common[np.bincount(self.patch) < _MANY] = 0
        return sums - cells.weight * common[self.patch]

    def _stretch_of_patch(self, n_stretches: float) -> Indices:
        return stretches(sums_by(self.patch_of_bin, self.bins.n_rows), round(n_stretches))

    def _by_bucket(self, values: Floats, stretch: Indices) -> Floats:
        keys = stretch[self.patch] * BUCKETS + self.bucket
        return sums_by(keys, values, (stretch[-1] + 1) * BUCKETS).reshape(-1, BUCKETS)

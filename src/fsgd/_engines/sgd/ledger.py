"""Running sums of one-step-ahead errors, for checks and for prediction intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from fsgd import _core
from fsgd._checks import crossed
from fsgd._checks import errors as checks
from fsgd._checks.diagnosis import N_STRETCHES, Diagnosis, Profile
from fsgd._core import Running
from fsgd._inference.prediction import error_quantiles
from fsgd._numerics.sums import sums_by
from fsgd._stored import Stored
from fsgd._tuning.noise import BINS
from fsgd._tuning.recipe import Recipe
from fsgd._types import Floats

_FIRST_WINDOW = 256
_EDGES = np.linspace(-1, 1, _core.HISTOGRAM_BINS + 1).clip(-0.9995, 0.9995)
_EDGES = _core.HISTOGRAM_SQUEEZE * _EDGES / (1 - np.abs(_EDGES))
_POWERS = [((_EDGES[1:] + _EDGES[:-1]) / 2) ** k for k in (2, 4)]


@dataclass(eq=False)
class Ledger(Stored):
    """z is an error over its standard deviation. Checks look at windows of rows as they close."""

    edges: Floats
    sums: Floats  # (features, BINS, 3): count, sum of z, sum of z^2
    closed: Floats  # the sums as of the last window
    older: Floats  # and as of an earlier one, for slow changes
    histogram: Floats  # of z
    running: Floats  # indexed by `Running`
    explained: float = 0.0  # the part of its products and squares that is due to the windows' means
    scatter: float = 2.0  # variance of z^2 over its squared mean, as of the last window
    allowance: float = 1.0  # for correlation, in the variance of a sum; as of the last window
    n_rows: int = 0
    window_end: int = _FIRST_WINDOW
    findings: list[str] = field(default_factory=list)
    by_pair: Floats | None = None  # see `crossed`

    def __post_init__(self) -> None:
        self._factors: Floats | None = None

    @classmethod
    def empty(cls, edges: Floats) -> Self:
        sums, histogram = np.zeros((len(edges), BINS, 3)), np.zeros(_core.HISTOGRAM_BINS)
        return cls(edges, sums, sums.copy(), sums.copy(), histogram, np.zeros(len(Running)))

    def snapshot(self) -> Self:
        names = ("sums", "histogram", "running", "findings")
        copy = replace(self, **{name: getattr(self, name).copy() for name in names})
        copy._factors = self._factors
        copy.by_pair = None if self.by_pair is None else self.by_pair.copy()
        return copy

    def merged(self, other: "Ledger") -> Self:
        names = ("sums", "histogram", "running")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in names})

    def forget(self, kept: float) -> None:
        """Shrink the sums, and with them the windows, so that a late change shows as soon."""
        for name in ("sums", "histogram", "running"):
            getattr(self, name)[...] *= kept
        self.closed, self.older = kept * self.closed, kept * self.older
        gone = int((1 - kept) * self.n_rows)
        self.n_rows, self.window_end = self.n_rows - gone, self.window_end - gone
        self.explained *= kept

    def resume_at(self, n_rows: int, capped: bool) -> None:
        """Go on from errors that were taken about a rougher fit, and so say nothing of misfit.

        The pattern that a `capped` basis leaves will last. Forgotten, it would pass for a change.
        """
        if not capped:
            self.sums[:, :, 1] = 0
        self.running[Running.PREVIOUS] = 0
        self.n_rows = n_rows
        self._open_window()

    @cached_property
    def tally(self) -> _core.Tally:
        return _core.Tally(self.edges, self.sums, self.histogram, self.running)

    @property
    def count(self) -> float:
        return float(self.histogram.sum())

    @property
    def spread(self) -> float:
        """The root mean square of z."""
        return float(np.sqrt(self.running[Running.SQUARES] / max(self.count, 1)))

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.running[Running.SQUARED_ERRORS] / max(self.count, 1)))

    @property
    def _below(self) -> Floats:
        """The count under each edge, made to rise strictly."""
        return np.append(0, np.cumsum(self.histogram)) + 1e-9 * np.linspace(0, 1, len(_EDGES))

    @property
    def neighbours(self) -> checks.Neighbours:
        return checks.Neighbours(
            max(self.count, 1),
            self.running[Running.PRODUCTS] - self.explained,
            self.running[Running.SQUARED_PRODUCTS],
            self.running[Running.SQUARES] - self.explained,
        )

    def enter(self, U: Floats, errors: Floats, recipe: Recipe, grouped: bool) -> None:
        """`errors`, shape (n, 2), holds each row's error and that error's precision."""
        while (room := self.window_end - self.n_rows) <= len(U):
            self._add(U[:room], errors[:room], recipe)
            self.n_rows += room
            self._close_window(recipe, grouped)
            U, errors = U[room:], errors[room:]
        self._add(U, errors, recipe)
        self.n_rows += len(U)

    def _add(self, U: Floats, errors: Floats, recipe: Recipe) -> None:
        self.tally.add(U, errors)
        if len(self.edges) > 1:
            terms: list[Sequence[int]] = [term.features for term in recipe.form.terms]
            if pairs := crossed.pairs_within(terms or [range(len(self.edges))]):
                self.by_pair = crossed.no_sums(len(pairs)) if self.by_pair is None else self.by_pair
                z = np.clip(errors[:, 0] * np.sqrt(errors[:, 1]), -1e50, 1e50)
                crossed.add(self.by_pair, pairs, self.edges, U, z)

    def find(self, finding: str) -> None:
        if finding not in self.findings:
            self.findings.append(finding)

    def _close_window(self, recipe: Recipe, grouped: bool) -> None:
        window, n = self.sums - self.closed, max(self.count, 1)
        size, total, _ = window[0].sum(axis=0)
        self.explained += total**2 / max(size, 1)
        variance = max(self.spread**2, checks.LEAST_VARIANCE)
        neighbours = self.neighbours
        # A change within a window makes its neighbours look alike, so earlier windows excuse it.
        if not self.closed.any():
            self.allowance = neighbours.allowance

        def inflation(count: float) -> float:
            """Of the variance of a sum of so many errors. Groups may grow with the stream."""
            if grouped:
                return 2 + 3 * (recipe.worst_design_effect - 1) * max(count / recipe.n_rows, 1)
            return self.allowance

        def leans(sums: Floats, margin: float) -> bool:
            return checks.misfit(sums, variance) > margin * inflation(sums[0, :, 0].sum())

        def pairs_lean() -> bool:
            if self.by_pair is None or self.spread**2 < checks.LEAST_VARIANCE:
                return False
            return crossed.misfit(self.by_pair, recipe.freedom) > inflation(n)

        befores = [before for before in (self.closed, self.older) if leans(self.sums - before, 1.5)]
        if any(checks.has_grown(self.sums - before, before) for before in befores):
            self.find("changed")
        elif befores or leans(self.sums, 1.3) or pairs_lean():
            self.find("misfit")
        elif not grouped and neighbours.are_correlated and "changed" not in self.findings:
            self.find("dependent")
        self.allowance = neighbours.allowance
        if self.n_rows > recipe.n_rows and size >= 1000:
            shifts = checks.shifts(self.closed[:, :, 0], window[:, :, 0])
            if ((shifts > checks.WIDE_SHIFT) & ~np.array(recipe.noise.coded)).any():
                self.find("sorted")
        if n >= 2 * self.older[0, :, 0].sum():
            self.older = self.sums.copy()
        self._open_window()

    def _open_window(self) -> None:
        self.closed = self.sums.copy()
        second, fourth = (self.histogram @ power / max(self.count, 1) for power in _POWERS)
        self.scatter = max(float(fourth) / max(float(second) ** 2, 1e-300) - 1, 2.0)
        self._factors = None
        self.window_end = self.n_rows + max(_FIRST_WINDOW, self.n_rows // 8)

    def variance_factors(self, recipe: Recipe, U: Floats) -> Floats:
        """How the variance of z differs at each point from its mean, by the closed windows."""
        if self._factors is None:
            factors = np.ones((len(self.edges), BINS))
            for j, (counts, _, squares) in enumerate(self.closed.transpose(0, 2, 1)):
                if counts.any():
                    variances = recipe.noise.variances(j, counts, squares, self.scatter)
                    factors[j] = variances / np.average(variances, weights=counts)
            self._factors = factors
        return _core.binned_product(self.edges, self._factors, U)

    def diagnosis(self, recipe: Recipe, pearson: bool) -> Diagnosis:
        """Bins are quantiles of the tuning rows, as its anchors are; or levels."""
        profiles, anchors, noise = [], recipe.anchors, recipe.noise
        U = recipe.form.scales(anchors)
        sd = abs(recipe.response.scale) / np.sqrt(noise.precision(U))
        sd = np.ones(len(sd)) if pearson else sd
        for j, (n, z, zz) in enumerate(self.sums.transpose(0, 2, 1)):
            bins, x = np.arange(BINS), np.arange(BINS, dtype=float)
            of_anchor = np.searchsorted(self.edges[j], U[:, j])
            counts = np.bincount(of_anchor, minlength=BINS)
            seen, levels = np.flatnonzero(counts), sums_by(of_anchor, sd, BINS)
            if not noise.coded[j]:
                places = anchors[:, j]
                if (scale := recipe.form.scales.features[j]).kind == "periodic":
                    places = places % abs(scale.spread)
                x = np.interp(bins, seen, sums_by(of_anchor, places)[seen] / counts[seen])
            levels = np.interp(bins, seen, levels[seen] / counts[seen])
            stretch = bins if noise.coded[j] else np.argsort(np.argsort(x)) * N_STRETCHES // BINS
            profiles.append(Profile.of(stretch, x, n, z / recipe.design_effect**0.5, zz, levels))
        return Diagnosis.of(profiles, self._below, _EDGES, self.count)

    def quantiles(self, tail: float, degrees_of_freedom: float) -> Floats:
        """The lower and upper quantile of a new z."""
        return error_quantiles(
            self._below, _EDGES, self.count, self.spread, tail, degrees_of_freedom
        )

"""A model's terms, the tables that their normal equations need, and how fine those can be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple, Self

from fsgd._engines.joint.ruler import CELLS_PER_BUDGET
from fsgd._engines.options import StreamSettings
from fsgd._input.schema import Schema
from fsgd._stored import Stored

Term = tuple[int, ...]  # its features, in order

BUCKETS = 64  # of groups; a variance from so many has a standard error of 18%
_BUDGETS = (1024, 768, 512, 384, 256, 192, 128, 96, 64, 48, 32, 24, 16)
_USUAL_SUMS, _MOST_SUMS = 3_000_000, 2**24  # 24 MB, twice that with groups; 134 MB at the most
_MOST_FEATURES = 64  # beyond, the tables of pairs cannot fit
_MOST_JOINT, _MOST_JOINT_NUMBERS = 5, 2  # features in one term
_MOST_WORK = 2500**3  # of one factorisation; about half a second
_MOST_LEVEL_COLUMNS = 2**17  # each has a draw for every replica
FEWEST_COLUMNS = 4  # for a numeric feature of a term


class TooLargeError(ValueError):
    def __init__(self, reason: str = "") -> None:
        super().__init__(
            reason
            or "The model is too large for the cells engine's tables. Use fewer features, "
            "interactions or levels (rare ones can be joined), or start again with engine='sgd'."
        )


class Sums(NamedTuple):
    """A table: the sums over each cell of weight * Π offset^k, for every k below its `powers`."""

    features: Term
    powers: tuple[int, ...]  # 1 for a category, which has no offset
    of_y: bool = False  # times y as well
    fine: bool = False

    def holds(self, other: "Sums") -> bool:
        powers = dict(zip(self.features, self.powers, strict=True))
        wanted = zip(other.features, other.powers, strict=True)
        return self[2:] == other[2:] and all(powers.get(j, 0) >= power for j, power in wanted)


@dataclass(frozen=True)
class Layout(Stored):
    """A curve of one feature has fine cells of its own. All else shares coarser ones."""

    is_category: tuple[bool, ...]
    terms: tuple[Term, ...]  # with every subset of each
    paired: bool = True  # whether it has the tables for products of different terms

    @classmethod
    def of(cls, settings: StreamSettings, schema: Schema) -> Self | None:
        """None if some term has too many features."""
        is_category = tuple(kind == "category" for kind in schema.kinds)
        widest = [sorted(term) for term in settings.plan(schema).terms]
        if schema.width > _MOST_FEATURES or any(
            len(term) > _MOST_JOINT or sum(not is_category[j] for j in term) > _MOST_JOINT_NUMBERS
            for term in widest
        ):
            return None
        terms = {sub for t in widest for k in range(len(t)) for sub in combinations(t, k + 1)}
        return cls(is_category, tuple(sorted(terms, key=lambda term: (len(term), term))))

    def margins(self) -> "Layout":
        """One for where the rows lie along each feature."""
        return Layout(self.is_category, tuple((j,) for j in range(len(self.is_category))), False)

    @cached_property
    def numbers(self) -> list[int]:
        return [j for j, is_category in enumerate(self.is_category) if not is_category]

    def is_curve(self, term: Term) -> bool:
        return len(term) == 1 and not self.is_category[term[0]]

    def product(self, *terms: Term, of_y: bool = False) -> Sums:
        """What gives the sums of a product of these terms, if each is straight in every cell."""
        features = tuple(sorted({j for term in terms for j in term}))
        powers = (1 + sum(j in t for t in terms) * (not self.is_category[j]) for j in features)
        fine = self.is_curve(features) if features else bool(self.numbers)
        return Sums(features, tuple(powers), of_y, fine)

    @cached_property
    def tables(self) -> list[Sums]:
        """Those that are not sums of others."""
        pairs = combinations_with_replacement(self.terms, 2)
        wanted = {self.product(a, b) for a, b in pairs if self.paired or a == b}
        wanted |= {self.product(term, of_y=True) for term in self.terms}
        by_feature: dict[int, list[Sums]] = {}
        for sums in sorted(wanted, key=lambda sums: (-sum(sums.powers), sums)):
            if not any(larger.holds(sums) for larger in by_feature.get(sums.features[0], ())):
                for j in sums.features:
                    by_feature.setdefault(j, []).append(sums)
        return sorted({sums for tables in by_feature.values() for sums in tables})

    def holders(self, wanted: Sums) -> list[int]:
        """The places of the tables that can be summed to this one."""
        if wanted not in self._holders:
            self._holders[wanted] = [k for k, sums in enumerate(self.tables) if sums.holds(wanted)]
        return self._holders[wanted]

    @cached_property
    def _holders(self) -> dict[Sums, list[int]]:
        return {sums: [k] for k, sums in enumerate(self.tables)}

    def budgets(self, n_levels: list[int], grouped: bool) -> tuple[int, int]:
        """For the fine and the coarse rulers. More levels never raise them."""
        return _budgets(self, tuple(n_levels), grouped)

    def has_room(self, n_levels: list[int], grouped: bool) -> bool:
        if len(self.terms) > 2 * _MOST_FEATURES:
            return False
        fewest = [FEWEST_COLUMNS ** sum(j in self.numbers for j in term) for term in self.terms]
        budgets = self.budgets(n_levels, grouped)
        return (
            self.n_sums(n_levels, grouped, *budgets) <= _MOST_SUMS
            and self.load(n_levels, fewest) <= 1
        )

    def head(self, n_levels: list[int]) -> int | None:
        """The category with the most levels. They share no rows, so each is solved by itself."""
        categories = [j for j, is_category in enumerate(self.is_category) if is_category]
        return max(categories, key=n_levels.__getitem__, default=None)

    def load(self, n_levels: list[int], n_columns: list[int]) -> float:
        """The share of the limits that is used if each term has so many columns for each level."""
        head, shared, own = self.head(n_levels), 1, 0
        for term, count in zip(self.terms, n_columns, strict=True):
            count *= math.prod(n_levels[j] for j in term if self.is_category[j] and j != head)
            shared, own = (shared, own + count) if head in term else (shared + count, own)
        columns = 0 if head is None else own * n_levels[head]
        work = shared**3 + columns * (own**2 + 3 * shared * (own + shared))
        return max(
            work / _MOST_WORK,
            columns / _MOST_LEVEL_COLUMNS,
            columns * (own + shared) / (2 * _USUAL_SUMS),
        )

    def n_sums(self, n_levels: Sequence[int], grouped: bool, fine: int, coarse: int) -> float:
        return (1 + BUCKETS * grouped) * sum(
            math.prod(
                n_levels[j]
                if power == 1
                else power * CELLS_PER_BUDGET * (fine if is_fine else coarse)
                for j, power in zip(features, powers, strict=True)
            )
            for features, powers, _, is_fine in self.tables
        )


@lru_cache(maxsize=16)
def _budgets(layout: Layout, n_levels: tuple[int, ...], grouped: bool) -> tuple[int, int]:
    fine = 512 if grouped else 1280
    # Finer cells than these would only slow the fit: no basis that it can afford needs them.
    moments = max(math.prod(sums.powers) for sums in layout.tables)
    most = min(
        fine if moments <= 3 else 256 if moments == 4 else 128,
        2 * _MOST_LEVEL_COLUMNS / max(*n_levels, 1),
    )
    fitting = (
        budget
        for budget in _BUDGETS
        if budget <= most
        and layout.n_sums(n_levels, grouped, 0, budget) <= _USUAL_SUMS * (1 + grouped)
    )
    return fine, next(fitting, _BUDGETS[-1])

"""Which parts a model starts with, and when they get more functions.

A part grows if its prior has not died out by its last function, or if its cells show a pattern
that is finer still.
"""

import math
from dataclasses import replace

import numpy as np

from fsgd._engines.joint.axis import Axis
from fsgd._engines.joint.cells import Cells
from fsgd._engines.joint.layout import FEWEST_COLUMNS, Term
from fsgd._engines.joint.misfit import Misfit
from fsgd._engines.joint.part import Part
from fsgd._engines.joint.search import first_logs

_FIRST_SIZES = (32, 16, 16)  # for a curve, a curve by level, and each axis of a surface
_MOST_SIZES = (1024, 56)  # for one numeric feature, and for each of two
_FIRST_LOAD = 0.1
_FAINT = 0.25  # a function's variance over its noise's: leaving it out adds a quarter to its error
_GROWTH = 4.0  # at most, in a round
_FEW_TIES = 256  # own effects that are cheap enough to allow for without a sign of them


def first_parts(cells: Cells, periodic: list[bool], order: float, stretch: float) -> list[Part]:
    """A feature that has never varied has no part."""
    axes = {}
    for j, feature in cells.features.items():
        rows = cells.margins.features[j]
        axes[j] = (
            Axis(periodic=True) if periodic[j] else Axis.of(rows.x, rows.spread.weight, stretch)
        )
        # A value that few rows or groups share has no effect that can be told from theirs.
        sharers = cells.tables.count
        if cells.tables.n_buckets > 1:
            sharers = int(np.count_nonzero(cells.sums((j,), by_bucket=True)[..., 0]))
        if feature.fine.is_exact and sharers >= 3 * len(feature.fine):
            axes[j] = replace(axes[j], ties=feature.fine.origins)
    parts = [Part((), (), (), (), np.zeros(1), order)]
    for term in cells.layout.terms:
        numbers = tuple(j for j in term if j in axes)
        if all(len(cells.features[j].fine) > 1 for j in numbers):
            sizes = (FEWEST_COLUMNS,) * len(numbers)
            parts.append(
                Part(term, numbers, tuple(axes[j] for j in numbers), sizes, np.zeros(1), order)
            )
    wanted = []
    for part in parts:
        size = _FIRST_SIZES[2 if len(part.numbers) == 2 else len(part.term) > 1]
        if len(part.term) > len(part.numbers):  # a level of few rows cannot show much
            n_rows = cells.tables.count * cells.level_weight(part.term) / cells.weight
            size = min(size, round(1.5 * math.sqrt(n_rows)))
        wanted.append(_capped(cells, part, [size] * len(part.sizes)))
    wanted = _affordable(cells, parts, wanted, max(_FIRST_LOAD, 1.1 * load(cells, parts)))
    parts = [_started(cells, p.with_sizes(s)) for p, s in zip(parts, wanted, strict=True)]
    for part in parts[1:]:
        own = own_part(cells, part)
        if (
            own
            and own.size * _n_combinations(cells, own) <= _FEW_TIES
            and load(cells, [*parts, own]) <= _FIRST_LOAD
        ):
            parts.append(own)
    return parts


def _n_combinations(cells: Cells, part: Part) -> int:
    return math.prod(cells.n_levels[j] for j in part.term if j not in part.numbers)


def _started(cells: Cells, part: Part) -> Part:
    """Rougher than it is likely to end. A search from the smooth side can miss a faint pattern."""
    variance = 1 / cells.level_weight(part.term)
    if not part.numbers:
        variance = max(variance, cells.tables.count / cells.weight)
    return replace(part, logs=first_logs(len(part.numbers) * part.is_spectral, 2 * variance))


def own_part(cells: Cells, part: Part) -> Part | None:
    """An effect of each tied value, if the term's cells tell them all apart."""
    features = [cells.features[j] for j in part.numbers]
    rulers = [each.fine if len(part.term) == 1 else each.coarse for each in features]
    if not rulers or any(a.ties is None for a in part.axes) or not all(r.is_exact for r in rulers):
        return None
    own = replace(part, sizes=tuple(map(len, rulers)), own=True)
    return replace(own, logs=first_logs(0, own.size / cells.level_weight(part.term)))


def _capped(cells: Cells, part: Part, sizes: list[int]) -> tuple[int, ...]:
    """No more functions than the cells' means and slopes can tell apart."""
    features = [cells.features[j] for j in part.numbers]
    rulers = [each.fine if len(part.term) == 1 else each.coarse for each in features]
    counts = [len(ruler) * (1 if ruler.is_exact else 2) for ruler in rulers]
    if cells.layout.is_curve(part.term):  # and the details of all curves leave most rows free
        spare = int(cells.tables.count) // (4 * len(cells.features))
        counts = [min(counts[0], len(features[0].coarse) + spare)]
    return tuple(
        max(min(size, _MOST_SIZES[len(sizes) - 1], count + 2), FEWEST_COLUMNS)
        for size, count in zip(sizes, counts, strict=True)
    )


def load(cells: Cells, parts: list[Part]) -> float:
    columns = dict.fromkeys(cells.layout.terms, 0)
    for part in parts[1:]:
        columns[part.term] += part.size
    return cells.layout.load(cells.n_levels, list(columns.values()))


def _affordable(
    cells: Cells, parts: list[Part], wanted: list[tuple[int, ...]], limit: float
) -> list[tuple[int, ...]]:
    """The sizes that are wanted, with the dearest growth cut back until they fit."""
    trial = [replace(part, sizes=sizes) for part, sizes in zip(parts, wanted, strict=True)]
    while load(cells, trial) > limit:
        grown = [a for a, part in enumerate(parts) if trial[a].sizes != part.sizes]
        if not grown:
            break
        a = max(grown, key=lambda a: trial[a].size * _n_combinations(cells, trial[a]))
        pairs = zip(parts[a].sizes, trial[a].sizes, strict=True)
        trial[a] = replace(trial[a], sizes=tuple(max(old, int(0.85 * new)) for old, new in pairs))
    return [part.sizes for part in trial]


def grow(
    cells: Cells, parts: list[Part], misfits: dict[Term, Misfit], smoothing: float
) -> list[Part]:
    with_own, parts = {part.term for part in parts if part.own}, list(parts)
    for part in parts[1:]:
        if part.term not in with_own and misfits[part.term].in_cells:
            own = own_part(cells, part)
            if own and load(cells, [*parts, own]) <= 0.5:
                parts.append(own)
                with_own.add(part.term)
    wanted, surprised = [], []
    for part in parts:
        sizes = list(part.sizes)
        found = 0 if not part.is_spectral or part.term in with_own else misfits[part.term].size
        for k, size in enumerate(part.sizes if part.is_spectral else ()):
            frequencies = np.ones((len(sizes), 17))
            frequencies[k] = size * np.geomspace(1, _GROWTH, 17)
            variances = part.variances(frequencies, smoothing).sum(axis=0)
            strong = frequencies[k, variances * cells.level_weight(part.term) > _FAINT]
            needed = max(1.15 * strong.max() if len(strong) > 1 else 0, found)
            sizes[k] = max(size, part.size_for(k, needed))
        wanted.append(_capped(cells, part, sizes) if part.is_spectral else part.sizes)
        surprised.append(found > 0)
    result = []
    for part, new, surprise in zip(
        parts, _affordable(cells, parts, wanted, 1.0), surprised, strict=True
    ):
        if math.prod(new) > 1.1 * math.prod(part.sizes):
            part = part.resized(new)
            if surprise:
                start = _started(cells, part).logs
                part.logs[:3:2] = np.maximum(part.logs, start)[:3:2]
        result.append(part)
    return result

"""A fit's values, slopes and effects at some points, with each replica's deviation."""

from collections.abc import Mapping

import numpy as np

from fsgd._engines.joint.fit import Fit
from fsgd._engines.joint.part import Part
from fsgd._engines.joint.values import combined, factors, predicted, read
from fsgd._numerics.draws import Purpose
from fsgd._types import Floats, Indices, Keys

_MIX = np.uint64(0x9E3779B97F4A7C15)


def values(fit: Fit, X: Floats, along: int | None, replicas: bool) -> tuple[Floats, Floats]:
    estimate = predicted(fit.design, fit.solution.coefficients, X, along)
    estimate += fit.cells.level * (along is None)
    if not (replicas and fit.draws.n_replicas):
        return estimate, np.empty((len(X), 0))
    parts, ranks = fit.design.parts, fit.cells.ranks(X)
    errors = np.tile(fit.errors[0] * (along is None), (len(X), 1))
    used = [
        a for a, p in enumerate(parts) if a and (along is None or (along in p.term and not p.own))
    ]
    for a in used:
        errors += read(parts[a], fit.errors[a], X, ranks, along)
    errors = _completed(fit, errors, used, dict(enumerate(X.T)), ranks, along)
    if fit.readings.atoms is not None and along is None:
        slack = np.sqrt(fit.readings.atoms.variance_near(estimate))
        errors += np.outer(slack, fit.draws.normals(Purpose.BIAS, range(4, 5)))
    return estimate, errors


def effect(fit: Fit, X: Mapping[int, Floats]) -> tuple[Floats, Floats]:
    """The parts that have all the features of X: centred in those, and averaged over others."""
    n, cells = len(next(iter(X.values()))), fit.cells
    ranks = {j: cells.rank_of(j, x) for j, x in X.items() if j in cells.codes}
    sets = [fit.estimate, *([fit.errors] if fit.draws.n_replicas else [])]
    totals = [np.zeros((n, boxes[0].shape[-1])) for boxes in sets]
    used = [a for a, part in enumerate(fit.design.parts) if X.keys() <= {*part.term}]
    for a in used:
        part, means = fit.design.parts[a], _means(fit, a)
        functions = [each - means[j][:, None] for j, each in factors(part, X).items()]
        levels = [ranks[j] for j in part.term if j in ranks]
        for total, boxes in zip(totals, sets, strict=True):
            box, axis = boxes[a], 0
            for j, mean in means.items():
                if j not in X:
                    box = np.tensordot(mean, box, (0, axis))
                    continue
                if j in ranks:  # one more level, of zeros, stands for those unseen
                    box = np.pad(box, [(0, k == axis) for k in range(box.ndim)])
                    box -= np.expand_dims(np.tensordot(np.append(mean, 0), box, (0, axis)), axis)
                axis += 1
            total += combined(
                functions, [r % size for r, size in zip(levels, box.shape, strict=False)], box
            )
    if len(totals) == 1:
        return totals[0][:, 0], np.empty((n, 0))
    return totals[0][:, 0], _completed(fit, totals[1], used, X, ranks, None)


def _means(fit: Fit, a: int) -> dict[int, Floats]:
    """Over the rows, of each factor of part a, in the order of its box's axes."""
    part, cells = fit.design.parts[a], fit.cells.margins
    means = {j: cells.sums((j,))[0] for j in part.term if j not in part.numbers}
    for j, axis, size in zip(part.numbers, part.axes, part.sizes, strict=True):
        lines = cells.features[j].lines(axis, size, part.own)
        means[j] = np.tensordot(cells.sums((j,))[0], lines, 2)
    return {j: sums / cells.weight for j, sums in means.items()}


def _completed(
    fit: Fit,
    errors: Floats,
    used: list[int],
    X: Mapping[int, Floats],
    ranks: dict[int, Indices],
    along: int | None,
) -> Floats:
    """`errors` of the coefficients, plus draws of what the parts that were `used` leave out."""
    n, draws = len(errors), fit.draws
    if fit.scores.is_grouped:
        # Where few groups have rows, their residuals are fitted away. Never go below independence.
        errors, alone = np.hsplit(errors, 2)
        ratios = np.sum(errors**2, axis=1) / np.maximum(np.sum(alone**2, axis=1), 1e-300)
        errors = errors + np.sqrt(np.maximum(1 - ratios, 0))[:, None] * alone
    (fine, new), keys = np.zeros((2, n)), np.zeros(n, np.uint64)
    for j, rank in ranks.items():
        keys = _mixed(keys, np.where(rank < 0, X[j], rank))
    level_keys = keys
    for a in used:
        part = fit.design.parts[a]
        if not {*part.term} <= X.keys():
            continue  # averaged over the rows, next to nothing is left of it
        variances = fit.spectra[a].sum(axis=0)
        unseen = np.any([ranks[j] < 0 for j in part.term if j in ranks], axis=0)
        if unseen.any():
            wider = fit.unseen.get(a, variances[:0])
            wider = variances + np.pad(wider, (0, part.size - len(wider)))
            functions = factors(part, {j: X[j][unseen] for j in part.numbers}, along).values()
            box = part.boxed(wider)[..., None]
            new[unseen] += (
                combined([f**2 for f in functions], [], box)[:, 0] if functions else box[0]
            )
        if part.own:
            tied = [each.any(axis=0) for each in factors(part, X).values()]
            fine += variances[0] * ~np.all(tied, axis=0)
        elif part.is_spectral:
            fine += _beyond(part, variances, X, along) + (along is None) * fit.tails[a]
            for j, axis, size in zip(part.numbers, part.axes, part.sizes, strict=True):
                keys = _mixed(
                    keys, np.clip(axis.positions(axis.places(X[j])), 0, 1) * size + 2**-0.5
                )
    sd = fit.solution.noise**0.5
    errors += np.outer(sd * np.sqrt(fine), fit.scatter[1]) * draws.normals(Purpose.MISSED, keys)
    if new.any():
        errors += (sd * np.sqrt(new))[:, None] * draws.normals(Purpose.NOISE, level_keys)
    return errors * fit.sizes(used)


def _beyond(part: Part, variances: Floats, X: Mapping[int, Floats], along: int | None) -> Floats:
    """Past the domain the waves stand still, and this is how far the prior lets them move."""
    total = np.zeros(len(X[part.numbers[0]]))
    for j, axis, frequencies in zip(part.numbers, part.axes, part.frequencies, strict=True):
        place = axis.places(X[j])
        gaps = np.abs(axis.positions(place) - 0.5) - 0.5
        if (outside := gaps > 0).any():
            rates = np.pi * frequencies
            if along is None:
                total[outside] += np.minimum(np.outer(gaps[outside], rates), 2) ** 2 @ variances
            elif along == j:
                total[outside] += rates**2 @ variances * axis.speed(place[outside]) ** 2
    return total


def _mixed(keys: Keys, numbers: Floats) -> Keys:
    return (keys + numbers.astype(np.uint64) + np.uint64(1)) * _MIX

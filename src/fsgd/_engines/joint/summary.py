"""What the engine has chosen, in the data's units."""

import math

import numpy as np

from fsgd._engines.joint.evidence import Evidence
from fsgd._engines.joint.fit import Fit
from fsgd._engines.options import StreamSettings
from fsgd._engines.summary import Summary
from fsgd._engines.summing.totals import Totals


def summarise(fit: Fit, totals: Totals[Evidence], settings: StreamSettings) -> Summary:
    n_rows, loss, noise = fit.cells.tables.count, settings.loss, _noise(fit)
    dispersion = math.ldexp(fit.solution.variance, fit.evidence.weight_power)
    return Summary(
        n_rows=totals.n_rows,
        n_tuning_rows=fit.tuning.n_rows,
        n_skipped=fit.evidence.n_aside,
        kernel=_kernel_name(fit, totals, settings),
        length_scales=_length_scales(fit, totals, settings),
        degrees_of_freedom=fit.freedom,
        noise=noise,
        rank=sum(part.size for part in fit.design.parts),
        loss=loss.description,
        dispersion=dispersion if loss.link_name else None,
        n_effective_rows=None if fit.evidence.fading is None else n_rows,
        # Generalised cross-validation, which gives every row the mean leverage.
        one_step_rmse=noise / math.sqrt(max(1 - fit.freedom / n_rows, 1e-3)),
    )


def _noise(fit: Fit) -> float:
    """The standard deviation of a row of mean weight, in the units of y."""
    loss, lottery = fit.evidence.settings.loss, fit.evidence.lottery
    if loss.linear:
        return fit.unit * fit.scores.sd * math.sqrt(fit.cells.tables.count / fit.cells.weight)
    shares = lottery.counts * fit.evidence.scaled_weights(lottery.rows.weights_or_ones())
    errors = lottery.rows.y - loss.mean(fit.predict(lottery.rows.X))
    unit = np.abs(errors).max() or 1.0
    errors = errors / unit - np.average(errors / unit, weights=shares)  # a quantile is off centre
    return float(unit * np.sqrt(np.average(errors**2, weights=shares)))


def _length_scales(
    fit: Fit, totals: Totals[Evidence], settings: StreamSettings
) -> dict[str, float]:
    """Those of one Matérn kernel with the variance, and the slopes, of all the smooth parts.

    So a feature with little effect has a long one.
    """
    variance, slopes, margins = 0.0, dict[int, float](), fit.cells.margins
    for part, (smooth, *_) in zip(fit.design.parts, fit.spectra, strict=True):
        if part.is_spectral:
            variance += smooth.sum()
            for j, axis, frequencies in zip(part.numbers, part.axes, part.frequencies, strict=True):
                cells = margins.features[j]
                middle = np.searchsorted(np.cumsum(cells.spread.weight), margins.weight / 2)
                speed = axis.speed(axis.places(cells.x[[middle]]))[0] / (totals.periods[j] or 1.0)
                slope = speed * math.sqrt(smooth @ (np.pi * frequencies) ** 2)
                slopes[j] = math.hypot(slopes.get(j, 0.0), slope)
    sd = math.sqrt(variance * settings.nu / (settings.nu - 1))
    return {totals.schema.labels[j]: sd / max(slopes[j], 1e-300) for j in sorted(slopes)}


def _kernel_name(fit: Fit, totals: Totals[Evidence], settings: StreamSettings) -> str:
    parts, labels = fit.design.parts, totals.schema.labels
    axes = {j: axis for part in parts for j, axis in zip(part.numbers, part.axes, strict=True)}
    notes = [f"Matern {2 * settings.nu:.0f}/2 plus Matern 1/2"] * bool(axes)
    notes += ["additive"] * settings.additive
    for words, features in [
        ("an effect of each level of", fit.cells.codes),
        ("an effect of each tied value of", {j for p in parts if p.own for j in p.numbers}),
        ("periodic in", [j for j, axis in axes.items() if axis.periodic]),
        ("stretched along", [j for j, axis in axes.items() if axis.is_warped]),
    ]:
        if features:
            notes.append(f"{words} {' and '.join(labels[j] for j in sorted(features))}")
    return (
        ", ".join(notes + ["allowing for uneven noise"] * bool(fit.tuning.noise.pattern.features))
        or "a constant"
    )

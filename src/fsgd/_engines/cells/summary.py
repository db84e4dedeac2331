"""What the cells engine has chosen, in the data's units."""

import math

import numpy as np

from fsgd._engines.cells.evidence import Evidence
from fsgd._engines.cells.fit import Fit
from fsgd._engines.cells.prior import JUMP, SPIKE
from fsgd._engines.options import StreamSettings
from fsgd._engines.summary import Summary
from fsgd._engines.summing.totals import Totals
from fsgd._types import Floats


def summarise(fit: Fit, totals: Totals[Evidence], settings: StreamSettings) -> Summary:
    tuning, bins, prior = fit.tuning, fit.bins, fit.tuning.prior
    x_unit = (totals.periods[0] or 1.0) / tuning.axis.scale
    lengths = {}
    if fit.kind != "category" and len(bins.y) > 1:
        median = np.interp([bins.n_rows.sum() / 2], np.cumsum(bins.n_rows), bins.place)
        rate = prior.smooth_rate * float(prior.warp.slope(median)[0])
        lengths[totals.schema.labels[0]] = math.sqrt(2 * settings.nu) / rate * x_unit
    loss, fading = settings.loss, fit.evidence.fading
    squares, variances = _squares(fit), _variances(fit)
    dispersion = np.ldexp(np.average(fit.levels, weights=bins.n_rows), fit.evidence.weight_power)
    slack = np.maximum(1 - fit.smoother.leverage[fit.own_knots] / bins.n_rows, 1e-3)
    unit = fit.readings.units[1]
    return Summary(
        n_rows=totals.n_rows,
        n_tuning_rows=tuning.n_rows,
        n_skipped=fit.evidence.n_aside,
        kernel=_kernel_name(fit, settings, totals.schema.labels[0]),
        length_scales=lengths,
        degrees_of_freedom=fit.freedom,
        noise=unit
        * math.sqrt(np.average(variances, weights=bins.n_rows) / tuning.noise.mean_weight),
        rank=len(bins.y),
        one_step_rmse=unit * math.sqrt(np.sum(squares / slack**2) / bins.weight.sum()),
        loss=loss.description,
        dispersion=float(dispersion) if loss.link_name else None,
        n_effective_rows=None if fading is None else fading.n_effective,
        slope_width=fit.slope_width * x_unit if prior.rough else None,
    )


def _variances(fit: Fit) -> Floats:
    """Of a row of weight 1 in each bin, in the units of the plain bins."""
    family, plain = fit.plan.family, fit.readings.plain
    if family.linear:
        return fit.levels
    if family.link_name:
        sd = family.sd(fit.smoother.fitted[fit.own_knots])
        return fit.levels * (sd / fit.readings.units[1]) ** 2
    return np.full(len(plain.y), plain.squares.sum() / max(plain.n_free.sum(), 1))


def _squares(fit: Fit) -> Floats:
    """Of each bin's rows about the curve, with what the bin's own line has taken put back."""
    plain, fitted = fit.readings.plain, fit.smoother.fitted[fit.own_knots]
    if fit.plan.family.link_name:
        fitted = fit.plan.family.mean(fitted) / fit.readings.units[1]
    return plain.squares + plain.weight * (plain.y - fitted) ** 2 + plain.sloped * _variances(fit)


def _kernel_name(fit: Fit, settings: StreamSettings, label: str) -> str:
    prior, knots = fit.tuning.prior, fit.smoother.knots[:, fit.own_knots]
    if fit.kind == "category":
        notes = ["an effect of each level"]
    else:
        notes = [f"Matern {2 * settings.nu:.0f}/2" + " plus Matern 1/2" * bool(prior.rough)]
        notes += ["an effect of each tied value"] * bool(prior.own)
        notes += [f"periodic in {label}"] * (fit.kind == "circle")
        notes += [f"stretched along {label}"] * math.isfinite(prior.warp.width)
        for row, name in ((SPIKE, "spike"), (JUMP, "jump")):
            if count := int(np.count_nonzero(knots[row])):
                notes.append(f"{count} {name}{'s' * (count > 1)}")
    uneven = fit.levels.max() > 1.001 * fit.levels.min()
    return ", ".join(notes + ["weighted for uneven noise"] * bool(uneven))

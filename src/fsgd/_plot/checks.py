"""Panels that show whether to trust a fit."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import special

from fsgd._checks.diagnosis import Diagnosis, Profile
from fsgd._input.schema import Schema
from fsgd._plot.features import Feature, add_legend, category, feature


def plot_checks(diagnosis: Diagnosis, schema: Schema, pearson: bool, axes: Any) -> NDArray[Any]:
    """Three panels for each feature, and last one for the errors' distribution."""
    n_panels = 3 * schema.width + 1
    if axes is None:
        shape = (2, 2) if schema.width == 1 else (schema.width + 1, 3)
        figure = plt.figure(figsize=(4.4 * shape[1], 3 * shape[0]), layout="constrained")
        axes = [figure.add_subplot(*shape, k + 1) for k in range(n_panels)]
    if len(axes := np.ravel(axes)) < n_panels:
        raise ValueError(f"These checks need {n_panels} axes; got {len(axes)}.")
    for j, profile in enumerate(diagnosis.profiles):
        is_category = schema.kinds[j] == "category"
        values = schema.only([j]).restore(
            (profile.x.round() if is_category else profile.x)[:, None]
        )
        x = (category if is_category else feature)(schema.labels[j], values)
        _draw_profile(profile, x, pearson, *axes[3 * j : 3 * j + 3])
    _draw_errors(diagnosis, axes[n_panels - 1])
    return axes[:n_panels]


def _draw_profile(profile: Profile, x: Feature, pearson: bool, *axes: Axes) -> None:
    (means, noise, rows), at = axes, x.positions
    means.axhspan(-2, 2, color="0.9", lw=0)
    means.plot(at, profile.lean, "o", ms=4)
    means.set(title="Residual means", ylabel="standard errors")
    seen = noise.plot(at, profile.noise, "o", ms=4)
    assumed = noise.plot(at, profile.assumed, "_" if x.levels else "-", ms=14)
    noise.set(title="Noise level", ylabel="sd of Pearson residuals" if pearson else "sd")
    noise.set_ylim(0, 1.1 * max(profile.noise.max(), profile.assumed.max()) or 1)
    add_legend(noise, seen + assumed, ["residuals", "model"])
    if x.levels:
        rows.bar(at, profile.n_rows / profile.n_rows.sum(), color="0.6")
        rows.set(title="Rows", ylabel="share")
    else:  # stretches hold like numbers of rows, so a running share shows where they are
        shares = (np.cumsum(profile.n_rows) - profile.n_rows / 2) / profile.n_rows.sum()
        rows.plot(at, shares, ".-", color="0.4")
        rows.set(title="Rows", ylabel="running share", ylim=(0, 1))
    for ax in axes:
        x.label(ax.xaxis)


def _draw_errors(diagnosis: Diagnosis, ax: Axes) -> None:
    ax.axline((0, 0), slope=1, color="0.7")
    ax.plot(special.ndtri(diagnosis.shares), diagnosis.quantiles, "o", ms=3)
    ax.set(title="Errors", xlabel="normal quantile", ylabel="standardised residual")

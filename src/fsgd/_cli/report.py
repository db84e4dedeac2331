"""A model's curve as CSV and as a picture, as often as it is asked for."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fsgd._cli import output, points
from fsgd._cli.console import Console, printable
from fsgd._cli.features import feature_columns, reading_options
from fsgd._inference import display
from fsgd._inference.interval import Interval
from fsgd._models.internals import engine_of
from fsgd._optional import require
from fsgd._tables import Reader, position

_CURVES = ("estimate", "se", "lower", "upper", "band_lower", "band_upper")
_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "tif", "tiff")


class Report:
    """Made before any fitting, so that options which cannot work are refused at once."""

    def __init__(
        self, args: Namespace, model: Any, names: Sequence[str], console: Console, stack: ExitStack
    ) -> None:
        self._args, self._model, self._names, self._console = args, model, names, console
        self._additive = model.get_params().get("additive", False)
        self._slope = self._slope_arguments()
        self._check_options()
        self._n_written = 0
        self._points = self._reader = None
        if args.at:
            columns = feature_columns(names, None)
            reader = Reader(args.at, columns, reading_options(args), console.alert)
            self._reader = stack.enter_context(reader)

    def write(self) -> None:
        args = self._args
        bands = self._effects() if args.effects else [self._band(self._where())]
        try:
            if args.plot:
                self._plot(bands)
            if args.checks:
                _save(self._model.plot_checks(), args.checks)
        finally:  # the numbers are worth having without the picture
            self._print(bands)

    def _print(self, bands: list[Interval]) -> None:
        args = self._args
        if args.output is None and sys.stdout.isatty():
            self._show(bands)
        elif args.output in (None, "-"):
            stamped = bool(getattr(args, "every", None))
            self._write_csv(sys.stdout.buffer, bands, header=not self._n_written, stamped=stamped)
            sys.stdout.buffer.flush()
        else:
            with output.replacing(args.output) as file:
                self._write_csv(file, bands, header=True, stamped=False)
        self._n_written += 1

    def _show(self, bands: list[Interval]) -> None:
        """For a person at a terminal."""
        args, model = self._args, self._model
        lines = [*str(model.summary()).split("\n"), ""] if hasattr(model, "summary") else []
        for band in bands:
            header, rows = band._table(len(band.x) if args.grid or args.at else display.SHORT)
            kind = f"{100 * band.level:g}% {'anytime ' * band.anytime}band"
            lines += [f"{band.target_name}, with its {kind}", *display.as_text(header, rows), ""]
        lines.append("For all points and digits as CSV, add -o FILE.")
        lines += [f"The picture is in {args.plot}."] * bool(args.plot)
        lines += [f"The checks are in {args.checks}."] * bool(args.checks)
        with self._console.aside():
            print(*map(printable, lines), sep="\n", flush=True)

    def _slope_arguments(self) -> dict[str, int]:
        if (name := self._args.derivative) is None:
            return {}
        if not name and len(self._names) > 1:
            raise ValueError(f"Say along which feature, as in --derivative {self._names[0]}.")
        return {"derivative": 1, "feature": position(name, self._names) if name else 0}

    def _check_options(self) -> None:
        args, n_replicas = self._args, self._model.n_replicas
        if (needed := max(round(1 / (1 - args.level) + 0.499), 2)) > n_replicas:
            raise ValueError(
                f"--level {args.level} is too extreme for a band from {n_replicas} replicas. Lower "
                f"it, or fit with --replicas {needed} at least, and ten times that to be steady."
            )
        if args.effects and not self._additive:
            raise ValueError("--effects needs a model fitted with --additive.")
        if args.effects and (args.at or self._slope or args.anytime or args.shape):
            raise ValueError("--effects does not go with --at, --derivative, --anytime or --shape.")
        if args.shape and self._slope:
            raise ValueError("--shape is for the curve itself, and not for its --derivative.")
        if args.anytime and self._model.get_params().get("half_life"):
            raise ValueError(
                "--anytime does not go with a half-life: a model that forgets makes fresh errors "
                "for ever."
            )
        if args.checks and not hasattr(self._model, "plot_checks"):
            raise ValueError("--checks needs a StreamRegressor, and this is a FunctionalSGD.")
        for option, path in (("--plot", args.plot), ("--checks", args.checks)):
            if path and _picture_format(path) not in _PICTURES:
                raise ValueError(
                    f"{option} needs a name that ends in one of {', '.join(_PICTURES)}."
                )
        if args.plot or args.checks:
            require("matplotlib", "cli").use("agg")

    def _where(self) -> Any:
        if self._reader is None:
            for name in points.crowded_features(self._model):
                self._console.warn(
                    f"Most values of {name!r} lie in a small part of its range, where the grid has "
                    "few points. Give points of your own with --at."
                )
            return np.concatenate(points.grids(self._model, self._args.grid))
        if self._points is None:
            self._points = points.from_table(self._reader, self._names, self._model)
        return self._points

    def _band(self, X: Any) -> Interval:
        args = self._args
        asked = {"scale": args.scale or "response", "anytime": args.anytime, "shape": args.shape}
        band = self._model.confidence_band(X, args.level, **self._slope, **asked)
        return replace(band, feature_names=tuple(self._names))

    def _effects(self) -> list[Interval]:
        model, args, scale = self._model, self._args, self._args.scale or "link"
        return [
            model.effect(term, points.term_grid(model, term, args.grid), args.level, scale=scale)
            for term in ((term,) if isinstance(term, str) else term for term in model.terms_)
        ]

    def _write_csv(
        self, file: IO[bytes], bands: list[Interval], header: bool, stamped: bool
    ) -> None:
        names = list(engine_of(self._model).schema.labels if self._args.effects else self._names)
        leading = ["rows"] * stamped + ["term"] * self._args.effects
        if header:
            shown = [f"{name}_x" if name in (*leading, *_CURVES) else name for name in names]
            output.write_rows(file, [map(output.cell, [*leading, *shown, *_CURVES])])
        for band in bands:
            n_points = len(band.x)
            known = dict(zip(band.feature_names, band.x.reshape(n_points, -1).T, strict=True))
            constants = {"rows": self._model.n_samples_seen_, "term": ":".join(band.feature_names)}
            left: list[NDArray[Any]] = [np.full(n_points, constants[name]) for name in leading]
            left += [known.get(name, np.full(n_points, "")) for name in names]
            assert band._pointwise is not None
            right = [band.estimate, band.se, *band._pointwise, band.lower, band.upper]
            digits = [None if self._args.at else _grid_digits(column) for column in left]
            digits += [self._args.digits] * len(right)
            output.write_columns(file, left + right, digits)

    def _plot(self, bands: list[Interval]) -> None:
        from fsgd._plot import plot_panels

        args = self._args
        if args.effects:
            axes = plot_panels(bands)
        elif self._additive and len(self._names) > 1 and not (args.at or self._slope):
            axes = plot_panels(self._effects())
        elif len(self._names) > 2:
            axes = plot_panels([self._band(X) for X in points.grids(self._model, args.grid)])
        else:
            axes = bands[0].plot()
        _save(axes, args.plot)


def _save(axes: Any, path: str) -> None:
    from matplotlib import pyplot

    figure = np.ravel(axes)[0].figure
    with output.replacing(path) as file:
        figure.savefig(file, format=_picture_format(path), dpi=150)
    pyplot.close(figure)


def _grid_digits(column: NDArray[Any]) -> int | None:
    """15 hide a grid's rounding error, but are too few for points as close as timestamps."""
    if not isinstance(column[0], float):
        return None
    values = column.astype(float)
    return None if 0 < np.ptp(values) < 1e-9 * np.abs(values).max() else 15


def _picture_format(path: str) -> str:
    return Path(path).suffix[1:].lower()

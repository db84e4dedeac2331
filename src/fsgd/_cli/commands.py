"""`fsgd fit`, `fsgd predict`, `fsgd merge` and `fsgd info`."""

import os
import sys
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from fsgd._cli.console import Console, printable
from fsgd._cli.features import data_reader, feature_columns
from fsgd._cli.output import check_destinations
from fsgd._cli.report import Report
from fsgd._cli.start import starting_model
from fsgd._cli.training import Training
from fsgd._models.internals import (
    schema_of,
)
from fsgd._models.loading import load
from fsgd._models.merging import merge_named
from fsgd._tables import Column, counted


def fit(args: Namespace, console: Console) -> None:
    if args.at == "-" and "-" in args.files:
        raise ValueError("Standard input cannot hold both the data and the points for --at.")
    check_destinations({"--save": args.save}, [*args.files, args.at])
    _check_outputs(args, [*args.files, args.at, args.resume, args.save])
    model, names = starting_model(args)
    columns = feature_columns(names, schema_of(model))
    columns["y"] = Column(args.y or model.target_name_, "number")
    if args.weights:
        columns["weight"] = Column(args.weights, "weight")
    if args.exposure:
        columns["exposure"] = Column(args.exposure, "weight")
    if args.times:
        columns["times"] = Column(args.times, "feature")
    if args.groups:
        columns["group"] = Column(args.groups, "group")

    with ExitStack() as stack:
        report = Report(args, model, names, console, stack)
        reader = stack.enter_context(data_reader(args, columns, console.alert))
        n_before, n_reported = model.n_samples_seen_, None
        try:
            with console.progress() as progress:
                for _ in Training(args, model, names, reader, progress):
                    if args.save:
                        model.save(args.save)
                    if model.n_samples_seen_ > 1:  # one row has no interval
                        report.write()
                        n_reported = model.n_samples_seen_
        except (KeyboardInterrupt, Exception) as stop:
            _salvage(stop, args, model, n_before)
            raise
        finally:
            reader.log.report_skipped()
        if model.n_samples_seen_ == n_before:
            weighted = " with a weight above zero" if args.weights else ""
            raise ValueError(f"{reader.name}: there are no complete rows{weighted} to fit.")
        if model.n_samples_seen_ != n_reported:
            if args.save:
                model.save(args.save)
            report.write()
    console.say(f"fitted {_tally(model, n_before)}")


def predict(args: Namespace, console: Console) -> None:
    if args.points and (args.at or args.grid):
        raise ValueError("Give the points once: as FILE, --at FILE or --grid N.")
    args.at = args.at or args.points
    _check_outputs(args, [args.model, args.at])
    model = load(args.model)
    if (schema := schema_of(model)) is None:
        raise ValueError(f"{args.model} has seen no rows yet. Give it some with fsgd fit --resume.")
    names = args.x or list(schema.labels)
    if len(set(names)) != len(names) or len(names) != schema.width:
        raise ValueError(f"--x must name one column for each of {', '.join(schema.labels)}.")
    with ExitStack() as stack:
        Report(args, model, names, console, stack).write()


def merge(args: Namespace, console: Console) -> None:
    for number, path in enumerate(args.models):
        if any(os.path.samefile(path, earlier) for earlier in args.models[:number]):
            raise ValueError(f"{path} is given twice, so its rows would count double.")
    check_destinations({"--save": args.save}, [])
    model = merge_named((path, load(path)) for path in args.models)
    model.save(args.save)
    console.say(f"merged {counted(model.n_samples_seen_)}")


def info(args: Namespace, console: Console) -> None:
    model = load(args.model)
    facts = {"model": type(model).__name__, "rows": f"{model.n_samples_seen_:,}"}
    if schema := schema_of(model):
        pairs = zip(schema.labels, schema.kinds, strict=True)
        facts["x"] = ", ".join(f"{name} ({kind})" for name, kind in pairs)
        facts["y"] = model.target_name_
    lines = [f"{name:14}{value}" for name, value in (facts | model.get_params()).items()]
    if schema and hasattr(model, "summary"):
        lines += ["", *str(model.summary()).split("\n")]
    text = "".join(printable(line) + "\n" for line in lines)
    sys.stdout.buffer.write(text.encode())


def _check_outputs(args: Namespace, others: list[str | None]) -> None:
    output = None if args.output == "-" else args.output
    check_destinations({"--output": output, "--plot": args.plot, "--checks": args.checks}, others)


def _salvage(stop: BaseException, args: Namespace, model: Any, n_before: int) -> None:
    """Save what a run learnt before it stopped early, and note how much that is."""
    stop.__notes__ = []  # the model's own count of rows would be a second one
    if model.n_samples_seen_ == n_before:
        if isinstance(stop, KeyboardInterrupt):
            stop.add_note("no rows were fitted, and nothing was saved")
        return
    note = f"fitted {_tally(model, n_before)}"
    if args.save:
        # Only a checkpoint is meant to be replaced by part of a run.
        path = args.save if args.every or not os.path.exists(args.save) else args.save + ".partial"
        try:
            model.save(path)
            note += f", saved in {path}"
        except OSError as error:
            note += f", which could not be saved in {path}: {error.strerror}"
    stop.add_note(note)


def _tally(model: Any, n_before: int) -> str:
    total = model.n_samples_seen_
    return counted(total - n_before) + (f" ({total:,} in all)" if n_before else "")

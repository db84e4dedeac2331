"""The model that `fsgd fit` starts from: a new one, or a saved one that the options agree with."""

from argparse import Namespace
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from fsgd._models.internals import (
    schema_of,
    use_threads,
)
from fsgd._models.loading import load
from fsgd._models.regressor import StreamRegressor
from fsgd._tables import folded, position

_PARAMETERS = {
    "engine": "engine",
    "family": "family",
    "quantile": "quantile",
    "half_life": "half_life",
    "additive": "additive",
    "smoothing": "smoothing",
    "nu": "nu",
    "max_rank": "max_rank",
    "replicas": "n_replicas",
    "seed": "seed",
}


def starting_model(args: Namespace) -> tuple[Any, list[str]]:
    """The model, with its target named, and the columns that hold its features, in its order."""
    saved = load(args.resume) if args.resume else None
    names = _feature_names(args.x, saved)
    target = args.y or (saved.target_name_ if saved and schema_of(saved) else None)
    if not names or not target:
        raise ValueError("Name the columns to fit, as in --x hour --y delay.")
    if len(set(map(str.strip, [*names, target]))) <= len(names):
        raise ValueError("Each column can stand only once in --x and --y.")
    for name in [*(args.categorical or ()), *(args.serial_dates or ())]:
        position(name, [*names, args.groups] if args.groups not in (None, *names) else names)
    given = _given_parameters(args, names)
    if saved is None:
        model = StreamRegressor(seed=given.pop("seed", 0), **given)
    else:
        model = saved
        _check_agreement(saved, given, target)
    timed = isinstance(model.get_params().get("half_life"), timedelta)
    if timed != bool(args.times):
        raise ValueError("--times and a --half-life with a unit, such as 2h, need each other.")
    if args.exposure and model.get_params().get("family") != "poisson":
        raise ValueError("--exposure is for counts. It needs --family poisson.")
    if args.threads:
        use_threads(model, args.threads)
    if not model.n_samples_seen_:
        model.target_name_ = target
    return model, names


def _feature_names(typed: list[str] | None, saved: Any) -> list[str]:
    schema = saved and schema_of(saved)
    if not schema:
        return typed or []
    if not typed:
        return list(schema.labels)
    if schema.names is None and len(typed) == schema.width:
        return typed
    if sorted(map(folded, typed)) != sorted(map(folded, schema.labels)):
        raise ValueError(f"The saved model has --x {' '.join(schema.labels)}, which cannot change.")
    return list(schema.labels)


def _given_parameters(args: Namespace, names: Sequence[str]) -> dict[str, Any]:
    given = {name: getattr(args, option) for option, name in _PARAMETERS.items()}
    if args.periodic:
        periods = {position(name, names): size for name, size in args.periodic}
        given["periodic"] = {names[j]: periods[j] for j in sorted(periods)}
    if args.interactions:
        given["additive"] = True
        given["interactions"] = tuple(_term(text, names) for text in args.interactions)
    return {name: value for name, value in given.items() if value is not None}


def _term(text: str, names: Sequence[str]) -> tuple[str, ...]:
    # A name may itself hold a colon.
    for first in names:
        for second in names:
            if first != second and folded(text) == folded(f"{first}:{second}"):
                return first, second
    raise ValueError(f"--interactions takes two of the --x columns as A:B, which {text!r} is not.")


def _check_agreement(saved: Any, given: dict[str, Any], target: str) -> None:
    if saved.target_name_ != "y" and folded(target) != folded(saved.target_name_):
        raise ValueError(f"The saved model has --y {saved.target_name_}, which cannot change.")
    options = {name: option for option, name in _PARAMETERS.items()}
    held, asked = saved.get_params(), StreamRegressor(**given).get_params()
    if given.get("engine") in ("auto", getattr(saved, "engine_", None)):
        asked["engine"] = held["engine"]
    for name in given:
        if held.get(name) != asked[name]:
            option = "--" + options.get(name, name).replace("_", "-")
            raise ValueError(
                f"{option} cannot change with --resume: the saved model has {held.get(name)}."
            )

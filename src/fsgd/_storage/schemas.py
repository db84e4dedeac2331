"""What each engine stores. The field names here are the file format: see docs/format.md."""

from fsgd._engines.options import StreamSettings
from fsgd._engines.paper.exact import ExactEngine
from fsgd._engines.paper.run import Run
from fsgd._engines.paper.settings import SGDSettings
from fsgd._engines.paper.tapered import TaperedEngine
from fsgd._engines.paper.watch import Watch
from fsgd._engines.sgd.anchor import Anchor, Sum
from fsgd._engines.sgd.fit import Fit
from fsgd._engines.sgd.ledger import Ledger
from fsgd._engines.sgd.stream import Stream
from fsgd._engines.sgd.whitened import WhitenedEngine
from fsgd._storage import cells
from fsgd._storage.common import DRAWS, FADING, GROUPS, ROWS
from fsgd._storage.records import Each, Record
from fsgd._tuning.form import Form, Term
from fsgd._tuning.noise import Noise
from fsgd._tuning.recipe import Recipe
from fsgd._tuning.response import Response
from fsgd._tuning.scales import Scale, Scales

_COMMON = "max_rank n_replicas multipliers seed n_threads kernel"
ARGUMENTS = {
    "FunctionalSGD": Record(SGDSettings, f"{_COMMON} step engine initial pilot_size tolerance"),
    "StreamRegressor": Record(
        StreamSettings,
        f"{_COMMON} nu smoothing additive interactions periodic categorical block_size progress "
        "engine family quantile half_life",
    ),
}

_SIEVE = (
    "tolerance max_rank landmarks factor main replicas totals whitener rank n_rows n_steps head "
    "tail prior_scale missed"
)


def _paper(chains: type, fields: str) -> Record:
    return Record(
        Run,
        "extent largest_y warned",
        shared="settings schema",
        engine=Record(chains, fields, shared="kernel", draws=DRAWS),
        pilot=ROWS,
        watch=Record(Watch, "waiting edges unit windows n_rows window_end alarmed"),
    )


_SCALE = Record(Scale, "kind centre spread knot width gain n_levels")
_RECIPE = Record(
    Recipe,
    "summands design_effect worst_design_effect freedom n_rows anchors",
    form=Record(
        Form,
        "nu",
        scales=Record(Scales, "", features=Each(_SCALE, tuple)),
        terms=Each(Record(Term, "features length_scales amplitude"), tuple),
    ),
    response=Record(Response, "centre scale mean_weight low high constant"),
    noise=Record(Noise, "edges precisions coded"),
)
_SUM = Record(Sum, "landmarks weights", recipe=_RECIPE)
_FIT = Record(
    Fit,
    "n_skipped",
    recipe=_RECIPE,
    anchor=Record(
        Anchor, "shift low high sparsity atoms padding mean_weight", curve=_SUM, middle=_SUM
    ),
    engine=Record(
        WhitenedEngine,
        f"kernel {_SIEVE} gram design design_weights max_leverage information informed_steps",
        draws=DRAWS,
    ),
    ledger=Record(
        Ledger,
        "edges sums closed older histogram running explained scatter allowance n_rows window_end "
        "findings by_pair",
    ),
)

ENGINES = {
    "cells": cells.ONE_FEATURE,
    "joint": cells.SEVERAL_FEATURES,
    "working": cells.WORKING_ROWS,
    "exact": _paper(ExactEngine, "points births coefficients size n_rows"),
    "sieve": _paper(TaperedEngine, f"{_SIEVE} full_tolerance"),
    "sgd": Record(
        Stream,
        "extent moves warned n_waiting",
        shared="settings schema",
        draws=DRAWS,
        held=Each(ROWS),
        waiting=Each(ROWS),
        fresh=Each(ROWS),
        groups=GROUPS,
        current=_FIT,
        fading=FADING,
    ),
}

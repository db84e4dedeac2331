"""Tests of "no effect", and degrees of freedom, for each term on any engine."""

from dataclasses import replace

import numpy as np

from fsgd._engines.joint.engine import Joint
from fsgd._engines.protocol import TunedEngine
from fsgd._engines.summary import Summary, TermSummary
from fsgd._inference.curve import Curve
from fsgd._inference.questions import CurveTest, curve_test
from fsgd._types import Floats

_POINTS = 128  # at which an effect is looked at


def typical_points(engine: TunedEngine, features: tuple[int, ...]) -> Floats:
    """They follow each feature's own distribution, and a category's cover its levels evenly."""
    generator, columns = np.random.default_rng(0), []
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    for j in features:
        if levels := engine.schema.levels[j]:
            values = np.floor(shares * len(levels))
        else:
            known = engine.quantiles(j)
            known = engine.extent[:, j] if known is None else known
            values = 2 * np.interp(shares, np.linspace(0, 1, len(known)), known / 2)
        columns.append(generator.permutation(values))
    return np.column_stack(columns)


def term_test(engine: TunedEngine, features: tuple[int, ...], effect: Curve) -> CurveTest:
    """By the largest gap of the `effect` from 0, unless the engine has a sharper test."""
    test = curve_test(replace(effect, hidden=1.0), np.zeros(1))  # no effect has no detail
    if isinstance(engine, Joint):
        statistic, pvalue = engine.term_test(features)
        return replace(test, statistic=statistic, pvalue=pvalue)
    return test


def term_summary(
    engine: TunedEngine, features: tuple[int, ...], effect: Curve | None, whole: Summary
) -> TermSummary:
    """Without replicas there is no `effect`, and so no test."""
    if isinstance(engine, Joint):
        pvalue = None if effect is None else engine.term_test(features)[1]
        return TermSummary(engine.term_freedom(features), pvalue)
    pvalue = None if effect is None else term_test(engine, features, effect).pvalue
    most = max(whole.degrees_of_freedom - 1, 0.0)
    if engine.schema.width == 1 or effect is None:
        return TermSummary(most if engine.schema.width == 1 else None, pvalue)
    # A smoother's degrees of freedom are its variance, summed over the rows, over the noise's.
    variance = np.mean([np.mean((each / whole.noise) ** 2) for _, _, each in effect.blocks()])
    return TermSummary(min(float(whole.n_rows * variance), most), pvalue)

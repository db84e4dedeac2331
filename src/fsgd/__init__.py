"""Smooth curves from streams in one pass, with confidence intervals and bands."""

from fsgd import _startup, kernels, steps  # noqa: F401
from fsgd._checks.warnings import DependenceWarning, DriftWarning, FSGDWarning
from fsgd._engines.summary import Summary
from fsgd._inference.interval import Interval
from fsgd._inference.questions import CurveTest
from fsgd._models.base import NotFittedError
from fsgd._models.comparison import compare
from fsgd._models.functional import FunctionalSGD
from fsgd._models.loading import load
from fsgd._models.merging import merge
from fsgd._models.regressor import StreamRegressor
from fsgd._runtime import show_config

__version__ = "0.1.0"

__all__ = [
    "CurveTest",
    "DependenceWarning",
    "DriftWarning",
    "FSGDWarning",
    "FunctionalSGD",
    "Interval",
    "NotFittedError",
    "StreamRegressor",
    "Summary",
    "compare",
    "kernels",
    "load",
    "merge",
    "show_config",
    "steps",
]

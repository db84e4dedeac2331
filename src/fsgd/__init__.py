"""Smooth curves from streams in one pass, with confidence intervals and bands."""

from fsgd import kernels, steps
from fsgd._inference.interval import Interval
from fsgd._inference.questions import CurveTest
from fsgd._model import NotFittedError, compare, load
from fsgd._regressor import StreamRegressor
from fsgd._runtime import show_config
from fsgd._sgd import FunctionalSGD
from fsgd._stream.summary import Summary
from fsgd._warnings import DependenceWarning, DriftWarning, FSGDWarning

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
    "show_config",
    "steps",
]

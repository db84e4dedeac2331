"""The difference between two models' curves."""

from typing import Any

from fsgd._inference import questions
from fsgd._inference.curve import simultaneous_band
from fsgd._inference.interval import Interval
from fsgd._inference.scales import shown
from fsgd._input.schema import Column
from fsgd._models.base import Model, boundary_for


def compare(
    a: Model,
    b: Model,
    X: Any,
    level: float = 0.95,
    *,
    method: str = "studentized",
    derivative: int = 0,
    feature: Column = 0,
    scale: str = "response",
    anytime: bool | float = False,
) -> Interval:
    """A simultaneous band for a's curve minus b's.

    Parameters
    ----------
    a, b : StreamRegressor or FunctionalSGD
        They must have learnt from independent data. They may share a seed.
    X, level, method, derivative, feature, scale
        As for `confidence_band`.
    anytime : bool or number
        Makes it an A/B test of two streams that may be stopped at any moment.

    Returns
    -------
    Interval
    """
    if not (isinstance(a, Model) and isinstance(b, Model)):
        raise TypeError("compare takes two fitted StreamRegressor or FunctionalSGD models.")
    if scale == "link" and a._settings.loss.link_name != b._settings.loss.link_name:
        raise ValueError("The two models have different links. Compare them on scale='response'.")
    first, second = sorted((a, b), key=id)  # one order for all callers, so that none deadlocks
    with first._lock, second._lock:
        curves = [shown(model._curve(X, derivative, feature, scale)) for model in (a, b)]
        band = simultaneous_band(curve := questions.difference(*curves), level, method)
        boundary = boundary_for(anytime, a, b)
        return band if boundary is None else boundary.widened(band, curve)

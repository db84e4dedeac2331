"""Intervals whose standard error comes from a formula, not from replicas."""

from fsgd._inference.curve import check_level, normal_quantile
from fsgd._inference.interval import Interval
from fsgd._types import Floats


def normal_interval(x: Floats, estimate: Floats, se: Floats, level: float, method: str) -> Interval:
    level = check_level(level)
    z = normal_quantile(level)
    return Interval(
        x=x,
        estimate=estimate,
        se=se,
        lower=estimate - z * se,
        upper=estimate + z * se,
        level=level,
        method=method,
        critical_value=z,
    )

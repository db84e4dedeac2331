"""Where the chains start when a pilot sample has been fitted."""

from typing import NamedTuple

from fsgd._types import Floats


class Start(NamedTuple):
    """Chains as weights on the features p(x) = factor^-1 K(landmarks, x)."""

    landmarks: Floats
    factor: Floats
    main: Floats  # (rank,)
    deviations: Floats  # (rank, n_replicas)
    prior_scale: float  # the standard deviation of a weight that no row has informed
    n_rows: int


class DivergenceError(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "The iteration diverged: the step is too large for this kernel. Lower the step, the "
            "kernel's amplitude or the sample weights, so that step * weight * K(x, x) stays "
            "below 1. The model is as it was before this call."
        )

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

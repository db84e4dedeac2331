"""The residuals of sampled rows, along one feature."""

import numpy as np

from fsgd._checks.diagnosis import N_STRETCHES, Profile
from fsgd._engines.cells.noise import stretches
from fsgd._numerics.sums import sums_by
from fsgd._types import Floats


def profile(x: Floats, z: Floats, sd: Floats, is_category: bool) -> Profile:
    stretch = np.unique(x, return_inverse=True)[1]
    if not is_category and stretch.max() >= N_STRETCHES:
        stretch = stretches(sums_by(stretch, np.ones(len(x))), N_STRETCHES)[stretch]
    return Profile.of(stretch, x, np.ones(len(x)), z, z**2, sd)

"""Data with next to no noise, where small approximations could pass for misfit."""

import warnings

import numpy as np
import pytest

import fsgd


@pytest.mark.parametrize("sd", [0.0, 1e-4])
def test_very_quiet_rows_raise_no_alarm(sd):
    rng = np.random.default_rng(0)
    x, grid = rng.beta(2, 3, 30_000), np.linspace(0.05, 0.9, 50)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = fsgd.StreamRegressor(seed=0, n_replicas=8)
        model.partial_fit(x, np.sin(5 * x) + rng.normal(0, sd, len(x)))
    np.testing.assert_allclose(model.predict(grid), np.sin(5 * grid), atol=1e-4)

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fsgd import steps


def test_schedules_follow_their_formulas():
    i = np.array([1, 32, 10**10])
    assert_allclose(steps.Constant(0.3)(i), [0.3, 0.3, 0.3])
    assert_allclose(steps.Decaying(2, 0.2)(i), [2, 1, 0.02])


def test_rate_optimal_rules():
    assert steps.optimal_decaying(4) == steps.Decaying(1, 0.2)
    assert steps.optimal_constant(4, 100_000, scale=3).value == pytest.approx(0.3)


def test_undersmoothing_slows_the_decay():
    assert steps.optimal_decaying(3, undersmooth=0.05).exponent == pytest.approx(0.2)
    assert steps.optimal_constant(3, 100_000, undersmooth=0.05).value == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: steps.Constant(0), "value must be positive"),
        (lambda: steps.Constant("1"), "value must be a number"),
        (lambda: steps.Constant(10**400), "value must be finite"),
        (lambda: steps.Decaying(np.inf), "scale must be finite"),
        (lambda: steps.Decaying(1, -0.2), "exponent must be zero or positive"),
        (lambda: steps.optimal_decaying(1), "decay must exceed 1"),
        (lambda: steps.optimal_decaying(4, undersmooth=0.3), "at most"),
        (lambda: steps.optimal_constant(4, 0), "horizon must be at least 1"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()

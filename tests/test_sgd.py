"""FunctionalSGD is the paper's recursion, on either engine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reference import KERNELS, assert_close, cauchy, chains, matern, row_loop, sample

from fsgd import FunctionalSGD, kernels, steps

GRID = np.linspace(0, 1, 11)
KERNEL, PLAIN = kernels.Matern(1.5, 0.2), matern(1.5, 0.2)
STEP = steps.Decaying(0.5, 0.2)
# The sieve leaves out what is below 1e-11 of K(x, x), however tight its tolerance.
TOLERANCE = {"exact": 1e-9, "sieve": 1e-6}


def plain_steps(n):
    return 0.5 * np.arange(1, n + 1) ** -0.2


def make(engine, kernel=KERNEL, step=STEP, **options):
    return FunctionalSGD(kernel, step, engine=engine, **{"n_replicas": 20, "seed": 0} | options)


def in_chunks(model, size, X, y, **columns):
    for first in range(0, len(y), size):
        part = slice(first, first + size)
        model.partial_fit(X[part], y[part], **{key: all[part] for key, all in columns.items()})
    return model


@pytest.mark.parametrize("name", KERNELS)
def test_every_chain_equals_a_row_loop(name, engine, rng):
    kernel, plain, d = KERNELS[name]
    (X, y), queries = sample(150, d), rng.random((9, d))
    W = rng.normal(1, 1, (150, 5))
    model = make(engine, kernel, n_replicas=5, tolerance=0).fit(X, y, replica_weights=W)
    expected = row_loop(plain, X, y, plain_steps(150), W, queries)
    assert_close(chains(model, queries), expected, TOLERANCE[engine])


@pytest.mark.parametrize("n_replicas", [0, 1, 7, 8, 31, 32, 33, 100])
def test_any_number_of_replicas(n_replicas, engine, rng):
    (x, y), W = sample(130), rng.normal(1, 1, (130, n_replicas))
    model = make(engine, n_replicas=n_replicas, tolerance=0).fit(x, y, replica_weights=W)
    expected = row_loop(PLAIN, x, y, plain_steps(130), W, GRID)
    assert_close(chains(model, GRID), expected, TOLERANCE[engine])


def test_a_stream_longer_than_the_cores_panels(rng):
    (x, y), W = sample(1400), rng.normal(1, 1, (1400, 40))
    model = make("exact", kernels.SquaredExponential(0.1), n_replicas=40)
    in_chunks(model, 1301, x, y, replica_weights=W)
    plain = lambda X, Z: np.exp(-50 * (X - Z.T) ** 2)  # noqa: E731
    assert_close(chains(model, GRID), row_loop(plain, x, y, plain_steps(1400), W, GRID))


@pytest.mark.parametrize("step", [0.3, steps.Constant(0.3), lambda i: np.full(len(i), 0.3)])
def test_initial_estimate_and_sample_weights(step, engine, rng):
    (x, y), W, weights = sample(100), rng.normal(1, 1, (100, 20)), rng.uniform(0.1, 2, 100)
    model = make(engine, step=step, initial=np.cos, tolerance=0)
    in_chunks(model, 60, x, y, sample_weight=weights, replica_weights=W)
    expected = row_loop(PLAIN, x, y, 0.3 * weights, W, GRID, lambda X: np.cos(X[:, 0]))
    assert_close(chains(model, GRID), expected, TOLERANCE[engine])


def test_the_answer_at_each_arrival(engine, rng):
    (x, y), W = sample(40), rng.normal(1, 1, (40, 70))
    model = make(engine, n_replicas=70, tolerance=0)
    for n in range(1, 41):
        model.partial_fit(x[n - 1], y[n - 1], replica_weights=W[n - 1])
        expected = row_loop(PLAIN, x[:n], y[:n], plain_steps(n), W[:n], x[[n - 1, 0]])
        assert_close(chains(model, x[n - 1]), expected[:1], TOLERANCE[engine])
        assert_close(chains(model, x[0]), expected[1:], TOLERANCE[engine])


@pytest.mark.parametrize("multipliers", ["gaussian", "two-point"])
def test_threads_do_not_change_a_bit(engine, multipliers):
    X, y = sample(700, 2)
    one, two = (
        make(engine, n_replicas=200, multipliers=multipliers, n_threads=n).fit(X, y) for n in (1, 2)
    )
    assert_array_equal(chains(one, X[:300]), chains(two, X[:300]))


@pytest.mark.parametrize("pilot_size", [0, 20])
@pytest.mark.parametrize("size", [1, 7])
def test_chunking_does_not_change_the_result(size, pilot_size, engine):
    x, y = sample(300)
    whole = make(engine, pilot_size=pilot_size).fit(x, y)
    pieces = in_chunks(make(engine, pilot_size=pilot_size), size, x, y)
    assert_close(chains(pieces, GRID), chains(whole, GRID))
    assert (pieces.n_samples_seen_, pieces.rank_) == (300, whole.rank_)


@given(cuts=st.lists(st.integers(0, 280), max_size=6), n_replicas=st.integers(2, 70))
def test_no_cuts_or_queries_disturb_the_stream(cuts, n_replicas, engine):
    x, y = sample(280)
    model = make(engine, n_replicas=n_replicas)
    for rows in np.split(np.arange(280), sorted(cuts)):
        if model.partial_fit(x[rows], y[rows]).n_samples_seen_:
            model.confidence_band(level=0.5)
    assert_close(chains(model, GRID), chains(make(engine, n_replicas=n_replicas).fit(x, y), GRID))


@given(scale=st.sampled_from([-5e4, 1e-150, 1e150]), seed=st.integers(0, 2**70))
def test_chains_are_linear_in_y(scale, seed, engine):
    (x, y), other = sample(60), sample(60, seed=1)[1]
    a, b, both = (
        chains(make(engine, seed=seed).fit(x, target), GRID)
        for target in (y, other, scale * (y - 2 * other))
    )
    assert_close(both, scale * (a - 2 * b))


def test_the_seed_changes_the_replicas_only(engine):
    x, y = sample(50)
    first, again, *others = (
        chains(make(engine, seed=seed).fit(x, y), GRID) for seed in (3, 3, 4, None, None)
    )
    assert_array_equal(first, again)
    assert len({values[5, 1] for values in (first, *others)}) == 4
    for values in others:
        assert_array_equal(values[:, 0], first[:, 0])


def test_fit_starts_afresh(engine):
    x, y = sample(50)
    model = make(engine).fit(*sample(30, 2)).fit(x, y)
    assert_array_equal(chains(model, GRID), chains(make(engine).fit(x, y), GRID))


@pytest.mark.parametrize("step", [2.5, 5, 1e3, 1e300])
@pytest.mark.parametrize("size", [1, 400])
@pytest.mark.parametrize("n_replicas", [0, 20])
def test_divergence_is_reported_and_undone(step, size, n_replicas, engine):
    x, y = sample(400)
    model = make(engine, kernels.Matern(1.5, 5.0), step, n_replicas=n_replicas)
    model.fit(x[:50], y[:50], sample_weight=0.1 / step)
    with pytest.raises(ValueError, match=r"diverged.*Lower the step"):
        for first in range(0, 400, size):
            before = model.n_samples_seen_, chains(model, GRID)
            assert np.abs(before[1]).max() < 1e7
            model.partial_fit(x[first : first + size], y[first : first + size])
    assert model.n_samples_seen_ == before[0]
    assert_close(chains(model, GRID), before[1], 1e-14)


def test_a_stream_goes_on_as_if_a_diverging_chunk_had_never_come(engine):
    x, y = sample(300)
    model, spared = make(engine).fit(x[:20], y[:20]), make(engine).fit(x[:20], y[:20])
    with pytest.raises(ValueError, match="diverged"):
        model.partial_fit(3 * x, y, sample_weight=np.where(np.arange(300) < 200, 1, 500))
    for each in (model, spared):
        each.partial_fit(x[20:], y[20:])
    assert_array_equal(chains(model, GRID), chains(spared, GRID))


def test_runaway_replicas_are_reported_although_the_estimate_is_stable(engine):
    x, y = sample(200)
    with pytest.raises(ValueError, match="diverged"):
        make(engine).fit(x, y, replica_weights=np.full((200, 20), 40.0))


def test_an_error_in_a_kernel_function_reaches_the_caller(engine):
    def kernel(X, Z):
        if X.max() > 1:
            raise KeyError("out of range")
        return cauchy(X, Z)

    x, y = sample(200)
    model = make(engine, kernel).fit(x, y)
    before = chains(model, GRID)
    with pytest.raises(KeyError, match="out of range"):
        model.partial_fit(np.append(x, 2), np.append(y, 0))
    assert_array_equal(chains(model, GRID), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "matern"}, "A kernel must be"),
        ({"kernel": kernels.Matern}, "A kernel must be"),
        ({"step": -1}, "step must be positive"),
        ({"step": steps.Decaying}, "step must be"),
        ({"step": lambda i: -i}, "negative step"),
        ({"step": lambda i: np.ones(2)}, "step schedule"),
        ({"step": lambda i: i * np.nan}, "NaN"),
        ({"engine": "fast"}, "engine must be one of 'exact', 'sieve'"),
        ({"initial": 0.0}, "initial must be a function"),
        ({"initial": lambda x: x[:2]}, "initial's result has 2 row"),
        ({"initial": lambda x: x * np.nan}, "initial.* has NaN"),
        ({"multipliers": "rademacher"}, "multipliers must be one of"),
        ({"n_replicas": -1}, "n_replicas must be from 0"),
        ({"n_replicas": 2.0}, "n_replicas must be an integer"),
        ({"n_threads": 0}, "n_threads must be from 1"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"tolerance": -1}, "tolerance must be zero or positive"),
        ({"max_rank": 0}, "max_rank must be from 1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**{"engine": "exact"} | options).fit(*sample(5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replica_weights": np.ones((5, 3))}, r"shape \(n, 20\)"),
        ({"replica_weights": np.ones((4, 20))}, "replica_weights has 4 row"),
        ({"replica_weights": np.full((5, 20), np.nan)}, "replica_weights has NaN"),
        ({"replica_weights": np.ones((5, 20)), "groups": range(5)}, "not both"),
    ],
)
def test_bad_replica_weights_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        make("exact").fit(*sample(5), **options)


def test_functions_of_one_number_may_return_one_number(engine):
    x, y = sample(30)
    model = make(engine, step=lambda i: 0.3, initial=lambda x: 2.0).fit(x, y + 2)
    assert_close(chains(model, GRID) - 2, chains(make(engine, step=0.3).fit(x, y), GRID))


def test_arguments_can_be_read_but_not_changed():
    model = make("sieve").fit(*sample(1200))
    assert FunctionalSGD(**model.get_params()).get_params() == model.get_params()
    assert model.kernel == KERNEL
    assert "after 1,200 rows" in repr(model)
    with pytest.raises(AttributeError):
        model.n_replicas = 5

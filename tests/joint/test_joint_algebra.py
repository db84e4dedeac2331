"""The tables, the normal equations and their solver, each against a plain version."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close

from fsgd import StreamRegressor
from fsgd._engines.joint.arrow import Arrow, Factor
from fsgd._engines.joint.axis import Axis
from fsgd._engines.joint.layout import Layout
from fsgd._engines.joint.ruler import Ruler
from fsgd._engines.joint.search import Search
from fsgd._engines.joint.tables import Tables
from fsgd._engines.joint.values import predicted

values = st.lists(
    st.floats(allow_nan=False, allow_infinity=False) | st.floats(-2, 9), min_size=1, max_size=80
)


@given(values, values, st.sampled_from([8, 16]))
def test_a_rulers_cells_depend_on_the_set_of_values_alone(first, second, budget):
    both = np.array(first + second)
    whole = Ruler().covering(both, budget)
    a, b = (Ruler().covering(np.array(each), budget) for each in (first, second))
    for other in (a.covering(np.array(second), budget), b.joined(a, budget)):
        assert (other.step, other.shift) == (whole.step, whole.shift)
        np.testing.assert_array_equal(other.origins, whole.origins)
    cells, offsets = whole.locate(both)
    assert len(whole) == len(set(cells)) <= 1.5 * budget
    assert cells.min() == 0
    assert np.abs(offsets).max() <= 2
    assert (np.diff(cells[np.argsort(both)]) >= 0).all()


LAYOUT = Layout((False, True, False, False), ((0,), (1,), (2,), (3,), (0, 1), (2, 3)))


def test_tables_hold_the_plain_sums_however_they_were_filled(rng):
    n = 3000
    X = np.column_stack(
        [rng.normal(size=n), rng.integers(4, size=n), rng.lognormal(size=n), 1e9 + rng.random(n)]
    )
    y, weights = rng.normal(50, 1, n), rng.uniform(0.5, 2, n)
    tables, other = Tables.empty(LAYOUT), Tables.empty(LAYOUT)
    for k, rows in enumerate(np.array_split(np.argsort(X[:, 2]), 6)):
        (tables if k % 3 else other).add(X[rows], y[rows], weights[rows], None)
    tables.absorb(other)
    y = y - tables.origin
    assert_close(tables.whole, np.array([weights @ y**k for k in range(3)]))
    for table, sums in zip(LAYOUT.tables, tables.sums, strict=True):
        rulers, cells, offsets = tables.fine if table.fine else tables.coarse, [], []
        for j in table.features:
            if j == 1:
                cells.append(X[:, j].astype(int))
            else:
                cells.append(rulers[j].locate(X[:, j])[0])
                origins, widths = rulers[j].origins[cells[-1]], rulers[j].widths[cells[-1]]
                offsets.append((X[:, j] - origins) / widths)
        expected = np.zeros(sums.shape[1:])
        for powers in np.ndindex(expected.shape[len(cells) :]):
            moment = math.prod(u**k for u, k in zip(offsets, powers, strict=True))
            np.add.at(expected, (*cells, *powers), weights * y**table.of_y * moment)
        assert_close(sums[0], expected)


@pytest.mark.parametrize(("n_levels", "k"), [(0, 0), (5, 3), (2, 20)])
def test_the_arrow_solver_is_a_dense_one(n_levels, k, rng):
    p, size = 6, 6 + n_levels * k
    columns = rng.normal(size=(200, size))
    columns[:, p:] *= np.repeat(np.arange(200)[:, None] % 5 == np.arange(n_levels), k, axis=1)
    gram, own = columns.T @ columns, p + np.arange(n_levels * k).reshape(n_levels, k)
    arrow = Arrow(gram[:p, :p], gram[own, :p], gram[own[:, :, None], own[:, None, :]])
    scale, vectors = rng.uniform(0.1, 1, size), rng.normal(size=(size, 4))
    factor, dense = Factor(arrow, scale), gram * np.outer(scale, scale) + np.eye(size)
    root = factor.times(np.eye(size))
    assert_close(root @ root.T, dense)
    assert_close(factor.forward(root), np.eye(size))
    assert_close(factor.solve(vectors), np.linalg.solve(dense, vectors))
    assert_close(factor.inverse_diagonal, np.diag(np.linalg.inv(dense)))
    assert factor.log_det == pytest.approx(np.linalg.slogdet(dense)[1])


MODELS = {
    "all terms": {"categorical": [1, 3]},
    "additive": {"categorical": [1, 3], "additive": True, "interactions": [(0, 2), (0, 3)]},
}


def fitted(name, rng, n=400, n_values=14):
    X = rng.integers([n_values, 3, n_values, 4], size=(n, 4)).astype(float)
    y = np.sin(4 * X[:, 0] / n_values + X[:, 3]) + X[:, 2] / n_values + rng.normal(0, 0.3, n)
    weights = rng.uniform(1, 2, n)
    model = StreamRegressor(seed=0, **MODELS[name])
    return model.fit(X, y, sample_weight=weights), X, y, weights


@pytest.mark.parametrize("name", MODELS)
def test_the_normal_equations_are_those_of_the_rows(name, rng):
    """With few distinct values the cells lose nothing."""
    model, X, y, weights = fitted(name, rng, n_values=5)
    design, X = model._learnt.fit.design, model._learnt.schema.read(X)[0]
    a, b = rng.normal(size=(2, design.size))
    first, second = (predicted(design, each, X) for each in (a, b))
    y = y - np.average(y, weights=weights)
    assert a @ design.target == pytest.approx(first @ (weights * y))
    root = Factor(design.gram, np.ones(design.size)).times(np.eye(design.size))
    assert (a @ root) @ (b @ root) - a @ b == pytest.approx(first @ (weights * second))
    assert a @ design.scores(design.fitted(b))[:, 0] == pytest.approx(
        first @ (weights * (y - second))
    )


def test_coarse_cells_give_nearly_the_fit_of_the_rows(rng):
    X = rng.normal(size=(4000, 3)) + rng.normal(size=(4000, 1))
    y = np.sin(X[:, 0]) + X[:, 1] * np.tanh(X[:, 2]) + rng.normal(0, 0.3, 4000)
    model = StreamRegressor(additive=True, interactions=[(1, 2)], seed=0).fit(X, y)
    fit = model._learnt.fit
    columns = np.column_stack([predicted(fit.design, e, X) for e in np.diag(fit.solution.scale)])
    exact = columns @ np.linalg.solve(columns.T @ columns + np.eye(fit.design.size), columns.T @ y)
    interval = model.confidence_interval(X)
    assert np.sqrt(np.mean(((interval.estimate - exact) / interval.se) ** 2)) < 0.15


def test_the_searchs_slope_is_that_of_its_score(rng):
    design = fitted("additive", rng)[0]._learnt.fit.design
    search = Search(design, 1.3, 0.0)
    logs = np.concatenate([part.logs for part in search.parts])
    logs += rng.normal(0, 0.5, len(logs))
    slope = search._derivatives(logs, search._solved(logs)[1])[0]
    steps = 1e-4 * np.eye(len(logs))
    expected = [(search._solved(logs + h)[0] - search._solved(logs - h)[0]) / 2e-4 for h in steps]
    assert slope == pytest.approx(expected, abs=1e-3)


def test_a_parts_tail_is_the_sum_of_what_it_leaves_out(rng):
    for part in fitted("additive", rng, n_values=1000)[0]._learnt.fit.design.parts:
        if part.is_spectral:
            part.logs[:4] = 0, 0.5, -1, 0.5
            grid = 0.5 + np.indices([(20_000, 700)[len(part.sizes) - 1]] * len(part.sizes))
            grid = grid.reshape(len(grid), -1)
            beyond = grid[:, np.linalg.norm(grid.T / part.sizes, axis=1) > 1]
            assert part.tail(1.0) == pytest.approx(part.variances(beyond).sum(), rel=0.05)


@pytest.mark.parametrize("kind", ["even", "skewed", "periodic"])
def test_the_functions_slopes_are_finite_differences(kind, rng):
    x = np.sort(rng.lognormal(size=200) if kind == "skewed" else 1 + rng.random(200))
    axis = Axis(periodic=True) if kind == "periodic" else Axis.of(x, np.ones(200))
    assert axis.is_warped == (kind == "skewed")
    axis = axis if axis.periodic else replace(axis, fill=0.8)
    up, down = (axis.functions(axis.places(x + h), 21) for h in (1e-6, -1e-6))
    assert_close(axis.functions(axis.places(x), 21, slope=True), (up - down) / 2e-6, 1e-6)

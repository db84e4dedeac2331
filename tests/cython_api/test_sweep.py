"""The exported sweep, called from a module that is compiled against the shipped declarations."""

import importlib.util
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fsgd
from fsgd import _core

INPUTS = ("features", "y", "steps", "multipliers", "iterates", "totals")


@pytest.fixture(scope="module")
def caller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("caller")
    shutil.copy(Path(__file__).with_name("caller.pyx"), folder)
    # Cython looks along sys.path, which an editable install is not on.
    sources = str(Path(fsgd.__file__).parents[1])
    subprocess.run(
        [sys.executable, "-m", "Cython.Build.Cythonize", "--inplace", "-3", "caller.pyx"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": sources, "CFLAGS": "-O0"},
        check=True,
    )
    (built,) = folder.glob("caller" + EXTENSION_SUFFIXES[0])
    spec = importlib.util.spec_from_file_location("caller", built)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def problem(n_rows, rank, n_replicas, seed=0):
    rng = np.random.default_rng(seed)
    arrays = (
        rng.normal(size=(n_rows, rank)) / np.sqrt(max(rank, 1)),
        rng.normal(size=n_rows),
        rng.uniform(0, 0.2, n_rows),
        rng.normal(1, 1, (n_rows, n_replicas)),
        *rng.normal(size=(2, rank, 1 + n_replicas)),
    )
    return dict(zip(INPUTS, arrays, strict=True))


def row_loop(features, y, steps, multipliers, iterates, totals):
    for p, target, step, w in zip(features, y, steps, multipliers, strict=True):
        iterates = iterates + np.outer(p, step * np.r_[1, w] * (target - p @ iterates))
        totals = totals + iterates
    return iterates, totals


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 400), st.integers(0, 40), st.integers(0, 70))
@example(128, 8, 32)
@example(257, 1, 0)
def test_the_sweep_is_the_row_loop(caller, n_rows, rank, n_replicas):
    arrays = problem(n_rows, rank, n_replicas)
    iterates, totals = row_loop(**arrays)
    assert caller.sweep(n_rows, rank, n_replicas, *arrays.values()) == caller.OK
    assert_allclose(arrays["iterates"], iterates, atol=1e-12)
    assert_allclose(arrays["totals"], totals, atol=1e-10)


def test_threads_can_sweep_at_once(caller):
    def totals(seed):
        arrays = problem(2000, 20, 64, seed)
        assert caller.sweep(2000, 20, 64, *arrays.values()) == caller.OK
        return arrays["totals"]

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(totals, range(8))), list(map(totals, range(8))))


def status_of_refused(caller, sizes, arrays):
    before = [np.copy(arrays[name]) for name in ("iterates", "totals")]
    status = caller.sweep(*sizes, *arrays.values())
    assert_array_equal(arrays["iterates"], before[0])
    assert_array_equal(arrays["totals"], before[1])
    return status


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_changes_nothing(caller, name, value):
    arrays = problem(200, 5, 3)
    arrays[name].flat[-1] = value
    assert status_of_refused(caller, (200, 5, 3), arrays) == caller.NOT_FINITE


@pytest.mark.parametrize(("step", "status"), [(1e6, "NOT_FINITE"), (-0.1, "BAD_ARGUMENT")])
def test_bad_steps_change_nothing(caller, step, status):
    arrays = problem(200, 5, 3) | {"steps": np.full(200, step)}
    assert status_of_refused(caller, (200, 5, 3), arrays) == getattr(caller, status)


@pytest.mark.parametrize("name", INPUTS)
def test_a_null_array_is_refused(caller, name):
    arrays = problem(9, 5, 3) | {name: None}
    assert status_of_refused(caller, (9, 5, 3), arrays) == caller.BAD_ARGUMENT


@pytest.mark.parametrize("sizes", [(-1, 5, 3), (9, -1, 3), (9, 5, -1)])
def test_a_negative_size_is_refused(caller, sizes):
    assert status_of_refused(caller, sizes, problem(9, 5, 3)) == caller.BAD_ARGUMENT


@pytest.mark.parametrize("n_replicas", [0, 1, 32, 77])
def test_the_multipliers_are_the_engines_own(caller, n_replicas):
    out = np.full(n_replicas + 1, -1.0)
    caller.draw_multipliers(5, 2**40, n_replicas, out)
    expected = _core.Multipliers(5, n_replicas, None)(np.array([2**40], dtype=np.uint64))
    assert_array_equal(out, [*expected[0], -1.0])


def test_the_abi_is_that_of_the_first_release(caller):
    signatures = {name: repr(item).split('"')[1] for name, item in _core.__pyx_capi__.items()}
    assert signatures == {
        "sweep": f"int ({'Py_ssize_t, ' * 3}{'double const *, ' * 4}double *, double *)",
        "draw_multipliers": "void (uint64_t, uint64_t, Py_ssize_t, double *)",
    }
    assert (caller.OK, caller.BAD_ARGUMENT, caller.NOT_FINITE, caller.NO_MEMORY) == (0, 1, 2, 3)

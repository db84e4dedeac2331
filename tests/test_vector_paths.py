"""Each set of vector instructions that this CPU can run, against the portable code."""

import numpy as np
import pytest
from reference import KERNELS, assert_close, chains, sample

import fsgd
from fsgd import FunctionalSGD, _core


@pytest.fixture(params=_core.vector_paths()[:-1])
def on_both(request):
    """Runs a function on one fast path and then on the portable one."""

    def on_both(function):
        for path in (request.param, "portable"):
            _core.use_vector_path(path)
            assert _core.vector_path() == path
            yield function()

    yield on_both
    _core.use_vector_path(_core.vector_paths()[0])


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_values(name, on_both, rng):
    kernel, _, d = KERNELS[name]
    X, Z = rng.random((45, d)), rng.random((75, d))
    assert_close(*on_both(lambda: kernel(X, Z)), 1e-14)


@pytest.mark.parametrize("n_replicas", [3, 20, 75])
def test_sweeps_and_queries(n_replicas, engine, on_both):
    (X, y), kernel = sample(403, 3), KERNELS["composite"][0]
    model = FunctionalSGD(kernel, 0.3, engine=engine, n_replicas=n_replicas, seed=0)
    assert_close(*on_both(lambda: chains(model.fit(X, y), X[:37])))


def test_no_path_leaves_subnormal_numbers_flushed(engine, on_both):
    def half_the_least_normal():
        FunctionalSGD(KERNELS["gaussian"][0], 0.3, engine=engine).fit(*sample(50)).predict([0.5])
        return np.finfo(float).tiny / 2

    assert min(on_both(half_the_least_normal)) > 0


def test_show_config_names_the_fastest_path(capsys):
    fsgd.show_config()
    facts = dict(line.split(":", 1) for line in capsys.readouterr().out.splitlines())
    assert facts["vector path"].split()[0] == _core.vector_paths()[0]
    assert facts["fsgd"].strip() == fsgd.__version__
    assert facts["OpenMP"].strip() == ("yes" if _core.HAS_OPENMP else "no")

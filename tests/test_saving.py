"""Saving, loading, pickling and copying."""

import copy
import dataclasses
import datetime
import errno
import json
import os
import pickle
import re
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reference import KERNELS, assert_close, cauchy, chains, sample

import fsgd
from fsgd import FunctionalSGD, StreamRegressor, kernels
from fsgd._storage import file as model_file
from fsgd._storage.common import FEATURES
from fsgd._storage.records import Each
from fsgd._storage.schemas import ARGUMENTS, ENGINES

GRID = np.linspace(0, 1, 7)
FIXTURES = sorted(Path(__file__).parent.glob("fixtures/v*/*.fsgd"))
PICKLES = sorted(Path(__file__).parent.glob("fixtures/v*/*.pickle"))
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.fsgd"


def reloaded(model, path):
    model.save(path)
    return fsgd.load(path)


@pytest.mark.parametrize("stop", [0, 1, 2, 97, 128, 299])
def test_resuming_is_the_same_as_never_stopping(stop, make, path, rng):
    x, y = sample(300)
    columns = {"sample_weight": rng.uniform(0.5, 1.5, 300), "groups": rng.integers(60, size=300)}
    head, tail = ({key: v[s] for key, v in columns.items()} for s in np.s_[:stop, stop:])
    model = make().partial_fit(x[:stop], y[:stop], **head)
    resumed = reloaded(model, path)
    assert (type(resumed), resumed.get_params()) == (type(model), model.get_params())
    for each in (model, resumed):
        each.partial_fit(x[stop:], y[stop:], **tail)
    assert_array_equal(chains(resumed, GRID), chains(model, GRID))
    assert_close(chains(resumed, GRID), chains(make().partial_fit(x, y, **columns), GRID), 1e-6)


@given(stops=st.lists(st.integers(0, 150), max_size=3), pilot_size=st.sampled_from([0, 30]))
def test_a_stream_can_stop_at_any_rows(stops, pilot_size, engine):
    x, y = sample(150)
    model = FunctionalSGD(
        kernels.Matern(2.5, 0.3), 0.3, engine=engine, pilot_size=pilot_size, n_replicas=9, seed=0
    )
    whole = copy.copy(model).fit(x, y)
    for rows in np.split(np.arange(150), sorted(stops)):
        model = pickle.loads(pickle.dumps(model.partial_fit(x[rows], y[rows])))
    assert_close(chains(model, GRID), chains(whole, GRID))


@pytest.mark.parametrize("stop", [16_000, 17_000])
def test_resuming_near_the_end_of_tuning(stop, path):
    x, y = sample(18_000)
    model = StreamRegressor(engine="sgd", n_replicas=8, seed=0).partial_fit(x[:stop], y[:stop])
    resumed = reloaded(model, path)
    for each in (model, resumed):
        each.partial_fit(x[stop:], y[stop:])
    assert_array_equal(chains(resumed, GRID), chains(model, GRID))
    assert resumed.summary() == model.summary()


def test_a_model_without_a_seed_resumes_its_own_draws(make, path):
    x, y = sample(100)
    model = make(seed=None).fit(x[:50], y[:50])
    resumed = reloaded(model, path).partial_fit(x[50:], y[50:])
    assert_array_equal(chains(resumed, GRID), chains(model.partial_fit(x[50:], y[50:]), GRID))


@pytest.mark.parametrize("name", [name for name in KERNELS if "callable" not in name])
def test_every_kernel_is_stored(name, path):
    assert reloaded(FunctionalSGD(KERNELS[name][0], 0.1), path).kernel == KERNELS[name][0]


def test_names_are_stored(make, path):
    X, y = sample(50, 2)
    frame = pd.DataFrame(X, columns=["array", 'température "°C"\n'])
    model = reloaded(make().fit(frame, pd.Series(y, name="object")), path)
    assert (model.feature_names_in_, model.target_name_) == (tuple(frame), "object")


def test_labels_of_every_plain_type_are_stored(path):
    day = datetime.datetime(2013, 1, 1, 5, 30)
    labels = ["a", 2, 2.5, np.inf, b"\xff", ("a", 1), day, day.date(), day.time(), day - day.min]
    X = np.fromiter(labels * 5, dtype=object)
    model = StreamRegressor(categorical=[0], seed=0).fit(X, np.arange(50) % 10)
    assert reloaded(model, path).grid().tolist() == labels


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_learns_on_its_own(clone, make):
    x, y = sample(100)
    model = make().fit(x[:95], y[:95])
    before, twin = chains(model, GRID), clone(model)
    after = chains(twin.partial_fit(x[95:], y[95:]), GRID)
    assert_array_equal(chains(model, GRID), before)
    model.partial_fit(x[95:], -y[95:])
    assert_array_equal(chains(twin, GRID), after)


class OwnMatern(kernels.Matern):
    pass


@pytest.mark.parametrize(
    "model",
    [
        FunctionalSGD(cauchy, 0.3),
        FunctionalSGD(kernels.Matern() + cauchy, 0.3, engine="sieve"),
        FunctionalSGD(OwnMatern(), 0.3),
        FunctionalSGD(kernels.Matern(), np.sign),
        FunctionalSGD(kernels.Matern(), 0.3, initial=np.cos),
        StreamRegressor(kernel=cauchy),
    ],
)
def test_a_model_that_holds_code_says_so_and_can_be_pickled(model, path):
    model.fit(*sample(20))
    with pytest.raises(TypeError, match=r"holds the Python callable.*Use pickle"):
        model.save(path)
    assert not any(path.parent.iterdir())
    assert_array_equal(chains(pickle.loads(pickle.dumps(model)), GRID), chains(model, GRID))


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(fault, make, path, monkeypatch):
    def fail(descriptor):
        raise fault

    model = make().fit(*sample(20))
    model.save(path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        model.partial_fit(0.5, 0).save(path)
    assert list(path.parent.iterdir()) == [path]
    assert fsgd.load(path).n_samples_seen_ == 20


def test_what_could_not_be_loaded_is_not_written(path):
    with pytest.raises(ValueError, match="cannot be saved"):
        model_file.write(path, {"array": np.array([1, np.inf])})
    assert not path.exists()


def test_a_bad_path_is_named(tmp_path):
    model, missing = StreamRegressor(), tmp_path / "absent" / "model.fsgd"
    for attempt in (model.save, fsgd.load):
        with pytest.raises(FileNotFoundError) as caught:
            attempt(missing)
        assert caught.value.filename == str(missing)
        with pytest.raises(TypeError, match="PathLike"):
            attempt(3)
    with pytest.raises(ValueError, match="not a regular file"):
        model.save(tmp_path)


@posix_only
def test_saving_keeps_a_files_permissions_and_follows_a_link(path, monkeypatch):
    path.touch(0o600)
    link, modes = path.with_name("latest"), []
    link.symlink_to(path)
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode))
    StreamRegressor(seed=5).save(link)
    assert link.is_symlink() and fsgd.load(path).seed == 5
    assert {stat.S_IMODE(mode) for mode in [*modes, path.stat().st_mode]} == {0o600}


def records(schema):
    record = schema.record if isinstance(schema, Each) else schema
    yield record
    for part in filter(None, record.fields.values()):
        yield from records(part)


def test_the_schemas_leave_no_field_out():
    for schema in (FEATURES, *ARGUMENTS.values(), *ENGINES.values()):
        for record in records(schema):
            fields = {field.name for field in dataclasses.fields(record.cls)}
            assert fields == {*record.fields, *record.shared}


def test_a_pickle_names_no_private_module(make):
    assert b"fsgd._" not in pickle.dumps(make().fit(*sample(20)))


def test_the_current_version_has_fixtures():
    for paths in (FIXTURES, PICKLES):
        assert {path.parent.name for path in paths} == {
            f"v{v + 1}" for v in range(model_file.VERSION)
        }


@pytest.mark.parametrize("fixture", FIXTURES + PICKLES, ids=lambda p: f"{p.parent.name}-{p.name}")
def test_files_of_every_released_version_still_load(fixture):
    model = pickle.loads(fixture.read_bytes()) if fixture in PICKLES else fsgd.load(fixture)
    record = json.loads(fixture.with_suffix(".json").read_text())
    assert (type(model).__name__, model.n_samples_seen_) == (record["class"], record["n_rows"])
    if record["n_rows"]:
        assert_close(chains(model, record["X"]), record["at_X"], 1e-6)
    model.partial_fit(record["X"], record["y"])
    assert_close(chains(model, record["X"]), record["after_learning_X"], 1e-5)


def test_every_class_in_a_file_is_documented():
    page = (Path(__file__).parents[1] / "docs" / "format.md").read_text(encoding="utf-8")
    current = [path for path in FIXTURES if path.parent.name == f"v{model_file.VERSION}"]
    text = "".join(path.read_text(encoding="latin-1") for path in current)
    names = re.findall(r'\{"class":\["([\w.]+)"', text)
    assert names and {name for name in names if f"`{name}`" not in page} == set()

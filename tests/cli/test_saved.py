import errno
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fsgd
from fsgd import kernels, steps

FIT = "fit data.csv --x x --y y"


def test_predict_and_info_on_a_saved_model(run, write, data):
    assert run(FIT + " --save m").out == run("predict m").out
    write("points.csv", other=[1, 2], X=[0.25, 0.5])
    assert_allclose(run("predict m points.csv")["estimate"], fsgd.load("m").predict([0.25, 0.5]))
    info = run("info m").out
    assert "x (number)" in info
    assert "300" in info


def test_resuming_in_order_is_the_same_as_never_stopping(run, write, data):
    x, y = data
    write("first.csv", x=x[:100], y=y[:100])
    write("second.csv", y=y[100:], x=x[100:])
    options = " --x x --y y --in-order --block-size 3 --periodic x=2 --replicas 64"
    run("fit first.csv --save m" + options)
    resumed = run("fit second.csv --resume m" + options)
    assert resumed.out == run("fit second.csv --resume m --in-order --block-size 3").out
    assert "rows were grouped, and these are not" in run("fit second.csv --resume m").err
    assert resumed.out == run("fit data.csv" + options).out
    assert "fitted 200 rows (300 in all)" in resumed.err


@pytest.mark.parametrize("change", ["--replicas 99", "--periodic x=1", "--x z", "--y z"])
def test_a_resumed_model_keeps_its_settings(run, write, data, change):
    write("data.csv", x=data[0], z=data[0], out=data[1])
    run("fit data.csv --x x --y out --save m")
    result = run(f"fit data.csv --resume m {change}")
    assert result.status == 1
    assert change.split()[0] in result.err
    assert "cannot change" in result.err


@pytest.mark.parametrize("engine", ["exact", "sieve"])
def test_a_model_of_the_paper_without_names(run, write, data, engine):
    x, y = data
    model = fsgd.FunctionalSGD(kernels.Matern(1.5, 0.2), steps.Constant(0.3), engine=engine, seed=0)
    model.fit(x, y).save("m")
    write("points.csv", t=[0.5])
    assert_allclose(run("predict m points.csv --x t")["estimate"], model.predict([0.5]))
    assert "FunctionalSGD" in run("info m").out
    result = run("fit data.csv --resume m --in-order")
    assert_allclose(result["estimate"], model.partial_fit(x, y).predict(model.grid()), atol=1e-10)


def test_a_model_with_blocks_of_its_own_is_resumed_in_order(run, write, data):
    x, y = data
    model = fsgd.StreamRegressor(block_size=5, seed=0).partial_fit(x[:100], y[:100])
    model.save("m")
    write("data.csv", x=x[100:], y=y[100:])
    band = model.partial_fit(x[100:], y[100:]).confidence_band()
    assert_allclose(run("fit data.csv --resume m")["se"], band.se)
    assert "its own blocks of 5 rows" in run("fit data.csv --resume m --block-size 2").err


@pytest.mark.parametrize("lanes", [[0, 1], [0.0, 1.0], [False, True], ["in\xa0town", " out"]])
def test_a_model_with_durations_and_levels_of_any_type(run, write, data, lanes):
    x, y = data
    X = pd.DataFrame({"wait": pd.to_timedelta(np.round(60 * x), "s"), "lane": lanes * 150})
    model = fsgd.StreamRegressor(categorical=["lane"], seed=0).fit(X, y + [0, 1] * 150)
    model.save("m")
    waits = [f"00:00:{wait.seconds:02}" for wait in X["wait"][:4]]
    write("points.csv", wait=waits, lane=X["lane"][:4])
    result = run("predict m points.csv")
    assert_allclose(result["estimate"], model.predict(X[:4]))
    assert result.text("wait") == waits


def test_every_prints_one_table_with_a_count_of_rows(run, data):
    result = run(FIT + " --every 125 --grid 2")
    assert result["rows"].tolist() == [125, 125, 250, 250, 300, 300]
    assert_allclose(result["estimate"][-2:], run(FIT + " --grid 2")["estimate"])
    assert run(FIT + " --every 150 --grid 1")["rows"].tolist() == [150, 300]
    Path("data.csv").write_text("x,y\n1,2\n2,5\n3,3\n")
    assert run(FIT + " --every 1 --grid 1")["rows"].tolist() == [2, 3]


@pytest.mark.parametrize("stop", [KeyboardInterrupt, MemoryError])
def test_part_of_a_run_never_replaces_a_finished_model(run, data, monkeypatch, stop):
    run(FIT + " --save m")
    learn = fsgd.StreamRegressor.partial_fit

    def learn_and_stop(self, X, y, **options):
        learn(self, X[:40], y[:40])
        error = stop()
        error.add_note("The model has taken 340 rows in all.")
        raise error

    monkeypatch.setattr(fsgd.StreamRegressor, "partial_fit", learn_and_stop)
    result = run("fit data.csv --resume m --save m")
    assert result.status == (130 if stop is KeyboardInterrupt else 1)
    assert "fitted 40 rows (340 in all), saved in m.partial" in result.err
    assert result.err.count("340") == 1
    assert [fsgd.load(path).n_samples_seen_ for path in ("m", "m.partial")] == [300, 340]


def test_a_failed_write_leaves_the_old_output_and_the_model(run, data, monkeypatch):
    def disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr("fsgd._cli.output.write_columns", disk_full)
    assert "No space left" in run(FIT + " --save m -o out.csv").err
    assert Path("out.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["data.csv", "m", "out.csv"]

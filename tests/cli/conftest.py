import csv
import io
from dataclasses import dataclass

import numpy as np
import pytest

from fsgd._cli import main


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def header(self):
        return next(csv.reader(io.StringIO(self.out)))

    def text(self, name):
        assert self.status == 0, self.err
        return [row[name] for row in csv.DictReader(io.StringIO(self.out))]

    def __getitem__(self, name):
        return np.array(self.text(name), dtype=float)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Run a command line in this process."""

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def write():
    def write(path, **columns):
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])

    return write


@pytest.fixture
def sine():
    def sine(n):
        rng = np.random.default_rng(0)
        x = rng.random(n)
        return x, np.sin(6 * x) + rng.normal(0, 0.3, n)

    return sine


@pytest.fixture
def data(write, sine):
    """300 rows of a noisy sine in data.csv."""
    x, y = sine(300)
    write("data.csv", x=x, y=y)
    return x, y

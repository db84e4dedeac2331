"""Install each kind of distribution into an empty environment outside the checkout, and use it.

These tests need a package index and take some minutes: `make test-packaging`. The sdist and the
git URL hold what is committed; the wheel is built from the working tree.
"""

import csv
import os
import re
import shutil
import subprocess
import sys
import venv
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from zipfile import ZipFile

import pytest

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).resolve().parents[1]


class Environment:
    """A new virtual environment, whose commands run in the folder that holds it."""

    def __init__(self, folder, *requirements):
        self.folder = folder
        venv.create(folder / "env", with_pip=True, symlinks=os.name != "nt")
        self.scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        self.install(*requirements)

    def run(self, program, *arguments, status=0):
        # The environment of the tests must lend neither its packages nor its build tools.
        path = [p for p in os.get_exec_path() if not Path(p).is_relative_to(sys.prefix)]
        variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}
        done = subprocess.run(
            [shutil.which(program, path=self.scripts), *arguments],
            cwd=self.folder,
            env=variables | {"PATH": os.pathsep.join([str(self.scripts), *path])},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def install(self, *requirements):
        self.run("python", "-m", "pip", "install", "--no-compile", *requirements)

    def run_main_job(self):
        job = shutil.copy(ROOT / "tests" / "installed_job.py", self.folder)
        assert "covers the curve after 50,000 rows" in self.run("python", job).stdout


def build(kind, folder):
    subprocess.run([sys.executable, "-m", "build", f"--{kind}", "-o", folder, ROOT], check=True)
    (distribution,) = folder.iterdir()
    return distribution


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build("wheel", tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def bare(wheel, tmp_path_factory):
    return Environment(tmp_path_factory.mktemp("bare"), wheel)


def test_the_wheel_holds_the_package_and_nothing_else(wheel):
    with ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    modules = {path.relative_to(ROOT / "src").as_posix() for path in ROOT.glob("src/**/*.py")}
    ends = (".pyi", EXTENSION_SUFFIXES[0])
    cores = [core + end for core in ("_core", "_cell_core") for end in ends]
    others = ("py.typed", "_core.pxd", "cython_api.pxd", *cores)
    assert names == modules | {f"fsgd/{name}" for name in others}


def test_the_wheel_runs_the_main_job(bare):
    bare.run_main_job()


def test_the_sdist_runs_the_main_job(tmp_path, tmp_path_factory):
    Environment(tmp_path, build("sdist", tmp_path_factory.mktemp("sdist"))).run_main_job()


def test_a_git_url_runs_the_main_job(tmp_path):
    Environment(tmp_path, f"git+{ROOT.as_uri()}").run_main_job()


@pytest.mark.parametrize("extra", ["sklearn", "river", "dask"])
def test_an_adapter_names_its_missing_extra(bare, extra):
    assert f"fsgd[{extra}]" in bare.run("python", "-c", f"import fsgd.{extra}", status=1).stderr


def test_the_command_names_its_missing_extra(bare):
    message = bare.run("fsgd", "fit", "rows.csv", "--x", "x", "--y", "y", status=1).stderr
    assert "fsgd[cli]" in message
    assert "Traceback" not in message


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_command_runs_with_its_extra_alone(wheel, source, tmp_path):
    url = ROOT.as_uri().replace("///", "//localhost/")  # an old pip wants a host beside a name
    package = f"{wheel}[cli]" if source == "wheel" else f"fsgd[cli] @ git+{url}"
    flights = ROOT / "examples" / "flights.csv.gz"
    options = ("--x=dep_quarter", "--y=arr_delay", "--groups=date", "--plot=flights.png")
    output = Environment(tmp_path, package).run("fsgd", "fit", flights, *options).stdout
    curve = {
        float(r["dep_quarter"]): float(r["estimate"]) for r in csv.DictReader(output.splitlines())
    }
    morning, evening = (curve[min(curve, key=lambda x: abs(x - hour))] for hour in (7, 19))
    assert morning < 0 < 10 < evening  # minutes late
    assert (tmp_path / "flights.png").read_bytes().startswith(b"\x89PNG")


def test_the_documented_cython_module_builds_against_the_wheel(wheel, tmp_path):
    page = (ROOT / "docs" / "integrations.md").read_text(encoding="utf-8")
    (source,) = re.findall(r"```cython\n(.*?)```", page, re.DOTALL)
    (tmp_path / "cosines.pyx").write_text(source, encoding="utf-8")
    environment = Environment(tmp_path, wheel, "Cython", "setuptools")
    environment.run("cythonize", "-i", "cosines.pyx")
    script = """
import numpy as np, cosines
rng = np.random.default_rng(0)
x = rng.random(20_000)
weights = cosines.fit(x, 2 * np.cos(np.pi * x) + rng.normal(0, 0.3, len(x)))
np.testing.assert_allclose(weights[:, 0], 2 * np.eye(len(weights))[1], atol=0.02)
# Least squares has standard errors of 0.3 / sqrt(n / 2) = 0.003 on these weights.
np.testing.assert_allclose(weights[2:, 1:].std(axis=1), 0.003, rtol=0.25)
"""
    environment.run("python", "-c", script)


def test_a_type_checker_sees_the_types(wheel, tmp_path):
    (tmp_path / "use.py").write_text("import fsgd\nfsgd.StreamRegressor(n_replicas='many')\n")
    report = Environment(tmp_path, wheel, "mypy").run("mypy", "use.py", status=1).stdout
    assert 'Argument "n_replicas"' in report
    assert "Found 1 error" in report

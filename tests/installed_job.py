"""The main job, for a fresh installation. It needs no extras: `python installed_job.py`."""

import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np

import fsgd


def main():
    fsgd.show_config()
    assert fsgd.__version__ == version("fsgd")
    assert "site-packages" in Path(fsgd.__file__).parts, "this is not an installed copy"

    rng = np.random.default_rng(0)
    model = fsgd.StreamRegressor(seed=0)
    for x in rng.random((5, 10_000)):
        model.partial_fit(x, np.sin(6 * x) + rng.normal(0, 0.3, len(x)))
    band = model.confidence_band(level=0.99)
    truth = np.sin(6 * band.x)
    assert np.all((band.lower <= truth) & (truth <= band.upper))
    assert np.mean(band.upper - band.lower) < 0.1

    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model.fsgd"))
        np.testing.assert_array_equal(fsgd.load(path).predict(band.x), band.estimate)
    print(f"The band covers the curve after {model.n_samples_seen_:,} rows.")


if __name__ == "__main__":
    main()

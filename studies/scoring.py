"""Scores of intervals against the truth, and tables of their means."""

import warnings
import zlib
from contextlib import contextmanager

import numpy as np

import fsgd


def generator(name, n, run):
    """The same data for every method, and other data for every setting."""
    return np.random.default_rng([zlib.crc32(name.encode()), n, run])


def covered(interval, truth):
    return (interval.lower <= truth) & (truth <= interval.upper)


def score(truth, estimate, half_width, band_half_width):
    errors = np.abs(estimate - truth)
    return {
        "point": np.mean(errors <= half_width),
        "band": np.all(errors <= band_half_width),
        "rmse": np.sqrt(np.mean(errors**2)),
        "width": 2 * np.mean(half_width),
    }


def score_model(model, grid, truth, **query):
    interval, band = model.confidence_interval(grid, **query), model.confidence_band(grid, **query)
    return score(truth, band.estimate, interval.upper - band.estimate, band.upper - band.estimate)


def means(scores):
    return {name: float(np.mean([each[name] for each in scores])) for name in scores[0]}


@contextmanager
def recorded_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fsgd.FSGDWarning)
        yield caught


def print_row(*cells, header=False):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")

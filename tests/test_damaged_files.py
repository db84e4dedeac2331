"""The loader refuses what is not a whole model file. The layout here follows docs/format.md."""

import functools
import hashlib
import json
import pickle
import struct
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fsgd
from fsgd import _runtime

FIXTURES = Path(__file__).parent / "fixtures" / "v1"
MAGIC, HEADER = b"\x89FSGD\r\n\x1a", struct.Struct("<8sIQQ")
GOOD = (FIXTURES / "exact.fsgd").read_bytes()


def split(content):
    end = HEADER.size + HEADER.unpack_from(content)[2]
    return content[HEADER.size : end], content[end:-32]


def sealed(tree, arrays=b"", version=1):
    """A file whose lengths and checksum are right, whatever it holds."""
    content = HEADER.pack(MAGIC, version, len(tree), len(arrays)) + tree + arrays
    return content + hashlib.sha256(content).digest()


TREE, ARRAYS = split(GOOD)


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "model.fsgd").write_bytes(content)
        return fsgd.load(tmp_path / "model.fsgd")

    return load


def test_sealing_a_good_files_parts_gives_it_back():
    assert sealed(TREE, ARRAYS) == GOOD


DAMAGED = {
    "empty": (b"", "not an fsgd model file"),
    "csv": (b"x,y\n1,2\n", "not an fsgd model file"),
    "pickle": (pickle.dumps([1]), "not an fsgd model file"),
    "sent as text": (GOOD.replace(b"\r\n", b"\n"), "not an fsgd model file"),
    "half a header": (GOOD[:15], "cut short"),
    "last byte lost": (GOOD[:-1], "cut short"),
    "byte added": (GOOD + b"\n", "corrupt"),
    "bit flipped": (GOOD[:-99] + bytes([GOOD[-99] ^ 1]) + GOOD[-98:], "checksum does not match"),
    "newer": (sealed(TREE, ARRAYS, version=999), "version 999.*Upgrade fsgd"),
    "version 0": (sealed(TREE, ARRAYS, version=0), "corrupt"),
    "huge tree": (HEADER.pack(MAGIC, 1, 2**29, 0), "too large"),
    "huge arrays": (HEADER.pack(MAGIC, 1, 10, 2**64 - 1), "too large"),
    "spare arrays": (sealed(TREE, ARRAYS + bytes(8)), "corrupt"),
    "array past the end": (sealed(b'{"array":["<f8",[99999999999]]}'), "corrupt"),
    "array of pointers": (sealed(b'{"array":["O",[1]]}', bytes(8)), "unknown type"),
    "nan": (sealed(TREE, ARRAYS[:-8] + struct.pack("<d", np.nan)), "holds NaN"),
    "not json": (sealed(b"\xff\x00{"), "corrupt"),
    "endless nesting": (sealed(b"[" * 100_000), "corrupt"),
    "not a model": (sealed(b"[1,2,3]"), "corrupt"),
    "python object": (sealed(b'{"object":"print"}'), "names a Python object"),
    "foreign class": (sealed(b'{"class":["pathlib.Path",{}]}'), "corrupt"),
    "bad argument": (sealed(TREE.replace(b'"nu":1.5', b'"nu":7'), ARRAYS), "nu must be"),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_the_fault_and_the_file_are_named(name, load):
    content, message = DAMAGED[name]
    with pytest.raises(ValueError, match=f"Cannot load .*model.fsgd.*{message}"):
        load(content)


def test_a_file_too_large_for_memory_is_refused_unread(load, monkeypatch):
    monkeypatch.setattr(_runtime, "total_memory", lambda: len(GOOD))
    with pytest.raises(ValueError, match="too large"):
        load(GOOD)


@given(start=st.integers(0, 40) | st.integers(0, len(GOOD)), n=st.integers(0, 9), new=st.binary())
def test_any_change_of_bytes_is_refused(start, n, new, load):
    if (content := GOOD[:start] + new + GOOD[start + n :]) != GOOD:
        with pytest.raises(ValueError, match="Cannot load"):
            load(content)


def places(node):
    """Every (container, key) in a JSON tree."""
    if isinstance(node, list | dict):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


def use(load, content, name):
    """A sealed file may hold nonsense that only shows later, but as an exception, never a crash."""
    record = json.loads((FIXTURES / f"{name}.json").read_text())
    with warnings.catch_warnings(action="ignore"):
        try:
            model = load(content)
        except ValueError as error:
            assert str(error).startswith("Cannot load")
            return
        X, y = record["X"], record["y"]
        query = functools.partial(model.confidence_interval, X, derivative=1)
        for attempt in (query, lambda: model.partial_fit(X, y), lambda: model.predict(X)):
            with suppress(Exception):
                attempt()


NAMES = sorted(path.stem for path in FIXTURES.glob("*.fsgd"))
ODD = [None, True, -1, 0, 1, 33, 2**40, 2**63, -(2**63), 0.5, 1e308, "", [], {"float": "nan"}]


@pytest.mark.parametrize("name", NAMES)
@given(random=st.randoms(use_true_random=True))
def test_a_sealed_file_with_an_altered_tree_cannot_crash(name, random, load):
    text, arrays = split((FIXTURES / f"{name}.fsgd").read_bytes())
    tree = json.loads(text)
    spots = list(places(tree))
    (container, key), (other, other_key) = random.sample(spots, 2)
    if isinstance(container[key], list) and random.random() < 0.5:
        container[key].reverse()  # of a shape, this keeps the array's size
    else:
        container[key] = random.choice([*ODD, json.loads(json.dumps(other[other_key]))])
    use(load, sealed(json.dumps(tree).encode(), arrays), name)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "unfitted"])
@given(random=st.randoms(use_true_random=True))
def test_a_sealed_file_with_altered_arrays_cannot_crash(name, random, load):
    text, arrays = split((FIXTURES / f"{name}.fsgd").read_bytes())
    values = np.frombuffer(arrays).copy()
    start = random.randrange(len(values))
    values[start : start + random.choice([1, 50, 5000])] = random.choice([0, -1, 1e-320, 1.7e308])
    use(load, sealed(text, values.tobytes()), name)

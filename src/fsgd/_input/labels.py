"""Labels of categories and groups, and the keys that choose a group's multipliers."""

import datetime
import hashlib
from collections.abc import Iterable
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np

from fsgd._input import arrays
from fsgd._types import Indices, Keys

# Keeps a group numbered k from sharing multipliers with an ungrouped row numbered k.
_GROUP_SALT = np.uint64(0x6A09E667F3BCC908)


def factorize(values: Any, name: str) -> tuple[list[Any], Indices]:
    """The distinct labels as plain Python values, and each row's place among them."""
    if not isinstance(values, list | tuple):
        values = arrays.series_values(values, name) if _is_series(values) else values
        values = np.atleast_1d(arrays.as_array(values, name))
        if values.ndim > 1 and values.shape[1:] != (1,):
            raise ValueError(f"{name} must have one label a row, not shape {values.shape}.")
        values = values.reshape(-1)
    labels: Iterable[Any]
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        labels, places = np.unique(values, return_inverse=True)
    else:
        try:
            labels = {label: place for place, label in enumerate(dict.fromkeys(values))}
        except TypeError as error:
            raise TypeError(f"{name} must hold hashable labels: {error}.") from None
        places = np.fromiter(map(labels.__getitem__, values), np.intp, len(values))
    missing = np.array([arrays.is_missing(label) for label in labels], dtype=bool)
    arrays.refuse_missing(missing[places], name)
    return [_plain(label) for label in labels], places


def _is_series(values: Any) -> bool:
    return type(values).__module__.startswith("narwhals")


def _plain(label: Any) -> Any:
    """One form for a label, whichever library it came from."""
    if isinstance(label, datetime.date | datetime.timedelta) and hasattr(label, "to_numpy"):
        label = label.to_numpy()  # pandas' Timestamp and Timedelta
    if isinstance(label, np.datetime64 | np.timedelta64):
        rounded = label.astype(f"{label.dtype.kind}8[us]")
        label = rounded if rounded == label else str(label)  # Python's types stop at microseconds
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, datetime.datetime):
        label = label.astimezone(datetime.UTC) if label.tzinfo else label
        label = datetime.datetime.combine(label.date(), label.time())
        return label.date() if label.time() == datetime.time() else label
    return tuple(map(_plain, label)) if isinstance(label, tuple) else label


def _text(label: Any) -> str:
    """Text that is the same for equal labels, and in every process, which `hash` is not."""
    if isinstance(label, tuple):
        return repr(tuple(map(_text, label)))
    if isinstance(label, frozenset):
        return repr(sorted(_text(_plain(item)) for item in label))
    if type(label).__repr__ is object.__repr__:
        raise TypeError(
            f"The group label {label!r} is known only by its address in memory, which can change "
            "or be reused. Give its name or number, or define __repr__."
        )
    return repr(_simplest(label))


def _simplest(label: Any) -> Any:
    """An equal int or float, if the label is a number that has one."""
    if isinstance(label, Number):
        for kind in (int, float):
            with suppress(OverflowError, TypeError):
                if label == (simple := kind(label)):  # type: ignore[call-overload, arg-type]
                    return simple
    return label


def _key(label: Any) -> int:
    label = _simplest(label)
    if isinstance(label, int) and -(2**63) <= label < 2**64:
        return label % 2**64
    digest = hashlib.blake2b(_text(label).encode(errors="backslashreplace"), digest_size=8)
    return int.from_bytes(digest.digest(), "little")


def group_keys(groups: Any) -> Keys:
    if not isinstance(groups, list | tuple):
        groups = arrays.as_array(groups, "groups")
        if groups.dtype.kind in "iu" and groups.size == len(np.atleast_1d(groups)):
            return groups.reshape(-1).astype(np.uint64) ^ _GROUP_SALT
    labels, places = factorize(groups, "groups")
    return np.array([_key(label) for label in labels], dtype=np.uint64)[places] ^ _GROUP_SALT

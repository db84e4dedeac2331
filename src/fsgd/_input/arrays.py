"""Numbers from whatever holds them."""

import sys
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsgd._input.arguments import MAX_MAGNITUDE
from fsgd._types import Floats

_DOUBLE = np.dtype(np.float64)
_FEW, _BLOCK = 24, 10_000
_PLAIN = (np.ndarray, list, tuple, float, int)
_NOT_NUMBERS = {"c": "complex numbers", "M": "dates", "m": "durations", "V": "records"}


def as_table(values: Any) -> Any:
    """A narwhals frame or series if `values` is one from pandas, polars or Arrow; else None."""
    if isinstance(values, _PLAIN) or not {"pandas", "polars", "pyarrow"} & sys.modules.keys():
        return None
    import narwhals

    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(values, pyarrow.RecordBatch):
        values = pyarrow.Table.from_batches([values])
    elif pyarrow and isinstance(values, pyarrow.Array):
        values = pyarrow.chunked_array([values])
    try:
        table = narwhals.from_native(values, allow_series=True, pass_through=True)
    except narwhals.exceptions.DuplicateError as error:
        raise ValueError(f"The table has repeated column names. {error}") from None
    if isinstance(table, narwhals.LazyFrame):
        raise TypeError("A lazy frame holds no rows yet. Collect it, whole or in batches.")
    return None if table is values else table


def refuse_missing(missing: NDArray[np.bool_], name: str, what: str = "a missing value") -> None:
    if missing.any():
        rows = np.flatnonzero(missing.reshape(len(np.atleast_1d(missing)), -1).any(axis=1))
        raise ValueError(
            f"{name} has {what} in {len(rows):,} row(s), first at row {rows[0]} (counting from 0). "
            "Drop or fill those rows."
        )


def series_values(series: Any, name: str) -> NDArray[Any]:
    native = native_of(series)
    if _is_numpy_series(native):  # NaN and NaT are found later, in a pass that is made anyway
        return native.to_numpy()
    if series.null_count():
        refuse_missing(series.is_null().to_numpy(), name, "a missing value (NaN or null)")
    if hasattr(native, "iloc"):
        if getattr(native.dtype, "tz", None):
            return native.dt.tz_convert(None).to_numpy()
        if hasattr(native.dtype, "freq"):  # a period stands for its start
            return native.dt.to_timestamp().to_numpy()
    elif str(getattr(native, "type", "")).startswith("time64"):  # Python's times lack nanoseconds
        return native.cast("int64").to_numpy().view(f"m8[{native.type.unit}]")
    elif hasattr(native, "type"):
        return native.to_numpy()
    elif type(series.dtype).__name__ == "Time":
        return native.to_physical().to_numpy().view("m8[ns]")
    return series.to_numpy() if zone_of(series) is None else native.to_numpy()


def zone_of(series: Any) -> Any:
    """A tzinfo, a name, or None."""
    native = native_of(series)
    kind = native.type if type(native).__module__.startswith("pyarrow") else native.dtype
    return getattr(kind, "tz", None) or getattr(kind, "time_zone", None)


def _is_numpy_series(values: Any) -> bool:
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind != "O" and hasattr(values, "iloc")


def native_of(series: Any) -> Any:
    """The library's own series; for pandas, the Arrow array that may be inside."""
    native = series.to_native()
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):
        return native.array.__arrow_array__()
    return native


def as_array(values: Any, name: str) -> NDArray[Any]:
    """An array of any type. It may share memory with `values`."""
    if type(values) is np.ndarray:
        return values
    if isinstance(values, float):  # a stream of single rows would spend its time below
        return np.array(values)
    if _is_numpy_series(values):
        return values.to_numpy()
    if values is None:
        raise TypeError(f"{name} must be an array, not None.")
    if np.ma.isMaskedArray(values):
        refuse_missing(np.ma.getmaskarray(values), name, "a masked value")
    if hasattr(values, "tocsr"):
        raise TypeError(f"{name} is sparse. Make it dense with .toarray().")
    table = as_table(values)
    if table is not None and hasattr(table, "columns"):
        return np.column_stack([series_values(column, name) for column in table.iter_columns()])
    if table is not None:
        return series_values(table, name)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length.") from None
    if array.dtype.kind == "O" and isinstance(values, Mapping | Set | Iterator):
        raise TypeError(
            f"{name} must be an array, a list or a data frame, not a {type(values).__name__}."
        )
    # NumPy would turn the numbers in a list that also holds text into text.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def as_floats(values: Any, name: str, advice: str = "") -> Floats:
    """Finite float64 values in C order. They may share memory with `values`."""
    array = as_array(values, name)
    if (
        array.dtype is _DOUBLE
        and array.flags.c_contiguous
        and array.flags.aligned
        and _is_bounded(array)
    ):
        return array
    # Floats and integers need no look at each, and NaN among them is found below.
    mixed = array.dtype.kind == "O" and not set(map(type, array.flat)) <= {float, int}
    if mixed:
        refuse_missing(np.vectorize(is_missing, otypes=[bool])(array), name)
    if array.dtype.kind not in "biufO":
        kind = _NOT_NUMBERS.get(array.dtype.kind, "text")
        raise TypeError(f"{name} must hold real numbers, not {kind}. {advice}".strip())
    try:
        for value in array.flat if mixed else ():
            if isinstance(value, str | bytes):  # which NumPy would parse
                raise TypeError(f"found the text {value!r}")
        floats = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}. {advice}".strip()) from None
    if array.dtype.kind in "fO" and not _is_bounded(floats):
        refuse_missing(np.isnan(floats), name, "NaN")
        refuse_missing(np.isinf(floats), name, "infinity")
        raise ValueError(f"{name} has values beyond ±{MAX_MAGNITUDE:g}. Rescale it.")
    return floats if floats.flags.aligned else floats.copy()


def _is_bounded(values: Floats) -> bool:
    if values.size <= _FEW:  # a stream of single rows would spend its time calling NumPy
        if sum(map(abs, values.ravel().tolist())) <= MAX_MAGNITUDE:
            return True
    else:
        # A finite sum of squares settles it in one pass. Each block is too short for BLAS to
        # wake its threads, which would then spin against the core's.
        flat = values.reshape(-1)
        blocks = (flat[first : first + _BLOCK] for first in range(0, len(flat), _BLOCK))
        if all(np.vdot(block, block) < np.inf for block in blocks):
            return True
    return bool(values.min() >= -MAX_MAGNITUDE and values.max() <= MAX_MAGNITUDE)


def plain_points(X: Any, width: int) -> Floats | None:
    """X as sound points of `width` features, if it is floats that need no conversion."""
    if isinstance(X, float):
        return np.array(X, ndmin=2) if width == 1 and abs(X) <= MAX_MAGNITUDE else None
    if type(X) is list or type(X) is tuple:
        row = X[0] if len(X) == 1 and type(X[0]) is list else X
        if len(row) != width or set(map(type, row)) != {float}:
            return None
        return np.array(row, ndmin=2) if sum(map(abs, row)) <= MAX_MAGNITUDE else None
    if type(X) is not np.ndarray or X.dtype is not _DOUBLE or not X.flags.carray:
        return None
    if X.ndim == 1 and width in (1, len(X)):
        X = X.reshape(-1, width)
    return X if X.ndim == 2 and X.shape[1] == width and _is_bounded(X) else None


def plain_frame(X: Any, names: tuple[str, ...]) -> Floats | None:
    """The same of a short pandas or polars frame, whose columns cost more than its rows."""
    library = type(X).__module__.partition(".")[0]
    if library not in ("pandas", "polars") or type(X).__name__ != "DataFrame":
        return None
    if len(X) > _BLOCK // len(names) or tuple(X.columns) != names:
        return None
    if library == "polars" and not all(dtype.is_float() for dtype in X.dtypes):
        return None  # it would make floats of dates
    return plain_points(np.array(X.to_numpy(), order="C"), len(names))


def is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True


def as_matrix(array: NDArray[Any], name: str) -> NDArray[Any]:
    if array.ndim > 2:
        raise ValueError(f"{name} must have shape (n,) or (n, d), not {array.shape}.")
    if array.ndim == 2 and array.shape[1] == 0:
        raise ValueError(f"{name} has no features: its shape is {array.shape}.")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def as_points(values: Any, name: str) -> Floats:
    return as_matrix(as_floats(values, name), name)


def as_vector(values: Any, name: str, length: int | None = None) -> Floats:
    if isinstance(values, float) and length in (None, 1) and abs(values) <= MAX_MAGNITUDE:
        return np.array((values,))
    vector = as_floats(values, name)
    if vector.ndim > 1 and vector.shape[1:] != (1,):
        raise ValueError(f"{name} must have shape (n,) or (n, 1), not {vector.shape}.")
    if length is not None and vector.size != length:
        raise ValueError(f"{name} has {vector.size:,} row(s), but X has {length:,}.")
    return vector.reshape(-1)


def as_weights(values: Any, length: int, name: str = "sample_weight") -> Floats:
    """Values of zero or more. One serves all the rows."""
    weights = as_floats(values, name)
    weights = as_vector(weights if weights.ndim else np.full(length, weights), name, length)
    if length and weights.min() < 0:
        raise ValueError(f"{name} is negative at row {np.argmax(weights < 0)}.")
    return weights

"""The values of a data frame, with missing ones as NaN, and its columns as they are."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse

from .._backends import HostArray
from .._backends.operand import FLOAT32, FLOAT64
from .._matrices.host import readable


def _numbers(name: Any, values: HostArray, held: object) -> HostArray:
    """The one conversion of a column. `held` is its type, as its library names it."""
    if values.ndim != 1:
        raise _not_numeric(name, held)
    try:
        return readable(values)
    except (TypeError, ValueError) as error:
        raise _not_numeric(name, f"{held}. {str(error).rstrip('.')}") from None


def _not_numeric(name: Any, held: object) -> ValueError:
    return ValueError(f"Column {name!r} is not numeric: it holds {held}. Encode or drop it.")


def _pandas_column(name: Any, column: Any, dtype: np.dtype) -> HostArray:
    own = column.dtype
    if isinstance(own, np.dtype):
        return _numbers(name, column.to_numpy(), own)
    if own.kind in "iuf" and not hasattr(own, "fill_value"):
        return column.to_numpy(dtype, na_value=np.nan)
    try:
        return _numbers(name, np.asarray(column), own)
    except NotImplementedError:
        raise _not_numeric(name, own) from None


def _is_short_float(dtype: Any) -> bool:
    dtype = getattr(dtype, "subtype", dtype)
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) <= 4


def _is_sparse(dtype: Any) -> bool:
    """With zeros left out, not NaN or any other value."""
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, int | float | np.number | np.bool_) and bool(fill == 0)


def _sparse_values(frame: Any, dtype: np.dtype) -> Any:
    arrays = [(name, column.array) for name, column in frame.items()]
    values = [_numbers(name, array.sp_values, array.dtype) for name, array in arrays]
    rows = [array.sp_index.to_int_index().indices for _, array in arrays]
    offsets = np.cumsum([0, *map(len, rows)])
    parts = np.concatenate(values, dtype=dtype), np.concatenate(rows), offsets
    return scipy.sparse.csc_array(parts, shape=frame.shape)


def _pandas_values(frame: Any, keeps_sparse: bool) -> Any:
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(isinstance(it, np.dtype) and it.kind in "biufmM" for it in dtypes):
        return readable(frame.to_numpy())  # a view, unless it holds times
    for name, own in frame.dtypes.items():
        if (
            own.categories.dtype if hasattr(own, "categories") else own
        ).kind in "mM":  # which scikit-learn refuses too
            raise _not_numeric(name, own)
    dtype = FLOAT32 if all(map(_is_short_float, dtypes)) else FLOAT64
    if keeps_sparse and dtypes and all(map(_is_sparse, dtypes)):
        return _sparse_values(frame, dtype)
    if all(isinstance(it, np.dtype) and it.kind in "biuf" for it in dtypes):
        return frame.to_numpy(dtype)
    values = np.empty(frame.shape, dtype, order="F")
    for place, (name, column) in enumerate(frame.items()):
        values[:, place] = _pandas_column(name, column, dtype)
    return values


def _other_values(frame: Any) -> HostArray:
    kinds = frame.schema.dtypes()
    dtype = FLOAT32 if all(it.is_float() and it != nw.Float64 for it in kinds) else FLOAT64
    are_numbers = all(it.is_numeric() or it == nw.Boolean for it in kinds)
    if are_numbers and frame.implementation.is_polars():  # which casts them all, and in parallel
        return frame.select(
            nw.all().cast(nw.Float32 if dtype == FLOAT32 else nw.Float64)
        ).to_numpy()
    values = np.empty(frame.shape, dtype, order="F")
    for place, column in enumerate(frame.iter_columns()):
        if column.dtype.is_nested():
            raise _not_numeric(column.name, column.dtype)
        values[:, place] = _numbers(column.name, column.to_numpy(), column.dtype)
        if column.null_count():  # Arrow gives a dictionary's nulls some value of it
            values[column.is_null().to_numpy(), place] = np.nan
    return values


def has_arrow_nulls(values: Any) -> bool:
    """NumPy does not see them all: Arrow gives a chunked dictionary's nulls some value of it."""
    if not type(values).__module__.startswith("pyarrow"):
        return False
    columns = getattr(values, "columns", [values])
    return any(getattr(column, "null_count", 0) for column in columns)


def frame_values(native: Any, keeps_sparse: bool = True) -> tuple[Any, list[Any]]:
    """An array, sparse if all columns are, and the columns' names."""
    if nw.dependencies.is_pandas_dataframe(native):
        return _pandas_values(native, keeps_sparse), list(native.columns)
    frame = nw.from_native(native, eager_only=True)
    return _other_values(frame), frame.columns


def frame_columns(native: Any, places: HostArray, library: str) -> Any:
    """Some columns, each in its own dtype, as a frame of pandas or polars."""
    if nw.dependencies.is_pandas_dataframe(native):
        chosen = native.iloc[:, places]
        if library == "pandas":
            return chosen
        import polars

        def converted(name: Any, column: Any) -> Any:
            own = column.dtype
            if own.kind == "O" or hasattr(own, "fill_value") or isinstance(own, np.dtype):
                return _numbers(name, np.asarray(column), own)  # polars has no such objects
            return polars.from_pandas(column)

        return polars.DataFrame({str(j): converted(*it) for j, it in enumerate(chosen.items())})
    chosen = nw.from_native(native, eager_only=True)[:, places.tolist()]
    if library != "pandas":
        return chosen.to_polars()
    if chosen.implementation.is_pyarrow():
        table = chosen.to_native()
        # A column that was once pandas' index would become one again.
        index = (table.schema.pandas_metadata or {}).get("index_columns", ())
        return table.to_pandas(ignore_metadata=any(name in chosen.columns for name in index))
    return chosen.to_pandas()

"""Recognising what the user passed, and making a matrix of it without a needless copy.

`_FORMS` is the table of all that is recognised.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum
from os import PathLike
from typing import Any, NamedTuple

import array_api_compat
import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator
from sklearn import get_config

from .._backends import HOST, backend_of, is_cupy
from .._backends.host import is_readable
from .._matrices import DenseMatrix, LocalMatrix, Matrix, sliced
from .._matrices.files import dense_file_blocks, sparse_file_blocks
from .._matrices.host import check_real, host_matrix
from .._matrices.linear_operator import OperatorMatrix
from .._matrices.netcdf import row_reader, unheeded_attributes
from .._matrices.sparse import SparseMatrix
from .._matrices.statistics import NonFiniteError
from .._matrices.weights import checked_weights
from .frames import frame_values, has_arrow_nulls
from .labels import ColumnLabels
from .notice import mention_missing_kernels
from .parameters import callers_level

LONGEST_SIDE = 2**31 - 1
_BATCHES = "Pass each batch to the partial_fit of TallSkinnySVD or QuicSVD."


class Kind(Enum):
    """The kinds that only some estimators take, with who does."""

    FILE = (
        "RandomizedSVD, MixedPrecisionLowRank, QuicSVD or TallSkinnySVD, or a selector of features"
    )
    DISTRIBUTED = "RandomizedSVD or TallSkinnySVD, or a selector of features"
    OPERATOR = "sklearn_randla.linalg.randomized_svd"


@dataclass(frozen=True)
class Reader:
    """Who reads, and with what besides the data."""

    caller: str
    accepted: frozenset[Kind] = frozenset()
    n_jobs: int | None = None
    weights: Any = None  # in the user's container
    fitted_weight_column: str | None = None  # of a distributed frame; never a feature

    def host_weights(self, rows: int) -> np.ndarray | None:
        weights = self.weights
        if weights is None:
            return None
        if isinstance(weights, str):
            raise TypeError(
                f"sample_weight={weights!r} names a column, which is for Spark and Dask "
                "DataFrames. Pass the weights themselves."
            )
        if is_cupy(weights) or (_is_foreign(weights) and not hasattr(weights, "dask")):
            weights = backend_of(weights).to_host(_detached(weights))
        return checked_weights(weights, rows)

    def weight_columns(self, columns: list[Any]) -> list[str]:
        if isinstance(self.weights, str) and self.weights not in columns:
            raise ValueError(f"sample_weight={self.weights!r} is not among the columns of X.")
        names = [self.weights if isinstance(self.weights, str) else None, self.fitted_weight_column]
        return [name for name in dict.fromkeys(names) if name is not None and name in columns]


@dataclass(frozen=True)
class Input:
    matrix: Matrix  # as stored: neither centred nor scaled
    data: Any  # the array that the matrix reads
    header: (
        Any  # shows scikit-learn the number and the names of the features; a frame in memory itself
    )
    names: list[Any] | None = None
    coordinates: ColumnLabels | None = None  # of a DataArray

    @property
    def labels(self) -> ColumnLabels | None:
        if self.names is None:
            return self.coordinates
        is_pandas = nw.dependencies.is_pandas_dataframe(self.header)
        return ColumnLabels.of_names(self.header.columns if is_pandas else self.names)

    @contextmanager
    def scope(self) -> Iterator[None]:
        """The context to compute in: the right device, and columns named in errors."""
        try:
            with self.matrix.backend.scope():
                yield
        except NonFiniteError as error:
            if self.names is None or not isinstance(error.column, int):
                raise
            raise NonFiniteError(self.names[error.column], error.found) from None


def _check_shape(shape: tuple[int, ...], longest: float = LONGEST_SIDE) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected 2D array, got {len(shape)}D input of shape {shape} instead. Reshape "
            "your data with reshape(-1, 1) if it has a single feature, or with "
            "reshape(1, -1) if it is a single sample."
        )
    for length, what in zip(shape, ("sample", "feature"), strict=True):
        if length == 0:
            raise ValueError(
                f"Found array with 0 {what}(s) (shape={shape}) while a minimum of 1 is required."
            )
    if shape[0] > longest or shape[1] > LONGEST_SIDE:
        raise ValueError(
            f"The input has shape {shape}, and a side may be at most {LONGEST_SIDE} long. "
            "For more rows than that, pass a Dask array or a file."
        )


def _of_class(*names: str) -> Callable[[Any], bool]:
    """Without importing anything: X cannot come from a module that is not loaded."""
    places = [name.rpartition(".")[::2] for name in names]
    return lambda X: any(
        isinstance(X, getattr(sys.modules.get(module), name, ())) for module, name in places
    )


def _is_foreign(X: Any) -> bool:
    return not isinstance(X, np.ndarray | np.generic) and array_api_compat.is_array_api_obj(X)


def _detached(X: Any) -> Any:
    return X.detach() if array_api_compat.is_torch_array(X) else X


def _local(matrix: LocalMatrix, X: Any, reader: Reader) -> Input:
    if reader.weights is not None:
        matrix.weights = reader.host_weights(matrix.shape[0])
    return Input(matrix, X, X)


def _lazy(matrix: Matrix, X: Any, names: list[Any] | None = None) -> Input:
    if names is None:
        return Input(matrix, X, np.empty((1, matrix.shape[1])))
    import pandas

    return Input(matrix, X, pandas.DataFrame(columns=names), names)


def _array(X: Any, reader: Reader) -> Input:
    check_real(X.dtype)
    _check_shape(X.shape)
    return _local(host_matrix(X), X, reader)


def _frame(X: Any, reader: Reader) -> Input:
    values, names = frame_values(X)
    return replace(_array(values, reader), header=X, names=names)


def _record_batch(X: Any, reader: Reader) -> Input:
    import pyarrow

    return _frame(pyarrow.Table.from_batches([X]), reader)


def _array_like(X: Any, reader: Reader) -> Input:
    has_masks = isinstance(X, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in X)
    if isinstance(X, list | tuple) and len(X) and getattr(X[0], "ndim", 0) == 2:
        raise ValueError(f"Expected 2D array, got a sequence of them. {_BATCHES}")
    return _array(np.ma.array(X) if has_masks else np.asanyarray(X), reader)


def _tensor(X: Any, reader: Reader) -> Input:
    """PyTorch's, as NumPy data."""
    if X.device.type != "cpu":
        raise TypeError(
            f"The tensor is on {X.device}. Set scikit-learn's array_api_dispatch=True to compute "
            "there, or pass X.cpu()."
        )
    X = X.detach()
    is_narrow = X.is_floating_point() and X.element_size() < 4  # NumPy lacks most of those
    return _array((X.float() if is_narrow else X).numpy(force=True), reader)


def _on_device(X: Any, reader: Reader) -> Input:
    _check_shape(tuple(X.shape))
    if hasattr(X, "tocsr"):
        check_real(X.dtype)
        X = X if X.format in ("csr", "csc") else X.tocsr()
        backend = backend_of(X.data)
        with backend.scope():
            return _local(SparseMatrix(X, backend), X, reader)
    X = _detached(X)
    backend = backend_of(X)
    if is_cupy(X) and X.dtype.name == "bfloat16":  # which CuPy's array API does not know
        with backend.scope():
            X = X.astype(np.float32)
    if backend.xp.isdtype(X.dtype, "complex floating"):
        raise ValueError(f"Complex data not supported: the input has dtype {X.dtype}.")
    return _local(DenseMatrix(X, backend), X, reader)


def _warn_if_undecoded(X: Any) -> None:
    if names := unheeded_attributes(X):
        warnings.warn(
            f"The netCDF variable is read as SciPy returns it, without its {' and '.join(names)}. "
            f"Open the file with {'' if '_Unsigned' in names else 'maskandscale=True, or with '}"
            "netCDF4 or xarray.",
            UserWarning,
            stacklevel=callers_level(),
        )


def _file(X: Any, reader: Reader) -> Input:
    _check_shape(tuple(X.shape), np.inf)
    _warn_if_undecoded(X)
    blocks = sparse_file_blocks if _is_sparse_file(X) else dense_file_blocks
    return _lazy(blocks(X, reader.host_weights(X.shape[0]), reader.n_jobs), X)


def _memory_map(X: Any, reader: Reader) -> Input:
    """It is an array if it is small, is one that joblib has shared, or has to be read in place."""
    in_place = Kind.FILE not in reader.accepted or "joblib_memmapping_folder" in str(X.filename)
    if X.size <= sliced.BLOCK_ENTRIES or (in_place and is_readable(X)):
        return _array(X, reader)
    _require(Kind.FILE, X, reader)
    return _file(X, reader)


def _data_array_values(X: Any, reader: Reader) -> Input:
    """Asking one that was opened lazily for its data would load it all."""
    if X.chunks is not None or getattr(X.variable, "_in_memory", True):
        return read_input(X.data, reader)
    if X.size <= sliced.BLOCK_ENTRIES:
        return _array(np.asarray(X[:]), reader)
    _require(Kind.FILE, X, reader)
    return _file(X, reader)


def _data_array(X: Any, reader: Reader) -> Input:
    source = _data_array_values(X, reader)
    return replace(source, coordinates=ColumnLabels.of_data_array(X))


def _operator(X: Any, reader: Reader) -> Input:
    check_real(np.dtype(X.dtype))
    _check_shape(X.shape)
    return _lazy(OperatorMatrix(X), X)


def _dask_array(X: Any, reader: Reader) -> Input:
    from .._matrices.dask_blocks import dask_blocks

    check_real(X.dtype)
    _check_shape(X.shape, np.inf)
    if isinstance(reader.weights, str):
        reader.host_weights(0)  # refuses it
    return _lazy(dask_blocks(X, reader.weights), X)


def _dask_frame(X: Any, reader: Reader) -> Input:
    from .dask_frames import feature_sample, frame_blocks

    carried = reader.weight_columns(list(X.columns))
    sample, names = feature_sample(X, carried)
    _check_shape((1, len(names)))
    return _lazy(frame_blocks(X, reader.weights, carried, sample), X, names)


def _spark_frame(X: Any, reader: Reader) -> Input:
    from .._matrices.spark_blocks import spark_blocks

    if not isinstance(reader.weights, str | None):
        raise TypeError("For a Spark DataFrame, sample_weight must be the name of a column.")
    matrix, names = spark_blocks(X, reader.weights, reader.weight_columns(X.columns))
    return _lazy(matrix, X, names)


def _refusal(advice: str) -> Callable[[Any, Reader], Input]:
    def refuse(X: Any, reader: Reader) -> Input:
        raise TypeError(f"{reader.caller} does not take this {_described(X)}. {advice}")

    return refuse


def _described(X: Any) -> str:
    library = type(X).__module__.partition(".")[0]
    return f"{library} {type(X).__name__.lstrip('_')}".removeprefix("builtins ")


def _require(kind: Kind, X: Any, reader: Reader) -> None:
    if kind not in reader.accepted:
        _refusal(f"Use {kind.value}.")(X, reader)


class _Form(NamedTuple):
    matches: Callable[[Any], bool]
    read: Callable[[Any, Reader], Input]
    kind: Kind | None = None


_is_tensor = _of_class("torch.Tensor")
_SPARSE_FILES = ("anndata.abc.CSRDataset", "anndata.abc.CSCDataset")
_FILES = (
    "h5py.Dataset",
    "h5py._hl.dataset.AbstractView",  # from astype() and fields()
    "h5py._hl.dataset.AstypeWrapper",  # the same two in older releases
    "h5py._hl.dataset.FieldsWrapper",
    "zarr.Array",
    "netCDF4.Variable",
    "netCDF4._netCDF4._Variable",  # of an MFDataset
    "h5netcdf.core.BaseVariable",  # of both its interfaces
    "scipy.io.netcdf_variable",
    *_SPARSE_FILES,
)
_is_file, _is_sparse_file = _of_class(*_FILES), _of_class(*_SPARSE_FILES)
# The first that matches is taken.
_FORMS = [
    _Form(is_cupy, _on_device),
    _Form(lambda X: isinstance(X, np.memmap), _memory_map),
    _Form(lambda X: isinstance(X, np.ndarray) or scipy.sparse.issparse(X), _array),
    _Form(_of_class("dask.array.Array"), _dask_array, Kind.DISTRIBUTED),
    _Form(_of_class("dask.dataframe.DataFrame"), _dask_frame, Kind.DISTRIBUTED),
    _Form(_of_class("pyspark.sql.DataFrame"), _spark_frame, Kind.DISTRIBUTED),
    _Form(_is_file, _file, Kind.FILE),
    _Form(lambda X: isinstance(X, LinearOperator), _operator, Kind.OPERATOR),
    _Form(_of_class("xarray.DataArray"), _data_array),
    _Form(_of_class("sparse.SparseArray"), _array),
    _Form(_of_class("xarray.Dataset"), _refusal("Pass one of its variables.")),
    _Form(_of_class("anndata.AnnData"), _refusal("Pass its X, or one of its layers.")),
    _Form(
        _of_class("polars.LazyFrame"), _refusal("Collect it, or pass its batches to partial_fit.")
    ),
    _Form(_of_class("pyarrow.RecordBatch"), _record_batch),
    _Form(nw.dependencies.is_into_dataframe, _frame),
    _Form(
        lambda X: _is_tensor(X) and "strided" not in str(X.layout),
        _refusal("It is sparse: pass a SciPy sparse array."),
    ),
    _Form(lambda X: _is_foreign(X) and get_config()["array_api_dispatch"], _on_device),
    _Form(_is_tensor, _tensor),
    _Form(
        lambda X: isinstance(X, Iterator),
        _refusal(_BATCHES),
    ),
    _Form(lambda X: isinstance(X, str | PathLike), _refusal("Open the file, and pass its array.")),
    _Form(lambda X: isinstance(X, Mapping | None), _refusal("Pass an array or a data frame.")),
    _Form(lambda X: True, _array_like),
]


def _with_gaps_shown(weights: Any) -> Any:
    """NumPy would take a file's fill values and some of Arrow's nulls for weights."""
    if has_arrow_nulls(weights):
        raise ValueError("sample_weight contains NaN or other missing values.")
    if _is_file(weights) and len(weights.shape) == 1:
        _warn_if_undecoded(weights)
        return row_reader(weights)(slice(None))
    return weights


def read_input(X: Any, reader: Reader) -> Input:
    """Check all that can be checked without a pass over the values."""
    form = next(form for form in _FORMS if form.matches(X))
    if form.kind is not None:
        _require(form.kind, X, reader)
    if reader.weights is not None:
        reader = replace(reader, weights=_with_gaps_shown(reader.weights))
    source = form.read(X, reader)
    if source.matrix.backend is HOST:
        mention_missing_kernels(source.matrix.stored_entries)
    return source

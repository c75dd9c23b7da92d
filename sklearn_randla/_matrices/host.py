"""From an array in the host's memory, of any kind and dtype, to a matrix."""

from typing import Any

import numpy as np
import scipy.sparse

from .._backends import HOST, HostArray
from .._backends.host import is_readable
from .._backends.operand import FLOAT64
from .base import LocalMatrix
from .dense import DenseMatrix
from .sparse import SparseMatrix
from .statistics import NonFiniteError
from .weights import checked_weights


def check_real(dtype: np.dtype) -> None:
    """Objects pass, until their values are seen."""
    if dtype.kind == "c" or "complex" in dtype.type.__name__:
        raise ValueError(f"Complex data not supported: the input has dtype {dtype}.")
    if dtype.kind not in "biufOmM" and not dtype.type.__module__.startswith("ml_dtypes"):
        what = "text (strings)" if dtype.kind in "SUT" else "no numbers"
        raise ValueError(f"The input must be numeric, but its dtype {dtype} holds {what}.")


def _objects_as_floats(array: HostArray) -> HostArray:
    kinds = set(map(type, array.flat))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        text = next(value for value in array.flat if isinstance(value, str | bytes))
        raise ValueError(
            f"The input must be numeric, but it holds text (strings) such as {text!r}."
        )
    if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
        raise ValueError("Complex data not supported: the input holds complex numbers.")
    if missing := {kind for kind in kinds if kind.__name__ in ("NAType", "NaTType")}:  # of pandas
        array = np.where(np.frompyfunc(lambda it: type(it) in missing, 1, 1)(array), np.nan, array)
    try:
        return array.astype(FLOAT64)
    except OverflowError:
        raise ValueError("The input holds an integer that is too large for a float.") from None


def readable(array: HostArray) -> HostArray:
    """The array itself if the kernels can read it, else its values as floats."""
    if is_readable(array):
        return array
    check_real(array.dtype)
    if array.dtype.kind == "O":
        return _objects_as_floats(array)
    if array.dtype.kind in "mM":
        return np.where(np.isnat(array), np.nan, array.astype(FLOAT64))
    with np.errstate(over="ignore"):  # reported as infinity by the first pass
        return array.astype(HOST.working_dtype(array))


def without_duplicates(X: Any) -> Any:
    """X itself, unless it is sparse and may repeat an entry: then a copy with the repeats summed
    in their own dtype, as `toarray` and `SparseMatrix` sum them."""
    if not scipy.sparse.issparse(X) or X.ndim != 2 or X.format not in ("csr", "csc", "bsr"):
        return X  # converting any other format sums them
    # A new object, since SciPy remembers the answer even after the indices are changed.
    if type(X)((X.data, X.indices, X.indptr), shape=X.shape).has_canonical_format:
        return X
    summed = X.tocsr() if X.format == "bsr" else X.copy()
    summed.sum_duplicates()
    return summed


def host_matrix(block: Any, weights: Any = None) -> LocalMatrix:
    """A NumPy or sparse array, converted only if the kernels need that."""
    matrix: LocalMatrix
    if hasattr(block, "to_scipy_sparse"):  # pydata/sparse, a chunk type of Dask
        block = block.to_scipy_sparse()
    if scipy.sparse.issparse(block):
        matrix = SparseMatrix(block, HOST)
    elif np.ma.is_masked(block):
        raise NonFiniteError(int(block.mask.any(axis=0).argmax()), "masked values")
    else:
        matrix = DenseMatrix(readable(np.asarray(block)), HOST)
    if weights is not None:
        matrix.weights = checked_weights(weights, matrix.shape[0])
    return matrix

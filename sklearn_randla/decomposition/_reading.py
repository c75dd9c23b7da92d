"""Which calls of a drop-in we take, and the data as we read it."""

from typing import Any

import numpy as np
import scipy.sparse
from sklearn import get_config
from sklearn.utils import check_array

from .._backends.operand import FLOAT32, FLOAT64
from .._compat import parameter_rules
from .._inputs.parameters import are_valid
from .._matrices import LocalMatrix
from .._matrices.host import host_matrix, without_duplicates


def overrides(estimator: Any, drop_in: type, *methods: str) -> bool:
    """Whether a subclass of the drop-in, or the instance, has replaced any of these."""
    added = [kind for kind in type(estimator).__mro__ if kind not in drop_in.__mro__]
    return any(not vars(owner).keys().isdisjoint(methods) for owner in (estimator, *added))


def matrix_of(estimator: Any, X: Any, dtype: Any = "numeric") -> LocalMatrix | None:
    """The data, if the call is an ordinary one. `dtype` is what scikit-learn's fit passes to
    `check_array`."""
    if get_config()["array_api_dispatch"] or estimator.power_iteration_normalizer != "auto":
        return None
    if not are_valid(vars(estimator), parameter_rules(estimator)):
        return None
    if not (type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "fiu" and X.dtype.isnative):
        try:
            X = _checked(X, dtype)
        except (ValueError, TypeError):
            return None
    if (
        min(X.shape) < 2
        or X.dtype.kind not in "biuf"
        or (X.dtype.kind == "f" and X.dtype not in (FLOAT32, FLOAT64))
    ):
        return None
    return host_matrix(X)


def _checked(X: Any, dtype: Any) -> Any:
    """Integers stay as they are, which spares a copy."""
    options = {"accept_sparse": ("csr", "csc"), "ensure_all_finite": False}
    array = check_array(X, **options)
    if array.dtype == FLOAT32 and dtype != "numeric" and not _declares_float32(X):
        return check_array(X, dtype=dtype, **options)  # which may widen it
    return array


def _declares_float32(X: Any) -> bool:
    return set(getattr(X, "dtypes", [getattr(X, "dtype", None)])) == {FLOAT32}


def rows_to_transform(X: Any) -> Any:
    """So that scikit-learn's `transform` reads what the fit has read. It would add up repeated
    sparse entries in another dtype, or in X itself."""
    if scipy.sparse.issparse(X) and X.dtype not in (FLOAT32, FLOAT64):
        return without_duplicates(X)
    return X

"""Which calls of a drop-in we take, and the data as we read it."""

from typing import Any

import numpy as np
import scipy.sparse
from sklearn import get_config
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT32, FLOAT64, epsilon, spans
from .._compat import parameter_rules
from .._inputs.notice import mention_missing_kernels
from .._inputs.parameters import are_valid
from .._matrices.host import host_matrix, without_duplicates
from .._matrices.statistics import NonFiniteError
from .._routines.models import Projection

_FEWEST_ENTRIES_WITHOUT_KERNELS = 1_000_000  # under which our many small steps cost more in Python
# A float32 sum of this many equal terms is 0.1% off, and a short one a hundredth of that.
_LONGEST_FLOAT32_SUM, _SHORT_FLOAT32_SUM = 100_000, 1024


def overrides(estimator: Any, drop_in: type, *methods: str) -> bool:
    """Whether a subclass of the drop-in, or the instance, has replaced any of these."""
    added = [kind for kind in type(estimator).__mro__ if kind not in drop_in.__mro__]
    return any(not vars(owner).keys().isdisjoint(methods) for owner in (estimator, *added))


def is_faster_without_us(X: Any, by_covariance: bool = False) -> bool:
    """Without the kernels, we gain only on large dense data, and not on a covariance that is made
    without centring. What scikit-learn's code would get wrong stays with us in any case."""
    if HOST.has_kernels:
        return False
    is_small = X.size < _FEWEST_ENTRIES_WITHOUT_KERNELS
    return (by_covariance or scipy.sparse.issparse(X) or is_small) and _suits_scikit_learn(X)


def _has_long_sums(X: Any) -> bool:
    return X.dtype == FLOAT32 and X.shape[0] > _LONGEST_FLOAT32_SUM


def variance_lost_to(mean: HostArray, X: Any) -> float:
    """How far the rounding errors in scikit-learn's mean of dense data can move a variance."""
    if mean.dtype != FLOAT32 or (X := _ordinary(X, "numeric")) is None:
        return 0.0
    if scipy.sparse.issparse(X) or not _has_long_sums(X):
        return 0.0
    chunks = (X[start:stop] for start, stop in spans(len(X), _SHORT_FLOAT32_SUM))
    exact = sum((np.ones(len(it), FLOAT32) @ it).astype(FLOAT64) for it in chunks) / len(X)
    return float(np.linalg.norm(exact + mean) * np.linalg.norm(exact - mean))


def _suits_scikit_learn(X: Any) -> bool:
    """It sums in the dtype of the data, does not rescale, and has absolute thresholds."""
    if X.dtype.kind != "f":
        return X.dtype.kind != "b"
    if scipy.sparse.issparse(X) and _has_long_sums(X):
        return False
    values = X.data if scipy.sparse.issparse(X) else X.ravel("K")
    with np.errstate(all="ignore"):
        typical = np.sqrt(np.dot(values, values) / len(values))
    return bool(epsilon(X.dtype) ** 0.5 < typical < 1 / epsilon(X.dtype))


def ordinary_data(estimator: Any, X: Any, dtype: Any = "numeric") -> Any:
    """An array or a sparse matrix, if the call is an ordinary one; else None. `dtype` is what
    scikit-learn's fit passes to `check_array`."""
    if not are_valid(vars(estimator), parameter_rules(estimator)):
        return None
    if (X := _ordinary(X, dtype)) is None or 0 in X.shape:
        return None
    mention_missing_kernels(X.size)
    return X


def data_of(estimator: Any, X: Any, dtype: Any = "numeric") -> Any:
    """The same for `PCA` and `TruncatedSVD`."""
    if estimator.power_iteration_normalizer != "auto":
        return None
    X = ordinary_data(estimator, X, dtype)
    return None if X is None or min(X.shape) < 2 else X


def projected(estimator: Any, X: Any, mean: HostArray | None, dtype: Any = "numeric") -> Any:
    """X along the components, if the call is an ordinary one. Else None, and scikit-learn's code
    is left to read it or to name the fault."""
    components, rows = vars(estimator).get("components_"), _ordinary(X, dtype)
    if rows is None or not is_plain(components, 2) or rows.shape[1] != components.shape[1]:
        return None
    if 0 in (*rows.shape, len(components)):
        return None
    read_as = rows.dtype if dtype == "numeric" or rows.dtype == FLOAT32 else FLOAT64
    stored = host_matrix(rows).with_dtype(np.result_type(read_as, components.dtype))
    try:
        reduced = Projection(mean, components).encode(stored)
    except NonFiniteError:
        return None
    validate_data(estimator, X, reset=False, skip_check_array=True)
    return reduced


def is_plain(attribute: Any, ndim: int) -> bool:
    """Whether a fitted array, which the user may have replaced, is still of our kind."""
    is_array = type(attribute) in (np.ndarray, np.memmap) and attribute.ndim == ndim
    return is_array and attribute.dtype in (FLOAT32, FLOAT64) and attribute.flags.aligned


def _ordinary(X: Any, dtype: Any) -> Any:
    """X as an array or a sparse matrix that the kernels read, or None."""
    if get_config()["array_api_dispatch"]:
        return None
    if not (type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "fiu" and X.dtype.isnative):
        try:
            X = _checked(X, dtype)
        except (ValueError, TypeError):
            return None
    return X if X.dtype.kind in "biu" or X.dtype in (FLOAT32, FLOAT64) else None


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

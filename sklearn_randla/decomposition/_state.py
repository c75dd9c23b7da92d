"""What a drop-in stores: whole after any fit, whoever made it, and in a pickle."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import sklearn
from sklearn.base import BaseEstimator
from sklearn.exceptions import InconsistentVersionWarning

_FITTED_ARRAYS = (
    "components_",
    "explained_variance_",
    "explained_variance_ratio_",
    "feature_names_in_",
    "mean_",
    "singular_values_",
    "var_",
)


@contextmanager
def fitting(estimator: Any) -> Iterator[None]:
    """A fit that fails leaves the old model. One that ends leaves arrays that own their data."""
    state = vars(estimator)
    before = dict(state)
    try:
        yield
    except BaseException:
        state.clear()
        state.update(before)
        raise
    for name in _FITTED_ARRAYS:
        array = state.get(name)
        if isinstance(array, np.ndarray) and not (array.flags.owndata and array.flags.c_contiguous):
            state[name] = np.array(array, order="C")


class VersionedPickle(BaseEstimator):
    """scikit-learn names its version only in the pickles of its own modules. A drop-in's state
    is read by scikit-learn's methods, so it needs the same warning."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sklearn_version": sklearn.__version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        # Our first pickles name no version.
        if (version := state.pop("_sklearn_version", sklearn.__version__)) != sklearn.__version__:
            warnings.warn(
                InconsistentVersionWarning(
                    estimator_name=type(self).__name__,
                    current_sklearn_version=sklearn.__version__,
                    original_sklearn_version=version,
                ),
                stacklevel=2,
            )
        super().__setstate__(state)

from numbers import Real
from typing import Any

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._backends import Backend, HostArray, backend_of
from .._compat import Interval, output_container
from .._drivers.collinearity import redundant_columns
from .._inputs.constraints import constraints_of
from .._inputs.parameters import rules_for
from .._inputs.reading import Input, Kind
from .._routines.models import ColumnInterpolation
from .chosen_columns import chosen_columns, labels_of_chosen, places_of_chosen
from .table_base import InvertibleTransformer


class CollinearityFilter(InvertibleTransformer, SelectorMixin):
    """Drop the columns that the others predict too well.

    It drops the column with the largest variance inflation factor, ``1 / (1 - R²)`` of its
    regression on the others, until none is above `max_vif`. Of columns that tie to rounding,
    exactly dependent ones too, the last goes. Constant columns go first. The units of a column
    never matter. It takes one pass over dense or sparse data, a file, Dask or Spark.

    Parameters
    ----------
    max_vif : float, default=10.0
        The largest factor that may stay, at least 1. ``np.inf`` drops only exact dependence.
    center : bool, default=True
        Give the regressions an intercept. Without one, a constant column is an ordinary one
        unless it is zero.
    include : array-like of int, str or bool, default=None
        Columns that stay whatever their factor: positions, feature names or a mask.

    Attributes
    ----------
    vif_ : array of shape (n_kept,)
        The factors of the kept columns, among themselves. Only an included one can be above
        `max_vif`, or infinite.
    dropped_ : array of shape (n_dropped,)
        The positions of the other columns, in the order in which they went.
    coef_ : array of shape (n_dropped, n_kept)
        The regression of each dropped column on the kept ones, in the original units.
    intercept_ : array of shape (n_dropped,)
        The intercepts of those regressions.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in,)
        Their names, if X had names that are all strings.

    See Also
    --------
    RandomizedPivotedQR : Chooses a given number of columns, by their sizes too.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_randla import CollinearityFilter
    >>> patients = load_diabetes(as_frame=True).data
    >>> selector = CollinearityFilter().fit(patients)
    >>> patients.columns[selector.dropped_].tolist(), round(float(selector.vif_.max()), 1)
    (['s1'], 7.8)
    """

    _parameter_constraints = rules_for("center", "include") | {
        "max_vif": [Interval(Real, 1, np.inf, closed="both")]
    }
    _accepts = frozenset({Kind.FILE, Kind.DISTRIBUTED})

    def __init__(self, max_vif: float = 10.0, *, center: bool = True, include: Any = None) -> None:
        self.max_vif = max_vif
        self.center = center
        self.include = include

    def _read_and_fit(self, X: Any, weights: Any = None) -> tuple[Input, None]:
        source = self._read(X, None)
        stored, backend = source.matrix, source.matrix.backend
        self._remember_columns(source)
        included = constraints_of(
            self.include, None, "features", stored.shape, source.names
        ).included
        with source.scope():
            found = redundant_columns(stored, float(self.max_vif), bool(self.center), included)
            self.vif_, self.coef_, self.intercept_ = (
                backend.asarray(it, backend.widest)
                for it in (found.factors, found.weights, found.intercepts)
            )
            self.dropped_ = backend.indices(found.dropped)
        self._host = {"support": found.kept, **labels_of_chosen(source, found.kept)}
        return source, None

    def _fitted_backend(self) -> Backend:
        return backend_of(self.coef_)

    def _transform(self, source: Input) -> Any:
        return chosen_columns(source, self._host["support"], output_container(self))

    def _model(self) -> ColumnInterpolation:
        backend, kept = self._fitted_backend(), self._host["support"]
        dropped, mean = backend.to_host(self.dropped_), np.zeros(self.n_features_in_)
        weights = np.zeros((len(kept), len(mean)))
        weights[np.arange(len(kept)), kept] = 1
        weights[:, dropped] = backend.to_host(self.coef_).T
        mean[dropped] = backend.to_host(self.intercept_)
        return ColumnInterpolation(mean, backend.asarray(weights, backend.widest), kept)

    def _kept_columns(self) -> HostArray:
        return self._host["support"]

    def _places_of_outputs(self, names: list[Any]) -> list[int] | None:
        return super()._places_of_outputs(names) or places_of_chosen(names, self._host)

    def _get_support_mask(self) -> HostArray:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self._host["support"])

"""The drop-in for scikit-learn's ``TruncatedSVD``."""

from typing import Any, Self

import numpy as np
from sklearn.decomposition import TruncatedSVD as TheirTruncatedSVD
from sklearn.utils import check_array
from sklearn.utils.extmath import row_norms
from sklearn.utils.validation import check_is_fitted

from .._backends import HOST
from .._backends.operand import FLOAT32, FLOAT64, epsilon
from .._compat import TRUNCATED_SVD_FIT_STEPS
from .._docstrings import documented
from .._estimators.truncation import SVD_ATTRIBUTES, first_rank, leading_copy, truncated_rank
from .._matrices.host import host_matrix, without_duplicates
from .._routines.models import Projection
from .._thresholds import VALUE_ROUNDINGS
from ._fit import EXACT, Fit, randomized
from ._reading import data_of, is_faster_without_us, overrides, projected, rows_to_transform
from ._state import VersionedPickle, fitting

_DEFAULT_STEPS = 5  # of n_iter


class TruncatedSVD(VersionedPickle, TheirTruncatedSVD):
    """scikit-learn's :class:`~sklearn.decomposition.TruncatedSVD`, with the same attributes and
    methods.

    Parameters
    ----------
    n_components : int, default=2
        The number of components.
    algorithm : {"randomized", "arpack"}, default="randomized"
        "arpack" gives the exact result, by whichever route is cheapest.
    n_iter : int, default=5
        The steps of a randomized fit. The default takes as many as it needs to be as accurate
        as scikit-learn's five.
    n_oversamples : int, default=10
        Further vectors in the basis of a randomized fit.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        With any but "auto", scikit-learn's own code runs.
    random_state : int, RandomState or None, default=None
        An int gives one result on one machine with one number of threads.
    tol : float, default=0.0
        The accuracy for "arpack". Above zero, scikit-learn's own code runs.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features)
        The right singular vectors.
    singular_values_ : array of shape (n_components,)
        The singular values, descending.
    explained_variance_ : array of shape (n_components,)
        The variance along each component.
    explained_variance_ratio_ : array of shape (n_components,)
        That variance as a share of the total.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in,)
        Their names, if X had names that are all strings.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla.decomposition import TruncatedSVD
    >>> TruncatedSVD(3).fit(load_digits().data).singular_values_.round()
    array([2193.,  567.,  542.])
    """

    _errors: list[float] | None = (
        None  # with 1, 2, ... components; unknown after scikit-learn's fit
    )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if overrides(self, TruncatedSVD, "fit_transform"):
            with fitting(self):
                return super().fit(X, y)  # which a subclass expects to call its fit_transform
        with fitting(self):
            if not self._fit_ourselves(X):
                self._fit_theirs(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit the model to X, and reduce X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : None
            Ignored.

        Returns
        -------
        X_new : array of shape (n_samples, n_components)
            The coordinates of X along the components.
        """
        with fitting(self):
            fit = self._fit_ourselves(X)
            return fit.reduced() if fit else self._fit_theirs(X, y)

    def transform(self, X: Any) -> Any:
        """Reduce X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        X_new : array of shape (n_samples, n_components)
            The coordinates of X along the components.
        """
        reduced = projected(self, X, None) if HOST.has_kernels else None
        return super().transform(rows_to_transform(X)) if reduced is None else reduced

    def _model(self) -> Projection:
        return Projection(None, self.components_)

    @documented
    def truncated(self, n_components: float | None = None, *, tol: float | None = None) -> Self:
        """Return the model of the first components, without the data. This one is unchanged.

        A share refers to the squared norm of X.

        Parameters
        ----------
        $truncated
        """
        check_is_fitted(self)

        def rank_for_tol(tol: float) -> int | None:
            if self._errors is None:
                raise ValueError(
                    "This model was fitted on a device or by an older release, and has no record "
                    "of its errors. Give the number of components."
                )
            return first_rank(np.array(self._errors[: self.components_.shape[0]]) <= tol)

        return leading_copy(
            self, truncated_rank(self, n_components, tol, rank_for_tol), SVD_ATTRIBUTES
        )

    def _fit_theirs(self, X: Any, y: Any) -> Any:
        """With bounds on the errors, by subtraction."""
        X = without_duplicates(X)
        reduced = super().fit_transform(X, y)
        if isinstance(self.components_, np.ndarray):
            values = check_array(X, accept_sparse=("csr", "csc"), dtype=[FLOAT64, FLOAT32])
            with np.errstate(all="ignore"):
                total = row_norms(values, squared=True).sum(dtype=FLOAT64)
                left = 1 - np.cumsum(np.square(self.singular_values_, dtype=FLOAT64)) / total
            margin = VALUE_ROUNDINGS * epsilon(self.components_.dtype)
            if np.isfinite(left).all():
                self._errors = np.sqrt(np.maximum(left, 0) + margin).tolist()
        return reduced

    def _fit_ourselves(self, X: Any) -> Fit | None:
        self.__dict__.pop("_errors", None)
        if overrides(self, TruncatedSVD, *TRUNCATED_SVD_FIT_STEPS):
            return None
        data, is_exact = data_of(self, X), self.algorithm == "arpack"
        if (
            data is None
            or self.n_components > min(data.shape) - is_exact
            or (is_exact and self.tol > 0)
            or is_faster_without_us(data)
        ):
            return None
        n_iter = None if self.n_iter == _DEFAULT_STEPS else int(self.n_iter)
        options = EXACT if is_exact else randomized(n_iter, self.n_oversamples)
        if not (
            fit := Fit.of(host_matrix(data), self.n_components, False, options, self.random_state)
        ):
            return None
        variances = fit.solution.variances
        fit.publish(self, X)
        self._errors = fit.svd.errors.tolist()
        self.explained_variance_ = fit.rounded(variances.deviations**2)
        self.explained_variance_ratio_ = fit.rounded(variances.shares)
        return fit

"""scikit-learn's ``PCA`` and ``TruncatedSVD`` on our solvers: a program changes one import.

Both are subclasses that replace the fit. An unusual call, or one that a fit refuses, goes to
scikit-learn's own code.
"""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import sklearn.decomposition
from scipy.linalg import LinAlgWarning
from sklearn import get_config
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from ._accuracy.likelihood import InverseCovariance, is_ill_conditioned
from ._backends import HOST, HostArray
from ._backends.operand import FLOAT32, FLOAT64
from ._compat import parameter_rules
from ._inputs.parameters import are_valid, callers_level, deferred_rng, explicit, warn_if_inexact
from ._matrices import LocalMatrix
from ._matrices.host import host_matrix
from ._matrices.statistics import NonFiniteError
from ._methods.decomposition import Decomposition
from ._planning.problem import Problem, Request
from ._planning.solutions import SvdSource, projection_at_hand, searched
from ._planning.svd_plan import SvdOptions
from ._progress import listening

__all__ = ["PCA", "TruncatedSVD"]

_DEFAULT_STEPS = 5  # TruncatedSVD's n_iter


def _matrix_of(estimator: Any, X: Any) -> LocalMatrix | None:
    """The data, if the call is an ordinary one."""
    if get_config()["array_api_dispatch"] or estimator.power_iteration_normalizer != "auto":
        return None
    if not are_valid(vars(estimator), parameter_rules(estimator)):
        return None
    if not (type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "fiu" and X.dtype.isnative):
        try:
            X = check_array(X, accept_sparse=("csr", "csc"), ensure_all_finite=False)
        except (ValueError, TypeError):
            return None
    if (
        min(X.shape) < 2
        or X.dtype.kind not in "biuf"
        or (X.dtype.kind == "f" and X.dtype not in (FLOAT32, FLOAT64))
    ):
        return None
    return host_matrix(X)


@dataclass(frozen=True)
class _Fit:
    source: SvdSource
    problem: Problem
    svd: Decomposition

    @classmethod
    def of(
        cls, stored: LocalMatrix, rank: float, center: bool, options: SvdOptions, seed: Any
    ) -> Self | None:
        """None for data that scikit-learn refuses, or gives undefined ratios for."""
        try:
            with listening(None):
                source = searched(
                    stored, Request(rank, None, center, False, deferred_rng(seed)), options
                )
                assert source.problem is not None
                if source.problem.matrix.squared_norm == 0:
                    return None
                svd, goal = source.solve(source.goal)[0], source.goal
        except NonFiniteError:
            return None
        warn_if_inexact(svd)
        if goal.tol is not None:  # by PCA's rule, which has no margin for rounding
            count = np.searchsorted(np.cumsum(svd.gains) / svd.total, rank, side="right") + 1
            goal = goal.at_rank(int(count))
        return cls(source, source.problem, source.leading(svd, goal))

    def publish(self, estimator: Any, X: Any) -> None:
        if type(X) is np.ndarray:  # spares a search for column names
            vars(estimator).pop("feature_names_in_", None)
        else:
            validate_data(estimator, X, skip_check_array=True)
        estimator.n_features_in_ = self.problem.matrix.shape[1]
        estimator.components_ = np.ascontiguousarray(self.svd.vectors.T)
        estimator.singular_values_ = self.rounded(self.svd.values / self.problem.matrix.scale)

    def rounded(self, values: HostArray) -> HostArray:
        return values.astype(self.problem.goal.dtype)

    def reduced(self) -> HostArray:
        reduced = projection_at_hand(self.problem, self.svd)
        if reduced is not None:
            return reduced
        matrix = self.problem.matrix
        unscaled = (
            matrix if matrix.scale == 1 else self.problem.stored.shifted(self.problem.mean, 1.0)
        )
        assert isinstance(unscaled, LocalMatrix)
        return unscaled @ self.svd.vectors


class PCA(sklearn.decomposition.PCA):
    """scikit-learn's :class:`~sklearn.decomposition.PCA`, with the same attributes and methods.

    Where scikit-learn's solver for an input is exact, so is this one. Where it is randomized,
    this one iterates until it is as accurate. It does so without a copy of X. scikit-learn's own
    code handles ``n_components="mle"``, array API dispatch and 16-bit floats.

    Parameters
    ----------
    n_components : int, float, "mle" or None, default=None
        The number of components, or the share of the variance to keep.
    copy : bool, default=True
        False allows scikit-learn's own code to overwrite X.
    whiten : bool, default=False
        Scale the output columns to unit variance.
    svd_solver : {"auto", "full", "covariance_eigh", "arpack", "randomized"}, default="auto"
        Decides, by scikit-learn's rules, whether the result is exact and which input is
        refused. All exact solvers take whichever route is cheapest.
    tol : float, default=0.0
        The accuracy for "arpack". Above zero, scikit-learn's own code runs.
    iterated_power : int or "auto", default="auto"
        The steps of a randomized fit.
    n_oversamples : int, default=10
        Further vectors in the basis of a randomized fit.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        With any but "auto", scikit-learn's own code runs.
    random_state : int, RandomState or None, default=None
        An int gives one result on one machine with one number of threads.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features)
        The directions of largest variance.
    singular_values_ : array of shape (n_components,)
        The singular values, descending.
    explained_variance_ : array of shape (n_components,)
        The variance along each component.
    explained_variance_ratio_ : array of shape (n_components,)
        That variance as a share of the total.
    mean_ : array of shape (n_features,)
        The column means.
    noise_variance_ : float
        The mean variance along the directions that were left out.
    n_components_ : int
        The number of components.
    n_samples_ : int
        The number of rows seen in `fit`.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in,)
        Their names, if X had names that are all strings.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla.decomposition import PCA
    >>> PCA(0.95).fit_transform(load_digits().data).shape
    (1797, 29)
    """

    _constant_columns: tuple[int, ...] = ()  # unknown after scikit-learn's own fit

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
        return self if self._fit_ourselves(X) else super().fit(X, y)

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
        if not (fit := self._fit_ourselves(X)):
            return super().fit_transform(X, y)
        reduced = fit.reduced()
        if self.whiten:
            deviations = self.singular_values_ / (self.n_samples_ - 1) ** 0.5
            least = np.finfo(reduced.dtype).eps
            # Their solvers that have U at hand do not clip small data as `transform` does.
            if (theirs := self._their_solver(fit.problem.local)) and theirs[0] != "covariance_eigh":
                least *= min(deviations[0], 1)
            reduced /= np.maximum(deviations, least)
        return reduced

    def get_precision(self) -> Any:
        """Compute the inverse of the model's covariance.

        Collinear or constant columns can make that singular. Its zero variances then count as
        rounding errors of the columns that they are made of, with a warning.

        Returns
        -------
        precision : array of shape (n_features, n_features)
            The inverse.
        """
        if not (inverse := self._careful_inverse()):
            return super().get_precision()
        return HOST.gram(inverse.root.T, FLOAT64).astype(self.components_.dtype)

    def score_samples(self, X: Any) -> Any:
        """Return the log-likelihood of each sample, with a warning if the covariance is singular.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.

        Returns
        -------
        ll : array of shape (n_samples,)
            The log-likelihoods under the model.
        """
        check_is_fitted(self)
        if not (inverse := self._careful_inverse()):
            return super().score_samples(X)
        centred = validate_data(self, X, dtype=[np.float64, np.float32], reset=False) - self.mean_
        with np.errstate(over="ignore"):
            return inverse.log_densities(centred).astype(centred.dtype)

    def _careful_inverse(self) -> InverseCovariance | None:
        """None where scikit-learn's own has the digits."""
        if type(components := self.components_) is not np.ndarray:
            return None
        variances, noise = np.asarray(self.explained_variance_, float), float(self.noise_variance_)
        gains = np.maximum(variances - noise, 0) * (variances if self.whiten else 1)
        if not is_ill_conditioned(components, gains, noise):
            return None
        inverse = InverseCovariance.of(components, gains, noise, self._constant_columns)
        if inverse.is_singular:
            warnings.warn(
                "The covariance is singular, so rounding decides its inverse and the scores. "
                "Keep fewer components, or drop constant and collinear columns.",
                LinAlgWarning,
                stacklevel=callers_level(),
            )
        return inverse

    def _their_solver(self, stored: LocalMatrix) -> tuple[str, float] | None:
        """What scikit-learn would run, and for which rank; None if it would refuse."""
        (m, n), solver, rank = stored.shape, self.svd_solver, self.n_components
        if stored.is_sparse and solver in ("full", "randomized"):
            return None
        if solver == "auto" and stored.is_sparse:
            solver = "arpack"
        most = min(m, n) - (solver == "arpack")
        rank = most if rank is None else rank
        if isinstance(rank, str) or not 0 < rank <= most or (solver == "arpack" and self.tol > 0):
            return None
        if solver == "auto" and n <= 1000 and m >= 10 * n:
            solver = "covariance_eigh"
        elif solver == "auto":
            solver = "randomized" if max(m, n) > 500 and 1 <= rank < 0.8 * most else "full"
        return None if rank < 1 and solver in ("arpack", "randomized") else (solver, rank)

    def _fit_ourselves(self, X: Any) -> _Fit | None:
        self.__dict__.pop("_constant_columns", None)
        stored = _matrix_of(self, X)
        if stored is None or not (theirs := self._their_solver(stored)):
            return None
        solver, rank = theirs
        options = SvdOptions("exact")
        if solver == "randomized":
            options = SvdOptions("auto", explicit(self.iterated_power), self.n_oversamples)
        if not (fit := _Fit.of(stored, rank, True, options, self.random_state)):
            return None
        (m, n), svd, scale = stored.shape, fit.svd, fit.problem.matrix.scale
        fit.publish(self, X)
        self.n_samples_, self.n_components_ = m, svd.rank
        self.mean_ = fit.rounded(fit.problem.statistics.mean)
        if not (squares := fit.problem.statistics.squares).all():
            self._constant_columns = tuple(np.flatnonzero(squares == 0).tolist())
        self.explained_variance_ = fit.rounded((svd.values / scale) ** 2 / (m - 1))
        self.explained_variance_ratio_ = fit.rounded(svd.gains / svd.total)
        self.noise_variance_ = 0.0
        if svd.rank < min(m, n):
            others = (n if solver == "covariance_eigh" else min(m, n)) - svd.rank
            self.noise_variance_ = stored.dtype.type(
                svd.residual.squared_norm / scale / scale / (m - 1) / others
            )
        return fit


class TruncatedSVD(sklearn.decomposition.TruncatedSVD):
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
        if type(self).fit_transform is not TruncatedSVD.fit_transform:
            return super().fit(X, y)  # which a subclass expects to call its fit_transform
        if not self._fit_ourselves(X):
            super().fit_transform(X, y)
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
        fit = self._fit_ourselves(X)
        return fit.reduced() if fit else super().fit_transform(X, y)

    def _fit_ourselves(self, X: Any) -> _Fit | None:
        stored, is_exact = _matrix_of(self, X), self.algorithm == "arpack"
        if (
            stored is None
            or self.n_components > min(stored.shape) - is_exact
            or (is_exact and self.tol > 0)
        ):
            return None
        n_iter = None if self.n_iter == _DEFAULT_STEPS else int(self.n_iter)
        options = (
            SvdOptions("exact") if is_exact else SvdOptions("auto", n_iter, self.n_oversamples)
        )
        if not (fit := _Fit.of(stored, self.n_components, False, options, self.random_state)):
            return None
        variances = fit.source.variances(fit.svd, HOST)
        fit.publish(self, X)
        self.explained_variance_ = fit.rounded(variances.deviations**2)
        self.explained_variance_ratio_ = fit.rounded(variances.shares)
        return fit

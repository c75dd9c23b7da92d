"""The drop-in for scikit-learn's ``PCA``."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.linalg import LinAlgWarning
from scipy.sparse import issparse
from sklearn.decomposition import PCA as TheirPCA
from sklearn.utils.validation import check_is_fitted, validate_data

from .._accuracy.likelihood import InverseCovariance, is_ill_conditioned
from .._backends import HOST, HostArray, backend_of
from .._backends.operand import FLOAT32, FLOAT64, epsilon
from .._compat import PCA_FIT_STEPS
from .._docstrings import documented
from .._estimators.truncation import SVD_ATTRIBUTES, first_rank, leading_copy, truncated_rank
from .._inputs.parameters import callers_level, explicit
from .._matrices.host import host_matrix, without_duplicates
from .._results.goal import squares_left
from .._routines.models import Projection, Whitening, whitened
from .._thresholds import VALUE_ROUNDINGS
from ._fit import EXACT, Fit, randomized
from ._reading import (
    data_of,
    is_faster_without_us,
    is_plain,
    overrides,
    projected,
    rows_to_transform,
    variance_lost_to,
)
from ._state import VersionedPickle, fitting

_HARMLESS_SHARE = 1e-3  # of a variance, which leaves its singular value three digits


def _their_count(X: Any, share: float, solver: str, fewest: int, most: int) -> int:
    """Programs take a share from scikit-learn's cumulative ratios. Its own rounding errors then
    decide the count, and only its own fit repeats them."""
    try:
        with np.errstate(all="ignore"):
            count = TheirPCA(share, svd_solver=solver).fit(without_duplicates(X)).n_components_
    except ValueError:  # its squares overflow
        return most
    return min(max(int(count), fewest), most)


class PCA(VersionedPickle, TheirPCA):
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
        Scale the output columns to unit variance. Directions that are only rounding errors stay
        at zero.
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

    # These are unknown after scikit-learn's own fit.
    _host: dict[str, HostArray] = {}  # the unrounded mean of float32 data
    _constant_columns: tuple[int, ...] | HostArray = ()  # a tuple in older pickles
    _whitening: dict[str, Any] | None = None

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
        with fitting(self):
            self._fit_either(X, partial(super().fit, y=y))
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
            fit = self._fit_either(X, partial(super().fit_transform, y=y))
            if not isinstance(fit, Fit):
                return fit
            reduced, whitening = fit.reduced(), self._whitening
            return self._whitened(reduced, whitening["spreads"]) if whitening else reduced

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
        reduced = None
        mean: Any = vars(self).get("mean_")
        is_ours = not overrides(self, PCA, "_transform") and (self._whitening or not self.whiten)
        is_ours = is_ours and is_plain(mean, 1) and len(mean) == np.shape(self.components_)[-1]
        if is_ours and (HOST.has_kernels or not self._are_clear(self.explained_variance_)):
            reduced = projected(self, X, self._unrounded_mean(), [np.float64, np.float32])
        if reduced is None:
            return super().transform(rows_to_transform(X))
        return self._whitened(reduced, self._spreads()) if self.whiten else reduced

    def _model(self) -> Projection:
        """What `transform` computes, whoever made the fit."""
        backend = backend_of(self.components_)
        mean, spreads = backend.to_host(self.mean_), None
        if self.whiten and self._whitening:
            spreads = self._divisors(self._spreads())
        elif self.whiten:  # scikit-learn divides by no less than epsilon
            variances = backend.to_host(self.explained_variance_)
            spreads = np.maximum(np.sqrt(variances), epsilon(variances.dtype))
        mean = self._unrounded_mean() if self._host else mean.astype(FLOAT64)
        return Projection(mean, self.components_, spreads)

    def _unrounded_mean(self) -> HostArray:
        """With the digits that float32 dropped, wherever `mean_` is still the fitted one."""
        exact, public = self._host.get("mean"), self.mean_
        if exact is None or exact.shape != public.shape:
            return public.astype(FLOAT64)
        return np.where(public == exact.astype(FLOAT32), exact, public)

    def _spreads(self) -> HostArray:
        assert self._whitening
        return Whitening(**self._whitening).spreads_for(self.components_, self.explained_variance_)

    def _transform(self, X: Any, xp: Any, x_is_centered: bool = False) -> Any:
        if not (self.whiten and self._whitening):
            return super()._transform(X, xp, x_is_centered)
        reduced = X @ self.components_.T
        if not x_is_centered:
            reduced -= xp.reshape(self.mean_, (1, -1)) @ self.components_.T
        return self._whitened(reduced, self._spreads())

    def _whitened(self, reduced: Any, spreads: HostArray) -> Any:
        return whitened(reduced, self._divisors(spreads))

    def _divisors(self, spreads: HostArray) -> HostArray:
        if self._fit_svd_solver == "covariance_eigh":
            # With this solver, scikit-learn's fit_transform divides by no less than epsilon.
            least = epsilon(backend_of(self.components_).working_dtype(self.components_))
            spreads = np.maximum(spreads, least) * (spreads > 0)
        return spreads

    @documented
    def truncated(self, n_components: float | None = None, *, tol: float | None = None) -> Self:
        """Return the model of the first components, without the data. This one is unchanged.

        Parameters
        ----------
        $truncated
        """
        check_is_fitted(self)
        variances, ratios = (
            backend_of(it).to_host(it)
            for it in (self.explained_variance_, self.explained_variance_ratio_)
        )
        (m, n), count = (self.n_samples_, self.n_features_in_), len(variances)
        directions = n if self._fit_svd_solver == "covariance_eigh" else min(m, n)
        beyond = float(self.noise_variance_) * (directions - count)
        left = squares_left(variances.astype(float), beyond)
        is_complete = np.arange(count) + 1 == min(m, n)

        def rank_for_tol(tol: float) -> int | None:
            return first_rank(left <= tol**2 * (left[0] + variances[0]))

        def rank_for_share(share: float) -> int | None:
            return first_rank((np.cumsum(ratios) > share) | is_complete)

        rank = truncated_rank(self, n_components, tol, rank_for_tol, rank_for_share)
        other = leading_copy(self, rank, SVD_ATTRIBUTES)
        if rank < count:
            other.noise_variance_ = variances.dtype.type(left[rank - 1] / (directions - rank))
        return other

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
        if overrides(self, PCA, "get_precision") or not (inverse := self._careful_inverse()):
            return super().score_samples(X)
        centred = validate_data(self, X, dtype=[np.float64, np.float32], reset=False) - self.mean_
        with np.errstate(over="ignore"):
            return inverse.log_densities(centred).astype(centred.dtype)

    def _careful_inverse(self) -> InverseCovariance | None:
        """None where scikit-learn's own has the digits, or inverts a subclass's covariance."""
        if not isinstance(self.components_, np.ndarray):
            return None
        components, noise = np.asarray(self.components_), float(self.noise_variance_)
        if noise == 0 and overrides(self, PCA, "get_covariance"):
            return None
        variances = np.asarray(self.explained_variance_, float)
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

    def _their_solver(self, X: Any) -> tuple[str, float] | None:
        """What scikit-learn would run, and for which rank; None if it would refuse."""
        (m, n), solver, rank = X.shape, self.svd_solver, self.n_components
        if issparse(X) and solver in ("full", "randomized"):
            return None
        if solver == "auto" and issparse(X):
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

    def _forget_our_fit(self) -> None:
        for name in ("_constant_columns", "_host", "_whitening"):
            self.__dict__.pop(name, None)

    def _fit(self, X: Any) -> Any:
        """scikit-learn's own fit, which a subclass may also call."""
        self._forget_our_fit()
        return super()._fit(X)

    def _are_clear(self, variances: Any, by_squares: bool = True) -> bool:
        """Whether these are too large, beside the first variance and the mean, for rounding errors
        to have made them."""
        fitted, mean = np.asarray(self.explained_variance_), np.asarray(self.mean_, FLOAT64)
        share = (VALUE_ROUNDINGS * epsilon(fitted.dtype)) ** (1 if by_squares else 2)
        with np.errstate(over="ignore"):
            level = share * float(fitted.max(initial=0) + mean @ mean)
        return bool(np.asarray(variances).min(initial=np.inf) > level)

    def _kept_its_digits(self, X: Any) -> bool:
        """Whether scikit-learn's fit to X has, in what it keeps and in what it leaves out."""
        least = self.explained_variance_.min(initial=np.inf)
        if others := min(self.n_samples_, self.n_features_in_) - self.n_components_:
            least = min(least, others * self.noise_variance_)
        is_clear = self._are_clear(least, by_squares=self._fit_svd_solver != "full")
        return bool(is_clear and _HARMLESS_SHARE * least >= variance_lost_to(self.mean_, X))

    def _fit_either(self, X: Any, fit_theirs: Callable[[Any], Any]) -> Any:
        """Our fit, or what theirs returns. If theirs ran for its speed, it must keep its digits."""
        if fit := self._fit_ourselves(X, only_if_faster=True):
            return fit
        result = fit_theirs(without_duplicates(X))
        if HOST.has_kernels or not (self.copy and isinstance(self.components_, np.ndarray)):
            return result
        return result if self._kept_its_digits(X) else self._fit_ourselves(X) or result

    def _fit_ourselves(self, X: Any, only_if_faster: bool = False) -> Fit | None:
        self._forget_our_fit()
        if overrides(self, PCA, *PCA_FIT_STEPS):
            return None
        data = data_of(self, X, [np.float64, np.float32])
        if data is None or not (theirs := self._their_solver(data)):
            return None
        solver, rank = theirs
        if only_if_faster and self.copy and is_faster_without_us(data, solver == "covariance_eigh"):
            return None
        stored, options = host_matrix(data), EXACT
        if solver == "randomized":
            options = randomized(explicit(self.iterated_power), self.n_oversamples)
        break_tie = partial(_their_count, X, rank, solver)
        if fit := Fit.of(stored, rank, True, options, self.random_state, break_tie):
            fit.publish(self, X)
            self._publish(fit, solver)
        return fit

    def _publish(self, fit: Fit, solver: str) -> None:
        problem, svd = fit.problem, fit.svd
        m, n, scale = problem.matrix.shape[0], fit.width, problem.matrix.scale
        mean = fit.widened(problem.statistics.mean)
        self._fit_svd_solver, self.n_samples_, self.n_components_ = solver, m, svd.rank
        self.mean_ = fit.rounded(mean)
        if problem.goal.dtype == FLOAT32:
            self._host = {"mean": mean}
        if not (varies := fit.widened(problem.statistics.squares != 0)).all():
            self._constant_columns = np.flatnonzero(~varies).copy()
        self.explained_variance_ = fit.rounded((svd.values / scale) ** 2 / (m - 1))
        self.explained_variance_ratio_ = fit.rounded(svd.gains / svd.total)
        self.noise_variance_ = 0.0
        if svd.rank < min(m, n):
            others = (n if solver == "covariance_eigh" else min(m, n)) - svd.rank
            self.noise_variance_ = problem.goal.dtype.type(
                svd.residual.squared_norm / scale / scale / (m - 1) / others
            )
        if self.whiten:
            spreads = fit.centred_spreads()
            self._whitening = vars(
                Whitening.of(spreads, self.components_, self.explained_variance_)
            )

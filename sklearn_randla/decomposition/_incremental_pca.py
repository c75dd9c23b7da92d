"""The drop-in for scikit-learn's ``IncrementalPCA``."""

import zlib
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.decomposition import IncrementalPCA as TheirIncrementalPCA
from sklearn.utils.validation import check_is_fitted, validate_data

from .._backends import HOST
from .._backends.operand import FLOAT64, epsilon
from .._docstrings import documented
from .._estimators.deferred import DeferredResults
from .._estimators.truncation import SVD_ATTRIBUTES, first_rank, leading_copy, truncated_rank
from .._matrices.statistics import NonFiniteError
from .._results.goal import squares_left
from .._routines.models import Projection, Whitening, whitened
from ._reading import is_plain, ordinary_data, overrides, projected, rows_to_transform
from ._state import VersionedPickle, fitting
from ._stream import Stream

_FLOATS = [np.float64, np.float32]
# What solving the stream sets, and of those, what scikit-learn's `partial_fit` goes on from.
_CARRIED = ("components_", "singular_values_", "mean_", "var_")
_RESULTS = (
    *_CARRIED,
    "explained_variance_",
    "explained_variance_ratio_",
    "noise_variance_",
    "_host",
)
_ROWS_PER_FEATURE = 5  # scikit-learn's default batch


class IncrementalPCA(DeferredResults, VersionedPickle, TheirIncrementalPCA):
    """scikit-learn's :class:`~sklearn.decomposition.IncrementalPCA`, with the same attributes and
    methods.

    With up to 1024 columns, the result is the exact PCA of all rows seen, whatever the batches.
    With more, it carries twice as many directions from batch to batch as scikit-learn's does.
    `partial_fit` leaves the decomposition until an attribute is read.

    The model keeps a summary of the rows for this: a square matrix with a side of the number of
    columns, or those directions. :meth:`drop_summary` drops it.

    Parameters
    ----------
    n_components : int or None, default=None
        The number of components. None takes the shorter side of the first batch.
    whiten : bool, default=False
        Scale the output columns to unit variance. Directions that are only rounding errors stay
        at zero.
    copy : bool, default=True
        False allows scikit-learn's own code to overwrite X.
    batch_size : int or None, default=None
        The rows that `fit` takes at a time, at least, if there are over 1024 columns. None is five
        times the number of columns.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The directions of largest variance.
    singular_values_ : ndarray of shape (n_components,)
        The singular values, descending.
    explained_variance_ : ndarray of shape (n_components,)
        The variance along each component.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        That variance as a share of the total.
    mean_ : ndarray of shape (n_features,)
        The column means.
    var_ : ndarray of shape (n_features,)
        The column variances.
    noise_variance_ : float
        The mean variance along the directions that were left out, as in ``PCA``.
    n_components_ : int
        The number of components.
    n_samples_seen_ : int
        The number of rows seen since the last `fit`, with those of that fit.
    batch_size_ : int
        The batch size of `fit`.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in,)
        Their names, if X had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla.decomposition import IncrementalPCA
    >>> pca = IncrementalPCA(2)
    >>> for batch in np.array_split(load_digits().data, 100):
    ...     pca = pca.partial_fit(batch)
    >>> pca.explained_variance_ratio_.round(3)
    array([0.149, 0.136])
    """

    _results = frozenset(_RESULTS)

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
            self._forget_results()
            self.__dict__.pop("_stream", None)
            if overrides(self, IncrementalPCA, "partial_fit") or not self._fit_ourselves(X):
                super().fit(X, y)
                self._catch_up()
        return self

    def _fit_ourselves(self, X: Any) -> bool:
        data = ordinary_data(self, X, _FLOATS)
        if data is None or (self.n_components or 0) > min(data.shape):
            return False
        (m, n), dtype = data.shape, HOST.working_dtype(data)
        batch_size = self.batch_size or _ROWS_PER_FEATURE * n
        rank = int(self.n_components or min(batch_size, m, n))
        try:
            stream = Stream(rank, dtype).with_table(
                data.tocsr() if issparse(data) else data, batch_size
            )
        except NonFiniteError:
            return False
        validate_data(self, X, skip_check_array=True)
        self.batch_size_ = batch_size
        is_one_batch = m <= batch_size or m < batch_size + (self.n_components or 0)
        self._keep(stream, m, dtype if is_one_batch else FLOAT64)
        self._catch_up()
        return True

    def partial_fit(self, X: Any, y: Any = None, check_input: bool = True) -> Self:
        """Update the model with more rows.

        If `components_`, `singular_values_`, `mean_`, `var_` or `n_samples_seen_` have been
        changed since the last call, it goes on from those, as scikit-learn's does.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The next rows.
        y : None
            Ignored.
        check_input : bool, default=True
            False spares the check of the feature names.

        Returns
        -------
        self : object
            The updated estimator.
        """
        with fitting(self):
            if not self._absorb(X, check_input):
                self.drop_summary()
                self.__dict__.pop("_host", None)
                super().partial_fit(X, y, check_input)
        return self

    def _absorb(self, X: Any, check_input: bool) -> bool:
        """False for a call that is left to scikit-learn's code, which names any fault."""
        rows, seen = ordinary_data(self, X, _FLOATS), vars(self).get("n_samples_seen_", 0)
        if rows is None or issparse(rows):
            return False
        dtype = HOST.working_dtype(rows)
        stream = self._resumed() if seen else Stream(self.n_components or min(rows.shape), dtype)
        if seen and rows.shape[1] != vars(self).get("n_features_in_", rows.shape[1]):
            return False
        if self.n_components not in (None, stream.rank) or not (
            seen or stream.rank <= min(rows.shape)
        ):
            return False
        if check_input and (
            not seen or type(X) is not np.ndarray or "feature_names_in_" in vars(self)
        ):
            validate_data(self, X, skip_check_array=True, reset=not seen)
        try:
            stream = stream.with_batch(rows)
        except NonFiniteError:
            return False
        self._keep(stream, seen + len(rows), FLOAT64 if seen else dtype)
        return True

    def _keep(self, stream: Stream, count: int, dtype: np.dtype) -> None:
        """`dtype` is that of the results: scikit-learn's are float64 from the second batch on."""
        self._forget_results()
        self.n_components_, self.n_samples_seen_ = stream.rank, count
        self._stream: dict[str, Any] = {
            "rows": stream.to_state(),
            "count": count,
            "dtype": dtype,
            "checksum": None,
        }

    def _forget_results(self) -> None:
        for name in _RESULTS:
            self.__dict__.pop(name, None)

    def _checksum(self) -> list[int]:
        return [
            zlib.crc32(np.asarray(getattr(self, name), "<f8", order="C").data) for name in _CARRIED
        ]

    def _resumed(self) -> Stream:
        state = vars(self)
        if "_stream" in state and state["_stream"]["count"] == self.n_samples_seen_:
            is_unread = state["_stream"]["checksum"] is None and state.keys().isdisjoint(_CARRIED)
            if is_unread or self._checksum() == state["_stream"]["checksum"]:
                return Stream.from_state(state["_stream"]["rows"])
        return Stream.of_model(self)

    def _catch_up(self) -> None:
        kept = vars(self).get("_stream")
        if kept and kept["checksum"] is None:
            # On a copy, so that other threads see all results or none.
            twin, stream = object.__new__(type(self)), Stream.from_state(kept["rows"]).merged()
            twin._publish(stream, kept["dtype"])
            solved = kept | {"rows": stream.to_state(), "checksum": twin._checksum()}
            self.__dict__.update(vars(twin) | vars(self) | {"_stream": solved})

    def _publish(self, stream: Stream, dtype: np.dtype) -> None:
        solution = stream.solution()
        svd, columns = solution.svd, solution.columns
        statistics, rank = columns.statistics, svd.rank
        m, n = statistics.count, len(statistics.mean)
        values, divisor = svd.values / columns.scale, max(m - 1, 1)
        self.components_, self.singular_values_ = (
            HOST.dense(svd.vectors.T, dtype),
            values.astype(dtype),
        )
        self.mean_, self.var_ = statistics.mean, statistics.squares / m * statistics.unit**2
        self.explained_variance_ = values**2 / divisor
        self.explained_variance_ratio_ = svd.gains / (svd.total or 1)
        left = svd.residual.squared_norm / columns.scale / columns.scale / divisor
        self.noise_variance_ = left / (min(m, n) - rank) if rank < min(m, n) else 0.0
        spreads = solution.variances.spreads
        self._host = vars(Whitening.of(spreads, self.components_, self.explained_variance_))

    def drop_summary(self) -> Self:
        """Forget the summary of the rows, so that a pickle is about as large as the public
        attributes. `partial_fit` then goes on from those, as scikit-learn's does.

        Returns
        -------
        self : object
            The estimator.
        """
        self._catch_up()
        self.__dict__.pop("_stream", None)
        return self

    def _model(self) -> Projection:
        components, spreads = self.components_, None
        if self.whiten and "_host" in vars(self):
            spreads = Whitening(**self._host).spreads_for(components, self.explained_variance_)
        elif self.whiten:  # scikit-learn divides by no less than epsilon
            spreads = np.maximum(np.sqrt(self.explained_variance_), epsilon(FLOAT64))
        return Projection(np.asarray(self.mean_, FLOAT64), components, spreads)

    def transform(self, X: Any) -> Any:
        """Reduce X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        X_new : ndarray of shape (n_samples, n_components)
            The coordinates of X along the components.
        """
        self._catch_up()
        mean: Any = vars(self).get("mean_")
        is_ours = is_plain(mean, 1) and len(mean) == np.shape(self.components_)[-1]
        if is_ours and not overrides(self, IncrementalPCA, "_transform"):
            model = self._model()
            if (reduced := projected(self, X, model.mean, _FLOATS)) is not None:
                return whitened(reduced, model.spreads)
        return super().transform(rows_to_transform(X))

    @documented
    def truncated(self, n_components: float | None = None, *, tol: float | None = None) -> Self:
        """Return the model of the first components, without the data. This one is unchanged.

        Parameters
        ----------
        $truncated
        """
        check_is_fitted(self)
        variances, count = self.explained_variance_, len(self.explained_variance_)
        directions = min(self.n_samples_seen_, self.components_.shape[1])
        left = squares_left(variances, float(self.noise_variance_) * (directions - count))

        def rank_for_tol(tol: float) -> int | None:
            return first_rank(left <= tol**2 * (left[0] + variances[0]))

        rank = truncated_rank(self, n_components, tol, rank_for_tol)
        other = leading_copy(self, rank, SVD_ATTRIBUTES)
        if rank < count:
            other.noise_variance_ = left[rank - 1] / (directions - rank)
        if "_stream" in vars(other) and self._checksum() == self._stream["checksum"]:
            rows = self._stream["rows"] | {"rank": rank}
            other._stream = self._stream | {"rows": rows, "checksum": other._checksum()}
        return other

import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import OneToOneFeatureMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import MissingIndicator, SimpleImputer
from sklearn.utils import Tags

from .._backends import HOST, Backend, HostArray, backend_of
from .._backends.operand import FLOAT64
from .._compat import Interval, StrOptions, parameter_rules
from .._drivers.imputation import Imputation, impute
from .._drivers.problem import Request
from .._inputs.parameters import COUNT, callers_level, explicit, make_rng, rules_for
from .._inputs.reading import Input
from .._matrices.incomplete import IncompleteTable
from .._routines.filling import Filling
from .table_base import TableTransformer


class LowRankImputer(TableTransformer):
    """Fill missing values from a low-rank model of the table.

    It fits a regularised PCA to the observed entries, and fills each row with the values that the
    model expects given the rest of that row. Observed entries come back unchanged. NaN, None,
    ``pd.NA``, nulls and masked entries are missing; the zeros of a sparse matrix are observed.
    It computes on the CPU: an array on another device is copied, and the results are sent back.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The rank. "auto" takes the one up to 128 that best predicts held-out entries, and zero,
        which fills in the means, if none does better than those.
    scale : bool, default=True
        Divide each column by its standard deviation, so that the units do not matter.
    missing_values : float, default=np.nan
        A further value that marks a missing entry.
    max_iter : int, default=100
        The most rounds of filling and fitting at the final rank.
    tol : float, default=1e-3
        Stop when a round changes the filled entries by less than this, as a root mean square in
        standard deviations: each column's own, or without `scale` the largest.
    add_indicator : bool, default=False
        Append a column of zeros and ones for each feature that had missing values in `fit`.
    keep_empty_features : bool, default=False
        Fill a column that had no observed value in `fit` with zeros, instead of dropping it.
    random_state : int, RandomState, Generator or None, default=None
        Decides which entries are held out, and the start.

    Attributes
    ----------
    n_components_ : int
        The rank.
    components_ : array of shape (n_components, n_features)
        The principal directions, in the scaled units.
    mean_ : array of shape (n_features,)
        The mean of each column's observed values; zero if it has none.
    scale_ : array of shape (n_features,)
        Their standard deviation; one for a constant column, and without `scale`.
    imputation_error_ : float
        The error on held-out entries in the scaled units, relative to that of filling in the means.
        Outlying rows count for less.
    n_iter_ : int
        The rounds at the final rank.
    indicator_ : MissingIndicator or None
        With `add_indicator`, its `features_` are the columns that get an indicator.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in,)
        Their names, if X had names that are all strings.

    References
    ----------
    J. Josse and F. Husson, "Handling missing values in exploratory multivariate data analysis
    methods", 2012.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn_randla import LowRankImputer
    >>> X = load_breast_cancer().data
    >>> X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
    >>> imputer = LowRankImputer(random_state=0).fit(X)
    >>> bool(np.isnan(imputer.transform(X)).any()), imputer.imputation_error_ < 0.5
    (False, True)
    """

    _parameter_constraints = rules_for("scale", "random_state") | {
        "n_components": [COUNT, StrOptions({"auto"})],
        "missing_values": parameter_rules(SimpleImputer)["missing_values"],
        "max_iter": [COUNT],
        "tol": [Interval(Real, 0, None, closed="left")],
        "add_indicator": ["boolean"],
        "keep_empty_features": ["boolean"],
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        scale: bool = True,
        missing_values: Any = np.nan,
        max_iter: int = 100,
        tol: float = 1e-3,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.scale = scale
        self.missing_values = missing_values
        self.max_iter = max_iter
        self.tol = tol
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.random_state = random_state

    def _read(self, X: Any, weights: Any) -> Input:
        if isinstance(X, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in X):
            X = np.ma.array(X)
        if np.ma.is_masked(X) and X.dtype.kind in "biufO":
            X = np.where(X.mask, HOST.working_dtype(X).type(np.nan), X.data)
        return super()._read(X, weights)

    @property
    def _marker(self) -> float:
        marker = self.missing_values
        if isinstance(marker, str):
            raise ValueError(f"missing_values={marker!r} must be a number, since the data is.")
        if not isinstance(marker, Real):
            return np.nan
        return int(marker) if isinstance(marker, Integral) else float(marker)

    def _table(self, source: Input) -> IncompleteTable:
        stored: Any = source.matrix
        if stored.is_sparse and self._marker == 0:
            raise ValueError("missing_values=0 would fill a sparse matrix. Pass a dense array.")
        array = stored.by_rows if stored.is_sparse else stored.operand.array
        if stored.backend is not HOST:
            array = array.get() if stored.is_sparse else stored.backend.to_host(array)
        return IncompleteTable(array, stored.dtype, self._marker)

    def _read_and_fit(self, X: Any, weights: Any = None) -> tuple[Input, None]:
        source, rank = self._read(X, None), explicit(self.n_components)
        self._remember_columns(source)
        rng = make_rng(self.random_state)
        with source.scope():
            table = self._table(source)
            Request(rank, None, True, self.scale, rng).goal(table.shape, table.dtype)  # checks rank
            found = impute(table, rank, bool(self.scale), int(self.max_iter), self.tol, rng)
            self._publish(found, table, source.matrix.backend)
        if found.last_change > self.tol and found.n_iter == self.max_iter:
            warnings.warn(
                f"After max_iter={self.max_iter} rounds, the filled entries still change by "
                f"{found.last_change:.2g}, which is above tol={self.tol}. Raise either.",
                ConvergenceWarning,
                stacklevel=callers_level(),
            )
        return source, None

    def _publish(self, found: Imputation, table: IncompleteTable, backend: Backend) -> None:
        pca, columns, (m, n) = found.pca, found.columns, table.shape
        vectors = pca.principal_directions()
        peaks = vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)]
        scale = found.scale if self.scale else np.ones(n)
        self.components_, self.mean_, self.scale_ = (
            backend.asarray(np.array(it, table.dtype, order="C"), table.dtype)
            for it in (vectors * np.sign(peaks)[:, None], columns.mean, scale)
        )
        self.n_components_, self.n_iter_ = len(vectors), found.n_iter
        self.imputation_error_, self.indicator_ = found.held_out_error, None
        if self.add_indicator:
            holes = np.where(columns.counts < m, table.marker, float(table.marker == 0))[None]
            indicator = MissingIndicator(missing_values=table.marker, error_on_new=False)
            self.indicator_ = indicator.fit(holes)
        lengths, varies = np.sqrt(pca.variances * pca.shrinkage), columns.deviations > 0
        loadings = pca.vectors * lengths * varies[:, None]
        scale, offset = found.scale / pca.weights, pca.mean * pca.weights
        self._host = {
            "filling": vars(Filling(columns.mean, scale, offset, loadings, pca.noise, pca.trust)),
            "support": np.flatnonzero((columns.counts > 0) | bool(self.keep_empty_features)),
        }

    def _fitted_backend(self) -> Backend:
        return backend_of(self.mean_)

    def _model(self) -> Filling:
        return Filling(**self._host["filling"])

    @property
    def _indicated(self) -> HostArray:
        return np.empty(0, np.int64) if self.indicator_ is None else self.indicator_.features_

    def _transform(self, source: Input) -> Any:
        table, support = self._table(source), self._host["support"]
        if len(empty := np.setdiff1d(np.arange(table.shape[1]), support)):
            names = vars(self).get("feature_names_in_")
            warnings.warn(
                "Skipping features without any observed values: "
                f"{empty if names is None else names[empty]}. keep_empty_features keeps them.",
                stacklevel=callers_level(),
            )
        blocks = (self._filled(table, *at) for at in table.row_ranges)
        if table.is_sparse:
            return _sparse_like(source, blocks)
        result = np.empty((table.shape[0], len(support) + len(self._indicated)), table.dtype)
        for (start, stop), block in zip(table.row_ranges, blocks, strict=True):
            result[start:stop] = block
        return source.matrix.backend.asarray(result, table.dtype)

    def _filled(self, table: IncompleteTable, start: int, stop: int) -> HostArray:
        values, observed = table.block(start, stop)
        filled = np.where(observed, values, self._model().expected(values, observed))
        limit = np.finfo(table.dtype).max
        parts = filled[:, self._host["support"]].clip(-limit, limit), ~observed[:, self._indicated]
        return np.concatenate(parts, axis=1, dtype=FLOAT64).astype(table.dtype, copy=False)

    def get_feature_names_out(self, input_features: Any = None) -> HostArray:
        """Name the output columns, as ``SimpleImputer`` does.

        Parameters
        ----------
        input_features : array-like of str or None, default=None
            The names of the input features, which must match those seen in `fit`.

        Returns
        -------
        feature_names_out : ndarray of str objects
            The names of the kept columns, and then those of the indicators.
        """
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        indicators = [f"missingindicator_{name}" for name in names[self._indicated]]
        return np.array([*names[self._host["support"]], *indicators], object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _sparse_like(source: Input, blocks: Iterable[HostArray]) -> Any:
    """The blocks stacked in the input's own family of sparse matrices, and on its device."""
    stored: Any = source.matrix
    is_array = isinstance(source.data, scipy.sparse.sparray)
    kind = scipy.sparse.csr_array if is_array else scipy.sparse.csr_matrix
    result = scipy.sparse.vstack(list(map(kind, blocks)), "csr")
    if stored.backend is not HOST:
        result = type(stored.by_rows)(result)
    return result.asformat("csc") if source.data.format == "csc" else result

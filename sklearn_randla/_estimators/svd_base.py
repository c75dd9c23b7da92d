"""What the four SVD transformers share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._backends import Array, Backend, HostArray, backend_of
from .._docstrings import documented
from .._drivers.problem import Request
from .._drivers.svd import Solution, SvdOptions, svd
from .._inputs.parameters import rules_for, warn_if_inexact
from .._inputs.reading import Input, Kind
from .._matrices import Matrix
from .._routines.models import Projection, Whitening, whitened
from .base import LowRankTransformer
from .truncation import SVD_ATTRIBUTES, leading_copy


def whole_if_it_is(count: float) -> float:
    return int(count) if count == int(count) else float(count)


class SvdTransformer(LowRankTransformer):
    _parameter_constraints = LowRankTransformer._parameter_constraints | rules_for("whiten")
    _accepts = frozenset({Kind.FILE})

    whiten: bool

    @documented
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model to X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : None
            Ignored.
        $sample_weight

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._run_fit(lambda X: self._read_and_fit(X, sample_weight), X, y)

    @documented
    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit the model to X, and reduce X. This can cost less than the two steps.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : None
            Ignored.
        $sample_weight

        Returns
        -------
        Z : array of shape (n_samples, n_components)
            The reduced data, which the weights do not multiply; lazy for Dask and Spark.
        """
        return self._fit_transform(X, y, sample_weight)

    @documented
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the relative error of rebuilding X, so that higher is better.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Test data.
        y : None
            Ignored.
        $sample_weight

        Returns
        -------
        score : float
            ``-norm(X - inverse_transform(transform(X))) / norm(X - mean_)``, with the columns
            divided by `scale_`.
        """
        return self._score(X, sample_weight)

    @property
    @abstractmethod
    def _options(self) -> SvdOptions: ...

    def _placed(self, stored: Matrix) -> Matrix:
        """The matrix on the device that computes."""
        return stored

    def _fit(self, source: Input, request: Request) -> Callable[[], Array | None]:
        stored = self._placed(source.matrix)
        with stored.backend.scope():
            solution = svd(stored, request, self._options)
            self._publish_svd(source.matrix.backend, solution)

        def shortcut() -> Array | None:
            reduced = solution.reduced()
            return None if reduced is None else whitened(reduced, self._spreads())

        return shortcut

    def _publish_svd(self, backend: Backend, solution: Solution) -> None:
        svd, variances, columns = solution.svd, solution.variances, solution.columns
        dtype = solution.goal.dtype
        vectors, working = svd.vectors, backend_of(svd.vectors)
        if working != backend:  # the data was streamed through another device
            vectors = working.to_host(vectors)
        warn_if_inexact(svd)
        self._publish(backend, solution.goal, svd, vectors.T, columns)
        with np.errstate(over="ignore"):  # the square of a large float may not be one
            self.singular_values_ = backend.asarray(svd.values / columns.scale, dtype)
            self.explained_variance_ = backend.asarray(variances.deviations**2, dtype)
        self.explained_variance_ratio_ = backend.asarray(variances.shares, dtype)
        self.n_samples_seen_: float | None = whole_if_it_is(columns.statistics.count)
        self._keep_whitening(variances.spreads)
        self._host["summary"] = solution.summary and solution.summary.to_state(packed=True)

    def _leading(self, rank: int) -> Self:
        return leading_copy(self, rank, (*SVD_ATTRIBUTES, "error_curve_"))

    def _keep_whitening(self, spreads: HostArray) -> None:
        whitening = Whitening.of(spreads, self.components_, self.explained_variance_)
        self._host["whitening"] = vars(whitening)

    def _spreads(self) -> HostArray | None:
        if not self.whiten:
            return None
        whitening = Whitening(**self._host["whitening"])
        return whitening.spreads_for(self.components_, self.explained_variance_)

    def _model(self) -> Projection:
        return Projection(self._mean(), self.components_, self._spreads(), factors=self._factors())

    def _migrate(self, version: int) -> None:
        super()._migrate(version)
        if version < 2 and "_host" in vars(self):  # only a summary has kept the count
            summary = self._host["summary"]
            self.n_samples_seen_ = summary and int(summary["statistics"]["count"])
        if "spreads" in vars(self).get("_host", ()):  # up to format 3
            self._host = dict(self._host)
            spreads = self._host.pop("spreads")
            if np.shape(self.explained_variance_) == spreads.shape:
                self._keep_whitening(spreads)
            else:  # the user had cut them
                self._host["whitening"] = vars(Whitening(spreads, spreads**2, None))

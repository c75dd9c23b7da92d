"""What all six transformers share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.utils.validation import check_is_fitted

from .._accuracy.published import relative_error
from .._accuracy.rounding import ColumnSizes
from .._backends import HOST, Array, Backend, HostArray, backend_of
from .._backends.operand import epsilon
from .._docstrings import documented
from .._drivers.problem import Request
from .._inputs.parameters import (
    deferred_rng,
    rules_for,
    warn_if_missed,
    warn_of_error,
)
from .._inputs.reading import Input
from .._results.goal import TRUSTED_SHARE, Approximation, Goal, Residual
from .table_base import InvertibleTransformer, mapped
from .truncation import first_rank, truncated_rank


class LowRankTransformer(ClassNamePrefixFeaturesOutMixin, InvertibleTransformer):
    _parameter_constraints = rules_for("n_components", "tol", "center", "scale", "random_state")
    _defaults_to_numerical_rank = False

    n_components: float | None
    tol: float | None
    center: bool
    scale: bool
    random_state: Any

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the relative error of rebuilding X, so that higher is better.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Test data.
        y : None
            Ignored.

        Returns
        -------
        score : float
            ``-norm(X - inverse_transform(transform(X))) / norm(X - mean_)``, with the columns
            divided by `scale_`.
        """
        return self._score(X, None)

    def _score(self, X: Any, weights: Any) -> float:
        source = self._read_for("score", X, weights)
        with source.scope():
            return 0.0 - relative_error(source.matrix, self._model())

    @documented
    def truncated(self, n_components: float | None = None, *, tol: float | None = None) -> Self:
        """Return the model of the first components, without the data. This one is unchanged.

        Parameters
        ----------
        $truncated
        """
        check_is_fitted(self)
        rank = truncated_rank(self, n_components, tol, self._rank_for_tol)
        other = self._leading(rank)
        other.tol = None
        errors = backend_of(self.error_curve_).to_host(self.error_curve_)
        if rank < self.components_.shape[0]:
            other.relative_error_ = float(errors[rank - 1])
        if tol is not None and other.relative_error_ > tol:
            warn_of_error(tol, other.relative_error_, rank, "allow more components")
        return other

    def _rank_for_tol(self, tol: float) -> int | None:
        """The fewest components that are sure to meet the tolerance."""
        backend = backend_of(self.error_curve_)
        dtype, errors = backend.working_dtype(self.error_curve_), backend.to_host(self.error_curve_)
        # Older pickles have no margin on record, and get that of an error that can be trusted.
        margin = self._host.get("margin", TRUSTED_SHARE * self.relative_error_**2)
        goal = Goal(len(errors), dtype, tol)
        are_met = [
            goal.is_met(Residual((float(error) * (1 + epsilon(dtype))) ** 2, margin), 1.0)
            for error in errors
        ]
        are_met[-1] = goal.is_met(Residual(self.relative_error_**2, margin), 1.0)
        return first_rank(np.array(are_met))

    @abstractmethod
    def _leading(self, rank: int) -> Self:
        """A copy whose fitted attributes have that many components."""

    @abstractmethod
    def _fit(self, source: Input, request: Request) -> Callable[[], Array | None] | None:
        """May return a way to the training data's transform that is cheaper than making it."""

    def _fitted_backend(self) -> Backend:
        return backend_of(self.components_)

    def _transform(self, source: Input) -> Any:
        return mapped(source.matrix, self._model().encode, self.components_.shape[0])

    def _unrounded(self, name: str, neutral: float) -> HostArray | None:
        """`mean_` or `scale_`, with the digits that its dtype dropped wherever it is still the
        fitted one. None if it changes nothing."""
        exact, public = self._host[name], getattr(self, f"{name}_")
        public = (
            backend_of(public).to_host(public) if hasattr(public, "device") else np.asarray(public)
        )
        if exact is None:
            is_neutral = (public == neutral).all()
            return (
                None if is_neutral else np.broadcast_to(public, self.n_features_in_).astype(float)
            )
        fitted = exact.astype(backend_of(self.components_).working_dtype(self.components_))
        return np.where(public == fitted, exact, public)

    def _mean(self) -> HostArray | None:
        return self._unrounded("mean", 0)

    def _factors(self) -> HostArray | None:
        scales = self._unrounded("scale", 1)
        return None if scales is None else 1 / scales

    def _request(self) -> Request:
        return Request(
            self.n_components,
            self.tol,
            self.center,
            self.scale,
            deferred_rng(self.random_state),
            self._defaults_to_numerical_rank,
            is_for_model=True,
            whiten=vars(self).get("whiten", False),
        )

    def _read_and_fit(
        self, X: Any, weights: Any = None
    ) -> tuple[Input, Callable[[], Array | None] | None]:
        self._weight_column = weights if isinstance(weights, str) else None
        source, request = self._read(X, weights), self._request()
        self._remember_columns(source)
        request.check_early(source.matrix)
        with source.scope():
            return source, self._fit(source, request)

    def _publish(
        self,
        backend: Backend,
        goal: Goal,
        result: Approximation,
        components: Array,
        columns: ColumnSizes,
    ) -> None:
        warn_if_missed(goal, result.residual, result.total, result.rank)
        dtype, errors, mean, factors = (
            goal.dtype,
            result.errors,
            columns.mean,
            columns.statistics.factors,
        )
        self.components_ = _contiguous_copy(backend, components, dtype)
        self.n_components_, n_features = self.components_.shape
        self.mean_ = backend.asarray(np.zeros(n_features) if mean is None else mean.copy(), dtype)
        self.scale_ = backend.asarray(
            np.ones(n_features) if factors is None else 1 / factors, dtype
        )
        self.error_curve_ = backend.asarray(errors.copy(), dtype)
        self.relative_error_ = float(errors[-1])
        self.solver_: str | None = result.solver
        self._host = {
            "mean": mean,
            "scale": None if factors is None else 1 / factors,
            "margin": result.residual.margin / (result.total or 1),  # of the squared errors
        }

    def _migrate(self, version: int) -> None:
        if version < 3:
            self.scale = False
            if "_host" in vars(self):
                self._host["scale"], self._weight_column = None, None
                self.scale_ = backend_of(self.components_).xp.ones_like(self.components_[0, :])
        if version < 4 and "_host" in vars(self):
            self._column_labels, self.solver_ = None, vars(self).get("solver_")

    @property
    def _n_features_out(self) -> int:
        return self.components_.shape[0]  # which the user may have cut


def _contiguous_copy(backend: Backend, array: Array, dtype: np.dtype) -> Array:
    copy = backend.dense(array, dtype)
    if backend is HOST:
        return copy
    # On a device, the copy of a transposed array is transposed too.
    xp = backend.xp
    return xp.asarray(xp.reshape(xp.reshape(copy, (-1,)), copy.shape), copy=True)

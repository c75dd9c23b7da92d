"""What the two selectors share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._backends import Array, HostArray, backend_of
from .._matrices import LocalMatrix
from .._methods.orthonormal import orthonormalize
from .._methods.skeleton import Selection, independent_pivots, least_squares_weights
from .base import COUNT, COUNT_OR_ZERO, LowRankTransformer, checked, mapped
from .compat import StrOptions
from .inputs import Input
from .problem import Problem, Request, warn_if_missed


class Selector(LowRankTransformer, SelectorMixin):
    _parameter_constraints = {
        **LowRankTransformer._parameter_constraints,
        "axis": [StrOptions({"features", "samples"})],
        "block_size": [COUNT, StrOptions({"auto"})],
        "n_oversamples": [COUNT_OR_ZERO],
    }

    axis: str

    @abstractmethod
    def _select_rows(self, rows: LocalMatrix, problem: Problem) -> Selection: ...

    def _select(self, problem: Problem) -> Selection:
        matrix = problem.local
        found = self._select_rows(matrix.T if self.axis == "features" else matrix, problem)
        warn_if_missed(problem.goal, found.tail, found.total, found.rank, matrix.dtype)
        return found

    def _fit(self, source: Input, request: Request) -> None:
        problem = self._problem(source.matrix, request)
        matrix, found = problem.local, self._select(problem)
        backend, dtype = matrix.backend, matrix.dtype
        if self.axis == "features":
            components = backend.take_rows(found.weights().T, np.argsort(found.indices), dtype)
            self._publish(backend, dtype, components, problem.mean, found.errors)
            self._host["support"], self._basis = np.sort(found.indices), None
        else:
            unscaled = source.matrix.shifted(problem.mean, 1.0)
            assert isinstance(unscaled, LocalMatrix)
            self._publish(backend, dtype, unscaled.take(found.indices), problem.mean, found.errors)
            basis, upper = orthonormalize(backend, matrix.take(found.indices).T)
            self._basis = backend.dense(basis, dtype)
            self._host.update(support=None, lower=upper.T.copy(), scale=matrix.scale)
        self.indices_ = backend.indices(found.indices)

    def _selects_features(self) -> bool:
        return (
            self._host["support"] is not None if hasattr(self, "_host") else self.axis == "features"
        )

    def _transform(self, source: Input) -> Any:
        host, stored = self._host, source.matrix
        assert isinstance(stored, LocalMatrix)
        if self._selects_features():
            stored.statistics()  # NaN is an error also in a column that is dropped
            if stored.is_sparse:
                data = source.data if source.data.format in ("csr", "csc") else source.data.tocsr()
                return data[:, stored.backend.indices(host["support"])].astype(stored.dtype)
            return stored.T.take(host["support"]).T

        def weights(block: LocalMatrix) -> Array:
            coordinates = checked(block, block.shifted(host["mean"], host["scale"]) @ self._basis)
            return least_squares_weights(block.backend, coordinates, host["lower"], self._live())

        return mapped(stored, weights, self.n_components_)

    def _live(self) -> HostArray:
        return independent_pivots(
            self._host["lower"], backend_of(self._basis).working_dtype(self._basis)
        )

    def _decoder(self) -> tuple[HostArray | None, Array]:
        mean, support = self._host["mean"], self._host["support"]
        return None if mean is None or support is None else mean[support], self.components_

    def _approximation(self) -> Callable[[LocalMatrix], tuple[Array, Array]]:
        if self._selects_features():
            return lambda block: (block.T.take(self._host["support"]).T, self.components_.T)
        backend = backend_of(self._basis)
        basis = self._basis * backend.asarray(self._live(), backend.working_dtype(self._basis))
        return lambda block: (block @ basis, basis)

    def _get_support_mask(self) -> HostArray:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self._host["support"])

    @available_if(_selects_features)
    def get_support(self, indices: bool = False) -> HostArray:
        """Tell which features were chosen. Only with ``axis="features"``.

        Parameters
        ----------
        indices : bool, default=False
            Whether to return their positions, ascending, instead of a mask.

        Returns
        -------
        support : ndarray
            A boolean mask of shape (n_features_in,), or the positions.
        """
        return SelectorMixin.get_support(self, indices)

    def get_feature_names_out(self, input_features: Any = None) -> HostArray:
        """Name the output columns; chosen features keep their own names.

        Parameters
        ----------
        input_features : array-like of str or None, default=None
            The names of the input features, which must match those seen in `fit`.

        Returns
        -------
        feature_names_out : ndarray of str objects
            One name for each output column.
        """
        mixin = SelectorMixin if self._selects_features() else ClassNamePrefixFeaturesOutMixin
        return mixin.get_feature_names_out(self, input_features)

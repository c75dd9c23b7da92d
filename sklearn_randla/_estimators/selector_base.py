"""What the two selectors share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._backends import HostArray, backend_of
from .._compat import output_container
from .._drivers.problem import Request
from .._drivers.selection import SelectionOptions, pose, select
from .._inputs.constraints import constraints_of
from .._inputs.parameters import rules_for
from .._inputs.reading import Input, Kind
from .._routines.models import (
    ColumnInterpolation,
    Model,
    RowInterpolation,
    independent_pivots,
    weights_of_fewer,
)
from .base import LowRankTransformer
from .chosen_columns import chosen_columns, labels_of_chosen, places_of_chosen
from .truncation import leading_copy


class Selector(LowRankTransformer, SelectorMixin):
    _parameter_constraints = LowRankTransformer._parameter_constraints | rules_for(
        "axis", "include", "exclude", "block_size", "n_oversamples"
    )

    axis: str
    include: Any
    exclude: Any

    @property
    def _accepts(self) -> frozenset[Kind]:  # type: ignore[override]
        return frozenset({Kind.FILE, Kind.DISTRIBUTED} if self._selects_features() else ())

    def _read_and_fit(self, X: Any, weights: Any = None) -> tuple[Input, Any]:
        self.__dict__.pop("_host", None)  # it is `axis` that decides what a new fit takes
        return super()._read_and_fit(X, weights)

    @property
    @abstractmethod
    def _options(self) -> SelectionOptions: ...

    def _fit(self, source: Input, request: Request) -> None:
        stored, backend = source.matrix, source.matrix.backend
        constraints = constraints_of(
            self.include, self.exclude, self.axis, stored.shape, source.names
        )
        options = replace(self._options, constraints=constraints, axis=self.axis)
        problem = pose(stored, request, options)
        selection, model = select(problem, options)
        self._publish(backend, problem.goal, selection, model.components, problem.columns)
        self.indices_ = backend.indices(selection.indices.copy())  # not a view of all pivots
        if isinstance(model, RowInterpolation):
            self._basis = model.basis
            self._host.update(support=None, lower=model.lower, row_scale=model.scale)
        else:
            support, self._basis = np.sort(selection.indices), None
            self._host.update(support=support, **labels_of_chosen(source, support))
            self._host["lower"] = selection.live_lower(problem.goal.dtype)
        self._host["included"] = len(constraints.included)

    def _rank_for_tol(self, tol: float) -> int | None:
        rank = super()._rank_for_tol(tol)
        return rank and max(rank, self._host["included"])

    def _leading(self, rank: int) -> Self:
        if rank < (count := self._host["included"]):
            raise ValueError(
                f"include holds {count} {self.axis}, which is more than n_components={rank}."
            )
        if "lower" not in self._host:
            raise ValueError(
                "This selector was fitted by a release that kept too little to solve for the "
                "weights of fewer columns. Fit it again."
            )
        other = leading_copy(self, rank, ("components_", "indices_", "error_curve_"))
        host, backend = other._host, backend_of(self.components_)
        lower, dtype = host["lower"], backend.working_dtype(self.components_)
        host["lower"] = lower[:rank, :rank].copy()
        if not self._selects_features():
            other._basis = backend.dense(self._basis[:, :rank], dtype)
            return other
        order = np.searchsorted(host["support"], backend.to_host(self.indices_))
        places = np.sort(order[:rank])
        other.components_ = backend.matmul(
            backend.asarray(weights_of_fewer(lower, order, rank), dtype), self.components_
        )
        host["support"], host["labels"] = (
            host["support"][places],
            [host["labels"][j] for j in places],
        )
        return other

    def _migrate(self, version: int) -> None:
        if version < 3:
            self.include = self.exclude = None
        if version < 3 and "_host" in vars(self):
            if (support := self._host["support"]) is None:
                self._host["row_scale"] = self._host["scale"]
            else:
                names = vars(self).get("feature_names_in_")
                labels = list(map(str, support if names is None else names[support]))
                self._host.update(labels=labels, had_labels=names is not None)
        if version < 4 and "_host" in vars(self):
            given = np.asarray([] if self.include is None else list(self.include))
            self._host["included"] = int(given.sum()) if given.dtype == bool else len(given)
        if version < 4 and "lower" in vars(self).get("_host", ()):
            lower, dtype = self._host["lower"], backend_of(self._basis).working_dtype(self._basis)
            is_noise = ~independent_pivots(lower, dtype)
            self._host["lower"] = lower - np.diag(lower.diagonal() * is_noise)
        super()._migrate(version)

    def _kept_columns(self) -> HostArray | None:
        return self._host["support"]

    def _places_of_outputs(self, names: list[Any]) -> list[int] | None:
        places = super()._places_of_outputs(names)
        if places or not self._selects_features():
            return places
        return places_of_chosen(names, self._host)

    def _model(self) -> Model:
        host = self._host
        if self._selects_features():
            return ColumnInterpolation(
                self._mean(), self.components_, host["support"], factors=self._factors()
            )
        return RowInterpolation(
            self._mean(),
            self.components_,
            self._basis,
            host["lower"],
            host["row_scale"],
            factors=self._factors(),
        )

    def _selects_features(self) -> bool:
        return (
            self._host["support"] is not None if hasattr(self, "_host") else self.axis == "features"
        )

    def _transform(self, source: Input) -> Any:
        if not self._selects_features():
            return super()._transform(source)
        return chosen_columns(source, self._host["support"], output_container(self))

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

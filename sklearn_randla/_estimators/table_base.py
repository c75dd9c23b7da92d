"""Reading a table, and holding later ones to its columns and its device."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._backends import Array, Backend, HostArray
from .._compat import output_container
from .._inputs.labels import ColumnLabels
from .._inputs.reading import Input, Kind, Reader, read_input
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .._matrices.sliced import SliceEngine
from .._routines.models import Model
from .estimator import Estimator


class TableTransformer(TransformerMixin, Estimator, metaclass=ABCMeta):
    """Besides its public attributes, a fitted transformer has `_host`: a dict of numbers
    and NumPy arrays that stay in float64 on the host, such as the unrounded mean. And it has
    `_column_labels`: those of the training data that are not in `feature_names_in_`."""

    _accepts: frozenset[Kind] = frozenset()
    _host: dict[str, Any]

    @abstractmethod
    def _read_and_fit(
        self, X: Any, weights: Any = None
    ) -> tuple[Input, Callable[[], Array | None] | None]:
        """May also return a way to the training data's transform that is cheaper than making it."""

    @abstractmethod
    def _transform(self, source: Input) -> Any: ...

    @abstractmethod
    def _fitted_backend(self) -> Backend: ...

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to X.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._run_fit(self._read_and_fit, X, y)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit the model to X, and reduce X. This can cost less than the two steps.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training data. It is never changed.
        y : None
            Ignored.

        Returns
        -------
        Z : array of shape (n_samples, n_components)
            The reduced data; lazy for Dask and Spark.
        """
        return self._fit_transform(X, y, None)

    def _fit_transform(self, X: Any, y: Any, weights: Any) -> Any:
        outcomes = []
        self._run_fit(lambda X: outcomes.append(self._read_and_fit(X, weights)), X, y)
        source, shortcut = outcomes[0]
        with source.scope():
            reduced = shortcut() if shortcut else None
        return self._transformed(source) if reduced is None else reduced

    def transform(self, X: Any) -> Any:
        """Reduce X to `n_components_` columns.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Data on the device that the model was fitted on.

        Returns
        -------
        Z : array of shape (n_samples, n_components)
            The reduced data; lazy for Dask and Spark.
        """
        return self._transformed(self._read_for("transform", X))

    def _transformed(self, source: Input) -> Any:
        engine = getattr(source.matrix, "engine", None)
        if engine and not isinstance(engine, SliceEngine) and output_container(self) != "default":
            raise TypeError(
                f"set_output(transform={output_container(self)!r}) would gather a "
                'distributed result in memory. Use transform="default".'
            )
        with source.scope():
            return self._transform(source)

    def _read(self, X: Any, weights: Any) -> Input:
        n_jobs, fitted = vars(self).get("n_jobs"), vars(self).get("_weight_column")
        return read_input(X, Reader(type(self).__name__, self._accepts, n_jobs, weights, fitted))

    def _read_for(self, method: str, X: Any, weights: Any = None) -> Input:
        check_is_fitted(self)
        source = self._read(X, weights)
        if method != "inverse_transform":
            self._check_columns(source)
        self._check_device(method, self._fitted_backend(), source)
        return source

    def _remember_columns(self, source: Input) -> None:
        validate_data(self, source.header, skip_check_array=True)
        labels = None if "feature_names_in_" in vars(self) else source.labels
        self._column_labels = labels and labels.to_state()

    def _fitted_labels(self) -> ColumnLabels | None:
        if "feature_names_in_" in vars(self):
            return ColumnLabels.of_names(self.feature_names_in_)
        return ColumnLabels(**self._column_labels) if self._column_labels else None

    def _check_columns(self, source: Input) -> None:
        # scikit-learn compares a frame's names with `feature_names_in_`, and nothing else.
        is_left_to_us = self._column_labels or source.coordinates
        given = source.labels if is_left_to_us else None
        fitted = self._fitted_labels() if given else None
        if fitted and given:  # first, since a transposed X also has the wrong width
            fitted.check_dimensions(given)
        validate_data(self, source.header, skip_check_array=True, reset=False)
        if fitted and given:
            fitted.check_values(given)

    def _check_device(self, method: str, fitted: Backend, source: Input) -> None:
        if fitted != (given := source.matrix.backend):
            raise ValueError(
                f"Inputs passed to {type(self).__name__}.{method}() must use the same "
                f"namespace and the same device as those passed to fit(): {fitted}, not {given}."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class InvertibleTransformer(TableTransformer):
    @abstractmethod
    def _model(self) -> Model:
        """Made from the public attributes, which the user may have replaced."""

    def inverse_transform(self, X: Any) -> Any:
        """Rebuild all the original columns from reduced data.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_components)
            Reduced data. A frame with the names of the output columns may have them in any order.

        Returns
        -------
        X_original : array of shape (n_samples, n_features_in)
            The approximation of the original data.
        """
        source = self._read_for("inverse_transform", X)
        model = self._model()
        count, width = model.components.shape
        if source.matrix.shape[1] != count:
            raise ValueError(
                f"X has {source.matrix.shape[1]} columns, but {type(self).__name__} "
                f"has {count} components."
            )
        order = self._order_of_outputs(source)

        def decode(block: LocalMatrix) -> Array:
            return model.decode(
                DenseMatrix(block.T.take(np.array(order)).T, block.backend) if order else block
            )

        with source.scope():
            return mapped(source.matrix, decode, width)

    def _order_of_outputs(self, source: Input) -> list[int] | None:
        if (given := source.labels) is None:
            return None
        if fitted := self._fitted_labels():
            fitted.check_is_not_transposed(given)
        names = source.names or given.text
        places = self._places_of_outputs(names) if names else None
        if fitted and not places and (kept := self._kept_columns()) is not None:
            fitted.at(kept).check_reduced(given)
        return places

    def _kept_columns(self) -> HostArray | None:
        """The positions of the output columns in X, if that is where they come from."""
        return None

    def _places_of_outputs(self, names: list[Any]) -> list[int] | None:
        """Of our output columns among a frame's; None if its names do not say."""
        return places_among(names, self.get_feature_names_out())


def places_among(names: list[Any], wanted: Any) -> list[int] | None:
    """None unless they are the same distinct names."""
    places = {str(name): place for place, name in enumerate(names)}
    if len(places) < len(names) or places.keys() != set(map(str, wanted)):
        return None
    return [places[str(name)] for name in wanted]


def mapped(matrix: Matrix, function: Callable[[LocalMatrix], Array], width: int) -> Any:
    """The function of every block, stacked in the input's own kind of container."""
    return matrix.blockwise(
        lambda block, key: DenseMatrix(function(block), block.backend), width=width
    ).collect()

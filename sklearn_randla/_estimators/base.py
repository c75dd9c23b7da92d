"""What all six transformers share."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._accuracy.published import relative_error
from .._accuracy.rounding import ColumnSizes
from .._backends import HOST, Array, Backend, HostArray, backend_of
from .._backends.operand import epsilon
from .._compat import CallbackSupportMixin, output_container, run_with_callbacks
from .._docstrings import documented
from .._drivers.problem import Request
from .._inputs.labels import ColumnLabels
from .._inputs.parameters import (
    check_parameters,
    deferred_rng,
    rules_for,
    warn_if_missed,
    warn_of_error,
)
from .._inputs.reading import Input, Kind, Reader, read_input
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .._matrices.sliced import SliceEngine
from .._results.goal import TRUSTED_SHARE, Approximation, Goal, Residual
from .._routines.models import Model
from .truncation import first_rank, truncated_rank

# Raise this when the fitted state changes, and migrate older ones in `_migrate`.
FORMAT_VERSION = 4


class Estimator(CallbackSupportMixin, BaseEstimator):
    """Fits that leave no trace when they fail, and pickles that know their format."""

    _parameter_constraints: dict[str, Any]

    def _run_fit(self, fit: Callable[[Any], object], X: Any, y: Any) -> Self:
        check_parameters(vars(self), self._parameter_constraints, type(self).__name__)
        before = dict(self.__dict__)
        try:
            run_with_callbacks(self, fit, X, y)
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format_version")) > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade sklearn_randla."
            )
        super().__setstate__(state)
        self._migrate(version)

    def _migrate(self, version: int) -> None:
        """Bring a state of that format up to date."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.array_api_support = True
        return tags


class LowRankTransformer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator, metaclass=ABCMeta
):
    """Besides its public attributes, a fitted transformer has `_host`: a dict of numbers
    and NumPy arrays that stay in float64 on the host, such as the unrounded mean. And it has
    `_column_labels`: those of the training data that are not in `feature_names_in_`."""

    _parameter_constraints = rules_for("n_components", "tol", "center", "scale", "random_state")
    _accepts: frozenset[Kind] = frozenset()
    _defaults_to_numerical_rank = False

    n_components: float | None
    tol: float | None
    center: bool
    scale: bool
    random_state: Any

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
        count, width = self.components_.shape
        if source.matrix.shape[1] != count:
            raise ValueError(
                f"X has {source.matrix.shape[1]} columns, but {type(self).__name__} "
                f"has {count} components."
            )
        model, order = self._model(), self._order_of_outputs(source)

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

    @abstractmethod
    def _model(self) -> Model:
        """Made from the public attributes, which the user may have replaced."""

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

    def _read(self, X: Any, weights: Any) -> Input:
        n_jobs, fitted = vars(self).get("n_jobs"), vars(self).get("_weight_column")
        return read_input(X, Reader(type(self).__name__, self._accepts, n_jobs, weights, fitted))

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

    def _read_for(self, method: str, X: Any, weights: Any = None) -> Input:
        check_is_fitted(self)
        source = self._read(X, weights)
        if method != "inverse_transform":
            self._check_columns(source)
        self._check_device(method, backend_of(self.components_), source)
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
        self._host: dict[str, Any] = {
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _contiguous_copy(backend: Backend, array: Array, dtype: np.dtype) -> Array:
    copy = backend.dense(array, dtype)
    if backend is HOST:
        return copy
    # On a device, the copy of a transposed array is transposed too.
    xp = backend.xp
    return xp.asarray(xp.reshape(xp.reshape(copy, (-1,)), copy.shape), copy=True)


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

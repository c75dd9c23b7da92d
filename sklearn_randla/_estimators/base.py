"""What all six transformers share."""

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._backends import Array, Backend, HostArray, backend_of
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .._matrices.sliced import SliceEngine
from .._methods.passes import residual_energy
from .compat import (
    CallbackSupportMixin,
    Interval,
    RealNotInt,
    output_container,
    run_with_callbacks,
    validate_parameter_constraints,
)
from .inputs import Input, Kind, read_input
from .problem import Problem, Request, make_rng

# Raise this when the fitted state changes, and migrate older ones in __setstate__.
FORMAT_VERSION = 1

COUNT = Interval(Integral, 1, None, closed="left")
COUNT_OR_ZERO = Interval(Integral, 0, None, closed="left")
RANDOM_STATE = ["random_state", np.random.Generator]


class Estimator(CallbackSupportMixin, BaseEstimator):
    """Fits that leave no trace when they fail, and pickles that know their format."""

    _parameter_constraints: dict[str, Any]

    def _run_fit(self, fit: Callable[[Any], None], X: Any, y: Any) -> Self:
        self._validate_params()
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
        if (found := state.pop("_format_version")) > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {found}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade sklearn_randla."
            )
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.array_api_support = True
        return tags


def checked(block: LocalMatrix, result: Array) -> Array:
    """A product with the block shows its NaN and infinity, which spares a pass."""
    with np.errstate(over="ignore"):
        if not math.isfinite(block.backend.energy(result)):
            block.statistics()
    return result


class LowRankTransformer(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator, metaclass=ABCMeta
):
    """Besides its public attributes, a fitted transformer has `_host`: a dict of numbers
    and NumPy arrays that stay in float64 on the host, such as the unrounded mean."""

    _parameter_constraints = {
        "n_components": [COUNT, Interval(RealNotInt, 0, 1, closed="neither"), None],
        "tol": [Interval(Real, 0, None, closed="left"), None],
        "center": ["boolean"],
        "random_state": RANDOM_STATE,
    }
    _accepts: frozenset[Kind] = frozenset()
    _defaults_to_numerical_rank = False

    n_components: float | None
    tol: float | None
    center: bool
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
        source = self._read_for("transform", X)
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
            Reduced data.

        Returns
        -------
        X_original : array of shape (n_samples, n_features_in)
            The approximation of the original data.
        """
        source = self._read_for("inverse_transform", X)
        if source.matrix.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {source.matrix.shape[1]} columns, but {type(self).__name__} "
                f"has {self.n_components_} components."
            )
        with source.scope():
            shift, components = self._decoder()
            mean = self._host["mean"]

            def decode(block: LocalMatrix) -> Array:
                rebuilt = checked(block, block.shifted(shift, 1.0) @ components)
                if mean is not None:
                    rebuilt += block.backend.asarray(mean, block.dtype)
                return rebuilt

            return mapped(source.matrix, decode, self.n_features_in_)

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
            ``-norm(X - inverse_transform(transform(X))) / norm(X - mean_)``.
        """
        source = self._read_for("score", X)
        with source.scope():
            matrix = source.matrix.standardized(source.matrix.statistics(), self._host["mean"])
            factors = self._approximation()
            left = matrix.reduce(lambda block: residual_energy(block, *factors(block)), np.add)
        return -math.sqrt(left / matrix.energy) if matrix.energy > 0 else 0.0

    @abstractmethod
    def _fit(self, source: Input, request: Request) -> None: ...

    @abstractmethod
    def _transform(self, source: Input) -> Any: ...

    @abstractmethod
    def _approximation(self) -> Callable[[LocalMatrix], tuple[Array, Array]]:
        """Gives, for a centred block, the A and B of its approximation ``A @ B.T``."""

    def _decoder(self) -> tuple[HostArray | None, Array]:
        """What to subtract from reduced data, and what to multiply it by then."""
        return None, self.components_

    def _read(self, X: Any) -> Input:
        return read_input(X, self._accepts, type(self).__name__, getattr(self, "n_jobs", None))

    def _request(self) -> Request:
        return Request(self.n_components, self.tol, self._defaults_to_numerical_rank)

    def _read_and_fit(self, X: Any) -> None:
        source, request = self._read(X), self._request()
        validate_data(self, source.header, skip_check_array=True)
        request.check_early(source.matrix)
        with source.scope():
            self._fit(source, request)

    def _problem(self, stored: Matrix, request: Request) -> Problem:
        return Problem.of(
            stored, stored.statistics(), self.center, request, make_rng(self.random_state)
        )

    @contextmanager
    def _as_function(
        self,
        name: str,
        A: Any,
        also_accepts: frozenset[Kind] = frozenset(),
        **extras: tuple[Any, list[Any]],
    ) -> Iterator[tuple[Input, Request]]:
        """Set up a call of `linalg`, whose further arguments come with their constraints."""
        values = self.get_params() | {key: value for key, (value, _) in extras.items()}
        constraints = self._parameter_constraints | {key: rule for key, (_, rule) in extras.items()}
        values["rank"] = values.pop("n_components")
        constraints["rank"] = constraints["n_components"]
        validate_parameter_constraints(constraints, values, name)
        source = read_input(A, self._accepts | also_accepts, name, values.get("n_jobs"))
        request = Request(
            self.n_components, self.tol, self._defaults_to_numerical_rank, "rank", False
        )
        request.check_early(source.matrix)
        with source.scope():
            yield source, request

    def _read_for(self, method: str, X: Any) -> Input:
        check_is_fitted(self)
        source = self._read(X)
        if method != "inverse_transform":
            validate_data(self, source.header, skip_check_array=True, reset=False)
        self._check_device(method, backend_of(self.components_), source)
        return source

    def _check_device(self, method: str, fitted: Backend, source: Input) -> None:
        if fitted != (given := source.matrix.backend):
            raise ValueError(
                f"Inputs passed to {type(self).__name__}.{method}() must use the same "
                f"namespace and the same device as those passed to fit(): {fitted}, not {given}."
            )

    def _publish(
        self,
        backend: Backend,
        dtype: np.dtype,
        components: Array,
        mean: HostArray | None,
        errors: HostArray,
    ) -> None:
        self.components_ = backend.dense(components, dtype)
        self.n_components_, n_features = self.components_.shape
        self.mean_ = backend.asarray(np.zeros(n_features) if mean is None else mean.copy(), dtype)
        self.error_curve_ = backend.asarray(errors, dtype)
        self.relative_error_ = float(errors[-1])
        self._host: dict[str, Any] = {"mean": mean}

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def mapped(matrix: Matrix, function: Callable[[LocalMatrix], Array], width: int) -> Any:
    """The function of every block, stacked in the input's own kind of container."""
    return matrix.blockwise(
        lambda block, key: DenseMatrix(function(block), block.backend), width=width
    ).collect()

"""What the four SVD transformers share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backends import HOST, Array, Backend, HostArray, backend_of
from .._backends.operand import FLOAT64, epsilon
from .._matrices import ColumnStatistics, DenseMatrix, LocalMatrix, Matrix
from .._methods.decomposition import Decomposition
from .._methods.goal import Goal
from .._methods.left_vectors import left_vectors
from .._methods.summary import Summary
from .._methods.variances import explained_variances
from .base import LowRankTransformer, checked, mapped
from .inputs import Input, Kind
from .problem import Problem, Request, warn_if_missed


@dataclass(frozen=True)
class Solution:
    problem: Problem
    found: Decomposition
    summary: Summary | None = None  # for partial_fit to go on from


def finished(found: Decomposition, goal: Goal, dtype: np.dtype) -> Decomposition:
    warn_if_missed(goal, found.tail, found.total, found.rank, dtype)
    return found.with_positive_peaks(backend_of(found.vectors))


class SvdTransformer(LowRankTransformer):
    _parameter_constraints = {**LowRankTransformer._parameter_constraints, "whiten": ["boolean"]}
    _accepts = frozenset({Kind.FILE})

    whiten: bool

    @abstractmethod
    def _solve(self, stored: Matrix, request: Request) -> Solution: ...

    def _fit(self, source: Input, request: Request) -> None:
        solution = self._solve(source.matrix, request)
        problem, summary = solution.problem, solution.summary
        matrix, statistics = problem.matrix, problem.statistics

        def centred() -> Matrix:
            if summary is not None and summary.centred:
                return summary_matrix(summary, matrix.backend, matrix.dtype)
            return problem.stored.standardized(statistics, statistics.mean)

        with matrix.backend.scope():
            found = finished(solution.found, problem.goal, matrix.dtype)
            self._publish_svd(
                source.matrix.backend,
                matrix.dtype,
                found,
                statistics,
                centred,
                summary,
                self.center,
            )

    def _publish_svd(
        self,
        backend: Backend,
        dtype: np.dtype,
        found: Decomposition,
        statistics: ColumnStatistics,
        centred: Callable[[], Matrix | None],
        summary: Summary | None,
        center: bool,
    ) -> None:
        mean = statistics.mean if center else None
        deviations, ratios = explained_variances(found, statistics, center, centred, dtype)
        vectors, working = found.vectors, backend_of(found.vectors)
        if working != backend:  # the data was streamed through another device
            vectors = working.to_host(vectors)
        self._publish(backend, dtype, vectors.T, mean, found.errors)
        scale = statistics.scale(mean)
        with np.errstate(over="ignore"):  # the square of a large float may not be one
            self.singular_values_ = backend.asarray(found.values / scale, dtype)
            self.explained_variance_ = backend.asarray(deviations**2, dtype)
        self.explained_variance_ratio_ = backend.asarray(ratios, dtype)
        # A constant output column cannot get unit variance, and gets unit size.
        noise = 32 * epsilon(dtype) * np.sqrt(found.total / statistics.count) / scale
        sizes = found.values / np.sqrt(statistics.count) / scale
        self._host["spreads"] = np.where(deviations > noise, deviations, sizes) * (sizes > noise)
        self._host["summary"] = None if summary is None else summary.to_state()

    def _factors(
        self, source: Input, request: Request, twice: bool = True
    ) -> tuple[Any, Array, Array]:
        """U, s and Vt for `linalg`."""
        solution = self._solve(source.matrix, request)
        problem, backend = solution.problem, source.matrix.backend
        matrix, dtype = problem.matrix, problem.matrix.dtype
        with matrix.backend.scope():
            found = finished(solution.found, problem.goal, dtype)
            U = left_vectors(matrix, found, problem.rng, twice)
            vectors = (
                found.vectors
                if matrix.backend == backend
                else matrix.backend.to_host(found.vectors)
            )
        with np.errstate(over="ignore"):
            return (
                U,
                backend.asarray(found.values / matrix.scale, dtype),
                backend.dense(vectors.T, dtype),
            )

    def _weighted_components(self, weights: HostArray) -> Array:
        backend = backend_of(self.components_)
        return self.components_ * backend.asarray(
            weights[:, None], backend.working_dtype(self.components_)
        )

    def _transform(self, source: Input) -> Any:
        mean = self._host["mean"]
        spreads = self._host["spreads"]
        basis = self.components_.T
        divisors = np.where(spreads > 0, spreads, np.inf) if self.whiten else None

        def encode(block: LocalMatrix) -> Array:
            reduced = checked(block, block.shifted(mean, 1.0) @ basis)
            if divisors is not None:
                reduced /= block.backend.asarray(divisors, block.dtype)
            return reduced

        return mapped(source.matrix, encode, self.n_components_)

    def _decoder(self) -> tuple[HostArray | None, Array]:
        return None, self._weighted_components(
            self._host["spreads"]
        ) if self.whiten else self.components_

    def _approximation(self) -> Callable[[LocalMatrix], tuple[Array, Array]]:
        basis = (
            self._weighted_components(self._host["spreads"] > 0)
            if self.whiten
            else self.components_
        ).T
        return lambda block: (block @ basis, basis)


def summary_matrix(summary: Summary, backend: Backend, dtype: np.dtype) -> Matrix:
    dtype = FLOAT64 if backend is HOST else dtype
    return DenseMatrix(backend.asarray(summary.rows, dtype), backend).replace(scale=summary.scale)

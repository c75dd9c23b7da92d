"""An SVD that is cut to its goal, and all else that follows from the same fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..._accuracy.published import audited_projection
from ..._accuracy.rounding import ColumnSizes
from ..._accuracy.variances import Variances
from ..._backends import Array, Operand, backend_of
from ..._matrices import DenseMatrix, Matrix
from ..._methods.left_vectors import left_vectors
from ..._results import Decomposition, Goal
from ..._routines.summary import Summary
from ..problem import Problem

_REUSE_ENTRIES = 1e6  # from this size on, rotating a projection beats multiplying by the data


@dataclass
class Solution:
    uncut: Decomposition
    goal: Goal
    columns: ColumnSizes
    problem: Problem | None  # None for a stream, whose rows are gone
    summary: Summary | None  # for partial_fit to go on from
    least_rank: int = 1  # which may exceed the number of rows, if weights repeat them

    @cached_property
    def svd(self) -> Decomposition:
        goal, columns = self.goal, self.columns
        svd = self.uncut.cut(goal).zero_from(columns.most_directions)
        if goal.numerical:
            svd = svd.only(columns.are_live(svd.values, svd.vectors))
        elif goal.is_fixed:
            svd = svd.completed(lambda: columns.least_level, self.least_rank)
        return svd.with_positive_peaks(goal.dtype)

    @cached_property
    def variances(self) -> Variances:
        svd, columns = self.svd, self.columns
        if self.goal.numerical:  # the others are gone, unless all directions are zero
            live = svd.values > columns.least_level
        else:
            live = columns.are_live(svd.values, svd.vectors)
        return Variances.along(svd.values, svd.vectors, live, columns, svd.rounding, self._centred)

    def _centred(self) -> Matrix | None:
        """A matrix with the centred data's Gram matrix, if there is one."""
        summary, problem, backend = self.summary, self.problem, backend_of(self.svd.vectors)
        if summary is not None and summary.centred:
            rows = backend.asarray(summary.rows, backend.widest)
            return DenseMatrix(rows, backend).replace(scale=summary.scale)
        statistics = self.columns.statistics
        return problem.stored.standardized(statistics, statistics.mean) if problem else None

    def as_published(self, goal: Goal, whiten: bool) -> Decomposition:
        """The SVD with the residual that `transform` and `inverse_transform` leave."""
        data = self.problem.stored if self.problem else None
        spreads = self.variances.spreads if whiten else None
        return audited_projection(self.svd, spreads, goal, self.columns, data, self.summary)

    def left_vectors(self, twice: bool) -> Any:
        assert self.problem is not None
        return left_vectors(self.problem.matrix, self.svd, self.columns, self.problem.rng, twice)

    def reduced(self) -> Array | None:
        """The training data along the vectors, if the fit has all but computed that."""
        assert self.problem is not None
        svd, matrix, dtype = self.svd, self.problem.matrix, self.goal.dtype
        is_weighted, (m, n) = self.columns.statistics.row_counts is not None, matrix.shape
        if svd.images is None or svd.rotation is None or svd.rounding or is_weighted:
            return None
        if n <= 2 * len(svd.rotation) or m * n <= _REUSE_ENTRIES:
            return None
        reduced = matrix.backend.matmul(svd.images, svd.rotation)
        if matrix.scale == 1:
            return matrix.backend.asarray(reduced, dtype)
        return matrix.backend.dense(Operand(reduced, scale=1 / matrix.scale), dtype)

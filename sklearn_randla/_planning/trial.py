"""One attempt on one problem: the matrix and the goal as that attempt sees them."""

from dataclasses import dataclass, replace
from functools import cached_property

from .. import _thresholds as limits
from .._accuracy.goal import Goal
from .._backends import Array, HostArray
from .._backends.operand import FLOAT64
from .._matrices import DenseMatrix, Matrix
from .._matrices.integers import in_integers
from .._matrices.low_precision import ONE_WORD, TWO_WORDS, rounded
from .._routines.orthonormal import orthonormalize
from . import costs
from .problem import Problem
from .svd_plan import Attempt, SvdOptions
from .workload import Workload


@dataclass(frozen=True)
class Trial:
    problem: Problem
    options: SvdOptions
    attempt: Attempt

    @cached_property
    def view(self) -> Matrix:
        """The matrix in the attempt's precision."""
        matrix, attempt = self.problem.matrix, self.attempt
        if attempt.is_integer:
            return in_integers(matrix, attempt.precision, costs.transpose_pays(Workload.of(matrix)))
        if attempt.is_half:
            return rounded(matrix, attempt.precision, ONE_WORD if attempt.words == 1 else TWO_WORDS)
        if attempt.dtype == matrix.dtype:
            return matrix
        entry_error = 0.0 if isinstance(matrix, DenseMatrix) else matrix.epsilon
        return matrix.with_dtype(attempt.dtype).replace(entry_error=entry_error)

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix in its own precision, or in the attempt's if that is wider."""
        matrix = self.problem.matrix
        return self.view if self.attempt.dtype.itemsize > matrix.dtype.itemsize else matrix

    @cached_property
    def goal(self) -> Goal:
        """With a tolerance that a 16-bit format can be expected to reach."""
        goal, rounding = self.problem.goal, self.attempt.rounding
        if goal.tol is None or not rounding:
            return goal
        least = (
            max(limits.REFINED_ERROR / 2, limits.NEAR_FLOOR * rounding)
            if self.attempt.words == 2
            else rounding
        )
        return replace(goal, tol=max(goal.tol, least))

    @cached_property
    def refinement(self) -> str | None:
        """What is left to do after a search in one narrow word."""
        refinement, attempt = self.options.refinement, self.attempt
        if attempt.is_integer:
            return refinement
        if not attempt.is_half or (
            refinement == "split" and (attempt.words == 2 or self.options.n_iter is None)
        ):
            return None
        return refinement

    @property
    def precision(self) -> str:
        """Of the products that have been made."""
        noise = self.view.noise
        return (noise and noise.is_zero and noise.exact_format) or self.attempt.precision

    def least_square(self, squares: HostArray) -> float:
        """Above this, eigenvalues of ``X.T @ X`` have enough digits without a projection."""
        is_exact = self.options.is_exact
        noise = self.view.noise
        if (self.matrix if noise and noise.is_zero else self.view).dtype != FLOAT64:
            return limits.EXACT_FLOAT32_SHARE * self.problem.columns.largest**2 * is_exact
        return squares[0] * (
            limits.EXACT_SQUARES_SHARE if is_exact else limits.PUBLISHED_SQUARES_SHARE
        )

    def width(self, rank: int) -> int:
        return self.options.width(self.problem.matrix.shape, rank)

    def basis(self, vectors: Array, matrix: Matrix) -> Array:
        return orthonormalize(matrix.backend, matrix.backend.asarray(vectors, matrix.dtype))[0]

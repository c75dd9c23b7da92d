"""The arithmetic of the data itself, and float32 for a search on float64 data."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _thresholds as limits
from .._backends.operand import FLOAT32, epsilon
from .._matrices import DenseMatrix, Matrix, Workload
from .._results import Decomposition, Goal
from .base import Precision, PrecisionOptions, SolverTraits, Trial

_FLOAT32_WORK = 3e7  # multiply-adds in a product, from which float32 repays a float64 projection
_FLOAT32_TOLERANCE = 0.02  # an error that a float32 search of float64 data leaves no trace in


@dataclass(frozen=True)
class Float(Precision):
    """The data's own dtype, or a wider one."""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.name)

    def view(self, matrix: Matrix) -> Matrix:
        if self.dtype == matrix.dtype:
            return matrix
        # Only a dense matrix is centred as it is read, and so in the new dtype.
        entry_error = 0.0 if isinstance(matrix, DenseMatrix) else matrix.epsilon
        return matrix.with_dtype(self.dtype).replace(entry_error=entry_error)

    def may_hide_error(self, trial: Trial, found: Decomposition) -> bool:
        if trial.is_rounded and self.options.precision != self.name:
            return True
        return found.from_squares and not self.options.is_exact


@dataclass(frozen=True)
class Float32(Float):
    """A search of float64 data at twice the speed. The projection is in float64."""

    names = ("float32",)

    @staticmethod
    def pays(work: Workload) -> bool:
        return work.kind in ("dense", "sparse") and work.entries * work.width > _FLOAT32_WORK

    @classmethod
    def offered(
        cls, work: Workload, goal: Goal, options: PrecisionOptions, solver: SolverTraits
    ) -> list[Self]:
        is_harmless = options.n_iter is None and (goal.tol is None or goal.tol > _FLOAT32_TOLERANCE)
        pays = work.backend.converts_in_flight and not solver.is_direct and cls.pays(work)
        is_wanted = options.precision == "float32" or (is_harmless and pays)
        return [cls("float32", options)] if is_wanted and work.dtype != FLOAT32 else []

    def solvers(self, goal: Goal, fastest: SolverTraits, stable: SolverTraits) -> list:
        is_in_reach = (goal.tol or 0) > limits.REPORTED_ROUNDINGS * epsilon(FLOAT32)
        return (
            [fastest, stable] if self.options.precision == self.name and is_in_reach else [fastest]
        )

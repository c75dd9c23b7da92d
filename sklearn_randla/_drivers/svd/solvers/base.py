"""What a solver is, and the steps that all solvers share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from ...._accuracy.residuals import measured
from ...._backends import Array
from ...._matrices import LocalMatrix, Matrix, Workload
from ...._methods.adaptive import grow_to_tolerance
from ...._methods.projection import project
from ...._precision import Trial
from ...._results import Decomposition, Goal
from ...._routines.orthonormal import orthonormalize
from ..options import SvdOptions


@dataclass(frozen=True)
class Solver(ABC):
    options: SvdOptions

    name: ClassVar[str]
    squares_values: ClassVar[bool] = False  # and so resolves only half of the digits
    is_direct: ClassVar[bool] = False  # it reads the data once, and does not iterate
    is_exact: ClassVar[bool] = False  # what it can resolve, it finds as accurately as ARPACK
    resolves_any_value: ClassVar[bool] = False  # however small it is beside the largest

    def cost(self, work: Workload, goal: Goal) -> float:
        """In the units of `costs`. It is infinite where "auto" must not take this solver."""
        return math.inf

    @abstractmethod
    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        """A basis for the leading right vectors of `trial.view`, with estimates of their values.
        `start` holds any vectors that an earlier attempt has found."""

    def finish(self, trial: Trial, found: Decomposition) -> Decomposition:
        """Project on the basis, measure the error, and widen a basis that misses the tolerance."""
        matrix, goal, svd = trial.matrix, trial.goal, found
        if not found.is_final:
            svd = self.project(trial, found)
            if svd.rounding:  # rounded values are no measure of what cutting them off would lose
                svd = svd.cut(goal)
            basis = matrix.backend.asarray(svd.vectors, matrix.dtype)
            svd = measured(matrix, svd, basis, goal, trial.rng)
        widest = goal.rank if self.is_exact else self.width(trial, goal.rank)
        if svd.rank >= widest or svd.is_wide_enough(goal):
            return svd
        return self.grown(trial, svd.vectors)

    def project(self, trial: Trial, found: Decomposition) -> Decomposition:
        basis = trial.orthonormal(trial.precision.refine(trial, found))
        matrix = trial.precision.projected(trial)
        return project(matrix, basis, found.solver, sketches=self.options.keeps_summary)

    def grown(self, trial: Trial, start: Array | None) -> Decomposition:
        """The projection on a basis that has been widened until it meets the tolerance."""
        matrix, widest = trial.matrix, self.width(trial, trial.goal.rank)
        empty = matrix.backend.empty((matrix.shape[1], 0), matrix.dtype)
        basis = empty if start is None else trial.orthonormal(start)
        return grow_to_tolerance(matrix, trial.view, basis, trial.goal, widest, trial.rng)

    def width(self, trial: Trial, rank: int) -> int:
        return min(rank + self.options.spare_vectors(rank), *trial.matrix.shape)


def by_transpose(
    view: Matrix, search: Callable[[LocalMatrix], Decomposition], back: Matrix | None = None
) -> Decomposition:
    """Search for the left vectors, and multiply by `back`, or the view, to get the right ones."""
    back = back or view
    assert isinstance(view, LocalMatrix) and isinstance(back, LocalMatrix)
    left = search(view.T)
    vectors = orthonormalize(view.backend, back.T @ left.vectors, rough=True)[0]
    return left.replace(vectors=vectors, is_final=False, are_eigenvectors=False)

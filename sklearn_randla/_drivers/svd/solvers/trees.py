import math

import numpy as np

from .... import _thresholds as limits
from ...._accuracy.residuals import measured, misses_no_component
from ...._backends import Array, lapack
from ...._backends.operand import epsilon
from ...._matrices import LocalMatrix, Matrix
from ...._methods.cosine_tree import FEWEST_SPLITS
from ...._methods.projection import project
from ...._methods.quic_svd import filled_from_rows, grow_trees
from ...._methods.subspace_iteration import subspace_iteration
from ...._precision import Trial
from ...._results import Decomposition, Status
from ...._results.goal import error_floor
from ...._routines.orthonormal import padded
from ...._routines.starts import perturbed
from .base import Solver

# Means of few rows amplify rounding errors, so a tree's error stalls at this many times the floor.
# That is capped, since in float32 power steps would still improve such an error.
_STALLED_FLOORS, _LEAST_STEPPED_ERROR = 16, 4e-6
# A sample has this many rows more than the trees may have vectors, and this many under a tolerance.
_SPARE_ROWS, _ROWS_FOR_A_TOLERANCE = 4, 160


def _least_error(matrix: Matrix, tol: float, widest: int, rng: np.random.Generator) -> float:
    """The squared norm that the trees would leave of a few rows alone, even with the best basis."""
    part = matrix if isinstance(matrix, LocalMatrix) else next(matrix.partitions(None))
    count = min(widest + _SPARE_ROWS, _ROWS_FOR_A_TOLERANCE if tol else math.inf, part.shape[0])
    rows = part.take(np.sort(rng.choice(part.shape[0], int(count), replace=False)))
    gram = part.backend.gram(rows.T, part.backend.widest)
    left = np.cumsum(lapack.singular_values(gram)[::-1])[::-1]
    # The trees look at their error once a round, and so stop a little after the tolerance is met.
    width = min(2 * np.count_nonzero(left > tol**2 * left[0]) + 2 * FEWEST_SPLITS, widest)
    noise = limits.VALUE_ROUNDINGS * epsilon(part.backend.widest) * left[0]
    return float(left[width:].max(initial=0) - noise)


class Trees(Solver):
    """QUIC-SVD's cosine trees. They span data of low rank for less than one product. Their basis
    can lack a component, so unless `n_iter` is a number, it stands only if it leaves no error.
    Where a sample of the rows rules that out, they are not grown."""

    name = "tree"

    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        matrix, goal, options, rng = trial.matrix, trial.goal, self.options, trial.rng
        backend, widest, tol = matrix.backend, self.width(trial, goal.rank), goal.tol or 0.0
        if start is None or start.shape[1] >= widest:
            start = backend.empty((matrix.shape[1], 0), matrix.dtype)
        stalled = min(_STALLED_FLOORS * error_floor(matrix.dtype), _LEAST_STEPPED_ERROR)
        negligible = max(limits.NEGLIGIBLE_SHARE * tol, stalled) ** 2 * matrix.squared_norm
        # From the trees' basis, what it holds would converge before a missing component emerges.
        nothing = Decomposition.of_basis(matrix, start[:, :0], self.name, Status.ONLY_A_START)
        if options.n_iter is None and _least_error(matrix, tol, widest, rng) > negligible:
            return nothing
        basis, left = grow_trees(
            matrix, start, tol, widest, options.delta, options.partition_size, rng
        )
        least = goal.rank if goal.tol is None else 1
        if options.n_iter == 0:
            basis = filled_from_rows(matrix, basis, least, rng)
            return Decomposition.of_basis(matrix, basis, self.name, Status.UNSEARCHED)
        basis = padded(backend, basis, least, rng)
        if options.n_iter:
            basis = padded(backend, basis, self.width(trial, min(basis.shape[1], goal.rank)), rng)
            start = perturbed(backend, basis, rng, 1)
            return subspace_iteration(matrix, start, rank=1, steps=options.n_iter)
        return (left <= negligible and self._proven(trial, basis, negligible)) or nothing

    def _proven(self, trial: Trial, basis: Array, negligible: float) -> Decomposition | None:
        matrix, goal = trial.matrix, trial.goal
        # Functions probe less often than estimators do, and must still draw the same later starts.
        rng = np.random.default_rng(trial.rng.integers(1 << 32))
        svd = measured(matrix, project(matrix, basis, self.name), basis, goal, rng)
        unknown = 0.0 if goal.reports_error else svd.residual.margin
        if svd.residual.squared_norm > negligible + unknown or not svd.is_wide_enough(goal):
            return None
        return svd if goal.tol or misses_no_component(matrix, svd, basis, goal.rank, rng) else None

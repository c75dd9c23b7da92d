from ...._accuracy.convergence import reaches_rounding
from ...._accuracy.residuals import misses_no_component
from ...._backends import HOST, Array, lapack
from ...._matrices import Workload
from ...._precision import Trial
from ...._results import Decomposition, Goal, Status
from ...._routines.orthonormal import orthonormalize
from ...._routines.passes import sparse_sketch
from ...._routines.starts import sparse_sketch_pays
from .base import Solver
from .krylov import Krylov


class Sketch(Solver):
    """A sparse sketch of the rows, for one read. It is all that data of low rank needs. For other
    data it becomes the start of the iteration that follows."""

    name = "sketch"

    def goes_before(self, solver: Solver, work: Workload, goal: Goal) -> bool:
        """Where one step is asked for, or where the iteration would start from it in any case."""
        options = self.options
        would_start = not (work.is_very_wide or Krylov(options).starts_on_sums(work))
        is_free = options.n_iter == 0 or (options.precision == "auto" and would_start)
        is_open = options.precision in (None, "auto") and options.solver == "auto"
        suits = work.kind == "dense" and work.backend is HOST and options.orthogonalizer == "tsqr"
        pays = goal.is_fixed and not solver.is_direct and sparse_sketch_pays(work.shape, work.width)
        return is_free and is_open and suits and pays

    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        matrix, rank = trial.matrix.host_array, trial.goal.rank
        sketch = sparse_sketch(matrix, self.width(trial, rank), trial.rng)
        V, R = orthonormalize(HOST, sketch, rough=True)
        may_span = len(R) > rank and reaches_rounding(matrix, lapack.singular_values(R))
        status = Status.UNSEARCHED if may_span else Status.ONLY_A_START
        return Decomposition.of_basis(matrix, V, self.name, status)

    def finish(self, trial: Trial, found: Decomposition) -> Decomposition:
        svd = super().finish(trial, found)
        is_proven = misses_no_component(
            trial.matrix, svd, found.vectors, trial.goal.rank, trial.rng
        )
        return svd if is_proven else found.replace(status=Status.ONLY_A_START)

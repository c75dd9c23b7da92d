import math

from .... import _thresholds as limits
from ...._backends import Array
from ...._matrices import LocalMatrix, Matrix, Workload
from ...._methods.mixed_precision import rand_lra
from ...._methods.subspace_iteration import subspace_iteration
from ...._precision import Float32, Trial
from ...._results import Decomposition, Goal, Status
from ...._routines.orthonormal import orthonormalize
from ...._routines.passes import StepFunction, gram_power_step, power_step
from ...._routines.starts import cold_start, resumed_start
from . import costs
from .base import Solver, by_transpose

_ORTHONORMALISING = 45  # over a whole iteration, for each row and pair of columns
_OVERHEAD = 2.5e8


class Subspace(Solver):
    """Power iteration. It resolves values down to a thousand roundings of the largest, and suits
    sparse data, whose products cost less than keeping a Krylov basis orthogonal."""

    name = "subspace"

    def typical_products(self, work: Workload) -> float:
        return 14

    def cost(self, work: Workload, goal: Goal) -> float:
        width, itemsize = work.width, 4 if Float32.pays(work) else work.dtype.itemsize
        products = self.typical_products(work)
        if goal.tol is not None and math.isfinite(products):
            products = costs.TOLERANCE_PRODUCTS
        # The projection is left out, since every solver ends with one.
        searching = (products - 1) * costs.product(work, width, itemsize)
        bases = (_ORTHONORMALISING * work.side + costs.CENTRING * max(work.shape)) * width**2
        small = costs.ALL_EIGENPAIRS * min(3 * width, work.side) ** 3
        return searching + bases * itemsize / 8 + small + _OVERHEAD

    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        goal, n_iter = trial.goal, self.options.n_iter
        if goal.tol is None:
            return self._on_either_side(trial, start, goal.rank, self.options.steps)
        # Grow a basis that is wide enough, and then iterate so that fewer of its vectors do.
        wide = self.grown(trial, start)
        enough = max(wide.cut(goal).residual.squared_norm, goal.enough(wide.total))
        is_negligible = wide.residual.squared_norm <= limits.NEGLIGIBLE_SHARE * enough
        if n_iter == 0 or (n_iter is None and is_negligible):
            return wide
        return self._on_either_side(trial, wide.vectors, wide.rank_for(goal), n_iter)

    def _on_either_side(
        self, trial: Trial, start: Array | None, rank: int, steps: int | None
    ) -> Decomposition:
        view, steps = trial.precision.for_steps(trial.view, steps)
        width, rng = self.width(trial, rank), trial.rng
        if start is not None:
            start = resumed_start(view, start, width, rng)
        if steps == 0:
            start = cold_start(view, width, rng) if start is None else start
            return Decomposition.of_basis(view, start, Subspace.name, Status.UNSEARCHED)
        # Moving a start to the other side and back costs as much as a step.
        if not Workload.of(trial.matrix).is_very_wide or (steps == 1 and start is not None):
            return self.iterate(trial, view, start, rank, steps)
        if start is not None:
            assert isinstance(view, LocalMatrix)
            start = orthonormalize(view.backend, view @ start, rough=True)[0]
        return by_transpose(view, lambda tall: self.iterate(trial, tall, start, rank, steps))

    @property
    def multiply(self) -> StepFunction:
        return power_step if self.options.orthogonalizer == "tsqr" else gram_power_step

    def iterate(
        self, trial: Trial, view: Matrix, start: Array | None, rank: int, steps: int | None
    ) -> Decomposition:
        if start is None:
            start = cold_start(view, self.width(trial, rank), trial.rng)
        if steps == 1:
            return rand_lra(view, start, self.multiply)
        return subspace_iteration(view, start, rank, steps, self.multiply)

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

from ...._backends import Array
from ...._matrices import Matrix, Workload
from ...._methods.block_lanczos import basis_width, block_lanczos, fits, typical_steps
from ...._precision import Trial
from ...._results import Decomposition, Goal, Status
from ...._routines.passes import normal_product
from ...._routines.starts import random_start
from ..options import SvdOptions
from . import costs
from .base import by_transpose
from .gram import Gram, gram_cost, outgrows_blocks

_SPARSE_STEPS = 2.5  # times as many steps, for the flat spectra of sparse data
_BATCHING = 16  # the part of a sparse product's cost for each entry that goes to preparing it
_AFFORDABLE_GRAM = 6  # a fall-back may cost this many times what Lanczos is expected to
_TRIANGLE = 2  # times a full product, since reflections run at half of its speed


def block_for(work: Workload) -> int:
    """Narrow blocks need fewer products in all, and wide ones fewer passes."""
    if work.kind == "blocks":
        return max(work.rank // 2, 16)
    return 4 if not work.is_sparse and work.dtype.itemsize == 8 and work.rank <= 20 else 8


@dataclass(frozen=True)
class Lanczos(Gram):
    """Restarted block Lanczos on the Gram matrix, which it never forms. It is for few exact
    components of large data, and gives up once `Gram` would have been cheaper."""

    block: int = 8
    budget: float = math.inf  # of steps; it is infinite if no square matrix is within reach

    name = "lanczos"
    squares_values = is_direct = False  # its residuals are exact to a rounding of the values

    @classmethod
    def tuned(
        cls, options: SvdOptions, work: Workload, goal: Goal, gram_may_resolve: bool
    ) -> Self | None:
        """None where a direct solver is cheaper from the start."""
        rank, side, itemsize, block = work.rank, work.side, work.dtype.itemsize, block_for(work)
        if work.is_trifle or not fits(min(work.shape), rank, block):
            return None
        step = 2 * costs.product(work, block, itemsize)
        if work.kind == "dense" and not work.is_wide:  # one read makes both products
            step = work.entries * (12 + 1.6 * block) * itemsize / 8
        elif work.kind == "sparse":  # a kernel for this width does without batching the entries
            step -= 2 * work.entries * _BATCHING
        step += costs.LANCZOS_STEP + costs.READING * side * basis_width(rank, block) * itemsize / 4
        steps = typical_steps(rank, block) * (_SPARSE_STEPS if work.is_sparse else 1)
        direct = gram_cost(work, goal, rank)
        if goal.tol is not None:  # an iteration has to find the rank first
            direct -= costs.TOLERANCE_PRODUCTS * costs.product(work, rank, itemsize)
        if outgrows_blocks(work) or direct > _AFFORDABLE_GRAM * steps * step:
            return cls(options, block)
        if work.is_sparse and not gram_may_resolve:
            direct = _TRIANGLE * (max(work.shape) + costs.ALL_EIGENPAIRS * side) * side**2
        return cls(options, block, direct / step) if direct > steps * step else None

    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        goal = trial.goal
        rank = goal.rank if goal.tol is None else self.grown(trial, None).rank_for(goal)
        if not fits(min(trial.view.shape), rank, self.block):
            return Gram(self.options).search(trial, None)

        def search_tall(view: Matrix) -> Decomposition:
            first = random_start(view, self.block, trial.rng)
            squares, vectors, converged = block_lanczos(
                partial(normal_product, view), view.backend, first, rank, self.budget, trial.rng
            )
            svd = self.from_eigenpairs(trial, view, squares, vectors)
            return svd if converged else svd.replace(status=Status.UNCONVERGED)

        is_wide = Workload.of(trial.matrix).is_wide
        return by_transpose(trial.view, search_tall) if is_wide else search_tall(trial.view)

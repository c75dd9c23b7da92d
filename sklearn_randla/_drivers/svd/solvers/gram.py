import math

import numpy as np

from .... import _thresholds as limits
from ...._accuracy.resolution import shows_error, squares_show
from ...._backends import HOST, Array, HostArray
from ...._backends.operand import FLOAT64
from ...._matrices import Matrix, Workload
from ...._matrices.files import sparse_blocks_filled
from ...._methods.block_lanczos import block_lanczos, fits, typical_steps
from ...._methods.projection import sharpened
from ...._precision import Trial
from ...._results import Decomposition, Goal
from . import costs
from .base import Solver, by_transpose

# Above this share of the largest, a float64 eigenvalue has nine digits without a projection.
_FINAL_SHARE = 1e-7
# Above this share of the largest diagonal entry, a float32 eigenvalue has four.
_EXACT_FLOAT32_SHARE = 1e-3
_TRIANGLE_SHARE = 0.57  # of a full product: half of it, and the tiles on the diagonal
_SMALL_INTEGER_TERM = 0.33
_PANEL_TERM = {4: 3.5, 8: 5}  # the cost of a term of a sparse Gram matrix, by bytes per entry
_SPARSE_PAIR = 200  # the cost of multiplying two entries of a row one by one
_BLOCK_ENTRY = 700  # the cost of centring, scaling and adding an entry of a block's Gram matrix
_MOST_FILE_COLUMNS = 4096  # three Gram matrices of this side and a block stay under half a GiB
_LANCZOS_BLOCK = 4


def outgrows_blocks(work: Workload) -> bool:
    """Whether a file's Gram matrix would need far more memory than its blocks or a basis do."""
    return work.has_sparse_blocks and work.side > max(_MOST_FILE_COLUMNS, 8 * work.width)


def _lanczos_step(side: int) -> float:
    return costs.LANCZOS_STEP + costs.READING * side**2


def _lanczos_budget(side: int, rank: int) -> float:
    """The Lanczos steps that cost as much as LAPACK's eigenpairs; none if they would not do."""
    budget = costs.FEW_EIGENPAIRS * side**3 / _lanczos_step(side)
    pays = 2 * typical_steps(rank, _LANCZOS_BLOCK) < budget and fits(side, 4 * rank, _LANCZOS_BLOCK)
    return budget if pays else 0


def gram_cost(work: Workload, goal: Goal, rank: int) -> float:
    """The cost of forming the Gram matrix and of finding that many eigenpairs."""
    side, long = work.side, max(work.shape)
    term = _SMALL_INTEGER_TERM if work.has_small_integers else work.dtype.itemsize / 8
    forming = long * side * (side * _TRIANGLE_SHARE + costs.READING) * term
    if work.is_sparse:
        by_panels = work.entries * side * _TRIANGLE_SHARE * _PANEL_TERM[work.dtype.itemsize]
        by_pairs = _SPARSE_PAIR * work.entries**2 / long
        forming = min(forming, by_panels, by_pairs) + costs.READING * side**2
    if work.has_sparse_blocks:
        blocks = sparse_blocks_filled(work.entries, work.shape[0])
        forming += costs.SPARSE_LOADING * work.entries + _BLOCK_ENTRY * blocks * side**2
    if goal.is_fixed and _lanczos_budget(side, rank):
        return forming + 2 * typical_steps(rank, _LANCZOS_BLOCK) * _lanczos_step(side)
    are_few = goal.is_fixed and 6 * rank < side
    return forming + side**3 * (costs.FEW_EIGENPAIRS if are_few else costs.ALL_EIGENPAIRS)


class Gram(Solver):
    """The eigenvectors of the short side's Gram matrix, in one pass. It loses half of the digits,
    and stores a square matrix of that side."""

    name = "gram"
    squares_values = is_direct = is_exact = True

    def cost(self, work: Workload, goal: Goal) -> float:
        asks_for_steps = self.options.n_iter is not None or self.options.orthogonalizer == "gram"
        is_too_large = work.side > work.shape[0] or outgrows_blocks(work)
        if asks_for_steps or is_too_large or not squares_show(goal, work.dtype):
            return math.inf
        return 0 if work.is_trifle else gram_cost(work, goal, work.width)

    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        def search_tall(view: Matrix) -> Decomposition:
            svd = self.from_eigenpairs(trial, view, *self._eigenpairs(trial, view.gram()))
            return svd.replace(from_squares=True)

        if Workload.of(trial.matrix).is_wide:
            return by_transpose(trial.view, search_tall, back=trial.matrix)
        return search_tall(trial.view)

    def _eigenpairs(self, trial: Trial, gram: HostArray) -> tuple[HostArray, HostArray]:
        goal, backend, side = trial.goal, trial.view.backend, len(gram)
        # Spare vectors help a projection in a wider precision or on all columns, and a stream.
        width = self.width(trial, goal.rank)
        count = (
            width
            if trial.is_rounded or width == side or self.options.starts_with_trees
            else goal.rank
        )
        if goal.is_fixed and backend is HOST and (budget := _lanczos_budget(side, count)):
            start = HOST.random(trial.rng, (side, _LANCZOS_BLOCK), FLOAT64)
            *eigenpairs, converged = block_lanczos(
                lambda block: HOST.matmul(gram, block), HOST, start, count, budget, trial.rng
            )
            if converged:
                return eigenpairs[0], eigenpairs[1]
        return backend.top_eigenpairs(gram, count)

    def least_final_square(self, trial: Trial, squares: HostArray) -> float:
        """Above this, eigenvalues have enough digits without a projection."""
        if trial.multiplied.dtype == FLOAT64:
            return squares[0] * (
                limits.EXACT_SQUARES_SHARE if self.options.is_exact else _FINAL_SHARE
            )
        return _EXACT_FLOAT32_SHARE * trial.columns.largest**2 if self.options.is_exact else 0.0

    def from_eigenpairs(
        self, trial: Trial, view: Matrix, squares: HostArray, vectors: Array
    ) -> Decomposition:
        if view.noise.exact_format:
            view = trial.matrix.replace(shape=view.shape)
        svd = Decomposition.of(view, np.sqrt(squares), vectors, self.name)
        rank = svd.rank_for(trial.goal)
        svd = svd.leading(self.width(trial, rank))
        is_precise = not trial.is_rounded and squares[rank - 1] > self.least_final_square(
            trial, squares
        )
        is_final = bool(is_precise and shows_error(view, svd.values[:rank]))
        vectors = view.backend.asarray(svd.vectors, view.dtype)
        return svd.replace(vectors=vectors, is_final=is_final, are_eigenvectors=is_final)

    def project(self, trial: Trial, found: Decomposition) -> Decomposition:
        (m, n), least = trial.matrix.shape, self.least_final_square(trial, found.gains)
        if (
            found.from_squares
            and trial.view.dtype == FLOAT64
            and m >= n
            and found.gains[-1] < least
        ):
            return sharpened(trial.matrix, found, least)
        return super().project(trial, found)

"""What the pivoting runs on: the rows themselves, or something smaller with their inner products.

Columns are chosen by handing in the transpose.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ..._backends import HostArray
from ..._backends.operand import epsilon
from ..._matrices import DenseMatrix, LocalMatrix, Workload
from ..._methods import hqrrp
from ..._methods.cqrrpt import cqrrpt
from ..._methods.greedy import oversampled_rbrp
from ..._methods.skeleton import selection_of
from ..._results import Goal, Residual, Selection
from ..._routines.models import independent_pivots
from ..._routines.passes import row_sketch
from ..._routines.triangles import as_gram_factor, gram_factor
from .options import SelectionOptions

# This many sums for each pivot give each residual norm to about 2%. A choice that was made on them
# stands if its true error is within this factor of the one that they showed.
_SUMS_PER_PIVOT, _SUMMED_ERROR_EXCESS = 50, 1.06
# A Gram matrix can choose pivots if the squared error is this many roundings of the total, and if
# each pivot has this share of its squared norm outside the earlier ones, by bytes per entry.
_GRAM_ROUNDINGS, _GRAM_INDEPENDENCE = 1e4, {4: 1e-2, 8: 1e-4}
_ONE_BLOCK = 32  # fewer pivots cost about as much, and taking one route makes them the same
_TALL = 16  # rows for each column, from which CQRRPT repays the factorization of its sketch
_FEW_COLUMNS = 128  # whose Gram matrix orders them all for less than a sketch does


def copy_pays(work: Workload, goal: Goal) -> bool:
    """Whether the right-looking QR, which updates all of a copy, beats the left-looking one. That
    makes half the products, and its orthogonalising costs little if the rows are short."""
    if work.kind != "dense" or not work.backend.fuses_pivoted_qr:
        return False
    count, length = work.shape
    least_rank = min(count, length) * (0.6 if count >= 16 * length else 0.25)
    return work.entries <= 1 << 20 or (goal.tol is None and goal.rank >= least_rank)


@dataclass(frozen=True)
class Pivoter:
    goal: Goal
    options: SelectionOptions
    rng: np.random.Generator

    def select(self, rows: LocalMatrix, work: Workload | None = None) -> Selection:
        """The choice, cut to the goal. It may lack its basis. `work` describes the data for which
        the rows stand, so that one seed gives one choice in any container."""
        work, goal, options = work or Workload.of(rows), self.goal, self.options
        (count, length), rank = work.shape, max(goal.expected_rank, _ONE_BLOCK)
        sums = _SUMS_PER_PIVOT * rank
        is_plain = options.block_size is None and not options.further_candidates
        sums_pay = work.kind == "dense" and length >= 6 * sums and count > 4.4 * rank
        if goal.is_fixed and is_plain and sums_pay and (selection := self._on_sums(rows, sums)):
            return selection
        # A triangle costs about as much as pivoting on `count` rows, and a Gram matrix a third.
        are_long = length >= 4 * count
        gram_pays = are_long and count <= 6 * (rank + options.further_candidates + 40)
        is_visible = goal.tol is None or goal.tol**2 > _GRAM_ROUNDINGS * epsilon(goal.dtype)
        if gram_pays and is_visible and not goal.numerical and (selection := self._on_gram(rows)):
            return selection
        if are_long and count <= 2 * (rank + 50):
            return self._on_factor(rows, as_gram_factor(rows.T.triangle()))
        return self._on_rows(rows)

    def factorize(self, matrix: LocalMatrix, mode: str) -> hqrrp.PivotedQr:
        """For one of SciPy's modes."""
        goal, options, (m, n), with_q = self.goal, self.options, matrix.shape, mode != "r"
        if options.constraints or not copy_pays(Workload.of(matrix.T), goal):
            return hqrrp.PivotedQr.of_rows(matrix.T, self._on_rows(matrix.T), self.rng)
        blocks = options.hqrrp_blocks(matrix.T.shape, goal)
        is_complete = options.block_size is None and goal.is_fixed and goal.rank == n
        if is_complete and n <= _FEW_COLUMNS:
            blocks = hqrrp.Blocks(n, 0)
        elif is_complete and m >= _TALL * n and mode in ("economic", "r") and matrix.host_array:
            qr = cqrrpt(matrix.host_array, int(options.n_oversamples), self.rng, with_q)
            if qr is not None:
                return qr
        return hqrrp.right_looking(matrix, goal, blocks, self.rng, with_q)

    def _on_rows(self, rows: LocalMatrix) -> Selection:
        goal, options, rng = self.goal, self.options, self.rng
        constraints = options.constraints
        if options.pivoting != "sketch":
            blocks, further = options.rbrp_blocks, options.further_candidates
            return oversampled_rbrp(rows, goal, blocks, further, constraints, rng)
        sketched = options.hqrrp_blocks(rows.shape, goal)
        if constraints or not copy_pays(Workload.of(rows), goal):
            return hqrrp.left_looking(rows, goal, sketched, constraints, rng).cut(goal)
        qr = hqrrp.right_looking(rows.T, goal, sketched, rng, with_q=False)
        return qr.as_selection(rows.squared_norm)

    def _on_factor(self, rows: LocalMatrix, factor: HostArray) -> Selection:
        square = DenseMatrix(rows.backend.asarray(factor.T, rows.dtype), rows.backend)
        return replace(self._on_rows(square), basis=None)

    def _on_gram(self, rows: LocalMatrix) -> Selection | None:
        """None if squaring has cost too many digits."""
        count, unit, factor = rows.shape[0], epsilon(rows.dtype), gram_factor(rows.T)[0]
        # With a copy of the generator, so that the route that may take over draws the same.
        first = replace(self, rng=copy.deepcopy(self.rng))
        selection = first._on_factor(rows, np.pad(factor, ((0, count - len(factor)), (0, 0))))
        if selection.rank < count:
            if selection.error**2 <= _GRAM_ROUNDINGS * unit:
                return None
            margin = Residual.by_subtraction(selection.total, 0.0, unit).margin
            selection = replace(selection, residual=replace(selection.residual, margin=margin))
        squares, least = np.square(selection.lower), _GRAM_INDEPENDENCE[rows.dtype.itemsize]
        are_independent = (squares.diagonal() > least * squares.sum(axis=1)).all()
        is_finished = selection.meets(self.goal) or selection.rank == self.goal.rank
        return selection if are_independent and is_finished else None

    def _on_sums(self, rows: LocalMatrix, length: int) -> Selection | None:
        """One read to choose, and one product for the weights. None if the sums have misled."""
        assert isinstance(rows, DenseMatrix)
        constraints, forced = self.options.constraints, len(self.options.constraints.included)
        rough = self._on_rows(row_sketch(rows.T, length, self.rng).T)
        are_independent = independent_pivots(rough.lower, rows.dtype)[forced:].all()
        if not (rough.residual.is_trusted and are_independent):
            return None
        selection = selection_of(rows, rough.indices[forced:], constraints, rough.solver, self.rng)
        # Sums can hide a direction that lies in a few entries, but then show too small an error.
        return selection if selection.error <= _SUMMED_ERROR_EXCESS * rough.error else None

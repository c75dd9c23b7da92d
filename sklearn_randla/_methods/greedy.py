"""Our addition to RBRP: of more candidate rows than are wanted, those that each remove the
most error from the whole matrix."""

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon
from .._matrices import LocalMatrix
from .._results import Constraints, Goal, Selection
from .._routines.orthonormal import orthonormalize
from .rbrp import BlockPivoting, Pivoting
from .skeleton import selection_of


def _in_candidate_span(matrix: LocalMatrix, candidates: HostArray) -> tuple[HostArray, HostArray]:
    """The candidates as rows, and ``X.T @ X``, in a basis no larger than is needed."""
    backend, rows = matrix.backend, matrix.take(candidates)
    if 2 * len(candidates) >= matrix.shape[1]:
        return backend.to_host(rows).astype(FLOAT64), matrix.gram()
    basis, triangle = orthonormalize(backend, rows.T)
    gram = sum(backend.gram(part @ basis, matrix.dtype) for part in matrix.partitions(8192))
    return np.ascontiguousarray(triangle.T), np.asarray(gram)


def _most_error_removing(
    matrix: LocalMatrix, candidates: HostArray, count: int, forced: int
) -> HostArray:
    """Places in `candidates`, in the order chosen after the first `forced` of them; fewer than
    `count` in all if they run out of directions.

    A candidate with residual r removes ``|X r|^2 / |r|^2``. Both squares are downdated.
    """
    rows, gram = _in_candidate_span(matrix, candidates)
    lengths = HOST.squared_row_norms(rows)
    rows /= np.sqrt(np.where(lengths > 0, lengths, 1))[:, None]
    lengths = HOST.squared_row_norms(rows)
    squares = np.einsum("ij,ij->i", HOST.matmul(rows, gram), rows)
    directions, chosen = np.zeros((count, rows.shape[1])), []

    def outside(vector: HostArray, step: int) -> HostArray:
        return vector - (directions[:step] @ vector) @ directions[:step]

    for step in range(count):
        usable = lengths > epsilon(matrix.dtype) ** 0.5  # downdated squares keep half the digits
        if not usable.any():
            break
        best = int(np.argmax(np.where(usable, squares / np.where(usable, lengths, 1), -np.inf)))
        if step >= forced:
            chosen.append(best)
        elif not usable[best := step]:
            continue
        direction = outside(outside(rows[best], step), step)
        directions[step] = direction = direction / np.linalg.norm(direction)
        image = gram @ direction
        along, across = rows @ direction, rows @ outside(image, step)
        squares -= along * (2 * across - along * (direction @ image))
        lengths -= along**2
        lengths[best] = 0
    return np.array(chosen, np.int64)


def oversampled_rbrp(
    rows: LocalMatrix,
    goal: Goal,
    blocks: BlockPivoting,
    n_oversamples: int,
    constraints: Constraints,
    rng: np.random.Generator,
) -> Selection:
    """RBRP's choice, or the greedy one among its rows and further draws if that is better."""
    pivoting = Pivoting(rows, goal, blocks, constraints, rng)
    uncut = pivoting.run()
    plain = uncut.cut(goal)
    if not n_oversamples:
        return plain
    # The greedy choice works with squares, and has nothing to gain on an exact fit.
    if plain.error**2 > limits.VALUE_ROUNDINGS * epsilon(rows.dtype):
        candidates = np.concatenate([uncut.indices, pivoting.draw(int(n_oversamples))])
        places = _most_error_removing(rows, candidates, plain.rank, len(constraints.included))
        greedy = selection_of(rows, candidates[places], constraints, "greedy", rng).cut(goal)
        is_complete = greedy.rank == plain.rank or goal.tol is not None
        if is_complete and _shortfall(greedy, goal) <= _shortfall(plain, goal):
            return greedy
    return _best_first(rows, plain, constraints, rng)


def _shortfall(selection: Selection, goal: Goal) -> tuple[bool, int, float]:
    is_met = selection.meets(goal)
    return not is_met, selection.rank * is_met, selection.error


def _best_first(
    rows: LocalMatrix, plain: Selection, constraints: Constraints, rng: np.random.Generator
) -> Selection:
    """The same rows in the greedy order, so that the first few of them are a good choice too."""
    forced = len(constraints.included)
    live = int(np.logical_and.accumulate(plain.live_pivots(rows.dtype)).sum())
    if live <= forced + 1 or (constraints and live < plain.rank):
        return plain
    places = _most_error_removing(rows, plain.indices[:live], live, forced)
    order = np.concatenate([places, np.setdiff1d(np.arange(forced, plain.rank), places)])
    ordered = selection_of(rows, plain.indices[order], constraints, plain.solver, rng)
    # Another order can leave a row too little outside the earlier ones to count.
    return ordered if ordered.live_pivots(rows.dtype)[:live].all() else plain

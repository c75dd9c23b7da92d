"""Melnichenko, Balabanov, Murray, Demmel, Mahoney and Luszczek, "CholeskyQR with randomization and
pivoting for tall matrices (CQRRPT)" (2023).

The pivoted QR of a sketch gives the order of the columns, and a triangle that leaves them well
conditioned. One CholeskyQR is then orthonormal to rounding, and all the work is in products.

Departures: a well-conditioned matrix is not preconditioned. The factors are not cut at the rank: it
checks the condition that it relies on, and leaves dependent columns to Householder QR.
"""

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, Operand
from .._matrices import DenseMatrix
from .._results import Goal, Residual
from .._routines.models import independent_pivots
from .._routines.orthonormal import cholesky
from .._routines.passes import sparse_sketch
from .hqrrp import Blocks, PivotedQr, right_looking

# The sketch then has each column's residual norm to a few per cent.
_SKETCH_ROWS_PER_COLUMN = 4
_CONDITIONED_SKETCH = 2.0  # with a sketch of this condition, the matrix needs no preconditioner


def cqrrpt(
    matrix: DenseMatrix, n_oversamples: int, rng: np.random.Generator, with_q: bool
) -> PivotedQr | None:
    """The complete factorization of a matrix on the host; None if it would lose orthogonality."""
    n, dtype = matrix.shape[1], matrix.dtype
    # 1. Sketch, and factor the sketch with pivoting.
    sketch = DenseMatrix(sparse_sketch(matrix, _SKETCH_ROWS_PER_COLUMN * n, rng).T, HOST)
    goal = Goal(n, dtype)
    blocks = Blocks.of(sketch.T.shape, goal, None, n_oversamples)
    rough = right_looking(sketch, goal, blocks, rng, with_q=False)
    upper, order = rough.upper.astype(float), rough.order
    if not independent_pivots(upper.T, dtype).all():
        return None
    # 2. Precondition. The rows of `columns` are the columns of the paper's M_pre, and then of Q.
    columns, source = HOST.empty(matrix.T.shape, dtype), matrix.operand.T
    if cholesky(HOST.gram(upper, upper.dtype), dtype, _CONDITIONED_SKETCH):
        upper = np.eye(n)
    else:
        HOST.solve_lower(upper.T, source, order, out=columns)
        source, order = Operand(columns), np.arange(n)
    # 3. CholeskyQR.
    gram = HOST.gram(source.T, dtype)[np.ix_(order, order)]
    if (factor := cholesky(gram, dtype, limits.HARMLESS_CONDITION)) is None:
        return None
    if with_q:
        HOST.solve_lower(factor.triangle.T, source, order, out=columns)
    # 4. Undo the preconditioning.
    upper = HOST.matmul(factor.triangle, upper).astype(dtype, copy=False)
    return PivotedQr(HOST, rough.order, upper, Residual(0.0), q=columns.T if with_q else None)

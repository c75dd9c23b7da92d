"""Baboulin, Donfack, Kaya, Mary and Robeyns, "Mixed precision randomized low-rank
approximation with GPU tensor cores" (2024).

The algorithms return the span of Y alone: projecting on it gives the other factor, and also
recompresses Algorithm 5's rank 3k to k.

Departures: `split_step` refines by holding A in two 16-bit words, after Ootomo and Yokota
(2023); and a caller may iterate between the steps.
"""

from collections.abc import Callable

import numpy as np

from .._backends import Array
from .._backends.operand import FLOAT32
from .._matrices import DenseMatrix, LocalMatrix, LowPrecisionMatrix, Matrix
from .._matrices.low_precision import rounded
from .._matrices.sliced import local_blocks
from .._results import Decomposition
from .._routines.orthonormal import orthonormalize
from .._routines.passes import StepFunction, power_step
from .._routines.starts import random_start
from .subspace_iteration import first_step, subspace_iteration

_SPLIT_LAST_PRODUCT = ((1, 1), (2, 1))  # only the span of Q matters, so it stays rounded


def rand_lra(A16: Matrix, omega: Array, multiply: StepFunction = power_step) -> Decomposition:
    """Algorithm 4 from line 3 on, in whichever format the matrix multiplies."""
    step = multiply(A16, omega)  # 3 to 6: B = A16 omega, Q = qr(B), Y = A16.T fp16(Q)
    values, Y = first_step(A16, step)
    return Decomposition.of(A16, values, Y, "subspace")


def refined_basis(
    A: Matrix,
    Y: Array,
    narrowed: Callable[[Matrix], Matrix],
    factor_format: str | None,
    n_iter: int | None,
    rng: np.random.Generator,
) -> Array:
    """Algorithm 5, given the Y of line 1. E exists only a block at a time.

    `narrowed` rounds a matrix. The factors are rounded to `factor_format`, if that is given."""
    backend = A.backend
    Y = orthonormalize(backend, Y)[0]
    if Y.shape[1] == A.shape[1]:
        return Y

    def factor(array: Array) -> LocalMatrix:
        matrix = DenseMatrix(array, backend)
        return LowPrecisionMatrix(matrix, factor_format) if factor_format else matrix

    if factor_format:
        Y = LowPrecisionMatrix(DenseMatrix(Y, backend), factor_format).rounded_entries()

    def error(block: LocalMatrix, key: tuple[int, ...]) -> LocalMatrix:
        block16 = narrowed(block)
        assert isinstance(block16, LocalMatrix)
        E = block.with_dtype(FLOAT32).toarray()
        E -= factor(block16 @ Y) @ Y.T  # 2
        return DenseMatrix(E, backend)

    blocks = local_blocks(A) if isinstance(A, LocalMatrix) else A
    E16 = narrowed(blocks.blockwise(error, dtype=FLOAT32, squared_norm=A.squared_norm))
    omega = random_start(E16, min(2 * Y.shape[1], *A.shape), rng)
    second = (
        subspace_iteration(E16, omega, Y.shape[1], n_iter + 1) if n_iter else rand_lra(E16, omega)
    )  # 3
    return backend.xp.concat([Y, second.vectors], axis=1)  # 5


def split_step(A: Matrix, Y: Array, half_format: str) -> Array:
    """Lines 3 to 6 of Algorithm 4, with A in two words for the last product."""
    return power_step(rounded(A, half_format, _SPLIT_LAST_PRODUCT), Y).image

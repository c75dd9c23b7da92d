"""Left singular vectors, orthonormal to rounding whatever the condition number.

``X @ V / s`` alone is off by the rounding error times ``s[0] / s[-1]``. Orthonormalising
it a second time is what sets Algorithms 2 and 4 of Li, Kluger and Tygert apart from
their Algorithms 1 and 3.
"""

from typing import Any

import numpy as np

from .._backends import Array, HostArray
from .._backends.operand import epsilon
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .decomposition import Decomposition
from .orthonormal import cholesky, orthonormalize

_HARMLESS_CONDITION = 4.0
_FOLDABLE_CONDITION = 30.0


def _times(matrix: Matrix, factor: Array) -> Matrix:
    """``matrix @ factor``, lazily if the matrix is lazy."""
    return matrix.blockwise(
        lambda block, key: DenseMatrix(block @ factor, block.backend), width=factor.shape[1]
    )


def _in_memory(matrix: LocalMatrix, found: Decomposition) -> Array:
    backend = matrix.backend
    if found.images is None:
        images = matrix @ found.vectors
    else:
        images = backend.matmul(found.images, found.rotation, matrix.dtype)
    q, r = orthonormalize(backend, images)
    if (r.diagonal() < 0).any():
        q *= backend.asarray(np.where(r.diagonal() < 0, -1.0, 1.0), matrix.dtype)
    return q


def _normalised(matrix: Matrix, found: Decomposition, live: int, seed: int) -> Matrix:
    """``X @ V / s`` for the leading `live` vectors, and random columns for the others."""
    backend, dtype, missing = matrix.backend, matrix.dtype, found.rank - live
    weights = found.vectors[:, :live] / backend.asarray(found.values[:live], dtype)

    def columns(block: LocalMatrix, key: tuple[int, ...]) -> LocalMatrix:
        values = block @ weights
        if missing:
            noise = backend.random(
                np.random.default_rng([seed, *key]), (block.shape[0], missing), dtype
            )
            values = backend.xp.concat([values, noise], axis=1)
        return DenseMatrix(values, backend)

    return matrix.blockwise(columns, width=found.rank)


def _reorthonormalised(columns: Matrix) -> tuple[Matrix, HostArray] | None:
    """Q and the inverse of the last R; None if the columns are dependent."""
    while factor := cholesky(columns.gram(), columns.dtype, 0.1 * epsilon(columns.dtype) ** -0.5):
        columns = _times(columns, factor.inverse)
        if factor.condition <= _HARMLESS_CONDITION:
            return columns, factor.inverse
    return None


def left_vectors(
    matrix: Matrix, found: Decomposition, rng: np.random.Generator, twice: bool = True
) -> Any:
    """U, in the input's own kind of container."""
    if isinstance(matrix, LocalMatrix) and twice:
        return _in_memory(matrix, found)
    values, seed = found.values, int(rng.integers(1 << 32))
    threshold = 128 * epsilon(matrix.dtype) * values[0]
    while True:
        live = int(np.count_nonzero(values > threshold))
        columns = _normalised(matrix, found, live, seed)
        if live == found.rank and not twice:
            return columns.collect()
        if result := _reorthonormalised(columns):
            break
        # Some columns were rounding errors after all, or the random ones were unlucky.
        threshold, seed = 8 * threshold, seed + 1
    orthonormal, correction = result
    if live == found.rank and values[0] <= _FOLDABLE_CONDITION * values[-1]:
        # One product does for both, since the first amplifies no rounding errors.
        return _times(
            matrix, matrix.backend.matmul(found.vectors, correction / values[:, None])
        ).collect()
    return orthonormal.collect()

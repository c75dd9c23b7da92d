"""Left singular vectors, orthonormal to rounding whatever the condition number.

``X @ V / s`` alone is off by the rounding error times ``s[0] / s[-1]``. Orthonormalising
it a second time is what sets Algorithms 2 and 4 of Li, Kluger and Tygert apart from
their Algorithms 1 and 3.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _thresholds as limits
from .._accuracy.rounding import ColumnSizes
from .._backends import Array, HostArray
from .._backends.operand import epsilon
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .._matrices.base import Key
from .._results import Decomposition
from .._routines.orthonormal import cholesky, orthonormalize
from .._routines.repeatable import repeatable_product

# Repeated CholeskyQR converges from this share of the condition at which it breaks down.
_CONVERGING_CONDITION_SHARE = 0.1
# Tries at filling up a lazy U with random columns. The last takes 4096 times the rounding level for
# noise, and a failure after that is the input's.
_MOST_COMPLETIONS = 6


def _multiplier(
    matrix: Matrix, factor: Array, cancellation: float
) -> Callable[[LocalMatrix], Array]:
    """A later pass must repeat the rounding errors that a correction was fitted to."""
    if matrix.keyed_by_rows(False) is None or cancellation <= limits.HARMLESS_CONDITION:
        return lambda block: block @ factor
    return lambda block: repeatable_product(block.toarray(), factor, cancellation)


def _times(matrix: Matrix, factor: Array, cancellation: float) -> Matrix:
    """``matrix @ factor``, lazily if the matrix is lazy."""
    multiply = _multiplier(matrix, factor, cancellation)
    return matrix.blockwise(
        lambda block, key: DenseMatrix(multiply(block), block.backend), width=factor.shape[1]
    )


def _in_memory(matrix: LocalMatrix, svd: Decomposition) -> Array:
    backend = matrix.backend
    if svd.images is None:
        images = matrix @ svd.vectors
    else:
        images = backend.matmul(svd.images, svd.rotation, matrix.dtype)
    q, r = orthonormalize(backend, images)
    if (r.diagonal() < 0).any():
        q *= backend.asarray(np.where(r.diagonal() < 0, -1.0, 1.0), matrix.dtype)
    return q


def _hashed_noise(hashes: Key, seed: int, width: int) -> HostArray:
    """Uniform entries of variance one, each row's from its own hash, by SplitMix64's mixer."""
    state = np.array(hashes, np.int64).view(np.uint64)[:, None]
    state = state + np.random.default_rng(seed).integers(1 << 64, size=width, dtype=np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state / 2.0**64 - 0.5) * np.sqrt(12)


def _normalised(
    matrix: Matrix, svd: Decomposition, live: HostArray, seed: int, with_carried: bool
) -> Matrix:
    """``X @ V / s`` for the `live` vectors, and random columns for the others."""
    backend, dtype = matrix.backend, matrix.dtype
    weights = svd.vectors / backend.asarray(np.where(live, svd.values, np.inf), dtype)
    fillers = np.eye(svd.rank)[~live]
    hashed = matrix.keyed_by_rows(with_carried) if len(fillers) else None
    is_hashed = hashed is not None
    multiply = _multiplier(matrix, weights, svd.values[0] / svd.values[live].min(initial=np.inf))

    def noise(key: Key, rows: int) -> Array:
        if is_hashed:
            return _hashed_noise(key, seed, len(fillers)).astype(dtype)
        return backend.random(np.random.default_rng([seed, *key]), (rows, len(fillers)), dtype)

    def columns(block: LocalMatrix, key: Key) -> LocalMatrix:
        values = multiply(block)
        if len(fillers):
            values += backend.matmul(noise(key, block.shape[0]), fillers)
        return DenseMatrix(values, backend)

    return (hashed or matrix).blockwise(columns, width=svd.rank)


def _reorthonormalised(columns: Matrix) -> tuple[Matrix, HostArray] | None:
    """Q and the inverse of the last R; None if the columns are dependent."""
    while factor := cholesky(
        columns.gram(),
        columns.dtype,
        _CONVERGING_CONDITION_SHARE * epsilon(columns.dtype) ** -0.5,
    ):
        columns = _times(columns, factor.inverse, factor.condition)
        if factor.condition <= limits.HARMLESS_CONDITION:
            return columns, factor.inverse
    return None


def left_vectors(
    matrix: Matrix,
    svd: Decomposition,
    sizes: ColumnSizes,
    rng: np.random.Generator,
    twice: bool = True,
) -> Any:
    """U, in the input's own kind of container."""
    if isinstance(matrix, LocalMatrix) and twice:
        return _in_memory(matrix, svd)
    values, seed = svd.values, int(rng.integers(1 << 32))
    clearances, least = sizes.clearances(values, svd.vectors), 0.0
    for attempt in range(_MOST_COMPLETIONS):
        live = clearances > least
        # Carried columns need not be repeatable, so they only tell rows apart if nothing else does.
        columns = _normalised(matrix, svd, live, seed, attempt >= _MOST_COMPLETIONS // 2)
        if live.all() and not twice:
            return columns.collect()
        if result := _reorthonormalised(columns):
            break
        # Some columns were rounding errors after all, or the random ones were unlucky.
        least, seed = max(limits.SPANNING_ROUNDINGS * least, 1.0), seed + 1
    else:
        raise ValueError(
            f"U cannot have {svd.rank} orthonormal columns: the input has too few distinct rows, "
            "or differs between passes. Ask for a lower rank, or pass a Spark DataFrame with the "
            "values in an array column 'features' and a column of ids beside it."
        )
    orthonormal, correction = result
    if live.all() and values[0] <= limits.CHOLESKY_CONDITION * values[-1]:
        # One product does for both, since the first amplifies no rounding errors.
        weights = matrix.backend.matmul(svd.vectors, correction / values[:, None])
        return _times(matrix, weights, 1).collect()
    return orthonormal.collect()

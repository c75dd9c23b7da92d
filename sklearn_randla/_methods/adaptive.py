"""Growing a basis until it meets a tolerance, without starting over.

Each block is a power step on the part of the matrix that the basis misses, as in the
blocked QB of Martinsson and Voronin, but the residual matrix is never formed.
"""

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._progress import task
from .decomposition import Decomposition, measured, project
from .goal import Goal
from .orthonormal import Columns, orthonormal_complement, orthonormalize
from .passes import power_step

_FIRST_BLOCK = 32


def padded(matrix: Matrix, basis: Array, width: int, rng: np.random.Generator) -> Array:
    """An orthonormal basis, filled up to `width` with random directions."""
    n, missing = basis.shape[0], width - basis.shape[1]
    if missing <= 0:
        return basis
    backend = matrix.backend
    extra = orthonormal_complement(
        backend, basis, backend.random(rng, (n, missing), matrix.dtype), rng
    )
    return backend.xp.concat([basis, extra], axis=1)


def _widen(
    matrix: Matrix, start: Array, limit: float, widest: int, rng: np.random.Generator
) -> Array:
    """Add at least one block, and more while the tail seems to exceed `limit`."""
    backend, n = matrix.backend, matrix.shape[1]
    basis = Columns(backend, n, matrix.dtype, start.shape[1] + 4 * _FIRST_BLOCK, widest)
    basis.append(start)
    with task("block of the basis") as tick:
        while basis.count < widest:
            width = min(max(_FIRST_BLOCK, basis.count // 3), widest - basis.count)
            probes = orthonormal_complement(
                backend, basis.array, backend.random(rng, (n, width), matrix.dtype), rng
            )
            step = power_step(matrix, probes)
            # Random directions outside the basis hold an equal share of the tail.
            tail = np.square(step.triangle).sum() * (n - basis.count) / width
            if tail <= limit / 4 and basis.count > start.shape[1]:
                break
            basis.append(orthonormal_complement(backend, basis.array, step.image, rng))
            tick()
            if tail <= limit:
                break
    return basis.array


def is_wide_enough(found: Decomposition, goal: Goal, dtype: np.dtype) -> bool:
    if goal.tol is None:
        return True
    limit = goal.energy_limit(found.total, dtype)
    if goal.is_met(found.tail, found.total, dtype):
        return True
    # Under the floor, only rounding errors are left to fit.
    return found.tail.energy <= limit and limit > goal.tol**2 * found.total


def grow_to_tolerance(
    matrix: Matrix,
    basis: Array,
    goal: Goal,
    widest: int,
    rng: np.random.Generator,
    search: Matrix | None = None,
) -> Decomposition:
    """Widen an orthonormal basis until the true error meets the goal or it has `widest`
    columns. New directions are found on `search`, a cheaper stand-in for the matrix."""
    search = search or matrix
    backend, limit = matrix.backend, goal.energy_limit(matrix.energy, matrix.dtype)
    while True:
        wider = _widen(search, backend.asarray(basis, search.dtype), limit, widest, rng)
        if search.dtype != matrix.dtype:
            wider = orthonormalize(backend, backend.asarray(wider, matrix.dtype))[0]
        found = measured(matrix, project(matrix, wider), goal, rng)
        if found.rank >= widest or is_wide_enough(found, goal, matrix.dtype):
            return found
        basis = found.vectors

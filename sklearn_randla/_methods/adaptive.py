"""Growing a basis until it meets a tolerance, without starting over.

Each block is a power step on the part of the matrix that the basis misses, as in the
blocked QB of Martinsson and Voronin (2016), but the residual matrix is never formed.
"""

import numpy as np

from .. import _thresholds as limits
from .._accuracy.residuals import measured
from .._backends import Array
from .._matrices import Matrix
from .._progress import task
from .._results import Decomposition, Goal
from .._routines.orthonormal import Columns, orthonormal_complement, orthonormalize
from .._routines.passes import power_step
from .._routines.starts import random_start
from .projection import project
from .subspace_iteration import first_step

_FIRST_BLOCK = 32
_GROWTH = 3  # later blocks are this share of the basis: few passes, and little overshoot


def _widen(
    matrix: Matrix, start: Array, enough: float, widest: int, rng: np.random.Generator
) -> Array:
    """Add at least one block, and more while the squared residual seems to exceed `enough`."""
    backend, n = matrix.backend, matrix.shape[1]
    basis = Columns(backend, n, matrix.dtype, start.shape[1] + 4 * _FIRST_BLOCK, widest)
    basis.append(start)
    with task("block of the basis") as tick:
        while basis.count < widest:
            width = min(max(_FIRST_BLOCK, basis.count // _GROWTH), widest - basis.count)
            probes = orthonormal_complement(
                backend, basis.array, backend.random(rng, (n, width), matrix.dtype), rng
            )
            step = power_step(matrix, probes)
            # Random directions outside the basis hold an equal share of the residual.
            estimate = np.square(step.triangle).sum() * (n - basis.count) / width
            if estimate <= enough / limits.PROBE_EXCESS and basis.count > start.shape[1]:
                break
            basis.append(orthonormal_complement(backend, basis.array, step.image, rng))
            tick()
            if estimate <= enough:
                break
    return basis.array


def grow_to_tolerance(
    matrix: Matrix, search: Matrix, basis: Array, goal: Goal, widest: int, rng: np.random.Generator
) -> Decomposition:
    """Widen an orthonormal basis until the true error meets the goal or it has `widest`
    columns. New directions are found on `search`, the matrix in a cheaper precision."""
    backend, enough = matrix.backend, goal.enough(matrix.squared_norm)
    while True:
        basis = _widen(search, backend.asarray(basis, search.dtype), enough, widest, rng)
        if search.dtype != matrix.dtype:
            basis = orthonormalize(backend, backend.asarray(basis, matrix.dtype))[0]
        svd = measured(matrix, project(matrix, basis, "subspace"), basis, goal, rng)
        if svd.rank >= widest or svd.is_wide_enough(goal):
            return svd
        basis = svd.vectors


def probed_rank(matrix: Matrix, goal: Goal, width: int, rng: np.random.Generator) -> int:
    """A guess at the rank that the tolerance needs, from a power law through one step's values."""
    values = first_step(matrix, power_step(matrix, random_start(matrix, width, rng)))[0]
    known, total = values[: 3 * len(values) // 4] ** 2, matrix.squared_norm  # the last are too low
    if not known[-1] > 0:
        return len(known)
    power = np.log2(known[len(known) // 2 - 1] / known[-1])
    later = known[-1] * (np.arange(len(known) + 1, goal.rank + 1) / len(known)) ** -power
    needed = np.searchsorted(np.cumsum(np.r_[known, later]), total - goal.enough(total)) + 1
    return min(int(needed), goal.rank)

"""QUIC-SVD in the partitioned form of Foster, Mahadevan and Wang, "A GPU-based approximate
SVD algorithm" (2011): a cosine tree for each partition of rows, over one shared basis.

Departures: the Monte Carlo bound only decides when to look, and the projection gives the
true error; the extraction uses QR, not the Gram matrix; and a rank can limit the basis.
"""

import math

import numpy as np

from .._accuracy.residuals import exact_residual
from .._backends import Array, HostArray
from .._matrices import LocalMatrix, Matrix
from .._progress import task
from .._results import Decomposition, Residual
from .._routines.orthonormal import (
    Columns,
    orthonormal_complement,
    orthonormalize,
    padded,
    remove_span,
)
from .._routines.passes import power_step
from .cosine_tree import CosineTree

_FIRST_CAPACITY = 128


def grow_trees(
    matrix: Matrix,
    start: Array,
    tol: float,
    widest: int,
    delta: float,
    partition_size: int | None,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The shared basis, and the estimated squared norm outside it."""
    basis = Columns(
        matrix.backend, matrix.shape[1], matrix.dtype, start.shape[1] + _FIRST_CAPACITY, widest
    )
    basis.append(start)
    seen = left = 0.0
    # Under a rank limit, later partitions need their share of the columns.
    limited = widest < min(matrix.shape) and matrix.squared_norm > 0
    with task("partition") as tick:
        for partition in matrix.partitions(partition_size):
            tree = CosineTree(partition, delta, rng)
            seen += tree.total
            quota = math.ceil(widest * seen / matrix.squared_norm) if limited else widest
            left += tree.grow(basis, tol, min(quota, widest))
            tick()
    return basis.array, left


def filled_from_rows(matrix: Matrix, basis: Array, width: int, rng: np.random.Generator) -> Array:
    """A basis of fewer than `width` vectors, with random sums of the rows for the rest. A tree
    stops once its samples are spanned, and the few rows that it never drew may not be."""
    backend, count = matrix.backend, basis.shape[1]
    if count >= width:
        return basis
    sums = power_step(matrix, padded(backend, basis, width, rng)[:, count:]).image
    return backend.xp.concat([basis, orthonormal_complement(backend, basis, sums, rng)], axis=1)


def sketch(matrix: Matrix, svd: Decomposition) -> tuple[HostArray, float]:
    """``Q.T @ X`` for the left singular vectors Q, and the squared norm that it lacks."""
    backend = matrix.backend
    if svd.images is not None and isinstance(matrix, LocalMatrix):
        image = matrix.T @ orthonormalize(backend, svd.images)[0]
    else:
        image = (svd.step or power_step(matrix, svd.vectors)).normalised_image(backend)
    rows = np.array(backend.to_host(image).T, np.float64)
    residual: Residual = (
        svd.residual if svd.residual.is_trusted else exact_residual(matrix, svd.vectors)
    )
    remove_span(backend, svd.vectors, image)
    return rows, max(residual.bound - backend.squared_norm(image), 0.0)

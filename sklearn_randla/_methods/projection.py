"""From a basis of the row space to singular values and vectors.

This is Algorithm 6 of Li, Kluger and Tygert, "Randomized algorithms for distributed
computation of principal component analysis and singular value decomposition" (2018), applied
from the right. The singular values are then the norms of ``X @ v``, which is what makes
the error curve that of ``transform`` and ``inverse_transform``.
"""

import numpy as np

from .. import _thresholds as limits
from .._backends import Array, HostArray, lapack
from .._backends.operand import FLOAT64, epsilon
from .._matrices import LocalMatrix, Matrix
from .._results import Decomposition
from .._routines.orthonormal import r_factor
from .._routines.passes import normal_product, power_step, projected_triangle

_LARGEST_JACOBI_SIDE = 160  # up to which Jacobi's SVD of a steep triangle costs nothing that shows


def _is_small_and_steep(R: HostArray) -> bool:
    """Divide and conquer deflates at dozens of roundings, which shows beside such small values."""
    diagonal = np.abs(R.diagonal())
    steep = diagonal.min() < limits.EXACT_VALUE_ROUNDINGS * epsilon(FLOAT64) * diagonal.max()
    return bool(steep and len(R) <= _LARGEST_JACOBI_SIDE)


def project(
    matrix: Matrix, V: Array, solver: str, graded: bool = False, sketches: bool = False
) -> Decomposition:
    """Algorithm 6: the best approximation within an orthonormal basis. `graded` is for columns
    of unlike sizes. With `sketches`, a pass over blocks also keeps ``X.T @ Q``."""
    backend = matrix.backend
    # 1. B = A V, of which R alone is needed.
    B = matrix @ V if isinstance(matrix, LocalMatrix) else None
    step = power_step(matrix, V) if sketches and B is None else None
    R = (
        step.triangle
        if step
        else projected_triangle(matrix, V)
        if B is None
        else r_factor(backend, B)
    )
    # 2. The SVD of B.
    if graded or _is_small_and_steep(R):
        values, W = lapack.jacobi_svd(R)[1:]
    else:
        values, W = backend.svd(R)
    # 3. The singular vectors of A.
    vectors = backend.matmul(V, W)
    return Decomposition.of(
        matrix, values, vectors, solver, is_final=True, images=B, rotation=W, step=step
    )


def sharpened(matrix: Matrix, svd: Decomposition, least_square: float) -> Decomposition:
    """A Gram matrix's eigenpairs, of which only those under `least_square` are projected on.

    First they are turned away from the others, by angles so small that their squares vanish.
    """
    backend, sharp = matrix.backend, int(np.count_nonzero(svd.gains > least_square))
    V1, V2 = svd.vectors[:, :sharp], svd.vectors[:, sharp:]
    angles = backend.inner(V1, normal_product(matrix, V2)) / svd.gains[:sharp, None]
    rest = project(matrix, V2 - backend.matmul(V1, angles), svd.solver)
    values = np.concatenate([svd.values[:sharp], np.minimum(rest.values, svd.values[sharp - 1])])
    vectors = backend.xp.concat([V1 + backend.matmul(V2, angles.T), rest.vectors], axis=1)
    return Decomposition.of(matrix, values, vectors, svd.solver, is_final=True)

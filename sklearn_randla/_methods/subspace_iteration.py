"""Algorithm 5 of Li, Kluger and Tygert (2018): randomized subspace iteration.

With `power_step` it is the first half of their Algorithm 7, and with `gram_power_step` of their
Algorithm 8. It resolves values down to a thousand roundings of the largest.

Departures: the iterates are shifted as in Feng, Yu, Xie and Tang's dashSVD (2024); the number
of steps can follow convergence; and `graded_iteration` is for columns too unlike for that limit.
"""

import numpy as np

from .. import _thresholds as limits
from .._accuracy.convergence import PowerConvergence, spans_everything
from .._accuracy.rounding import ColumnSizes
from .._backends import HOST, Array, HostArray, lapack
from .._backends.operand import FLOAT64, epsilon
from .._matrices import Matrix
from .._progress import task
from .._results import Decomposition
from .._routines.orthonormal import orthonormalize
from .._routines.passes import PowerStep, StepFunction, power_step


def _shift(matrix: Matrix, step: PowerStep, V: Array) -> HostArray:
    """Make the step's image that of ``X.T @ X - shift * I``, which converges faster for a
    shift of half the least square. Returns the singular values of ``X @ V``."""
    left, values, right = lapack.svd(step.triangle)
    image, shift = step.image, float(values[-1]) ** 2 / 2
    if step.weights is not None:  # the image is X.T @ X @ V
        image -= shift * V
    elif shift > 0:  # it is that, divided by the triangle
        matrix.backend.subtract_product(image, V, HOST.matmul(right * (shift / values), left.T))
    return values


def first_step(matrix: Matrix, step: PowerStep) -> tuple[HostArray, Array]:
    """The values of ``Q.T @ X``, since those of a random basis mean nothing, and its basis."""
    V, R = orthonormalize(matrix.backend, step.image, rough=True)
    return lapack.singular_values(R if step.weights is None else HOST.matmul(R, step.weights)), V


def subspace_iteration(
    matrix: Matrix, V: Array, rank: int, steps: int | None, multiply: StepFunction = power_step
) -> Decomposition:
    """`steps` multiplications by ``X.T @ X``, or as many as `rank` values need to converge."""
    convergence = PowerConvergence(matrix, rank)
    with task("power step", steps) as tick:
        for j in range(steps or limits.MOST_STEPS):
            V = matrix.noise.as_multiplied(V)
            step = multiply(matrix, V)  # 3 to 5: A V = Q R, and A* Q
            if j == 0:
                values, V = first_step(matrix, step)
            else:
                values = _shift(matrix, step, V)
                V = orthonormalize(matrix.backend, step.image, rough=True)[0]  # 6
            converged = steps is None and convergence.is_reached(values)
            if tick() or converged or spans_everything(matrix, values):
                break
    return Decomposition.of(matrix, values, V, "subspace")


def graded_iteration(
    matrix: Matrix,
    columns: ColumnSizes,
    width: int,
    rank: int,
    steps: int | None,
    rng: np.random.Generator,
) -> Decomposition:
    """The same with Jacobi's SVD in step 6, which makes it accurate column by column.

    That gives each vector's entry for a large column to full relative accuracy, however tiny
    it is, so that the next product does not mix the large column into the small directions.
    """
    backend, convergence = matrix.backend, PowerConvergence(matrix, rank)
    # At the start, no column may outweigh the last of those that the basis has room for.
    cap = max(np.sort(columns.norms)[-width], columns.norms.max() / columns.range)
    weights = cap / np.maximum(columns.norms, cap)
    V = HOST.random(rng, (matrix.shape[1], width), FLOAT64) * weights[:, None]
    own_share = epsilon(matrix.dtype) / epsilon(columns.dtype)
    with task("power step", steps) as tick:
        for _ in range(steps or limits.MOST_STEPS):
            image = power_step(matrix, backend.asarray(V, matrix.dtype)).normalised_image(backend)
            V, values, _ = lapack.jacobi_svd(backend.to_host(image))
            noise = np.minimum(columns.levels_along(V) * own_share, values)
            if tick() or (steps is None and convergence.is_reached(values, noise)):
                break
    return Decomposition.of(matrix, values, backend.asarray(V, matrix.dtype), "graded")

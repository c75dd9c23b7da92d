"""Algorithm 5 of Li, Kluger and Tygert (2018): randomized subspace iteration.

With `power_step` it is the first half of their Algorithm 7, and with `gram_power_step` of their
Algorithm 8. It resolves values down to a thousand roundings of the largest.

Departures: the iterates are shifted as in Feng, Yu, Xie and Tang's dashSVD (2024); the number
of steps can follow convergence, and they then go in pairs with Chebyshev's shifts if it is slow;
and `graded_iteration` is for columns too unlike for that limit.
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
from .._routines.passes import PowerStep, StepFunction, normal_product, power_step

# The roots of Chebyshev's polynomials of degrees one and two, as shares of the least square.
_SHIFT, _PAIRED_SHIFTS = 0.5, (0.5 - 0.125**0.5, 0.5 + 0.125**0.5)
_SINGLE_STEPS = 2  # after which each vector holds little of the larger ones


def _shift(matrix: Matrix, step: PowerStep, V: Array, shift: float) -> None:
    """Make the step's image that of ``X.T @ X - shift * I``, which converges faster."""
    if step.weights is not None:  # the image is X.T @ X @ V
        matrix.backend.subtract_scaled(step.image, V, shift)
    elif shift > 0:  # it is that, divided by the triangle
        left, values, right = lapack.svd(step.triangle)
        inverse = HOST.matmul(right * (shift / values), left.T)
        matrix.backend.subtract_product(step.image, V, inverse)


def _can_pair(matrix: Matrix, values: HostArray) -> bool:
    """Whether two steps keep their digits without orthonormalising in between."""
    return not matrix.noise.spacing and values[0] < limits.CHOLESKY_CONDITION * values[-1]


def _paired_image(matrix: Matrix, step: PowerStep, V: Array, least_square: float) -> Array:
    """The image after a second step. Such a pair gains more than two single steps, for less."""
    first, second = (share * least_square for share in _PAIRED_SHIFTS)
    _shift(matrix, step, V, first)
    image = normal_product(matrix, step.image)
    matrix.backend.subtract_scaled(image, step.image, second, 1 / least_square)
    return image


def first_step(matrix: Matrix, step: PowerStep) -> tuple[HostArray, Array]:
    """The values of ``Q.T @ X``, since those of a random basis mean nothing, and its basis."""
    V, R = orthonormalize(matrix.backend, step.image, rough=True)
    return lapack.singular_values(R if step.weights is None else HOST.matmul(R, step.weights)), V


def subspace_iteration(
    matrix: Matrix, V: Array, rank: int, steps: int | None, multiply: StepFunction = power_step
) -> Decomposition:
    """`steps` multiplications by ``X.T @ X``, or as many as `rank` values need to converge."""
    convergence, is_pair = PowerConvergence(matrix, rank), False
    with task("power step", steps) as tick:
        for j in range(steps or limits.MOST_STEPS):
            V = matrix.noise.as_multiplied(V)
            step = multiply(matrix, V)  # 3 to 5: A V = Q R, and A* Q
            if j == 0:
                values, V = first_step(matrix, step)
            else:
                values = lapack.singular_values(step.triangle)
            converged = steps is None and convergence.is_reached(values)
            # The last step must be like the one before, whose rate it has been credited with.
            may_pair = steps is None and j >= _SINGLE_STEPS and (is_pair or not converged)
            is_pair, least_square = may_pair and _can_pair(matrix, values), float(values[-1]) ** 2
            if is_pair:
                image = _paired_image(matrix, step, V, least_square)
                V = orthonormalize(matrix.backend, image, rough=True)[0]
            elif j > 0:
                _shift(matrix, step, V, _SHIFT * least_square)
                V = orthonormalize(matrix.backend, step.image, rough=True)[0]  # 6
            convergence.pairs += is_pair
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

"""Improving a basis of the dominant row space, by subspace or block Krylov iteration.

Subspace iteration is Algorithm 5 of Li, Kluger and Tygert, with the shifts of Feng, Yu,
Xie and Tang's dashSVD. Block Krylov iteration (Musco and Musco) keeps every iterate and
needs fewer passes, but works with squared singular values and a wider basis.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._backends import HOST, Array, HostArray, lapack
from .._backends.operand import epsilon
from .._matrices import Matrix
from .._progress import task
from .orthonormal import Columns, orthonormal_complement, orthonormalize
from .passes import PowerStep, normal_product, power_step

StepFunction = Callable[[Matrix, Array], PowerStep]

_MOST_STEPS = 30
_KRYLOV_BLOCKS = 6  # then the iteration restarts
# "auto" stops when the squared error can fall by at most this share.
_SQUARED_ERROR_SLACK = 1e-3


@dataclass(frozen=True)
class Subspace:
    vectors: Array  # nearly orthonormal
    energies: HostArray  # squared singular values, from below
    method: str


class Convergence:
    """Extrapolates the energy that the leading `rank` directions can still gain."""

    def __init__(self, matrix: Matrix, rank: int, steady: bool) -> None:
        self.steady = steady  # each value keeps its own rate; Krylov's all speed up
        self.rank, self.total, self.noise = rank, matrix.energy, epsilon(matrix.dtype)
        self.previous: HostArray | None = None
        self.previous_gains: HostArray | None = None

    def is_reached(self, energies: HostArray) -> bool:
        """Given the energies of a basis: whether the one a step further will do."""
        top, previous = energies[: self.rank], self.previous
        self.previous = top
        if previous is None:
            return False
        jitter = 8 * self.noise * np.sqrt(top * top[0])
        gains = np.maximum(top - previous - jitter, 0)
        if not self.steady:
            gains = gains.sum(keepdims=True)
        earlier, self.previous_gains = self.previous_gains, gains
        # A first gain says nothing of the rate yet.
        rates = 0.5 if earlier is None else gains / np.maximum(earlier, gains / 0.8 + 1e-300)
        return bool((gains * rates**2 / (1 - rates)).sum() <= self._allowance(energies))

    def _allowance(self, energies: HostArray) -> float:
        top = energies[: self.rank]
        captured = float(top.sum())
        left = max(self.total * (1 - 32 * self.noise) - captured, energies[self.rank :].sum())
        # Where six plain steps would do much better than the slack, so must we: users
        # compare singular values with those of scikit-learn's solver.
        ratios = energies[-1] / top
        plain = float((top * (1 - ratios) * ratios**12).sum())
        return min(_SQUARED_ERROR_SLACK * min(left, 3 * captured), max(plain, 1e-5 * top[-1]))


def _spans_everything(matrix: Matrix, energies: HostArray) -> bool:
    """Whether the basis reaches into the rounding errors, so that no step can improve it."""
    noise = (8 * epsilon(matrix.dtype)) ** 2 * energies[0]
    return bool(energies[-1] <= max(noise, matrix.rounding**2 * matrix.energy / min(matrix.shape)))


def _shift(matrix: Matrix, step: PowerStep, basis: Array) -> HostArray:
    """Make the step's image that of ``X.T @ X - shift * I``, which converges faster for a
    shift of half the least energy. Returns the energies."""
    left, values, right = lapack.svd(step.triangle)
    image, shift = step.image, float(values[-1]) ** 2 / 2
    if step.weights is not None:  # the image is X.T @ X @ basis
        image -= shift * basis
    elif shift > 0:  # it is that, divided by the triangle
        matrix.backend.subtract_product(image, basis, HOST.matmul(right * (shift / values), left.T))
    return values**2


def subspace_iteration(
    matrix: Matrix,
    basis: Array,
    rank: int,
    steps: int | None,
    step_function: StepFunction = power_step,
) -> Subspace:
    """At most `steps` multiplications by ``X.T @ X``, or as many as convergence takes."""
    convergence = Convergence(matrix, rank, steady=True)
    energies = np.zeros(basis.shape[1])
    with task("power step", steps) as tick:
        for index in range(_MOST_STEPS if steps is None else steps):
            step = step_function(matrix, basis)
            if index:
                energies = _shift(matrix, step, basis)
            basis, triangle = orthonormalize(matrix.backend, step.image, rough=True)
            if not index:  # the energies of a random basis mean nothing; take Q's
                if step.weights is not None:
                    triangle = HOST.matmul(triangle, step.weights)
                energies = lapack.singular_values(triangle) ** 2
            converged = steps is None and convergence.is_reached(energies)
            if tick() or converged or _spans_everything(matrix, energies):
                break
    return Subspace(basis, energies, "subspace")


def resolves_squares(matrix: Matrix, energies: HostArray, rank: int) -> bool:
    """Whether the products' errors leave the squares of `rank` singular values, and of
    the error after them, clearly visible. Rounding to 16 bits mostly averages out."""
    noise = max(epsilon(matrix.dtype), matrix.rounding / 32)
    left = matrix.energy - energies[:rank].sum()
    return bool(
        energies[rank - 1] > 100 * noise * energies[0]
        and left > 1e3 * epsilon(matrix.dtype) * matrix.energy
    )


def krylov_iteration(
    matrix: Matrix, start: Array, rank: int, steps: int | None, rng: np.random.Generator
) -> Subspace:
    """Goes over to subspace iteration where squares would hide the small values."""
    backend, (n, width) = matrix.backend, start.shape
    capacity = min(_KRYLOV_BLOCKS, steps or _KRYLOV_BLOCKS, n // width) * width
    if capacity < 2 * width:
        return subspace_iteration(matrix, start, rank, steps)
    basis, images = (Columns(backend, n, matrix.dtype, capacity, capacity) for _ in range(2))
    projection = np.zeros((capacity, capacity))
    convergence = Convergence(matrix, rank, steady=False)
    block, remaining = orthonormalize(backend, start)[0], steps or _MOST_STEPS
    with task("Krylov step", steps) as tick:
        # The first step is a stable one, which is all that a matrix of low rank needs.
        first = power_step(matrix, block)
        image = first.image
        if first.weights is None:
            vectors, triangle = orthonormalize(backend, image, rough=True)
            energies = lapack.singular_values(triangle) ** 2
            if remaining == 1 or _spans_everything(matrix, energies):
                return Subspace(vectors, energies, "subspace")
            image = backend.matmul(image, first.triangle)
        while True:
            remaining -= 1
            basis.append(block)
            images.append(image)
            size, newest = basis.count, slice(basis.count - width, basis.count)
            overlaps = backend.inner(basis.array, image)
            projection[:size, newest], projection[newest, :size] = overlaps, overlaps.T
            energies, ritz = backend.top_eigenpairs(projection[:size, :size], width)
            if not resolves_squares(matrix, energies, rank):
                break
            done = tick() or not remaining or (steps is None and convergence.is_reached(energies))
            if not done and size < capacity:
                block = orthonormal_complement(backend, basis.array, image, rng)
                image = normal_product(matrix, block)
                continue
            # The images at hand give the Ritz vectors a shifted power step for free.
            block = backend.matmul(images.array, ritz)
            backend.subtract_product(
                block, basis.array, ritz * (energies[-1] / 2 if size > width else 0)
            )
            block = orthonormalize(backend, block, rough=done)[0]
            if done:
                return Subspace(block, energies, "krylov")
            basis.count = images.count = 0
            image = normal_product(matrix, block)
    block = orthonormalize(backend, backend.matmul(images.array, ritz), rough=True)[0]
    # The last step is made again, since it may have lost the small directions.
    return subspace_iteration(matrix, block, rank, steps and max(remaining, 1))

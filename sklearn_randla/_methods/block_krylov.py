"""Musco and Musco, "Randomized block Krylov methods for stronger and faster approximate
singular value decomposition" (2015).

It keeps every iterate and needs fewer passes than subspace iteration, but works with squared
singular values and so resolves them only down to about the square root of the precision.

Departures: the first step is a stable one, which is all that a matrix of low rank needs; the
basis is restarted to bound its memory; and the Ritz vectors get a last, free, shifted step. With
integer products, each block is rounded first and orthonormalised afterwards, and comes from the
residuals, as in Davidson's method, which makes up for what earlier roundings lost.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .. import _thresholds as limits
from .._accuracy.convergence import KrylovConvergence, spans_everything
from .._accuracy.resolution import least_resolved, shows_error
from .._backends import Array, Backend, HostArray, lapack
from .._matrices import Matrix
from .._progress import task
from .._results import Decomposition
from .._routines.orthonormal import Columns, orthonormal_complement, orthonormalize
from .._routines.passes import StepFunction, normal_product
from .subspace_iteration import first_step

_BLOCKS = 6  # then the iteration restarts


@dataclass
class _RitzPairs:
    """Their vectors and the images of those are formed once, and only if they are asked for."""

    backend: Backend
    basis: Array
    images: Array
    squares: HostArray
    coordinates: HostArray

    @cached_property
    def _vectors_and_images(self) -> tuple[Array, Array]:
        multiply = self.backend.matmul
        return multiply(self.basis, self.coordinates), multiply(self.images, self.coordinates)

    def shifted_images(self, shifts: HostArray | float) -> Array:
        vectors, images = self._vectors_and_images
        shifted = self.backend.dense(images, self.backend.working_dtype(images))
        self.backend.subtract_scaled(shifted, vectors, shifts)
        return shifted

    def squared_residuals(self, count: int) -> HostArray:
        return self.backend.squared_row_norms(self.shifted_images(self.squares).T)[:count]


def _straightened(
    backend: Backend, basis: Columns, images: Columns, block: Array, image: Array
) -> tuple[Array, Array]:
    """A block that rounding has left only nearly orthonormal, made so, and its image."""
    if basis.count:
        overlap = backend.matmul(basis.array.T, block)
        backend.subtract_product(block, basis.array, overlap)
        backend.subtract_product(image, images.array, overlap)
    factors = lapack.cholesky_and_inverse(backend.gram(block, backend.working_dtype(block)))
    assert factors is not None  # rounding moves a unit vector by 0.13 at most
    return backend.matmul(block, factors[1]), backend.matmul(image, factors[1])


def _squares_hide(matrix: Matrix, values: HostArray, is_first_step: bool) -> bool:
    """Whether they hide a value or the error, which more steps would not change. After one step,
    values may yet rise above the noise of a narrow format."""
    if not matrix.noise.spacing and not shows_error(matrix, values):
        return True
    may_rise = is_first_step and matrix.noise.spacing
    return not may_rise and values[-1] < least_resolved(matrix, values[0], from_squares=True)


def block_krylov(
    matrix: Matrix,
    start: Array,
    rank: int,
    steps: int | None,
    multiply: StepFunction,
    rng: np.random.Generator,
) -> Decomposition:
    """For a start of at most half as many columns as the matrix has."""
    backend, (n, width) = matrix.backend, start.shape
    capacity = min(_BLOCKS, steps or _BLOCKS, n // width) * width
    basis, images = (Columns(backend, n, matrix.dtype, capacity, capacity) for _ in range(2))
    projection = np.zeros((capacity, capacity), matrix.dtype)
    convergence = KrylovConvergence(matrix, rank)
    block = matrix.noise.as_multiplied(orthonormalize(backend, start)[0])
    remaining = steps or limits.MOST_STEPS
    with task("Krylov step", steps) as tick:
        step = multiply(matrix, block)
        image = step.image
        if step.weights is None:
            values, vectors = first_step(matrix, step)
            if spans_everything(matrix, values):
                return Decomposition.of(matrix, values, vectors, "subspace")
            image = backend.matmul(image, step.triangle)
        while True:
            remaining -= 1
            if matrix.noise.rounds_bases:
                block, image = _straightened(backend, basis, images, block, image)
            basis.append(block)
            images.append(image)
            size, newest = basis.count, slice(basis.count - width, basis.count)
            overlaps = backend.inner(basis.array, image)
            projection[:size, newest], projection[newest, :size] = overlaps, overlaps.T
            squares, ritz = backend.top_eigenpairs(projection[:size, :size], width)
            pairs = _RitzPairs(backend, basis.array, images.array, squares, ritz)
            values = np.sqrt(squares)
            converged = steps is None and convergence.is_reached(
                values, residuals=partial(pairs.squared_residuals, rank)
            )
            is_hidden = _squares_hide(matrix, values[:rank], is_first_step=size == width)
            done = tick() or not remaining or converged or is_hidden
            if not done and size < capacity:
                if matrix.noise.rounds_bases:
                    image = pairs.shifted_images(squares)
                block = orthonormal_complement(backend, basis.array, image, rng)
            else:
                block = pairs.shifted_images(squares[-1] / 2 if size > width else 0.0)
                block = orthonormalize(backend, block, rough=done)[0]
                if done:
                    return Decomposition.of(matrix, values, block, "krylov", from_squares=True)
                basis.count = images.count = 0
            block = matrix.noise.as_multiplied(block)
            image = normal_product(matrix, block)

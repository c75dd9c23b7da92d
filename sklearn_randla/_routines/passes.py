"""The passes over row blocks that the SVD methods are composed of.

Each is a map and a reduction whose result has the size of the short side. The tall
factor Q of TSQR (Demmel et al.) is never stored: what it is needed for is carried
through the tree beside R.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from .. import _thresholds as limits
from .._backends import HOST, Array, Backend, HostArray
from .._backends.operand import epsilon
from .._matrices import DenseMatrix, LocalMatrix, Matrix
from .orthonormal import cholesky, orthonormalize, r_factor

SKETCH_ENTRIES = 8  # of each row, which then sketches about as well as a dense one


@dataclass(frozen=True)
class PowerStep:
    """For ``X V = Q R``: R, and ``X.T Q = image @ weights`` (or `image` itself)."""

    triangle: HostArray
    image: Array
    weights: HostArray | None = None

    def normalised_image(self, backend: Backend) -> Array:
        return self.image if self.weights is None else backend.matmul(self.image, self.weights)


StepFunction = Callable[[Matrix, Array], PowerStep]


def _block_step(block: LocalMatrix, basis: Array) -> PowerStep:
    backend, y = block.backend, block @ basis
    dtype = backend.working_dtype(y)
    # Well-conditioned columns need not be orthonormalised on the long side.
    limit = limits.HARMLESS_CONDITION if block.noise.spacing else limits.CHOLESKY_CONDITION
    if y.shape[0] >= y.shape[1] and (factor := cholesky(backend.gram(y, dtype), dtype, limit)):
        return PowerStep(factor.triangle, block.T @ y, factor.inverse)
    q, r = orthonormalize(backend, y)
    return PowerStep(r, block.T @ q)


def power_step(matrix: Matrix, basis: Array) -> PowerStep:
    """Multiply by X, orthonormalise by TSQR and multiply by the transpose, in one pass."""
    backend = matrix.backend

    def merge(top: PowerStep, bottom: PowerStep) -> PowerStep:
        q, r = HOST.qr(np.concatenate([top.triangle, bottom.triangle]))
        image = 0.0
        for step, part in zip((top, bottom), np.split(q, [len(top.triangle)]), strict=True):
            weights = part if step.weights is None else HOST.matmul(step.weights, part)
            image = image + backend.matmul(step.image, weights)
        return PowerStep(r, image)

    return matrix.reduce(lambda block: _block_step(block, basis), merge)


def normal_product(matrix: Matrix, basis: Array) -> Array:
    """``X.T @ X @ basis``."""
    return matrix.reduce(lambda block: block.normal_product(basis), operator.add)


def row_sketch(matrix: DenseMatrix, rows: int, rng: np.random.Generator) -> DenseMatrix:
    """Fewer rows with nearly the same Gram matrix, for one read: each is a sum of a few rows with
    random weights. Unlike a sample, that misses no rare row. The rows are shuffled and the weights
    unequal, or a rare record that was entered twice could cancel itself."""
    m = matrix.shape[0]
    offsets = np.arange(rows + 1) * m // rows
    weights = (rng.integers(2, size=m) * 2.0 - 1) * rng.uniform(0.8, 1.2, m)
    return DenseMatrix(matrix.list_sums(rng.permutation(m), offsets, weights), matrix.backend)


def sparse_sketch(matrix: DenseMatrix, width: int, rng: np.random.Generator) -> HostArray:
    """``X.T @ S`` for a random S with a few entries in each row: half a power step for about the
    cost of a read. The entries are continuous, so that no two rows of X can cancel."""
    m, count = matrix.shape[0], min(SKETCH_ENTRIES, width)
    bounds = np.arange(count + 1) * width // count  # one entry in each band keeps them distinct
    places = bounds[:-1] + (rng.random((m, count), np.float32) * np.diff(bounds)).astype(np.int64)
    weights = HOST.random(rng, (m, count), matrix.dtype)
    parts = weights.ravel(), places.ravel(), np.arange(m + 1) * count
    mixer = scipy.sparse.csr_array(parts, shape=(m, width))
    return matrix.mixed_rows(lambda a: HOST.mix_rows(mixer, a, matrix.dtype)).T


def gram_power_step(matrix: Matrix, basis: Array) -> PowerStep:
    """The power step with Q from a Gram matrix: a plain sum, which keeps half the digits.

    Directions that it cannot resolve are left unnormalised, and so act as random ones.
    """
    backend, image = matrix.backend, normal_product(matrix, basis)
    squares, rotation = backend.top_eigenpairs(backend.inner(basis, image), basis.shape[1])
    floor = squares[0] * limits.FLOOR_ROUNDINGS * epsilon(matrix.dtype) or 1.0
    weights = rotation / np.sqrt(np.maximum(squares, floor))
    return PowerStep((rotation * np.sqrt(squares)).T, backend.matmul(image, weights))


def projected_triangle(matrix: Matrix, basis: Array) -> HostArray:
    """R of ``X @ basis``."""
    return matrix.reduce(lambda block: r_factor(block.backend, block @ basis), HOST.merge_triangles)


def squared_image_norms(matrix: Matrix, vectors: Array) -> HostArray:
    """The squared column norms of ``X @ vectors``."""
    return matrix.reduce(lambda block: block.backend.squared_row_norms((block @ vectors).T), np.add)

"""The passes over row blocks that the SVD methods are composed of.

Each is a map and a reduction whose result has the size of the short side. The tall
factor Q of TSQR (Demmel et al.) is never stored: what it is needed for is carried
through the tree beside R.
"""

import operator
from dataclasses import dataclass

import numpy as np

from .._backends import HOST, Array, Backend, HostArray
from .._matrices import LocalMatrix, Matrix
from .goal import Tail, working_precision
from .orthonormal import CONDITION_LIMIT, cholesky, orthonormalize, r_factor, remove_span

# With this many probes, an estimate of a norm is off by a factor of 1.5 with probability
# under 1e-4 and too small by a factor of 3 with probability under 1e-18.
_PROBES = 64
_PROBE_DOUBT = 8.0


@dataclass(frozen=True)
class PowerStep:
    """For ``X V = Q R``: R, and ``X.T Q = image @ weights`` (or `image` itself)."""

    triangle: HostArray
    image: Array
    weights: HostArray | None = None

    def normalised_image(self, backend: Backend) -> Array:
        return self.image if self.weights is None else backend.matmul(self.image, self.weights)


def _block_step(block: LocalMatrix, basis: Array) -> PowerStep:
    backend, y = block.backend, block @ basis
    dtype = backend.working_dtype(y)
    # Well-conditioned columns need not be orthonormalised on the long side.
    limit = 4.0 if block.rounding else CONDITION_LIMIT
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
    return matrix.reduce(lambda block: block.T @ (block @ basis), operator.add)


def gram_power_step(matrix: Matrix, basis: Array) -> PowerStep:
    """The power step with Q from a Gram matrix: a plain sum, which keeps half the digits.

    Directions that it cannot resolve are left unnormalised, and so act as random ones.
    """
    backend, image = matrix.backend, normal_product(matrix, basis)
    squares, rotation = backend.top_eigenpairs(backend.inner(basis, image), basis.shape[1])
    floor = squares[0] * working_precision(matrix.shape, matrix.dtype) or 1.0
    weights = rotation / np.sqrt(np.maximum(squares, floor))
    return PowerStep((rotation * np.sqrt(squares)).T, backend.matmul(image, weights))


def projected_triangle(matrix: Matrix, basis: Array) -> HostArray:
    """R of ``X @ basis``."""
    return matrix.reduce(lambda block: r_factor(block.backend, block @ basis), HOST.merge_triangles)


def image_energies(matrix: Matrix, vectors: Array) -> HostArray:
    """The squared column norms of ``X @ vectors``."""
    return matrix.reduce(lambda block: block.backend.row_energies((block @ vectors).T), np.add)


def residual_row_energies(block: LocalMatrix, coordinates: Array, basis: Array) -> HostArray:
    """The squared row norms of ``block - coordinates @ basis.T``, a chunk at a time."""
    energies = []
    for at, chunk in block.dense_chunks():
        block.backend.subtract_product(chunk, coordinates[at, :], basis.T)
        energies.append(block.backend.row_energies(chunk))
    return np.concatenate(energies)


def exact_tail(matrix: Matrix, basis: Array) -> Tail:
    """The energy outside an orthonormal basis, from the residual itself."""

    def measure(block: LocalMatrix) -> float:
        return float(residual_row_energies(block, block @ basis, basis).sum())

    return Tail(matrix.reduce(measure, operator.add))


def residual_energy(block: LocalMatrix, coordinates: Array, basis: Array) -> float:
    """The sum of `residual_row_energies`, for a basis that need not be orthonormal."""
    if block.is_sparse:  # expand the square, unless it cancels
        backend, wide = block.backend, block.backend.widest
        cross = backend.inner(coordinates, block @ basis).trace()
        terms = backend.gram(coordinates, wide) * backend.gram(basis, wide)
        energy = float(block.energy - 2 * cross + terms.sum())
        if energy > 1e-3 * (block.energy + np.abs(terms).sum()):
            return energy
    return float(residual_row_energies(block, coordinates, basis).sum())


def probes_outside(matrix: Matrix, basis: Array, rng: np.random.Generator) -> Array:
    """Random columns whose product with X has, on average, the residual's row norms."""
    probes = matrix.backend.random(rng, (basis.shape[0], _PROBES), matrix.dtype)
    probes *= _PROBES**-0.5
    for _ in range(2):
        remove_span(matrix.backend, basis, probes)
    return probes


def probed(energy: float) -> Tail:
    return Tail(energy, _PROBE_DOUBT * energy)


def probed_tail(matrix: Matrix, basis: Array, rng: np.random.Generator) -> Tail:
    """An estimate of `exact_tail` that is as good at every scale, for one thin product."""
    probes = probes_outside(matrix, basis, rng)
    return probed(matrix.reduce(lambda block: block.backend.energy(block @ probes), operator.add))

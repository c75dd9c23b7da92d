"""The bases that an iteration starts from.

One that comes from the data can be exactly orthogonal to a component, and an iteration from it
would never find that. So every start has a random part.
"""

import math

import numpy as np

from .._backends import HOST, Array, Backend
from .._matrices import DenseMatrix, Matrix
from .orthonormal import orthonormalize, padded
from .passes import sparse_sketch

# The length of that part. It lowers a square by 1e-4 of itself at most, which is less than an
# iteration stops at.
_RANDOM_PART = 0.01
# A sum of rows that holds more of the components than this may be a rare row's. The mean is 1/40.
_LARGEST_LEVERAGE = 0.3


def random_start(matrix: Matrix, width: int, rng: np.random.Generator) -> Array:
    """Columns of about unit length."""
    start = matrix.backend.random(rng, (matrix.shape[1], width), matrix.dtype)
    start *= matrix.shape[1] ** -0.5
    return start


def perturbed(
    backend: Backend, basis: Array, rng: np.random.Generator, length: float = _RANDOM_PART
) -> Array:
    """A nearly orthonormal basis of these unit vectors, each plus a random one of that length."""
    noise = backend.random(rng, basis.shape, backend.working_dtype(basis))
    noise *= length / math.sqrt(basis.shape[0])
    noise += basis
    return orthonormalize(backend, noise, rough=True)[0]


def sparse_sketch_pays(shape: tuple[int, int], width: int) -> bool:
    """It does half a step for one read, which at these sizes costs much less than a product."""
    return width >= 40 and min(shape) >= max(512, 2 * width)


def cold_start(matrix: Matrix, width: int, rng: np.random.Generator) -> Array:
    """The start where nothing is known of the components."""
    if not (matrix.host_array and sparse_sketch_pays(matrix.shape, width)):
        return random_start(matrix, width, rng)
    sketch = sparse_sketch(matrix.host_array, width, rng)
    lengths = np.sqrt(HOST.squared_row_norms(sketch.T)).astype(sketch.dtype)
    return perturbed(HOST, sketch / np.where(lengths > 0, lengths, 1), rng)


def resumed_start(matrix: Matrix, found: Array, width: int, rng: np.random.Generator) -> Array:
    """The start from vectors that an earlier search has found."""
    backend = matrix.backend
    leading = backend.asarray(found[:, : min(width, found.shape[1])], matrix.dtype)
    return perturbed(backend, padded(backend, orthonormalize(backend, leading)[0], width, rng), rng)


def start_from_sums(sums: DenseMatrix, found: Array, rank: int, rng: np.random.Generator) -> Array:
    """The start from the leading vectors of sums of the rows. It is random if single rows may hold
    components, since two such rows lose one if they fall into the same sum."""
    left_vectors = orthonormalize(HOST, sums @ found[:, :rank], rough=True)[0]
    if HOST.squared_row_norms(left_vectors).max() > _LARGEST_LEVERAGE:
        return random_start(sums, found.shape[1], rng)
    return perturbed(HOST, found, rng)

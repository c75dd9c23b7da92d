"""The basis that an iteration starts from, where one can be had for less than a step.

A start that comes from the data gets a random part, so that it is orthogonal to no component.
"""

import numpy as np

from .._accuracy.integer_noise import least_resolved_from_sketch
from .._backends import HOST, Array
from .._matrices import DenseMatrix, Matrix
from .._matrices.integers import IntegerMatrix, in_integers
from .._methods.block_krylov import block_krylov
from .._methods.decomposition import Decomposition, Status
from .._methods.subspace_iteration import random_start
from .._routines.orthonormal import orthonormalize, perturbed
from .._routines.passes import StepFunction, row_sketch, sparse_sketch
from . import costs

_SKETCH_STEPS = 3  # after which the sketch's own error is the larger one
# The length of a start's random part. It lowers a square by 1e-4 of itself at most, which is
# less than an iteration stops at.
RANDOM_PART = 0.01
# A sum of rows that holds more of the components than this may be a rare row's. The mean is 1/40.
_LARGEST_LEVERAGE = 0.3


def _on_host(view: Matrix) -> DenseMatrix | None:
    """The dense host array behind a view, unrounded."""
    dense = view.exact.with_dtype(view.dtype) if isinstance(view, IntegerMatrix) else view
    return dense if isinstance(dense, DenseMatrix) and view.backend is HOST else None


def cold_start(view: Matrix, width: int, rng: np.random.Generator) -> Array:
    if (dense := _on_host(view)) and costs.sparse_sketch_pays(view.shape, width):
        sketch = sparse_sketch(dense, width, rng)
        lengths = np.sqrt(HOST.squared_row_norms(sketch.T)).astype(sketch.dtype)
        return perturbed(HOST, sketch / np.where(lengths > 0, lengths, 1), RANDOM_PART, rng)
    return random_start(view, width, rng)


def warm_start(
    view: Matrix, width: int, rank: int, multiply: StepFunction, rng: np.random.Generator
) -> Decomposition | None:
    """A search on a sketch of tall data. It is only a start for a wider format if it shows
    that the view's rounding would hide a value."""
    dense, rows = _on_host(view), costs.sketch_rows(view.shape, width)
    if not (dense and rows and dense.has_contiguous_rows):
        return None
    sums = row_sketch(dense, rows, rng)
    sketch = in_integers(sums, "int16") if view.noise else sums  # its rows are too long for 8 bits
    start = cold_start(sketch, width, rng)
    svd = block_krylov(sketch, start, rank, _SKETCH_STEPS, multiply, rng)
    # Two rows that each hold a component lose one if they fall into the same sum.
    left_vectors = orthonormalize(HOST, sums @ svd.vectors[:, :rank], rough=True)[0]
    if HOST.squared_row_norms(left_vectors).max() > _LARGEST_LEVERAGE:
        svd = svd.replace(vectors=random_start(view, width, rng))
    else:
        svd = svd.replace(vectors=perturbed(HOST, svd.vectors, RANDOM_PART, rng))
    is_hidden = svd.values[rank - 1] < least_resolved_from_sketch(view, sketch)
    return svd.replace(status=Status.ONLY_A_START) if is_hidden else svd

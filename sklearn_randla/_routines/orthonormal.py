"""Orthonormal bases: CholeskyQR where it is safe, Householder behind it.

CholeskyQR loses orthogonality with the square of the condition number, so that number
is read off every factor and decides between one pass, two, wider arithmetic (Algorithm 3
of Baboulin et al., "Mixed precision randomized low-rank approximation with GPU tensor
cores") and Householder reflections. Scaling of the columns is harmless and is left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, Array, Backend, HostArray, lapack
from .._backends.operand import FLOAT64, epsilon

# The condition numbers that float32 data may have in float64 arithmetic: until Cholesky breaks
# down, and until R loses digits that float32 has.
_WIDE_CONDITION, _WIDE_TRIANGLE_CONDITION = 3e7, 1e6
_ROUGH_ORTHOGONALITY = 1e-3  # a loss of orthogonality that does not slow an iteration
# Under these squared norms, by bytes per entry, products of entries have underflowed.
_LEAST_SQUARE = {4: 1e-30, 8: 1e-280}
# A block that Gram-Schmidt shortens by less than this is orthogonal to rounding afterwards.
_SETTLED_OVERLAP = 0.5
_MOST_REORTHOGONALISATIONS = 8  # two are the rule; dependent columns take further ones


@dataclass(frozen=True)
class Cholesky:
    triangle: HostArray
    inverse: HostArray
    condition: float  # a typical, not the worst, amplification of rounding errors


def cholesky(gram: HostArray, dtype: np.dtype, limit: float) -> Cholesky | None:
    """The factor of the Gram matrix of data in `dtype`, unless its condition is too large."""
    squares = gram.diagonal()
    if not (squares.min() > _LEAST_SQUARE[dtype.itemsize] and math.isfinite(squares.max())):
        return None
    factors = lapack.cholesky_and_inverse(gram)
    if factors is None:
        return None
    triangle, inverse = factors
    with np.errstate(over="ignore"):
        condition = math.sqrt((np.square(inverse) * squares[:, None]).sum(axis=0).max())
    return Cholesky(triangle, inverse, condition) if condition <= limit else None


def _safe_cholesky(backend: Backend, a: Array, rough: bool) -> tuple[Cholesky | None, np.dtype]:
    """A factor that CholeskyQR can use, and the arithmetic to use it in."""
    dtype = backend.working_dtype(a)
    if a.shape[0] < a.shape[1]:
        return None, dtype
    can_widen = dtype != backend.widest
    if rough or not can_widen:
        factor = cholesky(backend.gram(a, dtype), dtype, limits.CHOLESKY_CONDITION)
        if factor or not can_widen:
            return factor, dtype
    return cholesky(backend.gram(a, FLOAT64), dtype, _WIDE_CONDITION), FLOAT64


def orthonormalize(backend: Backend, a: Array, rough: bool = False) -> tuple[Array, HostArray]:
    """Q and R. Dependent columns give further orthonormal ones.

    A `rough` Q has the right span but is only nearly orthonormal.
    """
    dtype = backend.working_dtype(a)
    factor, arithmetic = _safe_cholesky(backend, a, rough)
    if factor is None:
        return backend.qr(a)
    q = backend.matmul(
        a, factor.inverse, dtype if factor.condition <= limits.HARMLESS_CONDITION else arithmetic
    )
    q = backend.asarray(q, dtype)
    loss = factor.condition**2 * epsilon(arithmetic)
    if loss <= (_ROUGH_ORTHOGONALITY if rough else limits.HARMLESS_CONDITION**2 * epsilon(dtype)):
        return q, factor.triangle
    q, correction = orthonormalize(backend, q, rough)
    return q, HOST.matmul(correction, factor.triangle)


def graded_qr(a: HostArray) -> tuple[HostArray, HostArray]:
    """Q and R in float64, with errors in each row of `a` that are relative to that row. Householder
    QR has those if the large rows come first (Cox and Higham, 1998)."""
    order = np.argsort(-np.abs(a).max(axis=1), kind="stable")
    q, r = HOST.qr(a[order].astype(FLOAT64))
    return q[np.argsort(order)], r


def r_factor(backend: Backend, a: Array) -> HostArray:
    """R alone, accurate to rounding in a's dtype."""
    dtype, wide = backend.working_dtype(a), backend.widest
    if a.shape[0] >= a.shape[1]:
        limit = limits.CHOLESKY_CONDITION if dtype == wide else _WIDE_TRIANGLE_CONDITION
        if factor := cholesky(backend.gram(a, wide), wide, limit):
            return factor.triangle
    return backend.triangle(a, dtype)


def remove_span(backend: Backend, basis: Array, block: Array) -> float:
    """Take the orthonormal basis's part out of `block`; returns that part's norm."""
    overlap = backend.matmul(basis.T, block)
    backend.subtract_product(block, basis, overlap)
    return math.sqrt(backend.squared_norm(overlap))


def orthonormal_complement(
    backend: Backend, basis: Array, block: Array, rng: np.random.Generator
) -> Array:
    """As many orthonormal columns as `block` has, orthogonal to `basis`, whose leading
    ones span with it what the leading ones of `block` do. Overwrites `block`."""
    if basis.shape[1] == 0:
        return orthonormalize(backend, block)[0]
    dtype = backend.working_dtype(block)
    lengths = np.sqrt(backend.squared_row_norms(block.T))
    remove_span(backend, basis, block)
    for attempt in range(_MOST_REORTHOGONALISATIONS):
        q = orthonormalize(backend, block, rough=True)[0]
        if remove_span(backend, basis, q) < _SETTLED_OVERLAP:
            break
        if attempt % 3:
            block = q
            continue
        # QR made up a direction for a dependent column, and it lies in the basis. Noise
        # at rounding level leaves no column dependent.
        sizes = np.where(lengths > 0, lengths * epsilon(dtype) / math.sqrt(block.shape[0]), 1.0)
        block = block + backend.random(rng, block.shape, dtype) * backend.asarray(sizes, dtype)
        remove_span(backend, basis, block)
    return orthonormalize(backend, q)[0]


def padded(backend: Backend, basis: Array, width: int, rng: np.random.Generator) -> Array:
    """An orthonormal basis, filled up to `width` with random directions."""
    n, missing = basis.shape[0], width - basis.shape[1]
    if missing <= 0:
        return basis
    extra = backend.random(rng, (n, missing), backend.working_dtype(basis))
    return backend.xp.concat([basis, orthonormal_complement(backend, basis, extra, rng)], axis=1)


class Columns:
    """A matrix that grows by columns."""

    def __init__(
        self, backend: Backend, rows: int, dtype: np.dtype, capacity: int, limit: int
    ) -> None:
        self._backend, self._dtype, self._limit = backend, dtype, limit
        self._store = backend.empty((rows, min(capacity, limit)), dtype)
        self.count = 0

    @property
    def array(self) -> Array:
        return self._store[:, : self.count]

    def reserve(self, width: int) -> Array:
        """The next columns, to be filled in."""
        old, (rows, capacity) = self.array, self._store.shape
        start, self.count = self.count, self.count + width
        if self.count > capacity:
            capacity = max(self.count, min(2 * capacity, self._limit))
            self._store = self._backend.empty((rows, capacity), self._dtype)
            self._store[:, :start] = old
        return self._store[:, start : self.count]

    def append(self, block: Array) -> None:
        self.reserve(block.shape[1])[...] = block

"""Block Lanczos (Golub and Underwood, 1977) with the thick restart of Wu and Simon (2000), run
until the leading eigenpairs of a semidefinite operator are exact to rounding, as ARPACK's are.

Pairs that dwarf the others are locked once they have converged. A block of b
columns finds at most b copies of a repeated eigenvalue.
"""

import math
from collections.abc import Callable

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, Array, Backend, HostArray
from .._backends.operand import epsilon
from .._progress import task
from .._routines.orthonormal import Columns, orthonormal_complement, orthonormalize

_SPARE_BLOCKS = 24  # fewer between restarts slow convergence; more slow every step
_CHECKS_PER_CYCLE = 8  # once the basis is large, since each solves its eigenproblem
# It stops once each residual is this many roundings of what a product leaves in it anyway.
_RITZ_ROUNDINGS = 16
# The small eigenproblem leaves a third of a rounding of the largest value in each residual. That
# meets the bound above down to this share of the largest, so larger ones are set aside first.
_LOCKING_SHARE = 1e-3


def basis_width(rank: int, block: int) -> int:
    return rank + max(2 * rank, min(_SPARE_BLOCKS * block, 256), 3 * block)


def fits(side: int, rank: int, block: int) -> bool:
    """Whether an operator of that side has room for the basis and two blocks."""
    return basis_width(rank, block) + 2 * block <= side


def typical_steps(rank: int, block: int) -> float:
    """The steps that it takes on a spectrum whose eigenvalues fall as 1/j."""
    return 12 + 1.6 * rank / math.sqrt(block)


def _next_block(
    backend: Backend, basis: Array, recent: int, W: Array, rng: np.random.Generator
) -> tuple[Array, HostArray, HostArray]:
    """Q, H and R with ``W = basis @ H + Q @ R``. All but rounding errors of H lie in its rows
    from `recent` on, so that one pass over the whole basis is enough."""
    H = np.zeros((basis.shape[1], W.shape[1]))
    for first in (recent, 0):
        overlap = backend.matmul(basis[:, first:].T, W)
        backend.subtract_product(W, basis[:, first:], overlap)
        H[first:] += (removed := backend.to_host(overlap))
    Q, R = orthonormalize(backend, W)
    # Where little is left of a column, its errors along the basis have grown.
    lengths = np.sqrt(np.square(R).sum(axis=0) + np.square(removed).sum(axis=0))
    if (limits.HARMLESS_CONDITION * np.abs(R.diagonal()) <= lengths).any():
        Q = orthonormal_complement(backend, basis, Q, rng)
        R = backend.inner(Q, W)
    return Q, H, R


def _steps_needed(values: HostArray, rank: int, block: int, dtype: np.dtype) -> float:
    """Chebyshev's bound for the gap seen so far, which the method beats by about a third."""
    beyond = values[rank + block - 1]
    gap = (values[rank - 1] - beyond) / beyond if beyond > 0 else math.inf
    return -math.log(epsilon(dtype)) / (3 * math.asinh(math.sqrt(gap))) if gap > 0 else math.inf


def block_lanczos(
    apply: Callable[[Array], Array],
    backend: Backend,
    start: Array,
    rank: int,
    budget: float,
    rng: np.random.Generator,
) -> tuple[HostArray, Array, bool]:
    """Eigenvalues, their vectors, and whether they are all there. It gives up as soon as that would
    take more than `budget` steps."""
    (n, block), dtype = start.shape, backend.working_dtype(start)
    capacity = basis_width(rank, block) + block
    basis, T = Columns(backend, n, dtype, capacity, capacity), np.zeros((capacity, capacity))
    locked, noise = np.empty(0), _RITZ_ROUNDINGS * epsilon(dtype)
    Q, recent, steps, next_check = orthonormalize(backend, start)[0], 0, 0, 0
    with task("Lanczos step") as tick:
        while True:
            basis.append(Q)
            size, steps, newest = basis.count, steps + 1, slice(basis.count - block, basis.count)
            Q, H, R = _next_block(backend, basis.array, recent, apply(Q), rng)
            T[:size, newest], T[newest, :size], recent = H, H.T, newest.start
            is_full, stops = size + block > capacity, tick()
            if size < rank + block or not (is_full or stops or size >= next_check):
                continue
            next_check = size + size // _CHECKS_PER_CYCLE
            first, wanted = len(locked), rank - len(locked)
            kept = min(wanted + max(block, rank // 3), size - first)
            values, S = backend.top_eigenpairs(T[first:size, first:size], kept)
            leading, active = np.r_[locked, values[:wanted]], basis.array[:, first:]
            residuals = np.linalg.norm(HOST.matmul(R, S[-block:, :wanted]), axis=0)
            settled = residuals <= noise * np.sqrt(
                leading[0] * np.maximum(values[:wanted], noise**2 * leading[0])
            )
            # Without a budget, as many products as ARPACK allows itself.
            hopeless = (
                steps * block > 10 * n
                if budget == math.inf
                else max(steps, _steps_needed(values, wanted, block, dtype)) > budget
            )
            if settled.all() or stops or hopeless:
                is_whole = stops or (settled.all() and not _may_miss_copies(leading, block, dtype))
                vectors = backend.xp.concat(
                    [basis.array[:, :first], backend.matmul(active, S[:, :wanted])], axis=1
                )
                return np.minimum.accumulate(leading), vectors, bool(is_whole)
            large = int(np.count_nonzero(values[:wanted] >= _LOCKING_SHARE * values[0]))
            if settled[:large].all():  # their rounding errors in T would hold the others up
                ritz, locked = backend.matmul(active, S[:, :large]), leading[: first + large]
                basis.count, recent, next_check = first, 0, 0
                basis.append(ritz)
                Q = orthonormal_complement(
                    backend, basis.array, backend.random(rng, (n, block), dtype), rng
                )
            elif is_full:
                ritz = backend.matmul(active, S)
                basis.count, recent, next_check = first, 0, (first + kept + capacity) // 2
                basis.append(ritz)
                T[first : first + kept, first : first + kept] = np.diag(values)


def _may_miss_copies(values: HostArray, block: int, dtype: np.dtype) -> bool:
    """Whether a value before the last is there as often as the block could show it."""
    same = limits.VALUE_ROUNDINGS * epsilon(dtype) * values[0]
    first, last = values[: max(len(values) - block + 1, 0)], values[block - 1 :]
    return bool(((first - last <= same) & (last - values[-1] > same)).any())

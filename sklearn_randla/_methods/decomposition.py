"""From a basis of the row space to singular vectors, an honest error and a rank.

This is Algorithm 6 of Li, Kluger and Tygert, "Randomized algorithms for distributed
computation of principal component analysis and singular value decomposition", applied
from the right. The singular values are then the norms of ``X @ v``, which is what makes
the error curve that of ``transform`` and ``inverse_transform``.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._backends import HOST, Array, Backend, HostArray
from .._matrices import LocalMatrix, Matrix
from .goal import Goal, Tail, error_curve
from .orthonormal import r_factor
from .passes import exact_tail, probed_tail, projected_triangle

_CHEAP_FLOPS = 2e8


@dataclass(frozen=True)
class Decomposition:
    values: HostArray
    vectors: Array  # right singular vectors, as columns
    tail: Tail
    total: float
    # If a pass kept it: X @ vectors is images @ rotation.
    images: Array | None = None
    rotation: HostArray | None = None

    @property
    def rank(self) -> int:
        return len(self.values)

    @property
    def errors(self) -> HostArray:
        return error_curve(self.values**2, self.tail.energy, self.total)

    def leading(self, rank: int) -> Self:
        return replace(
            self,
            values=self.values[:rank],
            vectors=self.vectors[:, :rank],
            tail=self.tail.plus(float(np.square(self.values[rank:]).sum())),
            rotation=None if self.rotation is None else self.rotation[:, :rank],
        )

    def cut(self, goal: Goal, dtype: np.dtype) -> Self:
        return self.leading(goal.choose_rank(self.values**2, self.tail, self.total, dtype))

    def meets(self, goal: Goal, dtype: np.dtype) -> bool:
        return goal.is_met(self.tail, self.total, dtype)

    def with_positive_peaks(self, backend: Backend) -> Self:
        """Signs such that each vector's entry of largest magnitude is positive."""
        xp = backend.xp
        top, bottom = xp.max(self.vectors, axis=0), xp.min(self.vectors, axis=0)
        signs = np.where(backend.to_host(top + bottom) < 0, -1.0, 1.0)
        return replace(
            self,
            vectors=self.vectors * backend.asarray(signs, backend.working_dtype(self.vectors)),
            rotation=None if self.rotation is None else self.rotation * signs,
        )


def from_triangle(matrix: Matrix, basis: Array, triangle: HostArray) -> Decomposition:
    """The best approximation within an orthonormal basis, given R of ``X @ basis``."""
    values, rotation = matrix.backend.svd(triangle)
    if basis.shape[0] == basis.shape[1] and not matrix.rounding:
        tail = Tail(0.0)
    else:
        tail = Tail.by_subtraction(matrix.energy, float(np.square(values).sum()), matrix.noise)
    vectors = matrix.backend.matmul(basis, rotation)
    return Decomposition(values, vectors, tail, matrix.energy, rotation=rotation)


def project(matrix: Matrix, basis: Array) -> Decomposition:
    if not isinstance(matrix, LocalMatrix):
        return from_triangle(matrix, basis, projected_triangle(matrix, basis))
    images = matrix @ basis
    return replace(from_triangle(matrix, basis, r_factor(matrix.backend, images)), images=images)


def measured(
    matrix: Matrix, found: Decomposition, goal: Goal, rng: np.random.Generator
) -> Decomposition:
    """With a tail that can be relied on where the goal will cut.

    Subtracting squared norms goes blind below the square root of the rounding error.
    Probes see further; the residual itself is formed only if they leave the rank open.
    """

    def rank_for(tail: Tail) -> int:
        return goal.choose_rank(found.values**2, tail, found.total, matrix.dtype)

    def decides(tail: Tail, least: Tail) -> bool:
        """Whether the true tail, between these two, cannot change the outcome."""
        outcomes = {(rank_for(t), goal.is_met(t, found.total, matrix.dtype)) for t in (tail, least)}
        return len(outcomes) == 1

    least = Tail(max(found.tail.energy - found.tail.doubt, 0.0))
    if found.leading(rank_for(least)).tail.is_trusted:
        return found
    if not goal.reports_error and decides(found.tail, least) and found.meets(goal, matrix.dtype):
        return found
    m, n = matrix.shape
    if m * n * found.rank > _CHEAP_FLOPS:
        tail = probed_tail(matrix, found.vectors, rng)
        if decides(tail, Tail(tail.energy / 4)):
            return replace(found, tail=tail)
    return replace(found, tail=exact_tail(matrix, found.vectors))


def of_rows(backend: Backend, rows: HostArray) -> tuple[HostArray, HostArray]:
    """All singular values and right vectors of a small host matrix."""
    if rows.shape[1] < 2 * len(rows):
        return backend.svd(rows)
    q, r = HOST.qr(rows.T)
    values, rotation = backend.svd(r.T)
    return values, HOST.matmul(q, rotation)

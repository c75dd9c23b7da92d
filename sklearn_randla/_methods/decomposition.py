"""From a basis of the row space to singular values and vectors.

This is Algorithm 6 of Li, Kluger and Tygert, "Randomized algorithms for distributed
computation of principal component analysis and singular value decomposition" (2018), applied
from the right. The singular values are then the norms of ``X @ v``, which is what makes
the error curve that of ``transform`` and ``inverse_transform``.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Self

import numpy as np

from .. import _thresholds as limits
from .._accuracy.goal import Approximation, Residual, error_floor
from .._accuracy.rounding import ColumnSizes
from .._backends import Array, HostArray, backend_of, lapack
from .._backends.operand import FLOAT64, epsilon
from .._matrices import LocalMatrix, Matrix
from .._routines.orthonormal import padded, r_factor
from .._routines.passes import PowerStep, normal_product, power_step, projected_triangle


class Status(Enum):
    """How a search ended."""

    DONE = auto()  # with values that can be checked
    UNSEARCHED = auto()  # no step was asked for, so nothing can be held against the basis
    SPANNING = auto()  # the basis seems to hold the whole matrix, which its residual must show
    ONLY_A_START = auto()  # for the next attempt
    UNCONVERGED = auto()
    LOSSY = auto()  # a stream has dropped more than its last value can bear


@dataclass(frozen=True, kw_only=True)
class Decomposition(Approximation):
    values: HostArray
    vectors: Array  # right singular vectors, as columns
    solver: str
    status: Status = Status.DONE
    # Until then the values are estimates from below, and the vectors only nearly orthonormal.
    is_final: bool = False
    rounding: float = 0.0  # the 16-bit spacing in the values
    # If a pass kept it: X @ vectors is images @ rotation.
    images: Array | None = None
    rotation: HostArray | None = None
    step: PowerStep | None = None  # on the whole basis, if the projection made one

    @classmethod
    def of(
        cls, matrix: Matrix, values: HostArray, vectors: Array, solver: str, **rest: Any
    ) -> Self:
        """With the residual that subtracting the values' squares gives."""
        gains, total = values**2, matrix.squared_norm
        is_exact = not matrix.rounding and matrix.epsilon <= epsilon(matrix.dtype)
        if len(values) == matrix.shape[1] and is_exact:
            residual = Residual(0.0)
        else:
            residual = Residual.by_subtraction(total, float(gains.sum()), matrix.epsilon)
        # Equal entries all round the same way, which shifts what is captured.
        residual = replace(residual, margin=max(residual.margin, matrix.rounding / 2 * total))
        return cls(
            gains=gains, residual=residual, total=total, values=values, vectors=vectors,
            solver=solver, rounding=matrix.rounding, **rest,
        )  # fmt: skip

    def _leading_parts(self, rank: int) -> dict[str, Any]:
        rotation = None if self.rotation is None else self.rotation[:, :rank]
        return {
            "values": self.values[:rank],
            "vectors": self.vectors[:, :rank],
            "rotation": rotation,
        }

    def without_gains(self, unused: HostArray) -> Self:
        """With what these components capture counted as error."""
        residual = self.residual.plus(float(self.gains[unused].sum()))
        return self.replace(gains=self.gains * ~unused, residual=residual)

    def zero_from(self, rank: int) -> Self:
        """For data that is known to have at most that rank: the later values are rounding."""
        if rank >= self.rank:
            return self
        is_later = np.arange(self.rank) >= rank
        return self.without_gains(is_later).replace(values=self.values * ~is_later)

    def only(self, kept: HostArray) -> Self:
        """The components of a mask; at least one."""
        order = np.argsort(~kept, kind="stable")
        backend = backend_of(self.vectors)
        return self.replace(
            gains=self.gains[order],
            values=self.values[order],
            vectors=backend.xp.take(self.vectors, backend.indices(order), axis=1),
            rotation=None if self.rotation is None else self.rotation[:, order],
        ).leading(max(1, int(kept.sum())))

    def completed(self, columns: ColumnSizes, least_rank: int) -> Self:
        """At least that many components. Any beyond the data's rank, whose values are at rounding
        level, depend on the span of the others alone, and not on how rounding errors fell."""
        backend = backend_of(self.vectors)
        noise = error_floor(backend.working_dtype(self.vectors)) * self.values[0]
        if self.rank >= least_rank and self.values.min() > noise:
            return self
        noise = min(noise, columns.least_level)
        live, rank = int(np.count_nonzero(self.values > noise)), max(self.rank, least_rank)
        if live == rank or (self.values[:live] <= noise).any():
            return self
        vectors = padded(backend, self.vectors[:, :live], rank, np.random.default_rng(0))

        def filled(array: HostArray) -> HostArray:
            return np.concatenate(
                [array[..., :live], np.zeros((*array.shape[:-1], rank - live))], -1
            )

        return self.replace(
            values=filled(self.values),
            gains=filled(self.gains),
            residual=self.residual.plus(float(self.gains[live:].sum())),
            vectors=vectors,
            rotation=None if self.rotation is None else filled(self.rotation),
        )

    def with_positive_peaks(self, dtype: np.dtype) -> Self:
        """In `dtype`, with signs such that each vector's entry of largest magnitude is positive."""
        backend = backend_of(self.vectors)
        vectors = backend.asarray(self.vectors, dtype)
        top, bottom = backend.xp.max(vectors, axis=0), backend.xp.min(vectors, axis=0)
        signs = np.where(backend.to_host(top + bottom) < 0, -1.0, 1.0)
        rotation = None if self.rotation is None else self.rotation * signs
        return self.replace(vectors=vectors * backend.asarray(signs, dtype), rotation=rotation)


def _is_small_and_steep(R: HostArray) -> bool:
    """Divide and conquer deflates at dozens of roundings, which shows beside such small values."""
    diagonal = np.abs(R.diagonal())
    steep = diagonal.min() < limits.EXACT_VALUE_ROUNDINGS * epsilon(FLOAT64) * diagonal.max()
    return bool(steep and len(R) <= limits.LARGEST_JACOBI_SIDE)


def project(
    matrix: Matrix, V: Array, solver: str, graded: bool = False, sketches: bool = False
) -> Decomposition:
    """Algorithm 6: the best approximation within an orthonormal basis. `graded` is for columns
    of unlike sizes. With `sketches`, a pass over blocks also keeps ``X.T @ Q``."""
    backend = matrix.backend
    # 1. B = A V, of which R alone is needed.
    B = matrix @ V if isinstance(matrix, LocalMatrix) else None
    step = power_step(matrix, V) if sketches and B is None else None
    R = (
        step.triangle
        if step
        else projected_triangle(matrix, V)
        if B is None
        else r_factor(backend, B)
    )
    # 2. The SVD of B.
    if graded or _is_small_and_steep(R):
        values, W = lapack.jacobi_svd(R)[1:]
    else:
        values, W = backend.svd(R)
    # 3. The singular vectors of A.
    vectors = backend.matmul(V, W)
    return Decomposition.of(
        matrix, values, vectors, solver, is_final=True, images=B, rotation=W, step=step
    )


def sharpened(matrix: Matrix, svd: Decomposition, least_square: float) -> Decomposition:
    """A Gram matrix's eigenpairs, of which only those under `least_square` are projected on.

    First they are turned away from the others, by angles so small that their squares vanish.
    """
    backend, sharp = matrix.backend, int(np.count_nonzero(svd.gains > least_square))
    V1, V2 = svd.vectors[:, :sharp], svd.vectors[:, sharp:]
    angles = backend.inner(V1, normal_product(matrix, V2)) / svd.gains[:sharp, None]
    rest = project(matrix, V2 - backend.matmul(V1, angles), svd.solver)
    values = np.concatenate([svd.values[:sharp], np.minimum(rest.values, svd.values[sharp - 1])])
    vectors = backend.xp.concat([V1 + backend.matmul(V2, angles.T), rest.vectors], axis=1)
    return Decomposition.of(matrix, values, vectors, svd.solver, is_final=True)

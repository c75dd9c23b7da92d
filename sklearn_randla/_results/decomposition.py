"""Singular values and right vectors, as a search finds them and as a fit publishes them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Self

import numpy as np

from .._backends import Array, HostArray, backend_of
from .._backends.operand import epsilon
from .._matrices import Matrix
from .._routines.orthonormal import padded
from .._routines.passes import PowerStep
from .goal import Approximation, Residual, error_floor


class Status(Enum):
    """How a search ended."""

    DONE = auto()  # with values that can be checked
    UNSEARCHED = auto()  # a basis without values, which only its projection can be judged by
    ONLY_A_START = auto()  # for the next attempt
    UNCONVERGED = auto()
    LOSSY = auto()  # a stream has dropped more than its last value can bear


@dataclass(frozen=True, kw_only=True)
class Decomposition(Approximation):
    values: HostArray
    vectors: Array  # right singular vectors, as columns
    precision: str = ""  # the name of the arithmetic that it ran in
    from_squares: bool = False  # the values are roots of eigenvalues, and have half the digits
    status: Status = Status.DONE
    # Until then the values are estimates from below, and the vectors only nearly orthonormal.
    is_final: bool = False
    are_eigenvectors: bool = False  # of X.T @ X to rounding, and not only the best within a basis
    rounding: float = 0.0  # the spacing of the narrow format that the values were computed in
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
        is_exact = not matrix.noise.spacing and matrix.epsilon <= epsilon(matrix.dtype)
        if len(values) == matrix.shape[1] and is_exact:
            residual = Residual(0.0)
        else:
            residual = Residual.by_subtraction(total, float(gains.sum()), matrix.epsilon)
        # Equal entries all round the same way, which shifts what is captured.
        residual = replace(residual, margin=max(residual.margin, matrix.noise.spacing / 2 * total))
        return cls(
            gains=gains, residual=residual, total=total, values=values, vectors=vectors,
            solver=solver, rounding=matrix.noise.spacing, **rest,
        )  # fmt: skip

    @classmethod
    def of_basis(cls, matrix: Matrix, basis: Array, solver: str, status: Status) -> Self:
        """A basis whose values are not known."""
        return cls.of(matrix, np.full(basis.shape[1], np.inf), basis, solver, status=status)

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

    def completed(self, rounding_level: Callable[[], float], least_rank: int) -> Self:
        """At least that many components. Any beyond the data's rank, whose values are at rounding
        level, depend on the span of the others alone, and not on how rounding errors fell."""
        backend = backend_of(self.vectors)
        noise = error_floor(backend.working_dtype(self.vectors)) * self.values[0]
        if self.rank >= least_rank and self.values.min() > noise:
            return self
        noise = min(noise, rounding_level())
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

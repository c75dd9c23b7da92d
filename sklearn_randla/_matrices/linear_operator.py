"""A SciPy LinearOperator: a matrix that can only be multiplied."""

import math
from functools import reduce
from typing import Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import _thresholds as limits
from .._backends import HOST, Array, HostArray
from .._backends.operand import FLOAT64, epsilon, row_chunks
from .base import LocalMatrix, Matrix
from .dense import DenseMatrix
from .statistics import ColumnStatistics, NonFiniteError


def _lacks_adjoint(operator: LinearOperator) -> bool:
    try:
        operator.rmatvec(np.zeros(operator.shape[0], operator.dtype))
    except NotImplementedError:
        return True
    return False


class OperatorMatrix(LocalMatrix):
    """``(operator - outer(*correction)) * scale``, times any factors of its rows and columns."""

    backend = HOST
    correction: tuple[HostArray, HostArray] | None = None
    factors: tuple[HostArray | None, HostArray | None] = (None, None)
    cancellation = 1.0  # how much larger the products are before they are centred

    def __init__(self, operator: LinearOperator) -> None:
        self.operator, self.shape = operator, operator.shape
        self.given = operator  # never transposed
        self.dtype = HOST.working_dtype(operator)

    def _shifted(
        self,
        mean: HostArray | None,
        scale: float,
        factors: HostArray | None,
        roots: HostArray | None,
    ) -> Self:
        assert roots is None
        correction = None if mean is None else (np.ones(self.shape[0]), mean)
        return self._derived(correction=correction, scale=scale, factors=(None, factors))

    def standardized(self, statistics: ColumnStatistics, mean: HostArray | None) -> Matrix:
        matrix = super().standardized(statistics, mean)
        stored, centred = statistics.squared_norm(None, matrix.scale), matrix.squared_norm
        return matrix.replace(cancellation=math.sqrt(stored / centred) if centred > 0 else 1.0)

    @property
    def epsilon(self) -> float:
        """The operator may compute in its own dtype, whatever it is given."""
        return epsilon(HOST.working_dtype(self.operator)) * self.cancellation

    def _stored_product(self, b: HostArray) -> HostArray:
        try:
            return self.operator.matmat(b)
        except (TypeError, NotImplementedError) as error:  # SciPy's, which name no cause
            if self.operator is self.given or not _lacks_adjoint(self.given):
                raise
            raise TypeError(
                "An SVD needs products with the transpose too, and this LinearOperator has none. "
                "Give it an rmatvec or an rmatmat."
            ) from error

    def matmul(self, b: Array, out: Array | None = None) -> Array:
        arithmetic = FLOAT64 if self.cancellation > limits.HARMLESS_CONDITION else self.dtype
        # Half of the scaling comes first, so that neither half leaves the dtype's range.
        half = 2.0 ** (math.frexp(self.scale)[1] // 2)
        b, (by_row, by_column) = np.asarray(b, arithmetic) * half, self.factors
        if by_column is not None:
            b = HOST.times_rows(b, by_column)
        product = np.array(self._stored_product(b), arithmetic, order="C")
        if not np.isfinite(product).all():
            raise NonFiniteError(None)
        if self.correction:
            left, right = self.correction
            product -= np.outer(left, right @ b)
        if by_row is not None:
            product = HOST.times_rows(product, by_row)
        out = np.empty(product.shape, self.dtype) if out is None else out
        return np.multiply(product, self.scale / half, out=out, casting="same_kind")

    @property
    def T(self) -> Self:
        return self.replace(
            operator=self.operator.H,
            factors=self.factors[::-1],
            shape=self.shape[::-1],
            correction=self.correction and self.correction[::-1],
        )

    def take(self, rows: HostArray) -> Array:
        parts = []
        for start, stop in row_chunks((len(rows), self.shape[0])):
            units = np.zeros((self.shape[0], stop - start), self.dtype)
            units[rows[start:stop], np.arange(stop - start)] = 1
            parts.append((self.T @ units).T)
        return np.concatenate(parts)

    def rows(self, start: int, stop: int) -> LocalMatrix:
        return DenseMatrix(self.take(np.arange(start, stop)), HOST)

    def statistics(self) -> ColumnStatistics:
        """Exact, at the price of one product for each entry of the shorter side."""
        if self.shape[0] <= self.shape[1]:
            parts = (DenseMatrix(chunk, HOST).statistics() for _, chunk in self.dense_chunks())
            return reduce(ColumnStatistics.merge, parts)
        strips = [DenseMatrix(chunk.T, HOST).statistics() for _, chunk in self.T.dense_chunks()]
        unit, origin, offset, squares = (
            np.concatenate([getattr(strip, name) for strip in strips])
            for name in ("unit", "origin", "offset", "squares")
        )
        return ColumnStatistics(self.shape[0], unit, origin, offset, squares)

    def estimated_statistics(self, rng: np.random.Generator) -> ColumnStatistics:
        """The exact mean, and spreads from a few products: enough to choose a scale."""
        m, probes = self.shape[0], 16
        weights = HOST.random(rng, (m, probes + 1), FLOAT64)
        weights = (weights - weights.mean(axis=0)) / m
        weights[:, 0] = 1 / m
        images = (self.T @ weights).astype(FLOAT64)
        unit = DenseMatrix(images.T, HOST).statistics().unit
        squares = np.square(images[:, 1:] / unit[:, None] * m).mean(axis=1)
        return ColumnStatistics(m, unit, images[:, 0], np.zeros_like(unit), squares)

    def gram(self) -> HostArray:
        return np.concatenate(
            [(self.T @ chunk.T).T for _, chunk in self.T.dense_chunks()], dtype=FLOAT64
        )

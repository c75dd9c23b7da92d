"""The Gaussian model of a PCA whose covariance is too ill-conditioned for a plain inverse."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon


def is_ill_conditioned(components: HostArray, gains: HostArray, noise: float) -> bool:
    """Of ``components.T @ diag(gains) @ components + noise * I``, unless that is zero."""
    count, n = components.shape
    least = noise + (gains.min() if count == n else 0.0)
    return bool(count and least < n * epsilon(components.dtype) * gains.max())


@dataclass(frozen=True)
class InverseCovariance:
    """``root @ root.T``, in float64. It comes from the correlations, so that rounding level is
    relative to each column's own size."""

    root: HostArray
    log_determinant: float
    is_singular: bool

    @classmethod
    def of(cls, components: HostArray, gains: HostArray, noise: float) -> Self:
        n, dtype = components.shape[1], components.dtype
        factor = components.T * np.sqrt(gains)
        variances = HOST.squared_row_norms(factor) + noise
        floor = max(epsilon(dtype), n * epsilon(FLOAT64))
        # That of a constant column, which must leave the inverse within the dtype's range.
        constant = max(epsilon(FLOAT64) ** 2 * variances.max(), np.finfo(dtype).tiny / floor)
        sizes = np.sqrt(np.maximum(variances, constant))
        factor /= sizes[:, None]
        correlations = HOST.gram(factor.T, FLOAT64)
        np.fill_diagonal(correlations, 1)
        values, directions = HOST.top_eigenpairs(correlations, n)
        is_singular = values[-1] < floor or variances.min() < n * constant
        values = np.maximum(values, floor)
        return cls(
            directions / np.sqrt(values) / sizes[:, None],
            -float(np.log(values).sum() + 2 * np.log(sizes).sum()),
            bool(is_singular),
        )

    def log_densities(self, centred: HostArray) -> HostArray:
        distances = HOST.squared_row_norms(HOST.matmul(centred, self.root, FLOAT64))
        return (self.log_determinant - distances - len(self.root) * math.log(2 * math.pi)) / 2

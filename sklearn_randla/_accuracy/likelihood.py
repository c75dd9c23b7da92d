"""The Gaussian model of a PCA whose covariance is too ill-conditioned for a plain inverse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _thresholds as limits
from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon


def is_ill_conditioned(components: HostArray, gains: HostArray, noise: float) -> bool:
    """Of ``components.T @ diag(gains) @ components + noise * I``, unless that is zero. So is one
    whose squares, which scikit-learn's inverse takes, leave the dtype's range."""
    count, n = components.shape
    if not count or not 0 < (largest := gains.max()) < math.inf:
        return False
    least, bound = (
        noise + (gains.min() if count == n else 0.0),
        math.sqrt(np.finfo(components.dtype).tiny),
    )
    return bool(least < max(n * epsilon(components.dtype) * largest, bound) or largest > 1 / bound)


@dataclass(frozen=True)
class InverseCovariance:
    """``root @ root.T``, in float64. It comes from the correlations, so that rounding level is
    relative to each column's own size."""

    root: HostArray
    log_determinant: float
    is_singular: bool

    @classmethod
    def of(
        cls,
        components: HostArray,
        gains: HostArray,
        noise: float,
        constant: Sequence[int] | HostArray,
    ) -> Self:
        """`constant` lists the columns that are known not to vary."""
        n, dtype = components.shape[1], components.dtype
        factor = components.T * np.sqrt(gains)
        variances = HOST.squared_row_norms(factor) + noise
        least = (limits.FLOOR_ROUNDINGS * epsilon(FLOAT64)) ** 2 * variances.max()
        is_constant = variances <= least
        is_constant[np.asarray(constant, int)] = True
        # Rounding leaks the other columns into these, which would read as a perfect correlation.
        factor[is_constant] = 0
        # Their inverse has to stay within the dtype's range.
        variances[is_constant] = max(noise, least, np.finfo(dtype).tiny)
        sizes = np.sqrt(variances)
        factor /= sizes[:, None]
        correlations = HOST.gram(factor.T, FLOAT64)
        np.fill_diagonal(correlations, 1)
        values, directions = HOST.top_eigenpairs(correlations, n)
        # What the rounding of the components leaves, or that of the eigenvalues.
        floor = max((limits.FLOOR_ROUNDINGS * epsilon(dtype)) ** 2, n * epsilon(FLOAT64))
        is_singular = values[-1] < floor or (is_constant.any() and noise <= least)
        values = np.maximum(values, floor)
        return cls(
            directions / np.sqrt(values) / sizes[:, None],
            -float(np.log(values).sum() + 2 * np.log(sizes).sum()),
            bool(is_singular),
        )

    def log_densities(self, centred: HostArray) -> HostArray:
        distances = HOST.squared_row_norms(HOST.matmul(centred, self.root, FLOAT64))
        return (self.log_determinant - distances - len(self.root) * math.log(2 * math.pi)) / 2

"""The missing entries of a row, as their expected values under a probabilistic PCA."""

from dataclasses import dataclass

import numpy as np

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, spans

_SYSTEM_ENTRIES = 1 << 19  # of the small systems that are solved at a time
_FEWEST_SYSTEMS = 128  # which repay forming the products of the loadings


def standardized(values: HostArray, mean: HostArray, scale: HostArray) -> HostArray:
    """In halves, since the difference of two large floats may not be one."""
    result = values * 0.5
    result -= mean * 0.5
    result /= scale * 0.5
    return result


@dataclass(frozen=True)
class Filling:
    """``(x - mean) / scale = offset + loadings @ z + e``, where z has unit variances and each
    entry of e the variance `noise`."""

    mean: HostArray
    scale: HostArray
    offset: HostArray
    loadings: HostArray
    noise: float
    trust: HostArray  # by which each column's fills are drawn towards its mean

    def _latent(self, rows: HostArray, weights: HostArray) -> HostArray:
        """For each row, the ridge regression of its observed entries on their loadings."""
        W, rank = self.loadings, self.loadings.shape[1]
        systems = np.empty((len(rows), rank, rank))
        for j in range(rank):
            systems[:, j, j:] = systems[:, j:, j] = HOST.matmul(weights, W[:, j:] * W[:, j, None])
            systems[:, j, j] += self.noise
        return np.linalg.solve(systems, HOST.matmul(rows, W)[:, :, None])[:, :, 0]

    def expected(self, values: HostArray, observed: HostArray) -> HostArray:
        """Of all entries, in float64. A row with nothing observed gets the mean."""
        rank, result = self.loadings.shape[1], np.zeros(values.shape)
        places = np.flatnonzero(observed.any(axis=1) & ~observed.all(axis=1))
        step = max(_SYSTEM_ENTRIES // max(rank, 1) ** 2, _FEWEST_SYSTEMS)
        for start, stop in spans(len(places) if rank else 0, step):
            at = places[start:stop]
            rows = standardized(
                np.where(observed[at], values[at], self.mean), self.mean, self.scale
            )
            weights = observed[at].astype(FLOAT64)
            latent = self._latent((rows - self.offset) * weights, weights)
            result[at] = HOST.matmul(latent, self.loadings.T) + self.offset
        result *= self.scale * self.trust
        result += self.mean
        return result

"""The variance of the data along singular vectors."""

from collections.abc import Callable

import numpy as np

from .._backends import HostArray, backend_of
from .._backends.operand import epsilon
from .._matrices import ColumnStatistics, Matrix
from .decomposition import Decomposition
from .passes import image_energies


def explained_variances(
    found: Decomposition,
    statistics: ColumnStatistics,
    was_centred: bool,
    centred: Callable[[], Matrix | None],
    dtype: np.dtype,
) -> tuple[HostArray, HostArray]:
    """Standard deviations in the data's own units, and shares of the total variance.

    As in scikit-learn, the divisor is ``count - 1`` after centring and ``count`` without.
    `centred` gives a matrix with the centred data's Gram matrix, if there is one.
    """
    count, mean = statistics.count, statistics.mean
    energies, scale = found.values**2, statistics.scale(mean if was_centred else None)
    if not was_centred:
        backend = backend_of(found.vectors)
        means = backend.to_host(
            backend.matmul(found.vectors.T, mean[:, None] * scale, backend.widest)
        )
        squares, energies = energies, np.maximum(energies - count * means[:, 0] ** 2, 0)
        cancelled = (energies < 3 * epsilon(dtype) ** 0.5 * squares) & (
            squares > epsilon(dtype) * found.total
        )
        if cancelled.any() and (matrix := centred()):
            energies, scale = image_energies(matrix, found.vectors), matrix.scale
    total = statistics.energy(mean, scale)
    deviations = np.sqrt(energies / max(count - was_centred, 1)) / scale
    return deviations, energies / total if total > 0 else np.zeros_like(energies)

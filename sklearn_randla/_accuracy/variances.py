"""The variance of the data along singular vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._backends import Array, HostArray, backend_of
from .._backends.operand import epsilon
from .._matrices import Matrix
from .._routines.passes import squared_image_norms
from .rounding import ColumnSizes

# A variance from a difference of squares is measured afresh if it is under this many times the
# square root of the precision, or this many times a narrow format's spacing, of the square.
_VARIANCE_MARGIN, _HALF_VARIANCE_MARGIN = 3, 100


@dataclass(frozen=True)
class Variances:
    """As in scikit-learn, the divisor is ``count - 1`` after centring and ``count`` without."""

    deviations: HostArray  # in the data's own units, or with `scale` in the scaled ones
    shares: HostArray  # of the total variance
    spreads: HostArray  # what whitening divides by; zero at rounding level

    @classmethod
    def along(
        cls,
        values: HostArray,
        vectors: Array,
        live: HostArray,
        columns: ColumnSizes,
        rounding: float,
        centred: Callable[[], Matrix | None],
    ) -> Self:
        """`rounding` is the 16-bit spacing in the values, if any. `centred` gives a matrix
        with the centred data's Gram matrix, if there is one."""
        statistics, scale = columns.statistics, columns.scale
        count, mean, was_centred = statistics.count, statistics.mean, columns.mean is not None
        norms, varies = values, live
        if not was_centred:
            backend = backend_of(vectors)
            means = backend.to_host(
                backend.matmul(vectors.T, statistics.scaled(mean, scale)[:, None], backend.widest)
            )
            norms = np.sqrt(np.maximum(values**2 - count * means[:, 0] ** 2, 0))
            cancelling = max(
                _VARIANCE_MARGIN * epsilon(columns.dtype) ** 0.5,
                _HALF_VARIANCE_MARGIN * rounding,
            )
            cancelled, sizes = live & (norms**2 < cancelling * values**2), columns
            if cancelled.any() and (matrix := centred()):
                norms, scale = np.sqrt(squared_image_norms(matrix, vectors)), matrix.scale
                sizes = ColumnSizes.of(statistics, mean, scale, columns.dtype)
            varies = ~cancelled | (norms > sizes.levels_along(vectors)) if cancelled.any() else live
        total = statistics.squared_norm(mean, scale)
        deviations = norms / np.sqrt(max(count - was_centred, min(count, 1))) / scale
        # A constant output column cannot get unit variance, and gets unit size.
        spreads = np.where(varies, deviations, values / np.sqrt(count) / columns.scale) * live
        return cls(deviations, norms**2 / total if total > 0 else np.zeros_like(norms), spreads)

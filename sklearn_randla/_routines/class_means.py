"""What the means of X over the values of y say about those values."""

from dataclasses import dataclass

import numpy as np

from .._backends import HostArray
from .._matrices import LocalMatrix

_MOST_ENTRIES = 1 << 24  # of all the means together
_DEVIATIONS = 5  # from what chance gives, for a difference to count
# Neighbouring quantities differ by a few per cent of what distant ones do. Neighbouring labels
# differ about as much, or half as much if they are sorted by kinship.
_NEIGHBOURS_SHARE = 0.2


@dataclass(frozen=True)
class ClassMeans:
    means: HostArray  # about that of all rows, in units of a row's distance from it
    sizes: HostArray

    @classmethod
    def of(cls, centred: LocalMatrix, classes: HostArray) -> "ClassMeans | None":
        """None if X is constant, or they would take too much memory."""
        sizes = np.bincount(classes)
        if not centred.squared_norm > 0 or len(sizes) * centred.shape[1] > _MOST_ENTRIES:
            return None
        rows = np.argsort(classes, kind="stable")
        means = centred.list_sums(rows, np.r_[0, np.cumsum(sizes)], 1 / sizes[classes[rows]])
        unit = np.sqrt(centred.squared_norm / len(classes))
        return cls(centred.backend.to_host(means) / unit, sizes)

    @property
    def differ(self) -> bool:
        """By an analysis of variance."""
        between, freedom = self.sizes @ np.square(self.means).sum(axis=1), len(self.sizes) - 1
        return bool(between > freedom + _DEVIATIONS * np.sqrt(2 * freedom))

    def _squared_distance(self, lag: int) -> tuple[float, float]:
        """Between means that many places apart, less the part of chance; and its deviation."""
        weights = 1 / (1 / self.sizes[lag:] + 1 / self.sizes[:-lag])
        excess = weights * np.square(self.means[lag:] - self.means[:-lag]).sum(axis=1) - 1
        return excess.sum() / weights.sum(), np.sqrt(2 * len(weights)) / weights.sum()

    def are_ordered(self) -> bool | None:
        """Whether X changes gradually with the value, as for a quantity. None if it cannot tell."""
        (near, _), (far, deviation) = map(self._squared_distance, (1, len(self.sizes) // 4))
        return bool(near < _NEIGHBOURS_SHARE * far) if far > _DEVIATIONS * deviation else None

"""The rounding level: what a direction must exceed, given the columns that it is made of."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg

from .. import _thresholds as limits
from .._backends import HOST, Array, HostArray, backend_of, lapack
from .._backends.operand import FLOAT64, epsilon, row_norms
from .._matrices import ColumnStatistics

# A factorization leaves at most NumPy's max(m, n) roundings of a column. These limits, by bytes per
# entry, keep that from swallowing real directions of a matrix with very many rows.
_MOST_LEVEL_ROUNDINGS = {4: 100, 8: 10_000}
# Storing a value costs 0.29 roundings at most, as a root mean square; this is twice that.
_STORAGE_ROUNDINGS = 0.6
# A column that varies is a direction, however few its distinct values. This share may be noise.
_MOST_STORAGE_SHARE = 0.5
# Columns within this factor are alike: what is small beside one of them is small beside all.
_ALIKE_COLUMNS = 30


def working_precision(shape: tuple[int, int], dtype: np.dtype) -> float:
    """The share of a column's norm that a factorization may get wrong."""
    roundings = max(*shape, limits.LEAST_LEVEL_ROUNDINGS)
    return epsilon(dtype) * min(roundings, _MOST_LEVEL_ROUNDINGS[dtype.itemsize])


def pivots_above(level: float, lower: HostArray) -> HostArray:
    """Which rows of a triangular factor add a direction above `level` to those before them.

    A pivot is the length of a row less a combination of the earlier ones, and so holds the noise
    of all of them. Divided by the length of its coefficients, it compares with one row's noise.
    """
    is_above = np.abs(lower.diagonal()) > level
    if is_above.any():
        kept = lower[np.ix_(is_above, is_above)] / level
        inverse = HOST.divide_by_lower(np.eye(len(kept)), kept)
        is_above[is_above] = HOST.squared_row_norms(inverse) < 1
    return is_above


@dataclass(frozen=True)
class ColumnSizes:
    """The norms of the columns of ``(X - mean) * scale``, and the noise in each."""

    statistics: ColumnStatistics
    mean: HostArray | None
    scale: float
    precision: float
    dtype: np.dtype

    @classmethod
    def of(
        cls, statistics: ColumnStatistics, mean: HostArray | None, scale: float, dtype: np.dtype
    ) -> Self:
        shape = statistics.repeated_rows, len(statistics.unit)
        return cls(statistics, mean, scale, working_precision(shape, dtype), dtype)

    @cached_property
    def norms(self) -> HostArray:
        return self.statistics.norms(self.mean, self.scale)

    @cached_property
    def largest(self) -> float:
        return float(self.norms.max())

    @cached_property
    def range(self) -> float:
        """The largest norm over the least that is not zero."""
        present = self.norms[self.norms > 0]
        return self.largest / float(present.min()) if len(present) else 1.0

    @property
    def are_alike(self) -> bool:
        return self.range <= _ALIKE_COLUMNS

    @cached_property
    def stored_norms(self) -> HostArray:
        return self.norms if self.mean is None else self.statistics.norms(None, self.scale)

    @cached_property
    def most_directions(self) -> int:
        """The rank that the shape allows: centring takes one direction from the rows."""
        rows = min(self.statistics.rows, self.statistics.repeated_rows) - (self.mean is not None)
        return min(rows, int(np.count_nonzero(self.norms)))

    @cached_property
    def _storage_levels(self) -> HostArray:
        return np.minimum(
            _STORAGE_ROUNDINGS * epsilon(self.dtype) * self.stored_norms,
            _MOST_STORAGE_SHARE * self.norms,
        )

    @cached_property
    def _shared_levels(self) -> HostArray:
        """The part of each column's noise that points the same way as that of all others.

        These parts add up along a direction, where the rest averages out. Stored values have one by
        chance, if the columns are short. The rounded mean has one too.
        """
        statistics, stored = self.statistics, self._storage_levels
        shared = stored / math.sqrt(min(statistics.rows, statistics.repeated_rows))
        if self.mean is not None:
            # It adds one direction at most, and must not hide the many of a small spread.
            of_mean = stored * (epsilon(FLOAT64) / epsilon(self.dtype))
            shared += np.minimum(of_mean, math.sqrt(epsilon(FLOAT64)) * self.norms)
        return shared

    @cached_property
    def _spreads(self) -> HostArray:
        """The norms of the columns about their means."""
        statistics = self.statistics
        return statistics.norms(statistics.mean, self.scale) if self.mean is None else self.norms

    @cached_property
    def levels(self) -> HostArray:
        """The norm of the noise that arithmetic and storage can leave in each column."""
        norms, unit, stored = self.norms, epsilon(self.dtype), self._storage_levels
        arithmetic = self.precision * norms
        if self.mean is None and self.dtype != FLOAT64:
            # What float32 cannot see beside a large mean is computed in float64, or centred.
            arithmetic = np.maximum(
                self.precision * self._spreads, limits.LEAST_LEVEL_ROUNDINGS * unit * norms
            )
        return (arithmetic.max() if self.are_alike else arithmetic) + stored

    @property
    def least_level(self) -> float:
        """A direction under this is at rounding level whatever it is made of."""
        present = self.levels[self.norms > 0]
        return float(present.min()) if len(present) else math.inf

    def levels_along(self, vectors: Array) -> HostArray:
        """The rounding level of each direction, given as columns."""
        vectors = backend_of(vectors).to_host(vectors)
        levels = np.maximum(row_norms(vectors.T * self.levels), self._shared_levels @ abs(vectors))
        return np.maximum(levels, self.least_level)

    @cached_property
    def highest_level(self) -> float:
        """A direction over this is above rounding level whatever it is made of."""
        return max(float(self.levels.max()), float(scipy.linalg.norm(self._shared_levels)))

    def clearances(self, values: HostArray, vectors: Array) -> HostArray:
        """Each singular value over its rounding level, or zero if it is not above that."""
        if values.min() > self.highest_level > 0:
            return values / self.highest_level
        levels = self.levels_along(vectors)
        ratios = values / levels
        if self.are_alike or np.count_nonzero(ratios <= 1) <= 1:
            return ratios * (ratios > 1)
        # Real directions take up a trace of a large column's noise, and can so fall under their
        # level. What counts then is how many dimensions the noise has. Those of real directions
        # keep half of their digits, which no chance combination of noise does.
        noise = (
            backend_of(vectors).to_host(vectors)
            * np.maximum(self.levels, self.least_level)[:, None]
        )
        divisors = np.maximum(values, levels / limits.EXACT_VALUE_ROUNDINGS)
        noise *= levels / row_norms(noise.T) / divisors
        dimensions = np.count_nonzero(lapack.singular_values(noise) >= math.sqrt(self.precision))
        ratios[values <= self.least_level] = 0
        ratios[np.argsort(ratios)[: min(dimensions, np.count_nonzero(ratios <= 1))]] = 0
        return ratios

    def are_live(self, values: HostArray, vectors: Array) -> HostArray:
        return self.clearances(values, vectors) > 0

    def independent_columns(self, rows: HostArray) -> HostArray:
        """As many columns as the numerical rank, given rows with the matrix's Gram matrix."""
        present = np.flatnonzero(self.norms)
        if len(present) == 0:
            return present
        # Tilted, so that of dependent columns the largest stays, and the weights are small.
        tilts = 1 + np.argsort(np.argsort(self.norms[present])) / len(present)
        upper, order = lapack.pivoted_triangle(rows[:, present] / self.levels[present] * tilts)
        order = order[: len(upper)]
        return present[order[pivots_above(1.0, (upper / tilts[order]).T)][: self.most_directions]]

    def factors_within(self, span: float) -> HostArray:
        """Factors of the stored columns that raise each to at least the largest over `span`."""
        least = self.largest / span
        raised = np.maximum(least / np.where(self.norms > 0, self.norms, np.inf), 1)
        return raised if self.statistics.factors is None else raised * self.statistics.factors

    def value_range(self, rank: int) -> float:
        """An upper bound on singular value number `rank` over the largest."""
        if self.largest == 0 or rank == 1:
            return 1.0
        # Without its rank - 1 largest columns, or without its mean, a matrix has that value still.
        bound = scipy.linalg.norm(np.sort(self.norms)[: len(self.norms) - rank + 1])
        largest = self.largest
        if self.mean is None:
            spread = scipy.linalg.norm(self._spreads)
            means = self.statistics.scaled(self.statistics.mean, self.scale) * math.sqrt(
                self.statistics.count
            )
            bound, largest = min(bound, spread), max(largest, scipy.linalg.norm(means))
        return float(bound / largest)

    def rounding_of_mean(self) -> HostArray:
        """For each column, the expected squared norm of rounding its rebuilt values, which have
        the mean added."""
        if self.mean is None:
            return np.zeros(len(self.norms))
        spacings = np.where(self.norms > 0, np.spacing(np.abs(self.mean).astype(self.dtype)), 0)
        return (
            np.square(self.statistics.scaled(spacings.astype(FLOAT64), self.scale))
            * self.statistics.count
            / 12
        )

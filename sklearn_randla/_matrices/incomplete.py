"""A table on the host with missing entries, read a block of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._backends import HostArray
from .._backends.operand import FLOAT64, spans
from .statistics import NonFiniteError

_BLOCK_ENTRIES = 1 << 16  # which stay in the cache over several of NumPy's loops
# Products need this many rows to be efficient, unless a block would then be much of the table.
_EFFICIENT_ROWS, _FEWEST_BLOCKS = 64, 12
_SMALL_TABLE = 1 << 15  # entries, which make one block


@dataclass(frozen=True)
class ObservedColumns:
    counts: HostArray
    mean: HostArray  # zero for an empty column
    deviations: HostArray  # zero for a constant one


@dataclass(frozen=True)
class IncompleteTable:
    array: Any  # dense, or CSR
    dtype: np.dtype
    marker: float  # which is missing, as NaN is

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape

    @property
    def is_sparse(self) -> bool:
        return scipy.sparse.issparse(self.array)

    @property
    def row_ranges(self) -> list[tuple[int, int]]:
        m, n = self.shape
        step = min(max(_BLOCK_ENTRIES // n, _EFFICIENT_ROWS), -(-m // _FEWEST_BLOCKS))
        return list(spans(m, max(step, _SMALL_TABLE // n)))

    def are_missing(self, values: HostArray) -> HostArray:
        missing = values != values
        return missing if np.isnan(self.marker) else missing | (values == self.marker)

    def block(self, start: int, stop: int) -> tuple[HostArray, HostArray]:
        """A copy in float64 with zeros for the missing entries, and which are observed."""
        rows = self.array[start:stop].toarray() if self.is_sparse else self.array[start:stop]
        missing, values = self.are_missing(rows), np.array(rows, FLOAT64, order="C")
        np.putmask(values, missing, 0)
        if (is_infinite := np.isinf(values)).any():
            raise NonFiniteError(int(is_infinite.any(axis=0).argmax()), "infinity")
        return values, np.ascontiguousarray(~missing)

    def blocks(self) -> Iterator[tuple[HostArray, HostArray]]:
        return (self.block(*at) for at in self.row_ranges)

    def observed_columns(self) -> ObservedColumns:
        """In units of each column's peak and about its first entry, so that nothing overflows and
        a constant column has no spread at all."""
        counts, peak, origin, sums, squares = np.zeros((5, self.shape[1]))
        for values, observed in self.blocks():
            first = values[observed.argmax(axis=0), np.arange(len(origin))]
            origin = np.where(counts > 0, origin, first)
            counts += observed.sum(axis=0)
            peak = np.maximum(peak, np.abs(values).max(axis=0))
        unit, divisors = np.ldexp(1.0, np.frexp(peak)[1] - 1), np.maximum(counts, 1)
        for values, observed in self.blocks():
            gaps = (values / unit - origin / unit) * observed
            sums += gaps.sum(axis=0)
            squares += np.einsum("ij,ij->j", gaps, gaps)
        offset = sums / divisors
        deviations = np.sqrt(np.maximum(squares / divisors - offset**2, 0))
        return ObservedColumns(counts, (origin / unit + offset) * unit, deviations * unit)

    def hole_groups(self, rng: np.random.Generator) -> HostArray:
        """A number for each column, which is shared by those that have the same holes, as the
        indicators of one category do. Columns without holes have their own. So do those of a group
        of most columns, as empty rows make one, since little would be left to predict it from."""
        sums = np.zeros(self.shape[1], np.int64)
        for _, observed in self.blocks():
            sums += rng.integers(1, 1 << 31, len(observed)) @ ~observed
        _, groups, sizes = np.unique(sums, return_inverse=True, return_counts=True)
        is_alone = (sums == 0) | (2 * sizes[groups] > len(sums))
        return np.unique(np.where(is_alone, -np.arange(len(sums)), sums), return_inverse=True)[1]

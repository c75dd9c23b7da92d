"""Finiteness, means and norms of the columns, safe over the whole range of floats."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._backends import HostArray

_LEAST_PLAIN = 2.0**-300  # its square and that of its inverse are far inside the range
_TINY, _EPSILON = np.finfo(float).tiny, np.finfo(float).eps
# A column whose standard deviation is this many float64 roundings of its mean is constant but for
# the way that it was computed, and is not scaled up.
_CONSTANT_ROUNDINGS = 4


class NonFiniteError(ValueError):
    """The input holds NaN or infinity, in `column` if that is known."""

    def __init__(self, column: int | str | None, found: str = "NaN or infinity") -> None:
        super().__init__(column, found)
        self.column, self.found = column, found

    def __str__(self) -> str:
        where = "" if self.column is None else f" in column {self.column!r}"
        advice = "Replace or drop such values first."
        if self.found != "infinity":
            advice = "Fill missing values first, as LowRankImputer does, or drop them."
        return f"Input contains {self.found}{where}. {advice}"


def _power_above(magnitudes: Any, limit: int = 1000) -> Any:
    exponents = np.where(magnitudes > 0, np.frexp(magnitudes)[1], -limit)
    return np.ldexp(1.0, np.minimum(np.maximum(exponents, -limit), limit))


def scale_for(magnitude: float) -> float:
    """The power of two that keeps fourth powers of such values within float32."""
    if magnitude == 0 or 2.0**-12 < magnitude < 2.0**12:
        return 1.0
    return float(1 / _power_above(min(magnitude, 1e308)))


def can_wait(mean: HostArray | None, scale: float, factors: HostArray | None) -> bool:
    """Whether squares of the values stay within float32 until the factors are applied."""
    return (
        scale == 1
        and (factors is None or bool(factors.min() > 2.0**-24 and factors.max() < 2.0**24))
        and (mean is None or bool(np.abs(mean).max() < 2.0**40))
    )


@dataclass(frozen=True)
class ColumnStatistics:
    """Each column's mean is ``origin + offset * unit``, and the sum of its squared
    deviations ``squares * unit**2``. A mean in two parts merges without cancellation.

    Norms and scales are those of the columns times their `factors`, if there are any."""

    count: Any  # the sum of the weights; for each column, while sparse zeros are still left out
    unit: HostArray
    origin: HostArray
    offset: HostArray
    squares: HostArray
    is_moderate: bool = False  # no square can leave the range, so units need no care
    factors: HostArray | None = None
    # With weights, the number of rows, and how many there would be if they were repeated instead.
    row_counts: tuple[int, int] | None = None

    @property
    def rows(self) -> int:
        return self.row_counts[0] if self.row_counts else self.count

    @property
    def repeated_rows(self) -> int:
        return self.row_counts[1] if self.row_counts else self.count

    @classmethod
    def measure(
        cls, moments: Callable[[HostArray], HostArray], count: Any, width: int, dtype: np.dtype
    ) -> Self:
        """Run a backend's pass, which sums in `dtype`; again only for extreme values."""
        limit = np.finfo(dtype).maxexp - 8
        with np.errstate(all="ignore"):
            origin, offset, squares, peak = moments(np.ones(width))
            present, bound = peak > 0, 2.0 ** (limit // 4)
            if (
                math.isfinite(offset.sum())
                and 1 / bound < peak.min(where=present, initial=1)
                and peak.max() < bound
            ):
                return cls(
                    count, np.where(present, 1.0, 2.0**-limit), origin, offset, squares, True
                )
            if np.isinf(peak).any():
                raise NonFiniteError(int(np.isinf(peak).argmax()), "infinity")
            unit = _power_above(peak, limit)
            origin, offset, squares, _ = moments(1 / unit)
        if not np.isfinite(offset).all():
            raise NonFiniteError(int(np.isfinite(offset).argmin()), "NaN")
        return cls(count, unit, origin, offset, squares)

    def _in_units_of(self, unit: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        ratio = self.unit / unit
        return self.origin / unit, self.offset * ratio, self.squares * ratio**2

    def gap_to(self, other: Self) -> tuple[HostArray, HostArray]:
        """The other's mean less this one, and the units that it is given in."""
        unit = np.maximum(self.unit, other.unit)
        origin, offset, _ = self._in_units_of(unit)
        other_origin, other_offset, _ = other._in_units_of(unit)
        return (other_origin - origin) + (other_offset - offset), unit

    def merge(self, other: Self) -> Self:
        """Without factors."""
        row_counts = None
        if self.row_counts or other.row_counts:
            row_counts = self.rows + other.rows, self.repeated_rows + other.repeated_rows
            if not (self.count and other.count):
                return replace(self if self.count else other, factors=None, row_counts=row_counts)
        gap, unit = self.gap_to(other)
        count = self.count + other.count
        share = other.count / count
        _, offset, squares = self._in_units_of(unit)
        squares = squares + other._in_units_of(unit)[2] + gap**2 * (self.count * share)
        return type(self)(
            count,
            unit,
            self.origin,
            offset + gap * share,
            squares,
            self.is_moderate and other.is_moderate,
            row_counts=row_counts,
        )

    def with_factors(self, factors: HostArray | None) -> Self:
        return self if factors is self.factors else replace(self, factors=factors)

    def standardizing(self, scales: bool = True) -> Self:
        """With one over each column's standard deviation as its factor, or without factors."""
        if not scales:
            return self.with_factors(None)
        divisors = np.maximum(self._deviations, 4 * _TINY)
        return self.with_factors(1 / np.where(self.varies, divisors, 1.0))

    @property
    def _deviations(self) -> HostArray:
        return np.sqrt(self.squares / (self.count or 1)) * self.unit

    @property
    def varies(self) -> HostArray:
        return self._deviations > _CONSTANT_ROUNDINGS * _EPSILON * np.abs(self.mean)

    def scaled(self, row: HostArray, scale: float) -> HostArray:
        """A row in the data's own units, as the scaled matrix has it."""
        return row * scale if self.factors is None else row * self.factors * scale

    @property
    def mean(self) -> HostArray:
        return (self.origin / self.unit + self.offset) * self.unit

    def _spreads(self, center: HostArray | None) -> tuple[HostArray, HostArray]:
        """Root mean square distances from `center`, and their units."""
        if center is None:
            unit, squares, gap = self.unit, self.squares, self.origin / self.unit + self.offset
        else:
            unit = np.maximum(self.unit, _power_above(np.abs(center)))
            origin, offset, squares = self._in_units_of(unit)
            gap = (origin - center / unit) + offset
        spreads = np.sqrt(squares / (self.count or 1) + gap**2)
        if self.factors is None:
            return spreads, unit
        return spreads * (unit * self.factors), np.ones_like(unit)

    def _plain_norms(self, center: HostArray | None) -> HostArray | None:
        """By a fraction of the operations, which shows in a small fit."""
        if not self.is_moderate or (
            center is not None and not _LEAST_PLAIN < np.abs(center).max() < 1 / _LEAST_PLAIN
        ):
            return None
        gap = (self.origin if center is None else self.origin - center) + self.offset
        norms = np.sqrt(self.squares + self.count * gap * gap)
        return norms if self.factors is None else norms * self.factors

    def scale(self, center: HostArray | None) -> float:
        if (norms := self._plain_norms(center)) is not None:
            return scale_for(float(norms.max()) / math.sqrt(self.rows))
        spreads, unit = self._spreads(center)
        with np.errstate(over="ignore"):
            return scale_for(float((spreads * unit).max()) * math.sqrt(self.count / self.rows))

    def norms(self, center: HostArray | None, scale: float) -> HostArray:
        """Of the columns of ``(X - center) * scale``."""
        if (norms := self._plain_norms(center)) is not None:
            return norms * scale
        spreads, unit = self._spreads(center)
        with np.errstate(over="ignore"):
            exponents = np.frexp(unit)[1] + (math.frexp(scale)[1] - 2)
            return np.ldexp(spreads * math.sqrt(self.count), exponents)

    def squared_norm(self, center: HostArray | None, scale: float) -> float:
        norms = self.norms(center, scale)
        return float((norms * norms).sum())

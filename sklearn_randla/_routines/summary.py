"""A few rows that stand for many: the state of one-pass fits and of streams."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._backends import HOST, HostArray
from .._matrices import ColumnStatistics

# What each column has lost is believed if the sum is within this share of the loss on record.
_LOSS_AGREEMENT = 0.1
_PACKED_DENSITY = 0.9  # under which leaving out the zeros saves enough to repay a pass


@dataclass(frozen=True)
class Summary:
    """``Y.T @ Y = rows.T @ rows + D`` for ``Y = (X - center) * factors * scale``, where D
    is semidefinite with trace `lost`. So any basis that leaves a squared norm e of `rows`
    leaves between e and ``e + lost`` of Y, and each squared singular value of Y exceeds that of
    `rows` by at most `largest_loss`."""

    statistics: ColumnStatistics
    rows: HostArray
    centred: bool
    lost: float = 0.0
    concentration: float = 1.0  # the largest share of `lost` that can lie in one direction
    solver: str = "tsqr"  # "gram" if every block went by its Gram matrix; "stream" if sketched

    @property
    def largest_loss(self) -> float:
        return self.lost * self.concentration

    def having_lost(self, lost: float, largest: float) -> Self:
        """With a further loss, of which at most `largest` lies in one direction."""
        total, largest = self.lost + lost, self.largest_loss + min(largest, lost)
        return replace(self, lost=total, concentration=largest / total if total > 0 else 1.0)

    @property
    def center(self) -> HostArray | None:
        return self.statistics.mean if self.centred else None

    @property
    def scale(self) -> float:
        return self.statistics.scale(self.center)

    @property
    def total(self) -> float:
        return self.statistics.squared_norm(self.center, self.scale)

    def rescaled(self, statistics: ColumnStatistics, scale: float) -> tuple[HostArray, float]:
        """The rows and what is lost, with the factors of other statistics and this scale."""
        exponent, rows, lost = (
            math.frexp(scale)[1] - math.frexp(self.scale)[1],
            self.rows,
            self.lost,
        )
        old, new = self.statistics.factors, statistics.factors
        if old is None and new is None:
            return np.ldexp(rows, exponent) if exponent else rows, math.ldexp(lost, 2 * exponent)
        norms = self.statistics.norms(self.center, self.scale)
        (top, up), (bottom, down) = (
            np.frexp(np.ones(len(norms)) if it is None else it) for it in (new, old)
        )
        ratios = np.ldexp((norms > 0) * top / bottom, up - down + exponent)
        if lost > 0:
            # Each column's share is known, unless subtraction has eaten its digits.
            shares = np.maximum(norms**2 - HOST.squared_row_norms(rows.T), 0)
            is_known = math.isclose(shares.sum(), lost, rel_tol=_LOSS_AGREEMENT)
            lost *= float(np.average(ratios**2, weights=shares) if is_known else ratios.max() ** 2)
        return rows * ratios, lost

    def standardizing(self, scales: bool) -> Self:
        """The summary of the same rows, with scaled columns or without."""
        if scales == (self.statistics.factors is not None):
            return self
        statistics = self.statistics.standardizing(scales)
        rows, lost = self.rescaled(statistics, statistics.scale(self.center))
        return replace(self, statistics=statistics, rows=rows, lost=lost)

    def stacked_on(self, other: Self) -> Self:
        """The summary of both sets of rows, with all of their rows and maybe one more. Its columns
        are scaled if the other's are."""
        a, b = self.statistics, other.statistics
        statistics = a.merge(b).standardizing(b.factors is not None)
        scale = statistics.scale(statistics.mean if self.centred else None)
        top, top_lost = self.rescaled(statistics, scale)
        bottom, bottom_lost = other.rescaled(statistics, scale)
        parts = [top, bottom]
        if self.centred and a.count and b.count:
            # Moving both to the common mean adds one direction (Chan, Golub and LeVeque).
            gap, unit = a.gap_to(b)
            if statistics.factors is None:
                gap = np.ldexp(gap, np.frexp(unit)[1] + math.frexp(scale)[1] - 2)
            else:
                gap = gap * statistics.scaled(unit, scale)
            parts.append(gap[None, :] * math.sqrt(a.count * b.count / statistics.count))
        both = replace(self, statistics=statistics, rows=np.concatenate(parts), lost=top_lost)
        if other.solver != self.solver:
            both = replace(both, solver="tsqr")
        return both.having_lost(bottom_lost, bottom_lost * other.concentration)

    def merged_with(self, other: Self) -> Self:
        """As `stacked_on`, but with no more rows than columns. Nothing is lost."""
        both = self.stacked_on(other)
        if len(both.rows) <= both.rows.shape[1]:
            return both
        return replace(both, rows=HOST.retriangulate(both.rows))

    def check_can_be(self, centred: bool) -> None:
        if centred and not self.centred:
            raise ValueError(
                "center was False when this model was fitted, and the rows seen then "
                "cannot be centred afterwards. Call fit, or start again on a clone."
            )

    def about(self, centred: bool) -> Self:
        """The summary of the same rows, centred or not."""
        self.check_can_be(centred)
        if centred == self.centred:
            return self
        scale = self.statistics.scale(None)
        rows, lost = self.rescaled(self.statistics, scale)
        mean_row = self.statistics.scaled(self.statistics.mean, scale) * math.sqrt(
            self.statistics.count
        )
        return replace(self, rows=np.vstack([mean_row, rows]), centred=False, lost=lost)

    def to_state(self, packed: bool = False) -> dict[str, Any]:
        """Plain arrays and numbers, as a fitted estimator holds them. `packed` leaves out the
        zeros of the rows, which are half of a triangle."""
        state = {**vars(self), "statistics": dict(vars(self.statistics))}
        if packed and self.rows.size and (is_kept := self.rows != 0).mean() < _PACKED_DENSITY:
            state["rows"] = is_kept.shape, np.packbits(is_kept), self.rows[is_kept]
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        if isinstance(rows := state["rows"], tuple):
            shape, bits, values = rows
            rows = np.zeros(shape)
            rows[np.unpackbits(bits, count=rows.size).view(bool).reshape(shape)] = values
        return cls(**{**state, "rows": rows, "statistics": ColumnStatistics(**state["statistics"])})

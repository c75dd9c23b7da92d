"""The one meaning of rank and error that all methods share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import _thresholds as limits
from .._backends import HostArray
from .._backends.operand import epsilon

# A rank whose error ties with the tolerance is passed over, since the same squares may miss it
# when they are summed in another order.
_TIE_MARGIN = 1e-12
_EXPECTED_RANK = 100  # before a tolerance has shown its rank
# A residual is relied on while its margin is this share of it: the error is then right to 1%.
TRUSTED_SHARE = 0.02
_REPORTED_FACTOR = 1.5  # `relative_error_` is promised within this factor
# The square that 64 probes estimate is too small by 1 + this with a chance of under 1e-18.
_PROBE_MARGIN = 8.0


def error_floor(dtype: np.dtype) -> float:
    """The relative error below which more components fit only rounding errors."""
    return limits.FLOOR_ROUNDINGS * epsilon(dtype)


@dataclass(frozen=True)
class Residual:
    """The squared norm that an approximation leaves, and how much larger it may be."""

    squared_norm: float
    margin: float = 0.0

    @classmethod
    def by_subtraction(cls, total: float, captured: float, noise: float) -> Self:
        return cls(max(total - captured, 0.0), limits.SUBTRACTION_ROUNDINGS * noise * total)

    @classmethod
    def by_probes(cls, estimate: float) -> Self:
        return cls(estimate, _PROBE_MARGIN * estimate)

    @property
    def bound(self) -> float:
        return self.squared_norm + self.margin

    @property
    def is_trusted(self) -> bool:
        return self.margin <= TRUSTED_SHARE * self.squared_norm

    def plus(self, squared_norm: float) -> "Residual":
        return Residual(self.squared_norm + squared_norm, self.margin)


def squares_left(gains: HostArray, residual: float) -> HostArray:
    """The squared norm that 1, 2, ... components leave, if each captures its gain."""
    return np.append(np.cumsum(gains[:0:-1])[::-1], 0.0) + residual


def error_curve(gains: HostArray, residual: float, total: float) -> HostArray:
    """The relative error after 1, 2, ... components."""
    return np.sqrt(squares_left(gains, residual) / total) if total > 0 else np.zeros(len(gains))


@dataclass(frozen=True)
class Goal:
    """At most `rank` components in `dtype`; fewer only if they reach `tol`."""

    rank: int
    dtype: np.dtype
    tol: float | None = None
    numerical: bool = False  # stop at the numerical rank
    reports_error: bool = True  # False spares measuring an error that nobody reads
    is_capped: bool = False  # the data would allow a higher rank
    least_rank: int = 1  # as many as the user has included
    has_exclusions: bool = False

    @property
    def expected_rank(self) -> int:
        """The rank to plan for."""
        return self.rank if self.tol is None else min(self.rank, _EXPECTED_RANK)

    @property
    def is_fixed(self) -> bool:
        return self.tol is None and not self.numerical

    def at_rank(self, rank: int) -> Self:
        return replace(self, rank=rank, tol=None, numerical=False)

    @property
    def _safe_tol(self) -> float:
        """Leaves room for the rounding errors of transform and inverse_transform."""
        assert self.tol is not None
        reserve = limits.TRANSFORM_ROUNDINGS * epsilon(self.dtype)
        return math.sqrt(max(self.tol**2 - reserve**2, 0.0))

    def enough(self, total: float) -> float:
        """The squared residual at which a basis stops growing; negative at a fixed rank."""
        if self.is_fixed:
            return -1.0
        return max(0.0 if self.numerical else self._safe_tol, error_floor(self.dtype)) ** 2 * total

    def is_met(self, residual: Residual, total: float) -> bool:
        if self.tol is None or total == 0:
            return True
        return self._safe_tol > 0 and residual.bound <= self._safe_tol**2 * total

    def choose_rank(self, gains: HostArray, residual: Residual, total: float) -> int:
        available = min(self.rank, len(gains))
        if self.tol is None:
            return available
        bounds = error_curve(gains, residual.bound, total)[:available]
        wanted = self._safe_tol * (1 - _TIE_MARGIN)
        if bounds[-1] > wanted or wanted == 0:
            if bounds[-1] > limits.NEAR_FLOOR * error_floor(self.dtype):
                return available
            least = limits.TRANSFORM_ROUNDINGS * epsilon(self.dtype)
            wanted = max(_REPORTED_FACTOR * bounds[-1], least)
        return max(int(np.argmax(bounds <= wanted)) + 1, self.least_rank)


@dataclass(frozen=True, kw_only=True)
class Approximation(ABC):
    """Components that each capture their gain of the total squared norm."""

    gains: HostArray
    residual: Residual
    total: float
    solver: str  # the name of the algorithm that found them

    @abstractmethod
    def _leading_parts(self, rank: int) -> dict[str, Any]:
        """The subclass's own fields, for that many components."""

    @property
    def rank(self) -> int:
        return len(self.gains)

    @property
    def errors(self) -> HostArray:
        return error_curve(self.gains, self.residual.squared_norm, self.total)

    @property
    def error(self) -> float:
        return math.sqrt(self.residual.squared_norm / self.total) if self.total > 0 else 0.0

    def replace(self, **fields: Any) -> Self:
        """As `dataclasses.replace`, at a cost that does not show in a small fit."""
        other = object.__new__(type(self))
        state = vars(other)
        state.update(vars(self), **fields)
        if len(state) > len(self.__dataclass_fields__):  # cached properties would be stale
            for name in state.keys() - self.__dataclass_fields__.keys():
                del state[name]
        return other

    def leading(self, rank: int) -> Self:
        if rank >= self.rank:
            return self
        residual = self.residual.plus(float(self.gains[rank:].sum()))
        return self.replace(gains=self.gains[:rank], residual=residual, **self._leading_parts(rank))

    def rank_for(self, goal: Goal) -> int:
        return goal.choose_rank(self.gains, self.residual, self.total)

    def cut(self, goal: Goal) -> Self:
        return self.leading(self.rank_for(goal))

    def meets(self, goal: Goal) -> bool:
        return goal.is_met(self.residual, self.total)

    def is_wide_enough(self, goal: Goal) -> bool:
        """Whether it meets the tolerance, or only rounding errors are left to fit."""
        if goal.tol is None or self.meets(goal):
            return True
        enough = goal.enough(self.total)
        return self.residual.squared_norm <= enough and enough > goal.tol**2 * self.total

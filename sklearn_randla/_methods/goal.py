"""The one meaning of rank and error that all methods share."""

import math
from dataclasses import dataclass

import numpy as np

from .._backends import HostArray
from .._backends.operand import epsilon

# A difference of squared norms is off by this many roundings of the larger one at most,
# and is relied on while it is this many times larger than that.
SUBTRACTION_ROUNDINGS = 32
TRUSTED_MARGIN = 50


def error_floor(dtype: np.dtype) -> float:
    """The relative error below which more components fit only rounding errors."""
    return 16 * epsilon(dtype)


def working_precision(shape: tuple[int, int], dtype: np.dtype) -> float:
    """Relative size under which a direction does not count towards the numerical rank.

    This is NumPy's rule for ``matrix_rank``, capped so that it does not swallow real
    directions of a matrix with very many rows.
    """
    cap = 1e4 if dtype.itemsize == 8 else 100
    return epsilon(dtype) * min(max(*shape, 16), cap)


@dataclass(frozen=True)
class Tail:
    """The squared norm left outside a basis, and how much larger it may be."""

    energy: float
    doubt: float = 0.0

    @classmethod
    def by_subtraction(cls, total: float, captured: float, noise: float) -> "Tail":
        return cls(max(total - captured, 0.0), SUBTRACTION_ROUNDINGS * noise * total)

    @property
    def is_trusted(self) -> bool:
        return self.energy >= TRUSTED_MARGIN * self.doubt

    def plus(self, energy: float) -> "Tail":
        return Tail(self.energy + energy, self.doubt)


def error_curve(gains: HostArray, tail: float, total: float) -> HostArray:
    """The relative error after 1, 2, ... components that each capture their gain."""
    left = np.append(np.cumsum(gains[:0:-1])[::-1], 0.0) + tail
    return np.sqrt(left / total) if total > 0 else np.zeros(len(gains))


@dataclass(frozen=True)
class Goal:
    """At most `rank` components; fewer only if they reach `tol`."""

    rank: int
    tol: float | None = None
    numerical: bool = False  # stop at the numerical rank
    reports_error: bool = True  # False spares measuring an error that nobody reads

    @property
    def expected_rank(self) -> int:
        """What to judge costs by, before a tolerance has shown its rank."""
        return self.rank if self.tol is None else min(self.rank, 100)

    def energy_limit(self, total: float, dtype: np.dtype) -> float:
        """The tail at which a basis has grown enough; negative without a tolerance."""
        if self.tol is None:
            return -1.0
        return max(self._safe_tol(dtype), error_floor(dtype)) ** 2 * total

    def _safe_tol(self, dtype: np.dtype) -> float:
        """Leaves room for the rounding errors of transform and inverse_transform."""
        assert self.tol is not None
        return math.sqrt(max(self.tol**2 - (4 * epsilon(dtype)) ** 2, 0.0))

    def is_met(self, tail: Tail, total: float, dtype: np.dtype) -> bool:
        if self.tol is None or total == 0:
            return True
        safe = self._safe_tol(dtype)
        return safe > 0 and tail.energy + tail.doubt <= safe**2 * total

    def choose_rank(self, gains: HostArray, tail: Tail, total: float, dtype: np.dtype) -> int:
        available = min(self.rank, len(gains))
        if self.tol is None:
            return available
        bounds = error_curve(gains, tail.energy + tail.doubt, total)[:available]
        wanted = self._safe_tol(dtype)
        if bounds[-1] > wanted or wanted == 0:
            if bounds[-1] > 4 * error_floor(dtype):
                return available
            wanted = max(1.5 * bounds[-1], 4 * epsilon(dtype))  # rounding is in the way
        return int(np.argmax(bounds <= wanted)) + 1

"""From parameters and data to what a method is given, and the warning if it falls short."""

import math
import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._backends import HostArray, machine
from .._matrices import ColumnStatistics, LocalMatrix, Matrix
from .._methods.goal import Goal, Tail

DEFAULT_RANK = 100


def explicit(value: Any) -> Any:
    """None for "auto"."""
    return None if isinstance(value, str) else value


def make_rng(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, Integral | np.random.Generator):
        return np.random.default_rng(random_state)  # type: ignore[arg-type]
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


def require_memory(entries: int, dtype: np.dtype, what: str) -> None:
    size = entries * dtype.itemsize
    if size > 1 << 26 and size > (limit := machine.memory_limit()):
        raise MemoryError(
            f"{what} would take {size / 2**30:,.1f} GiB, and this process can have "
            f"{limit / 2**30:,.1f} GiB. Ask for fewer components."
        )


@dataclass(frozen=True)
class Request:
    """The rank and the tolerance as the user gave them."""

    rank: float | None
    tol: float | None
    defaults_to_numerical_rank: bool = False
    name: str = "n_components"
    reports_error: bool = True

    @property
    def count(self) -> int | None:
        return int(self.rank) if isinstance(self.rank, Integral) else None

    def goal(self, shape: tuple[int, int], may_get_more_rows: bool = False) -> Goal:
        limit, tol = min(shape), None if self.tol is None else float(self.tol)
        if self.count is not None:
            if may_get_more_rows and self.count > shape[1]:
                raise ValueError(f"{self.name}={self.count} must be at most n_features={shape[1]}.")
            if not may_get_more_rows and self.count > limit:
                raise ValueError(
                    f"{self.name}={self.count} must be at most min(n_samples, n_features)="
                    f"{limit}; the input has n_samples={shape[0]} and n_features={shape[1]}."
                )
            return Goal(self.count, tol, reports_error=self.reports_error)
        if self.rank is not None:
            tol = max(math.sqrt(1 - self.rank), tol or 0.0)
        if tol is None and not self.defaults_to_numerical_rank:
            return Goal(min(DEFAULT_RANK, limit), reports_error=self.reports_error)
        return Goal(limit, tol, tol is None, self.reports_error)

    def check_early(self, matrix: Matrix) -> None:
        """Refuse the impossible before the first pass over the data."""
        m, n = matrix.shape
        goal = self.goal((m if m > 0 else n, n), may_get_more_rows=m < 0)
        if goal.tol is None:
            # The numerical rank may be full, but needs no factor of the long side.
            rows = m if isinstance(matrix, LocalMatrix) and not goal.numerical else 0
            require_memory(
                (rows + n) * goal.rank,
                matrix.dtype,
                f"Factors of rank {goal.rank} for shape {matrix.shape}",
            )


@dataclass(frozen=True)
class Problem:
    stored: Matrix
    statistics: ColumnStatistics
    mean: HostArray | None
    matrix: Matrix  # centred and scaled
    goal: Goal
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        stored: Matrix,
        statistics: ColumnStatistics,
        center: bool,
        request: Request,
        rng: np.random.Generator,
    ) -> "Problem":
        mean = statistics.mean if center else None
        matrix = stored.standardized(statistics, mean)
        return cls(stored, statistics, mean, matrix, request.goal(matrix.shape), rng)

    @property
    def local(self) -> LocalMatrix:
        assert isinstance(self.matrix, LocalMatrix)
        return self.matrix


def warn_if_missed(goal: Goal, tail: Tail, total: float, rank: int, dtype: np.dtype) -> None:
    if goal.is_met(tail, total, dtype):
        return
    error = math.sqrt(tail.energy / total)
    limited = rank == goal.rank and error > 1e3 * np.finfo(dtype).eps
    cause = (
        "allow more components" if limited else "rounding errors at this precision stand in the way"
    )
    warnings.warn(
        f"tol={goal.tol:.3g} is not assured: the error reached with {rank} components "
        f"is {error:.3g}; {cause}.",
        ConvergenceWarning,
        stacklevel=2,
    )

"""From what the user asked for, and the data, to what a method is given."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np

from .._accuracy.rounding import ColumnSizes
from .._backends import HostArray, machine
from .._matrices import ColumnStatistics, LocalMatrix, Matrix
from .._matrices.statistics import scale_for
from .._matrices.weights import require_weight
from .._results import Goal

DEFAULT_RANK = 100
_ALWAYS_FITS = 1 << 26  # bytes, which spares reading the limits


def require_memory(entries: int, dtype: np.dtype, what: str) -> None:
    size = entries * dtype.itemsize
    if size > _ALWAYS_FITS and size > (limit := machine.memory_limit()):
        raise MemoryError(
            f"{what} would take {size / 2**30:,.1f} GiB, and this process can have "
            f"{limit / 2**30:,.1f} GiB. Ask for fewer components."
        )


@dataclass(frozen=True)
class Problem:
    stored: Matrix
    matrix: Matrix  # centred and scaled
    columns: ColumnSizes
    goal: Goal
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        stored: Matrix,
        statistics: ColumnStatistics,
        center: bool,
        goal: Goal,
        rng: np.random.Generator,
    ) -> Self:
        mean = statistics.mean if center else None
        matrix = stored.standardized(statistics, mean)
        return cls(
            stored, matrix, ColumnSizes.of(statistics, mean, matrix.scale, matrix.dtype), goal, rng
        )

    @property
    def statistics(self) -> ColumnStatistics:
        return self.columns.statistics

    @property
    def mean(self) -> HostArray | None:
        return self.columns.mean

    @property
    def local(self) -> LocalMatrix:
        assert isinstance(self.matrix, LocalMatrix)
        return self.matrix


@dataclass(frozen=True)
class Request:
    """The parameters that all methods have, as the user gave them."""

    rank: float | None
    tol: float | None
    center: bool
    scale: bool
    rng: np.random.Generator
    defaults_to_numerical_rank: bool = False
    name: str = "n_components"
    reports_error: bool = True
    is_for_model: bool = False  # whose own rounding errors then count towards the tolerance
    whiten: bool = False

    @property
    def has_fixed_rank(self) -> bool:
        return self.tol is None and (self.rank is None or isinstance(self.rank, Integral))

    def goal(
        self, shape: tuple[int, int], dtype: np.dtype, may_get_more_rows: bool = False
    ) -> Goal:
        rank, tol, numerical = min(shape), None if self.tol is None else float(self.tol), False
        if isinstance(self.rank, Integral):
            if may_get_more_rows and self.rank > shape[1]:
                raise ValueError(f"{self.name}={self.rank} must be at most n_features={shape[1]}.")
            if not may_get_more_rows and self.rank > rank:
                raise ValueError(
                    f"{self.name}={self.rank} must be at most min(n_samples, n_features)="
                    f"{rank}; the input has n_samples={shape[0]} and n_features={shape[1]}."
                )
            rank = int(self.rank)
        elif self.rank is not None:
            tol = max(math.sqrt(1 - self.rank), tol or 0.0)
        elif tol is None:
            numerical = self.defaults_to_numerical_rank
            rank = rank if numerical else min(DEFAULT_RANK, rank)
        return Goal(rank, dtype, tol, numerical, self.reports_error, rank < min(shape))

    def check_early(self, matrix: Matrix) -> None:
        """Refuse the impossible before the first pass over the data."""
        m, n = matrix.shape
        goal = self.goal((m if m > 0 else n, n), matrix.dtype, may_get_more_rows=m < 0)
        if goal.tol is None:
            # The numerical rank may be full, but needs no factor of the long side.
            rows = m if isinstance(matrix, LocalMatrix) and not goal.numerical else 0
            what = f"Factors of rank {goal.rank} for shape {matrix.shape}"
            require_memory((rows + n) * goal.rank, matrix.dtype, what)

    def standardized(self, stored: Matrix) -> Matrix:
        """The matrix of `problem`. Where one norm shows that the values are finite and moderate,
        this spares the statistics of the columns."""
        if stored.host_array and not (self.center or self.scale):
            typical = math.sqrt(stored.squared_norm / stored.stored_entries)
            if 0 < typical < math.inf and scale_for(typical) == 1:
                return stored
        return self.problem(stored).matrix

    def goal_for(
        self, statistics: ColumnStatistics, dtype: np.dtype, may_get_more_rows: bool = False
    ) -> Goal:
        """Unless it is given, the rank is what repeating the rows by their weights would allow."""
        require_weight(statistics)
        rows = statistics.rows if isinstance(self.rank, Integral) else statistics.repeated_rows
        return self.goal((rows, len(statistics.unit)), dtype, may_get_more_rows)

    def problem(self, stored: Matrix, statistics: ColumnStatistics | None = None) -> Problem:
        statistics = statistics or stored.statistics().standardizing(self.scale)
        goal = self.goal_for(statistics, stored.dtype)
        if goal.rank > statistics.rows:
            goal = replace(goal, rank=statistics.rows, is_capped=False)
        return Problem.of(stored, statistics, self.center, goal, self.rng)

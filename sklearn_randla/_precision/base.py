"""What the driver asks of an arithmetic. The defaults suit a narrow format with float32 products.

"Sums" are the few thousand signed sums of rows (a sparse sketch) in which Krylov finds its start.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from .._accuracy.resolution import resolution, resolves, shows_error
from .._accuracy.rounding import ColumnSizes
from .._backends import Array
from .._backends.operand import FLOAT32
from .._matrices import Matrix, Workload
from .._results import Decomposition, Goal
from .._routines.orthonormal import orthonormalize


class SolverTraits(Protocol):
    squares_values: ClassVar[bool]
    is_direct: ClassVar[bool]


@dataclass(frozen=True, kw_only=True)
class PrecisionOptions:
    precision: str | None = None  # a format's name, "auto", or None for none narrower than float32
    refinement: str | None = None
    n_iter: int | None = None  # None: until the values converge

    @property
    def is_exact(self) -> bool:
        return False


@dataclass(frozen=True)
class Trial:
    """A problem as one attempt sees it."""

    precision: "Precision"
    view: Matrix  # in the attempt's arithmetic
    matrix: Matrix  # in the data's own, or in the attempt's if that is wider
    goal: Goal
    columns: ColumnSizes
    rng: np.random.Generator

    @property
    def multiplied(self) -> Matrix:
        """The view, unless its format has turned out to hold the entries exactly."""
        return self.matrix if self.view.noise.exact_format else self.view

    @property
    def is_rounded(self) -> bool:
        """Whether products had fewer digits than the data."""
        return bool(self.multiplied.noise.spacing) or self.multiplied.dtype != self.matrix.dtype

    def orthonormal(self, vectors: Array) -> Array:
        backend = self.matrix.backend
        return orthonormalize(backend, backend.asarray(vectors, self.matrix.dtype))[0]

    def spans_all_columns(self, svd: Decomposition) -> bool:
        """Projecting on such a basis is exact, however it was found."""
        return svd.rank == self.matrix.shape[1] and not self.multiplied.noise.spacing

    def resolves(self, svd: Decomposition, from_squares: bool) -> bool:
        """Whether the values asked for stand clear of this arithmetic's noise."""
        if self.goal.tol is not None and not (from_squares or self.is_rounded):
            return True
        values = svd.values[: svd.rank_for(self.goal)]
        return resolves(self.multiplied, values, from_squares, self.columns)


@dataclass(frozen=True)
class Precision(ABC):
    name: str
    options: PrecisionOptions

    names: ClassVar[tuple[str, ...]] = ()  # that a user can ask for
    outruns_sketch: ClassVar[bool] = False  # its products cost no more than a sparse sketch

    @classmethod
    def offered(
        cls, work: Workload, goal: Goal, options: PrecisionOptions, solver: SolverTraits
    ) -> list[Self]:
        """The formats of this class that are asked for or pay, narrowest first."""
        return [cls(options.precision, options)] if options.precision in cls.names else []

    @abstractmethod
    def view(self, matrix: Matrix) -> Matrix:
        """The matrix with its products in this arithmetic."""

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the products."""
        return FLOAT32

    def trial(
        self, matrix: Matrix, goal: Goal, columns: ColumnSizes, rng: np.random.Generator
    ) -> Trial:
        view = self.view(matrix)
        widest = view if self.dtype.itemsize > matrix.dtype.itemsize else matrix
        return Trial(self, view, widest, self.reachable(goal), columns, rng)

    def solvers(self, goal: Goal, fastest: SolverTraits, stable: SolverTraits) -> list:
        """Whether to try the fastest solver, the stable one or both, before a wider arithmetic."""
        return [fastest]

    def is_last_resort(self, goal: Goal) -> bool:
        """Whether no other class of format may take over."""
        return False

    def may_resolve(self, work: Workload, solver: SolverTraits) -> bool:
        """False if the columns' sizes alone show that a value would be lost."""
        halves_digits = solver.squares_values or self.dtype.itemsize < work.dtype.itemsize
        return work.value_range >= resolution(self.dtype, halves_digits)

    def reachable(self, goal: Goal) -> Goal:
        return goal

    def for_steps(self, view: Matrix, steps: int | None) -> tuple[Matrix, int | None]:
        """The view to iterate on, and how many of the steps the refinement leaves to it."""
        return view, steps

    def search_sums(self, view: Matrix, sums: Matrix) -> Matrix:
        """Sums of the view's rows, in the arithmetic to find a start in."""
        return sums

    def least_value_by_sums(self, view: Matrix, sums: Matrix) -> float:
        """What a search on the view could resolve at best, as far as one on the sums tells."""
        return 0.0

    def may_hide_error(self, trial: Trial, found: Decomposition) -> bool:
        """Whether a small error may be the search's own, which nothing later would remove."""
        return trial.is_rounded

    def resolves(self, trial: Trial, found: Decomposition) -> bool:
        """Whether a search is worth finishing."""
        if found.from_squares and not found.is_final and trial.spans_all_columns(found):
            return True
        if not trial.resolves(found, found.from_squares):
            return False
        rank = found.rank_for(trial.goal)
        if rank == min(trial.view.shape) or not self.may_hide_error(trial, found):
            return True
        return shows_error(trial.multiplied, found.values[:rank])

    def refine(self, trial: Trial, found: Decomposition) -> Array:
        """The basis to project on."""
        return found.vectors

    def projected(self, trial: Trial) -> Matrix:
        """The matrix to project."""
        return trial.matrix

    def accepts(self, trial: Trial, found: Decomposition, result: Decomposition) -> bool:
        """Whether the projection of a search stands."""
        return trial.resolves(result, found.from_squares and not trial.spans_all_columns(result))

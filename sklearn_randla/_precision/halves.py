"""bfloat16 and float16, in one word or in two, with sums in float32."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from .. import _thresholds as limits
from .._accuracy.resolution import resolution
from .._backends import Array
from .._backends.array_api import HALF_FORMATS
from .._backends.operand import FLOAT64
from .._matrices import LowPrecisionMatrix, Matrix, Workload
from .._matrices.low_precision import ONE_WORD, TWO_WORDS, rounded, spacing
from .._matrices.noise import FloatNoise
from .._methods.mixed_precision import refined_basis, split_step
from .._results import Decomposition, Goal
from .base import Precision, PrecisionOptions, SolverTraits, Trial
from .integers import Integer

_HALF_WORK = 1e9  # multiply-adds in a product, from which converting to 16 bits pays


@dataclass(frozen=True)
class Half(Precision):
    words: int = 1

    names = tuple(HALF_FORMATS)
    outruns_sketch = True

    @classmethod
    def offered(
        cls, work: Workload, goal: Goal, options: PrecisionOptions, solver: SolverTraits
    ) -> list[Self]:
        """Never for sparse data, whose products wait for memory."""
        name, is_chosen = options.precision, options.precision in cls.names
        is_large = work.entries * work.width >= _HALF_WORK
        if name == "auto" and is_large and not Integer.pays(work, solver):
            name = next((it for it in work.fast_formats if it in cls.names), None)
        if name is None or name not in cls.names or work.is_sparse:
            return []
        one_word = cls(name, options)
        if is_chosen and not options.refinement:
            return [one_word]
        formats = [one_word] if one_word._is_clear_of(goal) else []
        if is_chosen:  # two words cost about as much as float32, so "auto" takes that
            formats.append(cls(name, options, words=2))
        return formats

    def _is_clear_of(self, goal: Goal) -> bool:
        return goal.tol is None or goal.tol > limits.CLEAR_OF_ROUNDING * spacing(self.name)

    @property
    def _refinement(self) -> str | None:
        """An iteration to convergence, or one in two words, needs no split step at its end."""
        is_spared = self.words == 2 or self.options.n_iter is None
        return None if self.options.refinement == "split" and is_spared else self.options.refinement

    def view(self, matrix: Matrix) -> Matrix:
        return rounded(matrix, self.name, ONE_WORD if self.words == 1 else TWO_WORDS)

    def solvers(self, goal: Goal, fastest: SolverTraits, stable: SolverTraits) -> list:
        return [fastest, stable] if self.words == 1 and self._is_clear_of(goal) else [stable]

    def is_last_resort(self, goal: Goal) -> bool:
        """A chosen format that cannot reach the tolerance is warned of."""
        return goal.tol is not None and self.options.precision == self.name

    def may_resolve(self, work: Workload, solver: SolverTraits) -> bool:
        halves_digits = solver.squares_values or work.dtype == FLOAT64
        noise = FloatNoise(spacing(self.name, self.words))
        return work.value_range >= resolution(self.dtype, halves_digits, noise.of_squares)

    def reachable(self, goal: Goal) -> Goal:
        least = spacing(self.name, self.words)
        if self.words == 2:
            least = max(limits.REFINED_ERROR / 2, limits.NEAR_FLOOR * least)
        return goal if goal.tol is None else replace(goal, tol=max(goal.tol, least))

    def for_steps(self, view: Matrix, steps: int | None) -> tuple[Matrix, int | None]:
        if self._refinement == "split" and steps:
            steps -= 1
        if isinstance(view, LowPrecisionMatrix) and self.words == 1 and steps not in (0, 1):
            view = view.stored()
        return view, steps

    def may_hide_error(self, trial: Trial, found: Decomposition) -> bool:
        return self.words == 1 and self._refinement != self.options.refinement

    def refine(self, trial: Trial, found: Decomposition) -> Array:
        if self._refinement == "split":
            return split_step(trial.matrix, found.vectors, self.name)
        if self._refinement == "residual":
            narrowed, n_iter = partial(rounded, half_format=self.name), self.options.n_iter
            return refined_basis(
                trial.matrix, found.vectors, narrowed, self.name, n_iter, trial.rng
            )
        return found.vectors

    def projected(self, trial: Trial) -> Matrix:
        """A promised error, and refined float64 values, need the data's own precision."""
        matrix, is_refined = trial.matrix, self.options.refinement is not None
        if trial.goal.tol is not None or (is_refined and matrix.dtype == FLOAT64):
            return matrix
        return rounded(matrix, self.name, TWO_WORDS if is_refined else ONE_WORD)

    def accepts(self, trial: Trial, found: Decomposition, result: Decomposition) -> bool:
        if not super().accepts(trial, found, result):
            return False
        if self.options.precision != "auto" or not self.options.refinement:
            return True
        # Between these bounds, rounding to one word may have added to the error.
        clear = limits.CLEAR_OF_ROUNDING * spacing(self.name)
        return not limits.REFINED_ERROR < result.cut(trial.goal).error < clear

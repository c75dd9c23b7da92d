"""8- and 16-bit integers on the CPU, which round stochastically and know their own noise."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

from .. import _thresholds as limits
from .._accuracy.integer_noise import noise_is_gone, noise_may_show
from .._backends import HOST, Array
from .._backends.integers import left_limit
from .._matrices import Matrix, Workload
from .._matrices.integers import in_integers
from .._matrices.noise import INTEGER_SPACINGS, IntegerNoise
from .._methods.mixed_precision import refined_basis
from .._results import Decomposition, Goal
from .._routines.passes import power_step
from .base import Precision, PrecisionOptions, SolverTraits, Trial

_INTEGER_WORK = 2e8  # multiply-adds in a product, from which packing the matrix pays
_NARROWEST_COUNTED = 14  # a product with fewer vectors costs a read of the matrix all the same
_MATRIX_UNIT_WIDTH = 128  # from here on arithmetic is the limit, and 16-bit matrix units win
# The noise is at least a fifth of the format's spacing of the largest column. That rules out values
# under this many spacings of the largest before anything is rounded.
_LEAST_RANGE = 2


def _noise(view: Matrix) -> IntegerNoise:
    assert isinstance(view.noise, IntegerNoise)
    return view.noise


@dataclass(frozen=True)
class Integer(Precision):
    """Without the kernels, floats take its place, and `precision_` says so."""

    names = tuple(INTEGER_SPACINGS)

    @classmethod
    def pays(cls, work: Workload, solver: SolverTraits) -> bool:
        if not set(cls.names) <= set(work.fast_formats):
            return False
        if solver.is_direct:  # a rounded Gram matrix needs a projection, and an exact one does not
            is_large = work.side >= 4 * work.width + 80 and not work.is_trifle
            return work.has_small_integers or is_large
        if work.fast_formats[0] not in cls.names and work.width >= _MATRIX_UNIT_WIDTH:
            return False
        return work.entries * max(work.width, _NARROWEST_COUNTED) >= _INTEGER_WORK

    @classmethod
    def offered(
        cls, work: Workload, goal: Goal, options: PrecisionOptions, solver: SolverTraits
    ) -> list[Self]:
        asked = options.precision
        if asked in cls.names and work.backend is not HOST:
            raise ValueError(
                f"precision={asked!r} needs NumPy data on the CPU, not {work.backend}. "
                "Use 'auto', 'bfloat16' or 'float16'."
            )
        if work.is_sparse or work.kind == "operator" or not HOST.has_kernels:
            return []
        # 16 bits hold small integers exactly. Gram uses that by itself, and Krylov must be told.
        is_lossless = work.has_small_integers and solver.squares_values and not solver.is_direct
        if asked in cls.names:
            names = cls.names[cls.names.index(asked) :]
        elif asked == "auto" and cls.pays(work, solver):
            names = cls.names
        elif asked is None and is_lossless and options.n_iter is None and cls.pays(work, solver):
            names = ("int16",)
        else:
            return []
        coarsest = math.inf if goal.tol is None else goal.tol / limits.CLEAR_OF_ROUNDING
        return [cls(name, options) for name in names if INTEGER_SPACINGS[name] < coarsest]

    def view(self, matrix: Matrix) -> Matrix:
        return in_integers(matrix, self.name, by_columns=Workload.of(matrix).is_very_wide)

    def may_resolve(self, work: Workload, solver: SolverTraits) -> bool:
        least = _LEAST_RANGE * INTEGER_SPACINGS[self.name]
        return work.has_small_integers or work.value_range >= least

    def search_sums(self, view: Matrix, sums: Matrix) -> Matrix:
        return in_integers(sums, "int16")  # sums are too large for 8 bits

    def least_value_by_sums(self, view: Matrix, sums: Matrix) -> float:
        noise, shorter = _noise(sums), math.sqrt(sums.shape[0] / view.shape[0])
        coarser = left_limit(noise.format) / left_limit(self.name)
        row = limits.THIN_NOISE * noise.of_a_row
        return limits.INTEGER_NOISE_MARGIN * coarser * (noise.of_a_column + shorter * row)

    def may_hide_error(self, trial: Trial, found: Decomposition) -> bool:
        return False  # `accepts` weighs the noise itself

    def _takes_float_step(self, trial: Trial, found: Decomposition) -> bool:
        """Two words of integers would cost more than float32, so that is their split step. The
        residual refinement squares the format's error, which for 8 bits is not enough."""
        refinement = self.options.refinement
        is_due = refinement == "split" or (refinement == "residual" and self.name == "int8")
        return is_due and noise_may_show(_noise(trial.view), found.cut(trial.goal))

    def refine(self, trial: Trial, found: Decomposition) -> Array:
        matrix, basis = trial.matrix, found.vectors
        if self.options.refinement == "residual":
            # The factors stay in floats. Rounding them along the other axis would raise E's rank.
            narrowed = partial(in_integers, integer_format=self.name)
            basis = refined_basis(matrix, basis, narrowed, None, self.options.n_iter, trial.rng)
            basis = trial.orthonormal(basis)
        return power_step(matrix, basis).image if self._takes_float_step(trial, found) else basis

    def projected(self, trial: Trial) -> Matrix:
        is_unrefined = self.options.precision is not None and not self.options.refinement
        return trial.view if is_unrefined and trial.goal.tol is None else trial.matrix

    def accepts(self, trial: Trial, found: Decomposition, result: Decomposition) -> bool:
        if not super().accepts(trial, found, result):
            return False
        cut, refinement = result.cut(trial.goal), self.options.refinement
        if result.rounding or (refinement and cut.error <= limits.REFINED_ERROR):
            return True
        was_damped = refinement == "split" and self._takes_float_step(trial, found)
        return noise_is_gone(_noise(trial.view), result.values, cut, was_damped)

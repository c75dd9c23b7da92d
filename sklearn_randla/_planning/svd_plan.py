"""Which searches for a singular subspace to try, cheapest first."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .. import _thresholds as limits
from .._accuracy.goal import Goal
from .._accuracy.resolution import resolution
from .._backends.array_api import HALF_FORMATS
from .._backends.integers import INTEGER_FORMATS
from .._backends.operand import FLOAT32, epsilon
from .._matrices.low_precision import spacing
from . import costs
from .workload import Machine, Workload

BY_SQUARES = ("gram", "krylov")  # which resolve half of the digits


@dataclass(frozen=True)
class SvdOptions:
    """The user's choices. "auto" is None, but for `solver` and `precision`."""

    solver: str = "auto"  # also "tree", for QUIC-SVD, and "triangle"
    n_iter: int | None = None
    n_oversamples: int = 10
    orthogonalizer: str = "tsqr"
    precision: str | None = None  # None: nothing that rounds the data
    refinement: str | None = None
    delta: float = 1e-6
    partition_size: int | None = None
    keeps_sketch: bool = False  # for partial_fit to go on from

    @property
    def is_exact(self) -> bool:
        return self.solver == "exact"

    @property
    def steps(self) -> int | None:
        """Multiplications by ``X.T @ X``, of which the sketch is one."""
        return None if self.n_iter is None or self.is_exact else self.n_iter + 1

    def width(self, shape: tuple[int, int], rank: int) -> int:
        return min(rank + int(self.n_oversamples), *shape)


@dataclass(frozen=True)
class Attempt:
    solver: str  # a key of `searches.SEARCHES`
    precision: str  # of the products
    words: int = 1  # of a 16-bit format
    block: int = 0  # of Lanczos,
    budget: float = math.inf  # and the steps beyond which the next attempt is cheaper

    @property
    def is_half(self) -> bool:
        return self.precision in HALF_FORMATS

    @property
    def is_integer(self) -> bool:
        return self.precision in INTEGER_FORMATS

    @property
    def is_narrow(self) -> bool:
        return self.is_half or self.is_integer

    @property
    def dtype(self) -> np.dtype:
        return FLOAT32 if self.is_narrow else np.dtype(self.precision)

    @property
    def rounding(self) -> float:
        return spacing(self.precision, self.words) if self.is_narrow else 0.0


def _squares_show(goal: Goal, dtype: np.dtype) -> bool:
    return goal.tol is None or goal.tol**2 > limits.VALUE_ROUNDINGS * epsilon(dtype)


def first_solver(work: Workload, goal: Goal, options: SvdOptions) -> str:
    if options.solver == "krylov" and options.n_iter == 0:
        return "subspace"  # one step is the same in both
    if options.solver != "auto":
        return options.solver
    if options.orthogonalizer == "gram" or (work.kind == "blocks" and options.n_iter is not None):
        return "subspace"
    width = options.width(work.shape, work.likely_rank or costs.expected_rank(goal))
    if (
        options.n_iter is None
        and _squares_show(goal, work.dtype)
        and costs.gram_is_cheapest(work, goal, width)
    ):
        return "gram"
    # A sparse product costs less than keeping a Krylov basis orthogonal.
    return "subspace" if work.is_sparse or options.n_iter == 0 else "krylov"


def _half_attempts(
    work: Workload, goal: Goal, options: SvdOptions, machine: Machine, solver: str
) -> list[Attempt]:
    half_format, was_chosen = options.precision, options.precision in HALF_FORMATS
    if options.precision == "auto" and costs.half_pays(work, options.width(work.shape, goal.rank)):
        half_format = next((name for name in machine.fast_formats if name in HALF_FORMATS), None)
    if half_format not in HALF_FORMATS or work.is_sparse:  # which is bound by memory
        return []
    plan = [Attempt(solver, half_format), Attempt("subspace", half_format)]
    if goal.tol is not None and goal.tol <= limits.CLEAR_OF_ROUNDING * spacing(half_format):
        plan = plan[1:] if was_chosen and options.refinement is None else []
    # Two words cost about as much as float32.
    return plan + [Attempt("subspace", half_format, 2)] * (was_chosen and bool(options.refinement))


def _integer_formats(
    work: Workload, goal: Goal, options: SvdOptions, machine: Machine, solver: str
) -> list[str]:
    if work.is_sparse or work.kind == "operator":
        return []
    if options.precision in INTEGER_FORMATS:
        return [name for name in INTEGER_FORMATS if spacing(name) <= spacing(options.precision)]
    width = options.width(work.shape, work.likely_rank or costs.expected_rank(goal))
    if not costs.integers_pay(work, width, solver):
        return []
    if options.precision is None:  # the Gram matrix of whole numbers is exact in any case
        return ["int16"] * (work.is_whole and solver == "krylov" and options.n_iter is None)
    fast = machine.fast_formats if options.precision == "auto" else ()
    if fast and fast[0] in HALF_FORMATS and costs.matrix_unit_pays(width, solver):
        return []
    return [name for name in fast if name in INTEGER_FORMATS]


def _narrow_attempts(
    work: Workload, goal: Goal, options: SvdOptions, machine: Machine, solver: str
) -> list[Attempt]:
    formats = _integer_formats(work, goal, options, machine, solver)
    plan = [
        Attempt(solver, name)
        for name in formats
        if goal.tol is None or goal.tol > limits.CLEAR_OF_ROUNDING * spacing(name)
    ]
    return plan if formats else _half_attempts(work, goal, options, machine, solver)


def _sketch_comes_first(
    work: Workload, goal: Goal, options: SvdOptions, machine: Machine, solver: str
) -> bool:
    """Where its result may be that of a single step, and is else the start that it would get."""
    width = options.width(work.shape, goal.rank)
    is_warm = options.n_iter is None and costs.sketch_rows(work.shape, width)
    would_start = not (is_warm or costs.transpose_pays(work))
    return (
        (options.n_iter == 0 or (options.precision == "auto" and would_start))
        and options.precision in (None, "auto")
        and options.solver == "auto"
        and options.orthogonalizer == "tsqr"
        and solver != "gram"
        and goal.is_fixed
        and work.kind == "dense"
        and machine.is_host
        and costs.sparse_sketch_pays(work.shape, width)
    )


def _float32_comes_first(
    work: Workload, goal: Goal, options: SvdOptions, machine: Machine, solver: str
) -> bool:
    return options.precision == "float32" or (
        machine.converts_in_flight
        and solver in ("krylov", "subspace")
        and options.n_iter is None
        and (goal.tol is None or goal.tol > limits.FLOAT32_TOLERANCE)
        and costs.float32_pays(work, options.width(work.shape, goal.rank))
    )


def _rescues(work: Workload, machine: Machine, solver: str) -> list[Attempt]:
    """For values that are small beside the largest, yet large beside their own columns."""
    wide = machine.widest.name
    plan = [Attempt("gram", wide)] * (solver == "gram") + [Attempt("subspace", wide)]
    return plan + [Attempt("graded", wide)] * (not work.columns_are_alike)


def _may_succeed(attempt: Attempt, work: Workload) -> bool:
    if attempt.solver in ("triangle", "graded"):
        return True
    if attempt.is_integer:
        return work.is_whole or work.value_range >= limits.LEAST_INTEGER_RANGE * attempt.rounding
    by_squares = attempt.solver in BY_SQUARES or attempt.dtype.itemsize < work.dtype.itemsize
    return work.value_range >= resolution(attempt.dtype, attempt.rounding, by_squares)


def _exact_attempts(work: Workload, goal: Goal, machine: Machine) -> list[Attempt]:
    rank, wide = work.likely_rank or costs.expected_rank(goal), machine.widest.name
    precisions = [
        dtype.name for dtype in (work.dtype, machine.widest) if _squares_show(goal, dtype)
    ]
    block, rescues = (
        costs.lanczos_block(work, rank),
        [Attempt("graded", wide)] * (goal.tol is None and not work.columns_are_alike),
    )
    budget = costs.lanczos_budget(
        work, goal, rank, block, _may_succeed(Attempt("gram", wide), work)
    )
    if budget == math.inf:  # no square matrix is within reach
        blocks = (block, rank + block)  # the second shows every copy of a repeated value
        plan = [Attempt("lanczos", name, block=size) for name in precisions for size in blocks]
        return [*plan, Attempt("subspace", wide), *rescues]
    plan = [Attempt("lanczos", name, block=block, budget=budget) for name in precisions if budget]
    plan = [attempt for attempt in plan if _may_succeed(attempt, work)][:1]
    if work.shape[1] <= work.shape[0] or work.is_wide:
        # Nearly all values reach beyond what float32's squares show.
        plan += [
            Attempt("gram", name) for name in precisions[-1 if 2 * rank > min(work.shape) else 0 :]
        ]
    return [*plan, Attempt("triangle", wide), *rescues * work.is_wide]


def _iterative_attempts(
    work: Workload, goal: Goal, options: SvdOptions, machine: Machine
) -> list[Attempt]:
    solver, own = first_solver(work, goal, options), work.dtype.name
    if _integer_formats(work, goal, options, machine, "krylov"):  # which cost the same for float64
        solver = (
            first_solver(replace(work, dtype=FLOAT32), goal, options)
            if goal.tol is None
            else solver
        )
    plan = _narrow_attempts(work, goal, options, machine, solver)
    if plan and goal.tol is not None and options.precision in HALF_FORMATS:
        return plan  # a format that cannot reach the tolerance is warned of
    if not (plan and plan[0].is_half) and _sketch_comes_first(work, goal, options, machine, solver):
        is_rough = plan and options.precision and not options.refinement
        plan.insert(0, Attempt("sketch", plan[0].precision if is_rough else own))
    if _float32_comes_first(work, goal, options, machine, solver):
        plan.append(Attempt(solver, "float32"))
    if options.precision == "float32" and goal.tol is not None:
        plan += [Attempt("subspace", "float32")] * (
            goal.tol > limits.REPORTED_ROUNDINGS * epsilon(FLOAT32)
        )
    plan.append(Attempt(solver, own))
    if solver in BY_SQUARES:
        plan.append(Attempt("subspace", own))
    return plan if goal.tol is not None else plan + _rescues(work, machine, solver)


@lru_cache(maxsize=64)  # a grid search asks again and again
def plan_svd(work: Workload, goal: Goal, options: SvdOptions, machine: Machine) -> list[Attempt]:
    plan = (
        _exact_attempts(work, goal, machine)
        if options.is_exact
        else _iterative_attempts(work, goal, options, machine)
    )
    *others, last = dict.fromkeys(plan)
    return [it for it in others if work.value_range >= 1 or _may_succeed(it, work)] + [last]

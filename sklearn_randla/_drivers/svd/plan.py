"""Which solvers to try in which arithmetic, cheapest first. The last is the most careful."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..._accuracy.resolution import squares_show
from ..._backends.operand import FLOAT32
from ..._matrices import Workload
from ..._methods.adaptive import probed_rank
from ..._precision import NARROW_FORMATS, Float, Precision
from ..._results import Goal
from ..problem import Problem
from .options import SvdOptions
from .solvers.base import Solver
from .solvers.graded import Graded
from .solvers.gram import Gram
from .solvers.krylov import Krylov
from .solvers.lanczos import Lanczos
from .solvers.sketch import Sketch
from .solvers.subspace import Subspace
from .solvers.trees import Trees
from .solvers.triangle import Triangle

# A user can name these, and "auto" takes the first of least cost. Add a new solver here.
SOLVERS: list[type[Solver]] = [Gram, Krylov, Subspace]
_PROBED_RANK = 32


class Attempt(NamedTuple):
    solver: Solver
    precision: Precision

    def may_resolve(self, work: Workload) -> bool:
        return self.solver.resolves_any_value or self.precision.may_resolve(work, self.solver)


def _cheapest(work: Workload, goal: Goal, options: SvdOptions) -> Solver:
    return min((kind(options) for kind in SOLVERS), key=lambda solver: solver.cost(work, goal))


def _narrow(work: Workload, goal: Goal, solver: Solver) -> list[Precision]:
    return [
        it for kind in NARROW_FORMATS for it in kind.offered(work, goal, solver.options, solver)
    ]


def _first_solver(work: Workload, goal: Goal, options: SvdOptions) -> Solver:
    named: list[type[Solver]] = [*SOLVERS, Triangle]
    for kind in named:
        if kind.name == options.solver:
            return kind(options)
    # A narrow format costs the same whatever the dtype of the data.
    in_float32 = replace(work, dtype=FLOAT32)
    is_narrow = goal.tol is None and _narrow(in_float32, goal, Krylov(options))
    return _cheapest(in_float32 if is_narrow else work, goal, options)


def _randomized(work: Workload, goal: Goal, options: SvdOptions) -> list[Attempt]:
    own, wide = Float(work.dtype.name, options), Float(work.backend.widest.name, options)
    solver, stable = _first_solver(work, goal, options), Subspace(options)
    narrow, attempts = _narrow(work, goal, solver), []
    if options.starts_with_trees:
        attempts.append(Attempt(Trees(options), own))
        if options.n_iter == 0:
            return attempts
    if Sketch(options).goes_before(solver, work, goal) and not (
        narrow and narrow[0].outruns_sketch
    ):
        is_unrefined = narrow and options.precision and not options.refinement
        attempts.append(Attempt(Sketch(options), narrow[0] if is_unrefined else own))
    for precision in narrow:
        attempts += [Attempt(it, precision) for it in precision.solvers(goal, solver, stable)]
    if narrow and narrow[-1].is_last_resort(goal):
        return attempts
    attempts += [Attempt(solver, own), Attempt(stable if solver.squares_values else solver, own)]
    if goal.tol is not None:  # which is met however rough the small values are
        return attempts
    attempts += [Attempt(solver if solver.squares_values else stable, wide), Attempt(stable, wide)]
    return attempts if work.columns_are_alike else [*attempts, Attempt(Graded(options), wide)]


def _exact(work: Workload, goal: Goal, options: SvdOptions) -> list[Attempt]:
    wide, gram = Float(work.backend.widest.name, options), Gram(options)
    floats = [it for it in (Float(work.dtype.name, options), wide) if squares_show(goal, it.dtype)]
    needs_grading = goal.tol is None and not work.columns_are_alike
    graded = [Attempt(Graded(options), wide)] if needs_grading else []
    lanczos = Lanczos.tuned(options, work, goal, Attempt(gram, wide).may_resolve(work))
    if lanczos and lanczos.budget == math.inf:
        # A block as wide as the rank shows every copy of a repeated value.
        blocks = lanczos, replace(lanczos, block=work.rank + lanczos.block)
        attempts = [Attempt(solver, precision) for precision in floats for solver in blocks]
        return [*attempts, Attempt(Subspace(options), wide), *graded]
    attempts = [Attempt(lanczos, precision) for precision in floats] if lanczos else []
    attempts = [attempt for attempt in attempts if attempt.may_resolve(work)][:1]
    if work.side <= work.shape[0]:
        # If most values are asked for, some are beyond what the squares of float32 show.
        precisions = floats[-1:] if 2 * work.rank > min(work.shape) else floats
        attempts += [Attempt(gram, precision) for precision in precisions]
    # The triangle of wide data is that of its transpose, whose errors are relative to the rows.
    return [*attempts, Attempt(Triangle(options), wide), *(graded if work.is_wide else [])]


@lru_cache(maxsize=64)  # a grid search asks again and again
def plan(work: Workload, goal: Goal, options: SvdOptions) -> list[Attempt]:
    *others, last = dict.fromkeys(
        (_exact if options.is_exact else _randomized)(work, goal, options)
    )
    return [attempt for attempt in others if attempt.may_resolve(work)] + [last]


def _rank_tips_the_choice(work: Workload, goal: Goal, options: SvdOptions) -> bool:
    """Whether an iteration is best if a tolerance needs few components, and not if it needs all."""
    if work.kind == "blocks" or options.solver not in ("auto", "exact"):
        return False
    few, most = (
        _cheapest(replace(work, rank=rank, n_oversamples=0), goal, options)
        for rank in (min(goal.rank, _PROBED_RANK), goal.rank)
    )
    return most.is_direct and not few.is_direct


def workload(problem: Problem, options: SvdOptions) -> Workload:
    matrix, goal, columns = problem.matrix, problem.goal, problem.columns
    has_small_integers = bool(matrix.host_array and matrix.host_array.whole_formats())
    may_round = has_small_integers or options.precision == "auto"
    work = Workload.of(
        matrix,
        rank=goal.expected_rank,
        n_oversamples=int(options.n_oversamples),
        columns_are_alike=columns.are_alike,
        has_small_integers=has_small_integers,
        fast_formats=matrix.backend.fast_formats if may_round else (),
    )
    if goal.is_fixed and not work.is_trifle:
        # A bound of zero says that the rank is exceeded, and nothing of the values before that.
        return replace(work, value_range=columns.value_range(goal.rank) or 1 / columns.range)
    if goal.tol is not None and not work.is_trifle and _rank_tips_the_choice(work, goal, options):
        return replace(work, rank=probed_rank(matrix, goal, _PROBED_RANK, problem.rng))
    return work

"""Planning and running a choice of rows. Columns are chosen by handing in the transpose."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from .. import _thresholds as limits
from .._accuracy.goal import Goal, Residual
from .._accuracy.published import least_reported
from .._accuracy.residuals import squared_residual
from .._accuracy.rounding import pivots_above
from .._backends import HOST, Array, HostArray
from .._backends.operand import epsilon, row_chunks, row_norms
from .._matrices import DenseMatrix, LocalMatrix
from .._methods import hqrrp
from .._methods.cur import middle_factor
from .._methods.greedy import greedy_selection
from .._methods.rbrp import BlockPivoting, Pivoting
from .._methods.skeleton import Constraints, Selection, graded_selection, selection_of
from .._routines.models import independent_pivots
from .._routines.passes import row_sketch
from .._routines.triangles import gram_factor
from . import costs
from .driver import first_accepted
from .problem import Problem
from .workload import Machine, Workload


@dataclass(frozen=True)
class SelectionOptions:
    """The user's choices; "auto" is None."""

    pivoting: str = "random"  # or "greedy", for RBRP; "sketch" for HQRRP
    block_size: int | None = None
    n_oversamples: int = 0
    filter_tol: float | None = None
    constraints: Constraints = field(default_factory=Constraints)

    @property
    def further_candidates(self) -> int:
        """Among which the greedy choice is made."""
        return 0 if self.pivoting == "sketch" else int(self.n_oversamples)

    def blocks(self, matrix: LocalMatrix, rank: int) -> hqrrp.Blocks:
        size, spare = (
            costs.hqrrp_block(rank, matrix.shape)
            if self.block_size is None
            else (self.block_size, 0)
        )
        return hqrrp.Blocks(min(size, rank), min(size, rank) + spare + int(self.n_oversamples))


def plan_routes(work: Workload, goal: Goal, options: SelectionOptions) -> list[str]:
    """Few long rows can be chosen on a square factor with the same inner products, or on short
    sums of their entries, which have nearly the same."""
    shape, candidates = work.shape, costs.expected_rank(goal) + options.further_candidates
    visible = goal.tol is None or goal.tol**2 > limits.SELECTION_ROUNDINGS * epsilon(goal.dtype)
    by_gram = (
        visible and not goal.numerical and costs.short_side_pays(shape, candidates, by_gram=True)
    )
    by_sums = (
        goal.is_fixed
        and work.kind == "dense"
        and options.block_size is None
        and not options.further_candidates
        and costs.summed_length(shape, goal.rank) > 0
    )
    last = (
        "triangle"
        if costs.short_side_pays(shape, costs.expected_rank(goal), by_gram=False)
        else "rows"
    )
    return ["sums"] * by_sums + ["gram"] * by_gram + [last]


def _on_a_copy(rows: LocalMatrix, goal: Goal) -> bool:
    work = Workload.of(rows)
    return (
        work.kind == "dense"
        and Machine.of(rows.backend).fuses_pivoted_qr
        and costs.copy_pays(work, goal)
    )


def pivoted_qr(
    matrix: LocalMatrix,
    goal: Goal,
    options: SelectionOptions,
    rng: np.random.Generator,
    with_q: bool,
) -> hqrrp.PivotedQr:
    blocks, n = options.blocks(matrix, goal.rank), matrix.shape[1]
    if options.constraints or not _on_a_copy(matrix.T, goal):
        selection = hqrrp.left_looking(matrix.T, goal, blocks, options.constraints, rng)
        return hqrrp.PivotedQr.of_rows(matrix.T, selection.cut(goal), rng)
    if options.block_size is None and goal.is_fixed and goal.rank == n and not costs.sketch_pays(n):
        blocks = hqrrp.Blocks(n, 0)
    return hqrrp.right_looking(matrix, goal, blocks, rng, with_q)


def by_rbrp(
    rows: LocalMatrix, goal: Goal, options: SelectionOptions, rng: np.random.Generator
) -> Selection:
    size = options.block_size or costs.rbrp_block(goal.rank)
    pivoting = Pivoting(
        rows,
        goal,
        BlockPivoting(size, options.pivoting, options.filter_tol),
        options.constraints,
        rng,
    )
    uncut = pivoting.run()
    plain = uncut.cut(goal)
    # The greedy choice works with squares, and has nothing to gain on an exact fit.
    if not options.n_oversamples or plain.error**2 <= limits.VALUE_ROUNDINGS * epsilon(rows.dtype):
        return plain
    candidates = np.concatenate([uncut.indices, pivoting.draw(options.further_candidates)])
    greedy = greedy_selection(rows, candidates, plain.rank, options.constraints, rng).cut(goal)
    if greedy.rank < plain.rank and goal.tol is None:
        return plain
    return min(
        greedy, plain, key=lambda it: (not it.meets(goal), it.rank * it.meets(goal), it.error)
    )


def _pivot(
    rows: LocalMatrix,
    goal: Goal,
    options: SelectionOptions,
    rng: np.random.Generator,
) -> Selection:
    if options.pivoting != "sketch":
        return by_rbrp(rows, goal, options, rng)
    if not options.constraints and _on_a_copy(rows, goal):
        qr = hqrrp.right_looking(rows.T, goal, options.blocks(rows, goal.rank), rng, with_q=False)
        return qr.as_selection(rows.squared_norm)
    return hqrrp.left_looking(
        rows, goal, options.blocks(rows, goal.rank), options.constraints, rng
    ).cut(goal)


def _on_sums(
    rows: LocalMatrix, goal: Goal, options: SelectionOptions, rng: np.random.Generator
) -> Selection | None:
    """One read to choose, and one product for the weights. None if the sums have misled."""
    assert isinstance(rows, DenseMatrix)
    sums = row_sketch(rows.T, costs.summed_length(rows.shape, goal.rank), rng).T
    rough, forced = _pivot(sums, goal, options, rng), len(options.constraints.included)
    if (
        not rough.residual.is_trusted
        or not independent_pivots(rough.lower, rows.dtype)[forced:].all()
    ):
        return None
    selection = selection_of(rows, rough.indices[forced:], options.constraints, rng)
    # Sums can hide a direction that lies in a few entries, but then show too small an error.
    return selection if selection.error <= limits.SUMMED_ERROR_EXCESS * rough.error else None


def _select_rows(
    rows: LocalMatrix,
    goal: Goal,
    options: SelectionOptions,
    rng: np.random.Generator,
    work: Workload | None = None,
) -> Selection:
    """Cut to the goal. The result may lack its basis. `work` is that of the rows for which these
    stand, so that one seed gives one choice."""
    backend, dtype, count = rows.backend, rows.dtype, rows.shape[0]

    def run(route: str, previous: object) -> Selection | None:
        if route == "rows":
            return _pivot(rows, goal, options, rng)
        if route == "sums":
            return _on_sums(rows, goal, options, rng)
        if route == "gram":
            factor = gram_factor(rows.T)[0]
            factor = np.concatenate([factor, np.zeros((count - len(factor), count))])
        else:
            factor = rows.T.triangle()
            factor *= np.where(factor.diagonal() < 0, -1, 1)[:, None]  # the same for every input
        square = DenseMatrix(backend.asarray(factor.T, dtype), backend)
        selection = replace(_pivot(square, goal, options, rng), basis=None)
        if route == "triangle" or selection.rank == count:
            return selection
        margin = Residual.by_subtraction(selection.total, 0.0, epsilon(dtype)).margin
        return replace(selection, residual=replace(selection.residual, margin=margin))

    def keeps_enough_digits(route: str, selection: Selection | None) -> bool:
        if selection is None or route == "sums":
            return selection is not None
        lower, least = selection.lower, limits.SELECTION_INDEPENDENCE[dtype.itemsize]
        return bool(
            (
                selection.rank == count
                or selection.error**2 > limits.SELECTION_ROUNDINGS * epsilon(dtype)
            )
            and (selection.meets(goal) or selection.rank == goal.rank)
            and (lower.diagonal() ** 2 > least * np.square(lower).sum(axis=1)).all()
        )

    plan = plan_routes(work or Workload.of(rows), goal, options)
    selection = first_accepted(plan, run, keeps_enough_digits)[1]
    assert selection is not None
    return selection


def _candidates(problem: Problem, axis: str) -> tuple[LocalMatrix, Workload]:
    """As rows, and the work of those that they stand for."""
    rows = problem.local.T if axis == "features" else problem.local
    if isinstance(problem.stored, LocalMatrix):
        return rows, Workload.of(rows)
    return rows, Workload((rows.shape[0], problem.statistics.rows), rows.dtype, "blocks")


def _allowed_triangle(matrix: LocalMatrix, of_columns: bool, excluded: HostArray) -> HostArray:
    if of_columns or len(excluded) == 0:
        triangle = matrix.triangle()
        triangle[:, excluded] = 0
        return triangle
    rows, backend = np.delete(np.arange(matrix.shape[0]), excluded), matrix.backend
    chunks = (matrix.take(rows[slice(*at)]) for at in row_chunks((len(rows), matrix.shape[1])))
    return reduce(HOST.merge_triangles, (backend.triangle(it, matrix.dtype) for it in chunks))


def _to_numerical_rank(problem: Problem, axis: str, options: SelectionOptions) -> Selection:
    matrix, goal, columns, rng = problem.local, problem.goal, problem.columns, problem.rng
    (rows, work), of_columns, constraints = (
        _candidates(problem, axis),
        axis == "features",
        options.constraints,
    )
    # In the data's own arithmetic. A row holds its share of the noise in all columns.
    levels = np.maximum(columns.levels, columns.precision * columns.norms)
    level = levels.max() if of_columns else np.linalg.norm(levels) / math.sqrt(min(matrix.shape))

    def run(attempt: str, previous: Selection | None) -> Selection:
        if previous is None:
            selection = _select_rows(rows, goal, options, rng, work)
            above = np.flatnonzero(pivots_above(level, selection.lower))
            return selection.leading(max(int(above.max(initial=0)) + 1, goal.least_rank))
        wide, own = matrix.with_dtype(matrix.backend.widest), constraints
        independent = columns.independent_columns(_allowed_triangle(wide, of_columns, own.excluded))
        inert = int((previous.lower.diagonal()[: len(own.included)] == 0).sum())
        if of_columns and len(independent):
            wanted = np.union1d(independent, own.included)
            own = replace(own, excluded=np.delete(np.arange(matrix.shape[1]), wanted))
        rank = min(len(independent) + inert, goal.rank, rows.shape[0] - len(own.excluded))
        fixed = goal.at_rank(max(rank, goal.least_rank))
        return _select_rows(
            wide.T if of_columns else wide,
            fixed,
            replace(options, constraints=own),
            rng,
            replace(work, kind="blocks"),
        )

    plan = ["beside the largest"] + ["column by column"] * bool(
        not columns.are_alike or levels.max() > limits.NEAR_FLOOR * columns.levels.max()
    )
    most = min(goal.rank, columns.most_directions + len(constraints.included))
    return first_accepted(plan, run, lambda _, selection: selection.rank >= most)[1]


def _with_small_columns(problem: Problem, first: Selection, options: SelectionOptions) -> Selection:
    """Beside a timestamp, a row's small entries are under its rounding errors. From the first
    pivot that is no more than those, rows are chosen again with all columns of one size."""
    columns, lower, unit = problem.columns, first.lower, epsilon(problem.goal.dtype)
    pivots, lengths = np.abs(lower.diagonal()), row_norms(lower)
    if columns.are_alike or (pivots > math.sqrt(unit) * lengths).all():  # half the digits are left
        return first
    is_clear = pivots > limits.VALUE_ROUNDINGS * unit * lengths
    is_clear[: len(options.constraints.included)] = True
    kept = first.indices[np.logical_and.accumulate(is_clear)]
    statistics = problem.statistics.with_factors(columns.factors_within(1))
    level = problem.stored.standardized(statistics, problem.mean)
    assert isinstance(level, LocalMatrix)
    options = replace(options, constraints=replace(options.constraints, included=kept))
    second = _select_rows(level, problem.goal.at_rank(first.rank), options, problem.rng)
    is_live = second.live_pivots(level.dtype)
    return graded_selection(problem.local, second.indices, is_live, problem.rng)


def select(problem: Problem, axis: str, options: SelectionOptions) -> Selection:
    """Columns or rows, cut to the goal."""
    choose = _to_numerical_rank if problem.goal.numerical else _with_usable_weights
    selection = choose(problem, axis, options)
    if axis == "samples" and problem.goal.tol is None:
        return _with_small_columns(problem, selection, options)
    return selection


def _with_usable_weights(problem: Problem, axis: str, options: SelectionOptions) -> Selection:
    goal = problem.goal
    rows, work = _candidates(problem, axis)

    def spoiled_error(selection: Selection) -> float:
        return selection.residual.squared_norm + selection.rounding_of_weights(goal.dtype)

    def run(attempt: SelectionOptions, previous: Selection | None) -> Selection:
        selection = _select_rows(rows, goal, attempt, problem.rng, work)
        return selection if previous is None else min(previous, selection, key=spoiled_error)

    def has_usable_weights(attempt: SelectionOptions, selection: Selection) -> bool:
        error = max(selection.residual.squared_norm, least_reported(selection.total, goal.dtype))
        return selection.rounding_of_weights(goal.dtype) <= limits.UNSTABLE_WEIGHTS**2 * error

    # Taking the largest residual can be led astray, as by Kahan's matrix; drawing at random cannot.
    plan = [options] + [SelectionOptions(constraints=options.constraints)] * (
        options.pivoting != "random"
    )
    return first_accepted(plan, run, has_usable_weights)[1]


def cur(
    problem: Problem, options: SelectionOptions
) -> tuple[HostArray, Array, HostArray, Residual | None]:
    """Columns, the middle factor, rows and, given a tolerance, the measured residual."""
    matrix, goal = problem.local, problem.goal
    # The squared error is at most the sum of the two one-sided ones.
    half = replace(problem, goal=replace(goal, tol=goal.tol and goal.tol / math.sqrt(2)))
    columns = select(half, "features", options).indices
    rows = select(half, "samples", replace(options, constraints=Constraints())).indices
    middle = matrix.backend.asarray(
        middle_factor(matrix, problem.columns.norms, columns, rows), matrix.dtype
    )
    if goal.tol is None:
        return columns, middle, rows, None
    left = matrix.backend.matmul(matrix.T.take(columns).T, middle)
    return columns, middle, rows, Residual(squared_residual(matrix, left, matrix.take(rows).T))

"""The summary of a stream: an exact triangle, or a bounded sketch that knows what it has lost."""

import math
from dataclasses import replace

import numpy as np

from ... import _thresholds as limits
from ..._accuracy.rounding import ColumnSizes
from ..._backends import HOST, HostArray
from ..._matrices import LocalMatrix, Matrix
from ..._methods import quic_svd
from ..._methods.projection import project
from ..._results import Decomposition, Goal
from ..._routines.orthonormal import orthonormalize
from ..._routines.summary import Summary
from ..problem import Problem, Request
from ..summaries import decompose_rows, summarise
from .options import SvdOptions
from .search import solve

_FREE_DIRECTIONS = 128  # cheap enough for a stream to keep in any case
# With so many directions for each one asked for, values that fall as j^-0.5 are within 1%.
_DIRECTIONS_PER_COMPONENT = 3
# A fit keeps only a few spare directions. If their values are close to the last one asked for, what
# it drops was measured to harm that value ten times as much as what a stream drops.
_HARM_OF_A_CLOSE_CUT = 10
_STREAM_LOSS = 0.25  # the share of the squared tolerance that a stream may lose for good


def _sketched(problem: Problem, svd: Decomposition, largest_loss: float) -> Summary:
    """The data within the span of a decomposition's left vectors."""
    matrix = problem.matrix
    rows: HostArray
    if svd.solver == "tree" or svd.are_eigenvectors:  # a product would give these rows again
        rows, lost = (matrix.backend.to_host(svd.vectors) * svd.values).T, svd.residual.squared_norm
    else:
        wide = matrix.with_dtype(matrix.backend.working_dtype(svd.vectors))
        rows, lost = quic_svd.sketch(wide, svd)
    summary = Summary(problem.statistics, rows, problem.mean is not None)
    return summary.having_lost(lost, largest_loss)


def summary_of(problem: Problem, svd: Decomposition) -> Summary:
    """What `partial_fit` needs to go on from a fit's decomposition, before that is cut."""
    least, last = svd.gains[-1], svd.gains[svd.rank_for(problem.goal) - 1]
    closeness = (least / last) ** 2 if last > 0 else 0.0
    return _sketched(problem, svd, least * (1 + _HARM_OF_A_CLOSE_CUT * closeness))


def _stream_rank(goal: Goal) -> int:
    """Directions to keep for a rank limit: early ones may yet be overtaken."""
    return max(_DIRECTIONS_PER_COMPONENT * goal.rank, _FREE_DIRECTIONS)


def _summarise_batch(
    batch: LocalMatrix,
    earlier: Summary | None,
    goal: Goal,
    request: Request,
    options: SvdOptions,
) -> Summary:
    backend, scales, rng = batch.backend, request.scale, request.rng
    centred = earlier is None or earlier.centred
    known = 0 if earlier is None else len(earlier.rows)
    width = known + _stream_rank(goal) if goal.tol is None else max(known, _FREE_DIRECTIONS)
    if min(batch.shape) <= width:  # a sketch would be no smaller
        return summarise(batch, "tsqr", scales).about(centred)
    statistics, start = batch.statistics().standardizing(scales), None
    if earlier is not None:
        rows = earlier.rows
        if scales:
            rows = earlier.rescaled(statistics, statistics.scale(earlier.center))[0]
        start = orthonormalize(backend, backend.asarray(rows.T, batch.dtype))[0]
    tol = goal.tol and goal.tol * math.sqrt(_STREAM_LOSS / 2)
    own_goal = Goal(min(_stream_rank(goal), *batch.shape), batch.dtype, tol)
    problem = Problem.of(batch, statistics, centred, own_goal, rng)
    own = solve(problem, options, None if tol is None else start)
    if start is None or tol is not None or own.solver == "tree":
        return _sketched(problem, own, own.gains[-1])
    # The batch's own leading directions would leave out a part of each of the stream's.
    dtype = backend.working_dtype(own.vectors)
    both = backend.xp.concat([own.vectors, backend.asarray(start, dtype)], axis=1)
    basis = orthonormalize(backend, both[:, : min(both.shape[1], *batch.shape)])[0]
    return _sketched(
        problem, project(problem.matrix.with_dtype(dtype), basis, "subspace"), own.gains[-1]
    )


def _bounded(summary: Summary, goal: Goal, rng: np.random.Generator) -> Summary:
    """The summary without the directions that the goal can spare."""
    rows = summary.rows
    columns = ColumnSizes.of(summary.statistics, summary.center, summary.scale, goal.dtype)
    svd = decompose_rows(rows, 0.0, goal.at_rank(min(rows.shape)), columns, HOST, rng)
    # Losses are measured against the centred norm, the smaller one, so that the
    # variances stay right when the mean dominates.
    allowance = _STREAM_LOSS * (goal.tol or 0.0) ** 2 * summary.total - summary.lost
    from_each = np.cumsum(svd.gains[::-1])[::-1]
    needed = np.count_nonzero(
        from_each > max(allowance, (columns.least_level / limits.LEAST_LEVEL_ROUNDINGS) ** 2)
    )
    kept = svd.leading(int(np.clip(needed, _FREE_DIRECTIONS, _stream_rank(goal))))
    largest = svd.gains[kept.rank :].max(initial=0) + svd.residual.squared_norm
    summary = replace(summary, rows=(kept.vectors * np.sqrt(kept.gains)).T, solver="stream")
    return summary.having_lost(kept.residual.squared_norm, largest)


def absorb(
    earlier: Summary | None, batch: Matrix, goal: Goal, request: Request, options: SvdOptions
) -> Summary:
    """The summary after one more batch, which is given as stored."""
    if options.in_one_pass:
        summary = summarise(batch, options.solver, request.scale, options.n_jobs)
        return summary if earlier is None else earlier.merged_with(summary)
    for part in [batch] if isinstance(batch, LocalMatrix) else batch.partitions(None):
        summary = _summarise_batch(part, earlier, goal, request, options)
        summary = summary if earlier is None else earlier.stacked_on(summary)
        earlier = _bounded(summary, replace(goal, dtype=part.dtype), request.rng)
    assert earlier is not None
    return earlier

"""The summary behind `IncrementalPCA`: exact for few columns, and the leading rows for many."""

from collections.abc import Callable
from dataclasses import replace

from ..._backends import HOST
from ..._backends.operand import FLOAT64
from ..._matrices import DenseMatrix, LocalMatrix
from ..._routines.summary import Summary
from ..summaries import summarise
from .solution import Solution

_MOST_EXACT_COLUMNS = 1024  # whose triangle takes 8 MiB, and less time than SVDs of the batches
# Keeping twice the rank and this many more lets a direction that grows late still get in.
_SPARE_DIRECTIONS = 20
# Merging costs as much as absorbing a few times the summary's rows, so fewer should wait. Under
# this many entries, the calls themselves are what costs.
_ROWS_PER_MERGE, _ENTRIES_PER_MERGE = 4, 1 << 18


def kept_rows(rank: int, width: int) -> int:
    """`width` itself if the summary is exact."""
    return width if width <= _MOST_EXACT_COLUMNS else min(2 * rank + _SPARE_DIRECTIONS, width)


def rows_worth_merging(rank: int, width: int) -> int:
    return max(_ROWS_PER_MERGE * kept_rows(rank, width), _ENTRIES_PER_MERGE // width)


def with_batch(
    earlier: Summary | None,
    batch: LocalMatrix,
    rank: int,
    exact_svd: Callable[[LocalMatrix, int, bool], Solution],
) -> Summary:
    """`exact_svd` takes a matrix, a rank, and whether to centre."""
    most = kept_rows(rank, batch.shape[1])
    if earlier is None and most < min(batch.shape):  # which spares a copy of the batch
        solution = exact_svd(batch, most, True)
        summary = Summary(solution.columns.statistics, HOST.empty((0, 0), FLOAT64), True)
        return _cut_to(solution, summary, 1.0)
    summary = summarise(batch, "gram", False)
    if most == batch.shape[1]:
        return summary if earlier is None else earlier.merged_with(summary)
    summary = summary if earlier is None else earlier.stacked_on(summary)
    if len(summary.rows) <= most:
        return summary
    solution = exact_svd(DenseMatrix(summary.rows, HOST), most, False)
    return _cut_to(solution, summary, solution.columns.scale)


def _cut_to(solution: Solution, summary: Summary, scale: float) -> Summary:
    svd = solution.svd
    rows = svd.vectors.T * (svd.values / scale)[:, None]
    lost = svd.residual.squared_norm / scale / scale
    return replace(summary, rows=rows).having_lost(lost, lost)

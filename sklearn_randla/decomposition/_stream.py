"""The rows that `IncrementalPCA` has seen: a summary, and small batches that wait to join it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, spans
from .._drivers.problem import Request
from .._drivers.svd import Solution, kept_rows, rows_worth_merging, svd, svd_of_stream, with_batch
from .._inputs.parameters import make_rng
from .._matrices import ColumnStatistics, LocalMatrix
from .._matrices.host import host_matrix
from .._progress import listening
from .._routines.summary import Summary
from ._fit import EXACT


def _request(rank: int, center: bool) -> Request:
    return Request(rank, None, center, False, make_rng(0))  # IncrementalPCA has no random_state


def _exact_svd(matrix: LocalMatrix, rank: int, center: bool) -> Solution:
    return svd(matrix, _request(rank, center), EXACT)


@dataclass(frozen=True)
class Stream:
    rank: int
    dtype: np.dtype  # the narrowest that a batch has had
    summary: Summary | None = None
    waiting: tuple[HostArray, ...] = ()
    waiting_rows: int = 0

    @classmethod
    def of_model(cls, model: Any) -> Self:
        """From the public attributes, which are all that scikit-learn's goes on from."""
        count, (rank, n) = model.n_samples_seen_, model.components_.shape
        mean, variances = (np.full(n, it, FLOAT64) for it in (model.mean_, model.var_))
        statistics = ColumnStatistics(count, np.ones(n), mean, np.zeros(n), variances * count)
        summary = Summary(statistics, np.empty((0, n)), True)
        rows = model.components_ * (summary.scale * model.singular_values_[:, None].astype(FLOAT64))
        lost = max(summary.total - HOST.squared_norm(rows), 0.0)
        return cls(rank, model.components_.dtype, replace(summary, rows=rows, lost=lost))

    def _with(self, rows: Any) -> Self:
        with listening(None):
            summary = with_batch(self.summary, host_matrix(rows), self.rank, _exact_svd)
        return replace(self, summary=summary, waiting=(), waiting_rows=0)

    def merged(self) -> Self:
        return self._with(np.concatenate(self.waiting)) if self.waiting else self

    def with_table(self, X: Any, batch_size: int) -> Self:
        """An exact summary takes all rows at once, and needs no copy for that."""
        (m, n), stream = X.shape, self
        step = max(batch_size, rows_worth_merging(self.rank, n))
        for start, stop in spans(m, m if kept_rows(self.rank, n) == n else step):
            stream = stream._with(X if stop - start == m else X[start:stop])
        return stream

    def with_batch(self, rows: HostArray) -> Self:
        dtype = min(self.dtype, HOST.working_dtype(rows), key=lambda it: it.itemsize)
        stream = replace(self, dtype=dtype)
        enough = rows_worth_merging(self.rank, rows.shape[1])
        if len(rows) >= enough:
            return stream.merged()._with(rows)
        rows = np.array(rows, HOST.working_dtype(rows))  # the caller may reuse its array
        if not np.isfinite(rows).all():
            host_matrix(rows).statistics()  # which raises
        count = self.waiting_rows + len(rows)
        stream = replace(stream, waiting=(*self.waiting, rows), waiting_rows=count)
        return stream.merged() if count >= enough else stream

    def solution(self) -> Solution:
        """Once it is merged."""
        assert self.summary is not None and not self.waiting
        with listening(None):
            return svd_of_stream(self.summary, _request(self.rank, True), self.dtype, HOST)

    def to_state(self) -> dict[str, Any]:
        return {**vars(self), "summary": self.summary and self.summary.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(
            **{**state, "summary": state["summary"] and Summary.from_state(state["summary"])}
        )

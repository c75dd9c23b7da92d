"""Row blocks of anything that can be sliced: a file on disk, or a matrix in memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._backends import Array, Backend
from .._backends.operand import spans
from .._progress import task as progress
from .base import LocalMatrix, Matrix, Result
from .dense import DenseMatrix
from .row_blocks import BlockTask, Engine, Key, RowBlocks, combine_present

BLOCK_ENTRIES = 1 << 23  # 64 MiB of float64


class SliceEngine(Engine):
    """Results are folded as they arrive, so memory does not grow with the rows."""

    def __init__(
        self,
        read: Callable[[int, int], LocalMatrix],
        ranges: list[tuple[int, int]],
        n_jobs: int | None,
    ) -> None:
        self.read, self.ranges, self.n_jobs, self.rows = read, ranges, n_jobs, ranges[-1][1]

    def _results(self, task: BlockTask[Result]) -> Iterator[Result]:
        read, ranges = self.read, self.ranges

        def run(start: int, stop: int) -> Result:
            return task(read(start, stop), (start,))

        if effective_n_jobs(self.n_jobs) == 1:
            results = (run(*at) for at in ranges)
        else:
            # Threads: the kernels release the GIL, and open files do not pickle.
            parallel = Parallel(self.n_jobs, require="sharedmem", return_as="generator")
            results = parallel(delayed(run)(*at) for at in ranges)
        with progress("pass over the rows", len(ranges)) as tick:
            for result in results:
                yield result
                tick()

    def reduce(
        self, task: BlockTask[Result], combine: Callable[[Result, Result], Result]
    ) -> Result | None:
        total = None
        for result in self._results(task):
            total = combine_present(combine, total, result)
        return total

    def map(self, task: BlockTask[Array], width: int, dtype: np.dtype) -> Any:
        stacked = np.empty((self.rows, width), dtype)
        for part, (start, stop) in zip(self._results(task), self.ranges, strict=True):
            stacked[start:stop] = part
        return stacked

    def blocks(self, rows: int | None) -> Iterator[tuple[LocalMatrix, Key]]:
        return (
            (self.read(*at), at[:1]) for at in (spans(self.rows, rows) if rows else self.ranges)
        )


def block_rows(width: int) -> int:
    return max(1, BLOCK_ENTRIES // width)


def local_blocks(matrix: LocalMatrix, n_jobs: int | None = 1) -> Matrix:
    """A matrix in memory, to share out among jobs or to bound what is made from it."""
    m, n = matrix.shape
    step = min(block_rows(n), -(-m // int(effective_n_jobs(n_jobs))))
    engine = SliceEngine(matrix.rows, list(spans(m, step)), n_jobs)
    return RowBlocks(engine, matrix.shape, matrix.dtype, matrix.backend)


def streamed_to(matrix: Matrix, backend: Backend) -> Matrix:
    """A dense host matrix, each block of which is copied to a device for its turn."""

    def upload(block: LocalMatrix, key: Key) -> LocalMatrix:
        values = backend.asarray(block.collect(), block.dtype)
        return DenseMatrix(values, backend).replace(weights=block.weights)

    if isinstance(matrix, LocalMatrix):
        matrix = local_blocks(matrix)
    return matrix.blockwise(upload, backend=backend)

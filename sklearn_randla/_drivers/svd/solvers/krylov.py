import math

from ...._backends import Array
from ...._matrices import Matrix, Workload
from ...._methods.block_krylov import block_krylov
from ...._precision import Trial
from ...._results import Decomposition, Status
from ...._routines.passes import row_sketch
from ...._routines.starts import cold_start, start_from_sums
from .subspace import Subspace

_STEPS_ON_SUMS = 3  # after which the error of the sums is the larger one


def _sum_count(rows: int, width: int) -> int:
    """How many sums of rows to search for a start; none if they would be too few to help."""
    count = min(rows // 5, 170 * width)
    return count if count >= 40 * width else 0


class Krylov(Subspace):
    """Block Krylov iteration. It needs fewer passes than `Subspace`, which takes over if squares
    hide a value. Tall data in memory is first searched in short sums of its rows."""

    name = "krylov"
    squares_values = True

    def starts_on_sums(self, work: Workload) -> bool:
        is_open = self.options.n_iter is None and work.kind == "dense"
        return is_open and _sum_count(work.shape[0], work.width) > 0

    def typical_products(self, work: Workload) -> float:
        n_iter = self.options.n_iter
        is_plain = n_iter == 0 or (n_iter is not None and work.kind == "blocks")
        if work.is_sparse or is_plain or self.options.orthogonalizer == "gram":
            return math.inf
        return 7 if self.starts_on_sums(work) else 10

    def iterate(
        self, trial: Trial, view: Matrix, start: Array | None, rank: int, steps: int | None
    ) -> Decomposition:
        width = self.width(trial, rank)
        if steps == 1 or 2 * width > view.shape[1]:  # there is no second block, or no room for it
            return super().iterate(trial, view, start, rank, steps)
        if start is None and steps is None and (warm := self._on_sums(trial, view, rank)):
            if warm.status is Status.ONLY_A_START:
                return warm
            start = warm.vectors
        if start is None:
            start = cold_start(view, width, trial.rng)
        return block_krylov(view, start, rank, steps, self.multiply, trial.rng)

    def _on_sums(self, trial: Trial, view: Matrix, rank: int) -> Decomposition | None:
        """A start. It is left to the next format if it shows that this one would hide a value."""
        dense, width, rng = view.host_array, self.width(trial, rank), trial.rng
        if not (
            dense and dense.has_contiguous_rows and (count := _sum_count(view.shape[0], width))
        ):
            return None
        sums = row_sketch(dense, count, rng)
        searched = trial.precision.search_sums(view, sums)
        start = cold_start(searched, width, rng)
        svd = block_krylov(searched, start, rank, _STEPS_ON_SUMS, self.multiply, rng)
        svd = svd.replace(vectors=start_from_sums(sums, svd.vectors, rank, rng))
        is_hidden = svd.values[rank - 1] < trial.precision.least_value_by_sums(view, searched)
        return svd.replace(status=Status.ONLY_A_START) if is_hidden else svd

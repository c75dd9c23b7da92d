"""The user's choices for an SVD."""

from dataclasses import dataclass

from ..._precision import PrecisionOptions


@dataclass(frozen=True, kw_only=True)
class SvdOptions(PrecisionOptions):
    solver: str = "auto"  # or "exact", or a solver's name
    n_oversamples: int = 10
    orthogonalizer: str = "tsqr"
    delta: float = 1e-6
    partition_size: int | None = None
    in_one_pass: bool = False  # reduce the rows to a triangle, by "tsqr" or "gram"
    n_jobs: int | None = None
    keeps_summary: bool = False  # for partial_fit to go on from

    @property
    def is_exact(self) -> bool:
        return self.solver == "exact"

    @property
    def starts_with_trees(self) -> bool:
        return self.solver == "tree"

    def spare_vectors(self, rank: int) -> int:
        """QuicSVD keeps a quarter of the rank at least, for its trees and for partial_fit."""
        return max(int(self.n_oversamples), rank // 4 if self.starts_with_trees else 0)

    @property
    def steps(self) -> int | None:
        """The number of multiplications by ``X.T @ X``, of which the sketch is one."""
        return None if self.n_iter is None else self.n_iter + 1

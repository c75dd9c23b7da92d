from ...._backends import Array
from ...._matrices import LocalMatrix, Workload
from ...._precision import Trial
from ...._results import Decomposition
from ...._routines.orthonormal import orthonormalize
from ...summaries import decompose_rows
from .base import Solver


class Triangle(Solver):
    """Householder QR of the long side, and the SVD of its triangle. It loses no digits, at four
    times the cost of `Gram`."""

    name = "tsqr"
    is_direct = is_exact = resolves_any_value = True

    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        view, backend = trial.view, trial.view.backend
        if not Workload.of(view).is_wide:
            return decompose_rows(
                view.triangle(), 0.0, trial.goal, trial.columns, backend, trial.rng
            )
        assert isinstance(view, LocalMatrix)
        left = Decomposition.of(view.T, *backend.svd(view.T.triangle()), self.name).cut(trial.goal)
        return left.replace(
            vectors=orthonormalize(backend, view.T @ left.vectors)[0], is_final=True
        )

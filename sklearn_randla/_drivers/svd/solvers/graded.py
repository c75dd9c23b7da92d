from ...._backends import Array
from ...._methods.projection import project
from ...._methods.subspace_iteration import graded_iteration
from ...._precision import Trial
from ...._results import Decomposition
from .base import Solver


class Graded(Solver):
    """Power iteration whose errors are relative to each column. It is slow, and the last resort for
    values that are small beside the largest, yet large beside their own columns."""

    name = "graded"
    resolves_any_value = True

    def search(self, trial: Trial, start: Array | None) -> Decomposition:
        rank, steps = trial.goal.rank, self.options.steps
        width = self.width(trial, rank)
        return graded_iteration(trial.view, trial.columns, width, rank, steps, trial.rng)

    def project(self, trial: Trial, found: Decomposition) -> Decomposition:
        """Orthonormalising the basis again would spoil its tiny entries."""
        sketches = self.options.keeps_summary
        return project(trial.matrix, found.vectors, self.name, graded=True, sketches=sketches)

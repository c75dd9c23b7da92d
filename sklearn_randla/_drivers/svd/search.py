"""The loop of the SVD: search, check, finish, check, or go on to the next attempt.

A search may cut corners (squares, float32, 8 or 16 bits) as long as what it finds stands clear of
its own noise.
"""

import numpy as np

from ..._accuracy.resolution import resolution
from ..._backends import Array
from ..._precision import Trial
from ..._results import Decomposition, Status
from ..problem import Problem
from .options import SvdOptions
from .plan import plan, workload


def solve(problem: Problem, options: SvdOptions, start: Array | None = None) -> Decomposition:
    """The SVD before it is cut to the goal. `start` is an orthonormal basis to build on."""
    attempts, gave_up = plan(workload(problem, options), problem.goal, options), False
    for attempt in attempts:
        (solver, precision), is_last = attempt, attempt is attempts[-1]
        trial = precision.trial(problem.matrix, problem.goal, problem.columns, problem.rng)
        result = found = solver.search(trial, start)
        if solver.is_exact:  # its failure is reported even if an iteration then takes over
            gave_up = found.status is Status.UNCONVERGED
        if is_last or _is_worth_finishing(trial, found):
            result = solver.finish(trial, found)
            if is_last or _stands(trial, found, result):
                break
        start = _trusted_vectors(trial, result, found.from_squares)
    return result.replace(
        solver="exact" if options.is_exact and solver.is_exact else result.solver,
        precision=trial.view.noise.exact_format or precision.name,
        status=Status.UNCONVERGED if gave_up else Status.DONE,
    )


def _is_worth_finishing(trial: Trial, found: Decomposition) -> bool:
    if found.status is Status.DONE:
        return trial.precision.resolves(trial, found)
    return found.status is Status.UNSEARCHED


def _stands(trial: Trial, found: Decomposition, result: Decomposition) -> bool:
    if result.status is Status.ONLY_A_START:
        return False
    return result is found or trial.precision.accepts(trial, found, result)


def _trusted_vectors(trial: Trial, svd: Decomposition, from_squares: bool) -> Array | None:
    """Vectors under the arithmetic's noise are not random. They can be null vectors, or orthogonal
    to a component, and an iteration from them would stop early or never find it."""
    if svd.rank == 0:
        return None
    least = resolution(trial.view.dtype, from_squares) * svd.values[0]
    return svd.vectors[:, : int(np.count_nonzero(svd.values >= least))]

"""Fitting again while the model as published misses the tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from .. import _thresholds as limits
from .._results.goal import Approximation, Goal

Result = TypeVar("Result")
Published = TypeVar("Published", bound=Approximation)
_MOST_REFITS = 4  # before a warning
# A refit asks for this much more than was missing, since the rank is discrete. It keeps at least
# this share of the last tolerance.
_REFIT_OVERSHOOT, _LEAST_REFIT_SHARE = 1.2, 0.25


def kept_to_tolerance(
    goal: Goal, attempt: Callable[[Goal], tuple[Published, Published, Result]]
) -> tuple[Published, Result]:
    """`attempt` gives the ideal approximation for a goal, the published one, and its outcome.
    While only the published one misses the tolerance, ask for less error."""
    asked = goal
    for _ in range(_MOST_REFITS):
        ideal, published, outcome = attempt(asked)
        if published.meets(goal) or not ideal.meets(asked) or ideal.rank == goal.rank:
            break
        assert goal.tol is not None
        missing = published.residual.bound / published.total - goal.tol**2
        squared = ideal.error**2 - _REFIT_OVERSHOOT * max(missing, 0.0)
        tol = max(math.sqrt(max(squared, 0.0)), _LEAST_REFIT_SHARE * ideal.error)
        asked = replace(goal, tol=tol * (1 - limits.NEGLIGIBLE_SHARE))
    return published, outcome

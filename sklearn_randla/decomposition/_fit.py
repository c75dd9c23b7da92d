"""The fit that the drop-ins share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import validate_data

from .._backends import HOST, HostArray
from .._backends.operand import FLOAT64, epsilon
from .._drivers.problem import Problem, Request
from .._drivers.svd import Solution, SvdOptions, svd
from .._inputs.parameters import deferred_rng, warn_if_inexact
from .._matrices import LocalMatrix
from .._matrices.statistics import NonFiniteError
from .._progress import listening
from .._results import Decomposition

EXACT = SvdOptions(solver="exact")
# How far scikit-learn's cumulative ratios may be from ours: some dozens of roundings in float32.
# Its covariance loses digits to the mean, and in float64 we can allow for that at no cost.
_RATIO_ROUNDINGS, _LEAST_RATIO_MARGIN = 32, 1e-10
# Two fits of ours to the same data give cumulative ratios this close.
_SAME_RATIO = 4 * epsilon(FLOAT64)


def randomized(n_iter: int | None, n_oversamples: int) -> SvdOptions:
    return SvdOptions(n_iter=n_iter, n_oversamples=n_oversamples)


def _counts_for_share(svd: Decomposition, share: float, stored: LocalMatrix) -> tuple[int, int]:
    """The fewest and the most components that PCA's rule can give, as rounding errors fall."""
    margin = max(_RATIO_ROUNDINGS * epsilon(stored.dtype), _LEAST_RATIO_MARGIN)
    ratios, limit = np.cumsum(svd.gains) / svd.total, min(stored.shape)
    fewest, most = np.searchsorted(ratios, [share - margin, share + margin], side="right") + 1
    # A share that is one of our own published ratios has to be exceeded, as one of theirs is.
    published = np.cumsum((svd.gains / svd.total).astype(stored.dtype)).astype(FLOAT64)
    if len(equal := np.flatnonzero(np.abs(published - share) <= _SAME_RATIO)):
        fewest = min(max(fewest, equal[0] + 2), most)
    return min(int(fewest), limit), int(most) if most <= svd.rank else limit


@dataclass(frozen=True)
class Fit:
    solution: Solution
    problem: Problem  # without the empty columns of sparse data
    width: int
    places: HostArray | slice  # of the problem's columns among the data's

    @classmethod
    def of(
        cls,
        stored: LocalMatrix,
        rank: float,
        center: bool,
        options: SvdOptions,
        seed: Any,
        break_tie: Callable[[int, int], int] = max,
    ) -> Self | None:
        """None for data that scikit-learn refuses, or gives undefined ratios for. Where `rank` is
        a share that rounding errors decide, `break_tie` picks a count between two bounds."""
        request = Request(rank, None, center, False, deferred_rng(seed))
        width = stored.shape[1]
        stored, places = stored.without_empty_columns(keeps=min(stored.shape))
        try:
            with listening(None):
                solution = svd(stored, request, options)
                if solution.uncut.total == 0:
                    return None
                if solution.goal.tol is not None:
                    fewest, most = _counts_for_share(solution.uncut, rank, stored)
                    count = most if fewest == most else break_tie(fewest, most)
                    if count > solution.uncut.rank:
                        solution = svd(stored, replace(request, rank=count), options)
                    solution = replace(solution, goal=solution.goal.at_rank(count), least_rank=1)
        except NonFiniteError:
            return None
        warn_if_inexact(solution.uncut)
        assert solution.problem is not None
        return cls(solution, solution.problem, width, places)

    @property
    def svd(self) -> Decomposition:
        return self.solution.svd

    def centred_spreads(self) -> HostArray:
        """What to whiten by. Rounding levels take a quarter of a small fit, so they are skipped
        where every value has half the digits of all the stored data, which is far above them."""
        statistics, scale, values = (
            self.problem.statistics,
            self.problem.matrix.scale,
            self.svd.values,
        )
        if values[-1] ** 2 > epsilon(self.problem.goal.dtype) * statistics.squared_norm(
            None, scale
        ):
            return values / np.sqrt(statistics.count - 1) / scale
        return self.solution.variances.spreads

    def publish(self, estimator: Any, X: Any) -> None:
        if type(X) is np.ndarray:  # spares a search for column names
            vars(estimator).pop("feature_names_in_", None)
        else:
            validate_data(estimator, X, skip_check_array=True)
        estimator.n_features_in_ = self.width
        estimator.components_ = self.widened(
            HOST.dense(self.svd.vectors.T, self.problem.goal.dtype)
        )
        estimator.singular_values_ = self.rounded(self.svd.values / self.problem.matrix.scale)

    def widened(self, values: HostArray) -> HostArray:
        """With zeros for the empty columns along the last axis."""
        if isinstance(self.places, slice):
            return values
        wide = np.zeros((*values.shape[:-1], self.width), values.dtype)
        wide[..., self.places] = values
        return wide

    def rounded(self, values: HostArray) -> HostArray:
        return values.astype(self.problem.goal.dtype)

    def reduced(self) -> HostArray:
        reduced = self.solution.reduced()
        if reduced is not None:
            return reduced
        matrix = self.problem.matrix
        unscaled = (
            matrix if matrix.scale == 1 else self.problem.stored.shifted(self.problem.mean, 1.0)
        )
        assert isinstance(unscaled, LocalMatrix)
        return unscaled @ self.svd.vectors

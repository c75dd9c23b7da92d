"""When an iteration may stop.

Each step raises the squares of the basis's singular values. From these gains and the rate at which
they shrink, we estimate what is left to gain. An iteration ends with one more step that costs
nothing, so the estimate is for the basis after that one.
"""

import math
from collections.abc import Callable

import numpy as np

from .. import _thresholds as limits
from .._backends import HostArray
from .._backends.operand import epsilon
from .._matrices import Matrix
from .resolution import are_separated, leaves_residual

# An iteration stops when the squared error can fall by at most this share.
_SQUARED_ERROR_SLACK = 1e-3
# For that, the error counts as no more than this many times what the components capture.
_COUNTED_ERROR = 3
# Each square must be within this share of its limit, a third of the 1% promised for values.
_SQUARE_SLACK = 6e-3
# A cosine of 0.999 across a gap of 10% costs a square 4e-4 of itself. Half allows for the estimate.
_SEPARATED_SQUARE_SLACK = 2e-4
# A gain under this share of the least square never keeps an iteration going.
_SETTLED_SHARE = 1e-5
# scikit-learn's plain steps. We leave no more error than they would, and on a flat spectrum power
# iteration makes at least as many.
_SKLEARN_STEPS = 6
# From this share of the short side on, scikit-learn's PCA makes five steps. Three Krylov steps
# beat those on every spectrum of the tests.
_LARGE_RANK, _KRYLOV_STEPS_AT_LARGE_RANK = 0.1, 3
# On sparse data, this many shifted steps leave each value closer than scikit-learn's eight at most.
# On its flat tails, 1% would take half as many again.
_SPARSE_STEPS = 9
_STEPS_IN_A_PAIR = 2.5  # what two steps with Chebyshev's shifts gain, in single ones
# The rate that is assumed before one has been seen, and the slowest that is extrapolated.
_FIRST_RATE, _SLOWEST_RATE = 0.5, 0.8
# Between steps, a converged value moves by at most this many roundings of the largest.
_JITTER_ROUNDINGS = 2
# A spectrum is flat if the basis's least square is this share of the last one asked for.
_FLAT_SHARE = 0.5
# The spare squares lie in a cluster if the last is this share of the first. Gains and residuals are
# then small, even if the basis lacks a value that stands above the cluster.
_CLUSTER_SHARE = 0.97
# Each step multiplies the basis's share of a value that stands 10% higher by about this much, once
# the first steps have found the cluster.
_POWER_GROWTH, _KRYLOV_GROWTH, _STEPS_TO_A_CLUSTER = 2, 6, 2
# From this step on Krylov's rates only fall, so the last one can be credited to the free step.
_KRYLOV_STEPS_TO_TRUST = 4
# What a Ritz vector lacks lies at eigenvalues of about this share of the basis's least, or lower.
_RESIDUAL_EIGENVALUE_SHARE = 0.8


def reaches_rounding(matrix: Matrix, values: HostArray) -> bool:
    """Whether the least of a basis's values is a rounding error."""
    arithmetic = limits.SPANNING_ROUNDINGS * epsilon(matrix.dtype) * values[0]
    return bool(values[-1] <= max(arithmetic, matrix.noise.floor(matrix.typical_value)))


def spans_everything(matrix: Matrix, values: HostArray) -> bool:
    """Whether a basis holds the whole matrix, so that no step can improve it."""
    return reaches_rounding(matrix, values) and not leaves_residual(matrix, values)


def _rates(gains: HostArray, earlier: HostArray | None) -> HostArray:
    if earlier is None:
        return np.array(_FIRST_RATE)
    return gains / np.maximum(earlier, gains / _SLOWEST_RATE + np.finfo(float).tiny)


class _Convergence:
    """Follows the squares of the leading `rank` values from step to step."""

    def __init__(self, matrix: Matrix, rank: int) -> None:
        self.rank, self.total, self.epsilon = rank, matrix.squared_norm, epsilon(matrix.dtype)
        self.enough_steps = _SPARSE_STEPS if matrix.is_sparse else limits.MOST_STEPS
        self.columns = matrix.shape[1]
        self.pairs = 0  # how many of the steps were pairs
        self.squares: list[HostArray] = []  # of the whole basis, after each step
        self.gains: list[HostArray] = []  # of the leading values, from the second step on

    def _record(self, values: HostArray) -> HostArray | None:
        """Returns how much the leading squares have changed, unless this is the first step."""
        self.squares.append(values**2 + np.finfo(float).tiny)
        return None if len(self.squares) == 1 else self._top - self.squares[-2][: self.rank]

    def _jitter(self, values: HostArray, noise: HostArray | None = None) -> HostArray:
        """What rounding alone changes the leading squares by, given any noise in the values."""
        moves = _JITTER_ROUNDINGS * self.epsilon * values[0] if noise is None else noise
        return (2 * moves * values)[: self.rank]

    @property
    def _steps(self) -> float:
        """Counted in single ones, and with the free step, which is a pair after pairs."""
        return len(self.squares) + (_STEPS_IN_A_PAIR - 1) * (self.pairs + bool(self.pairs))

    @property
    def _top(self) -> HostArray:
        return self.squares[-1][: self.rank]

    @property
    def _earlier_gains(self) -> HostArray | None:
        return self.gains[-2] if len(self.gains) > 1 else None

    def _steps_to_emerge(self, growth: float) -> float:
        """The steps until a value above a cluster shows, or zero without a cluster. With fewer than
        two spare vectors, the last two squares tell; a single vector counts as a cluster."""
        squares = self.squares[-1]
        if squares[-1] <= _CLUSTER_SHARE * squares[min(self.rank, len(squares) - 2)]:
            return 0
        return _STEPS_TO_A_CLUSTER + math.log(self.columns / len(squares), growth)

    def _may_speed_up(self, least_steps: float) -> bool:
        """On a flat spectrum, a value that stands a little above the rest gains slowly at first,
        and rounding or the gains of the others can hide that."""
        top, gains, earlier = self._top, self.gains[-1], self._earlier_gains
        if self.squares[-1][-1] <= _FLAT_SHARE * top[-1]:
            return False
        return earlier is None or self._steps < least_steps or bool((gains > earlier).any())

    def _is_close(self, most_left: HostArray, likely_left: HostArray) -> bool:
        """Whether little enough is left to gain, by a cautious and a likely estimate."""
        top, is_separated = self._top, are_separated(self.squares[-1])[: self.rank]
        if (likely_left > _SEPARATED_SQUARE_SLACK * top)[is_separated].any():
            return False
        if self._steps >= self.enough_steps:
            return True
        each_is_close = (most_left <= _SQUARE_SLACK * top).all()
        return bool(each_is_close and likely_left.sum() <= self._total_slack())

    def _total_slack(self) -> float:
        squares, top = self.squares[-1], self._top
        captured, ratios = float(top.sum()), squares[-1] / top
        sure_total = self.total * (1 - limits.SUBTRACTION_ROUNDINGS * self.epsilon)
        error = max(sure_total - captured, squares[self.rank :].sum())
        left_by_sklearn = float((top * (1 - ratios) * ratios ** (2 * _SKLEARN_STEPS)).sum())
        return min(
            _SQUARED_ERROR_SLACK * min(error, _COUNTED_ERROR * captured),
            max(left_by_sklearn, _SETTLED_SHARE * top[-1]),
        )


class PowerConvergence(_Convergence):
    """In subspace iteration, each value converges at a steady rate of its own."""

    def is_reached(self, values: HostArray, noise: HostArray | None = None) -> bool:
        """`noise` is that of each value, if it is less than that of the largest."""
        if (changes := self._record(values)) is None:
            return False
        jitter = self._jitter(values, noise)
        if noise is None:
            # Only jitter lowers a value. Ignoring over twice the falls that we see could hide a
            # value as it emerges from a flat tail.
            falls = np.maximum.accumulate(-changes[::-1])[::-1]
            jitter = np.minimum(jitter, np.maximum(_SETTLED_SHARE * self._top, 2 * falls))
        # Subtracting the jitter from a real gain would make the rate look faster than it is.
        self.gains.append(gains := np.where(changes > jitter, changes, 0))
        if self._may_speed_up(max(_SKLEARN_STEPS, self._steps_to_emerge(_POWER_GROWTH))):
            return False
        rates = _rates(gains, self._earlier_gains)
        left = gains * rates / (1 - rates)
        return self._is_close(left, left * rates)


class KrylovConvergence(_Convergence):
    """In Krylov iteration, all values speed up together, and residuals bound what is left."""

    def __init__(self, matrix: Matrix, rank: int) -> None:
        super().__init__(matrix, rank)
        if rank >= _LARGE_RANK * min(matrix.shape):
            self.enough_steps = _KRYLOV_STEPS_AT_LARGE_RANK

    def is_reached(self, values: HostArray, residuals: Callable[[], HostArray]) -> bool:
        """`residuals` gives the squared residual norms of the leading Ritz vectors."""
        if (changes := self._record(values)) is None:
            return False
        self.gains.append(gains := np.maximum(changes - self._jitter(values), 0))
        squares, top, earlier = self.squares[-1], self._top, self._earlier_gains
        least, to_emerge = squares[-1], self._steps_to_emerge(_KRYLOV_GROWTH)
        if to_emerge and self._may_speed_up(min(to_emerge, self.enough_steps)):
            return False
        rates = _rates(gains, earlier)
        left = gains * rates / (1 - rates)
        damping = (least / 2 / (top - least / 2)) ** 2  # of the free step, which is shifted
        if earlier is None:  # residuals tell more than a guessed rate
            bounds = residuals() / (top - _RESIDUAL_EIGENVALUE_SHARE * least) * damping
            return self._is_close(np.minimum(left, bounds), np.minimum(left * rates, bounds))
        if len(self.squares) >= _KRYLOV_STEPS_TO_TRUST:
            left *= rates
        # The slower of two common rates: that of the total, and that of the small values.
        weights = np.stack([np.ones_like(top), top[-1] / top])
        rate = _rates(weights @ gains, weights @ earlier).max()
        bounds = residuals() / (top - least + np.finfo(float).eps * top)
        # A value that has only just left a cluster lags behind those rates.
        lags = bounds * damping * are_separated(squares)[: self.rank]
        likely_left = np.maximum(gains * rate**2 / (1 - rate), lags)
        return self._is_close(np.minimum(left, bounds), likely_left)

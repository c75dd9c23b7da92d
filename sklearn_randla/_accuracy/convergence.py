"""When an iteration may stop."""

from collections.abc import Callable

import numpy as np

from .. import _thresholds as limits
from .._backends import HostArray
from .._backends.operand import epsilon
from .._matrices import Matrix
from .resolution import are_separated, leaves_residual


def reaches_rounding(matrix: Matrix, values: HostArray) -> bool:
    """Whether the least of a basis's values is a rounding error."""
    noise = limits.SPANNING_ROUNDINGS * epsilon(matrix.dtype) * values[0]
    rounded = matrix.rounding * (matrix.squared_norm / min(matrix.shape)) ** 0.5
    if matrix.noise:
        rounded = matrix.noise.of_a_column + matrix.noise.of_a_row
    return bool(values[-1] <= max(noise, rounded))


def spans_everything(matrix: Matrix, values: HostArray) -> bool:
    """Whether a basis holds the whole matrix, so that no step can improve it."""
    return reaches_rounding(matrix, values) and not leaves_residual(matrix, values)


def _rates(gains: HostArray, earlier: HostArray) -> HostArray:
    return gains / np.maximum(earlier, gains / limits.SLOWEST_RATE + np.finfo(float).tiny)


class Convergence:
    """Extrapolates what the squares of the leading `rank` values can still gain."""

    def __init__(self, matrix: Matrix, rank: int, steady: bool) -> None:
        self.steady = steady  # each value keeps its own rate; Krylov's all speed up
        self.rank, self.total, self.epsilon = rank, matrix.squared_norm, epsilon(matrix.dtype)
        self.steps = 0
        self.previous: HostArray | None = None
        # For a large rank scikit-learn makes few steps, and so many Krylov steps do as well.
        is_large = not steady and rank >= limits.PEER_LARGE_RANK * min(matrix.shape)
        most = limits.SPARSE_STEPS_TO_PEER if matrix.is_sparse else limits.MOST_STEPS
        self.steps_to_peer = limits.KRYLOV_STEPS_TO_PEER if is_large else most
        self.previous_gains: HostArray | None = None

    def is_reached(
        self,
        values: HostArray,
        noise: HostArray | None = None,
        residuals: Callable[[], HostArray] | None = None,
    ) -> bool:
        """Given the values of a basis: whether the one a step further will do. `noise` is that
        of each value, if it is less than that of the largest, and `residuals` gives the
        squared residual norms of Ritz vectors."""
        squares = values**2 + np.finfo(float).tiny
        top, previous = squares[: self.rank], self.previous
        self.previous, self.steps = top, self.steps + 1
        if previous is None:
            return False
        jitter = limits.JITTER_ROUNDINGS * self.epsilon * values[0] if noise is None else noise
        ignored = (2 * jitter * values)[: self.rank]
        if self.steady and noise is None:  # whose values cannot fall but for that jitter
            seen = limits.FALL_MARGIN * np.maximum.accumulate((previous - top)[::-1])[::-1]
            ignored = np.minimum(ignored, np.maximum(limits.SETTLED_SHARE * top, seen))
        gains = np.maximum(top - previous - ignored, 0)
        earlier, self.previous_gains = self.previous_gains, gains
        rates = np.array(limits.FIRST_RATE) if earlier is None else _rates(gains, earlier)
        # For each value, at its own rate and without the credit of the further step.
        each_left = gains * rates / (1 - rates)
        if earlier is not None and not self.steady:
            if self.steps >= limits.KRYLOV_STEPS_TO_TRUST:
                each_left *= rates
            weights = np.stack([np.ones_like(top), top[-1] / top])
            rates = _rates(weights @ gains, weights @ earlier).max()
        left = gains * rates**2 / (1 - rates)
        if earlier is None and residuals:  # which tell more than a guessed rate
            shift, beyond = squares[-1] / 2, limits.RESIDUAL_EIGENVALUE_SHARE * squares[-1]
            each_left = np.minimum(
                each_left, residuals() / (top - beyond) * (shift / (top - shift)) ** 2
            )
            left = np.minimum(left, each_left)
        elif residuals:
            each_left = np.minimum(
                each_left, residuals() / (top - squares[-1] + np.finfo(float).eps * top)
            )
        is_flat = squares[-1] > limits.FLAT_SHARE * top[-1]
        is_early = (
            earlier is None or self.steps < limits.PEER_STEPS or ((gains - earlier) / top).sum() > 0
        )
        if self.steady and is_flat and gains.any() and is_early:
            return False
        separated = are_separated(squares)[: self.rank]
        if (left > limits.SEPARATED_SQUARE_SLACK * top)[separated].any():
            return False
        each_is_close = (each_left <= limits.SQUARE_SLACK * top).all()
        return self.steps >= self.steps_to_peer or bool(
            each_is_close and left.sum() <= self._total_slack(squares)
        )

    def _total_slack(self, squares: HostArray) -> float:
        top = squares[: self.rank]
        captured = float(top.sum())
        sure_total = self.total * (1 - limits.SUBTRACTION_ROUNDINGS * self.epsilon)
        error = max(sure_total - captured, squares[self.rank :].sum())
        ratios = squares[-1] / top
        peer = float((top * (1 - ratios) * ratios ** (2 * limits.PEER_STEPS)).sum())
        return min(
            limits.SQUARED_ERROR_SLACK * min(error, limits.COUNTED_ERROR * captured),
            max(peer, limits.SETTLED_SHARE * top[-1]),
        )

"""Whether rounding a matrix to integers has left a trace in a result."""

from .. import _thresholds as limits
from .._backends import HostArray
from .._matrices.noise import IntegerNoise
from .._results.goal import Approximation
from .resolution import are_separated

# A vector turns by up to this many times a row's noise, times its value over the gap in squares;
# 2.5 was measured above a flat tail.
_TURNING_NOISE = 3
_LARGEST_TURN = 0.035  # a cosine of 0.999 allows an angle of 0.045


def _excess(noise: IntegerNoise, rank: int) -> float:
    """What integers can add to the squared error: each component takes up a row's noise."""
    return limits.ROUNDING_ESTIMATE_MARGIN * rank * noise.of_a_row**2


def _turns_vectors(noise: IntegerNoise, values: HostArray, rank: int) -> bool:
    """Whether integers may have turned a separated vector out of a basis with these values. The
    angle grows as its value nears those outside, of which the basis's last is the best guess."""
    top = values[:rank][are_separated(values**2)[:rank]]
    pull = _TURNING_NOISE * noise.of_a_row * top
    return bool((pull > _LARGEST_TURN * (top**2 - values[-1] ** 2)).any())


def noise_may_show(noise: IntegerNoise, search: Approximation) -> bool:
    """Whether it may show in the error that a search leaves, once that is cut to its rank."""
    least = search.residual.squared_norm - search.residual.margin
    return _excess(noise, search.rank) > limits.NEGLIGIBLE_SHARE * least


def noise_is_gone(
    noise: IntegerNoise, values: HostArray, cut: Approximation, was_damped: bool
) -> bool:
    """Whether it is gone from a projection with these values. A power step in floats damps it."""
    if _turns_vectors(noise, values, cut.rank):
        return False
    excess = _excess(noise, cut.rank)
    if was_damped:
        excess *= (values[-1] / values[cut.rank - 1]) ** 4
    return excess <= limits.NEGLIGIBLE_SHARE * cut.residual.squared_norm

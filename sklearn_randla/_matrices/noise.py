"""What rounding to a narrow format adds to a matrix, in the terms that an iteration needs."""

import math
from dataclasses import dataclass

from .. import _thresholds as limits
from .._backends import Array, HostArray, integers

# The relative error of a product of Gaussian matrices.
INTEGER_SPACINGS = {"int8": 2.0**-6, "int16": 2.0**-11}
# Rounding to 16 bits resolves values at this many times the noise's norm. It moves their squares by
# this share of the format's spacing, since the errors average out.
_HALF_NOISE_MARGIN, _HALF_SQUARES_SHARE = 5, 1 / 320


class Noise:
    """The noise of a matrix that is not rounded: none.

    `typical` is the root mean square of the matrix's singular values."""

    spacing = 0.0  # the relative error of a product
    rounds_bases = False  # whether a product also rounds the basis coarsely
    exact_format: str | None = None  # a narrow format that has held every entry exactly

    @property
    def of_squares(self) -> float:
        """The error of a squared singular value, as a share of the largest square."""
        return 0.0

    def floor(self, typical: float) -> float:
        """The singular values that the noise alone gives a basis."""
        return 0.0

    def least_value(self, typical: float, largest_column: float) -> float:
        """The least singular value that stands clear of the noise."""
        return 0.0

    def as_multiplied(self, basis: Array) -> Array:
        """The basis as a product rounds it, which an iteration can then allow for."""
        return basis


@dataclass(frozen=True)
class FloatNoise(Noise):
    """Each entry is rounded relative to its own size, which adds a random matrix."""

    spacing: float

    @property
    def of_squares(self) -> float:
        return _HALF_SQUARES_SHARE * self.spacing

    def floor(self, typical: float) -> float:
        return self.spacing * typical

    def least_value(self, typical: float, largest_column: float) -> float:
        return _HALF_NOISE_MARGIN * self.spacing * (largest_column + typical)


class IntegerNoise(Noise):
    """The errors of rounding to integers, as the blocks of a matrix have reported them.

    Rounding is stochastic, so they form a random matrix with independent entries of mean zero.
    """

    rounds_bases = True

    def __init__(self, integer_format: str) -> None:
        self.format, self.spacing = integer_format, INTEGER_SPACINGS[integer_format]
        self.has_rounded_a_basis = False
        self._blocks: dict[tuple[int, ...], tuple[HostArray, float]] = {}

    def record(self, key: tuple[int, ...], columns: HostArray, row: float) -> None:
        """The squared norms in a block's columns, and the largest in one of its rows."""
        self._blocks[key], self.exact_format = (columns, row), None

    def record_exact(self, integer_format: str) -> None:
        self.exact_format = None if self._blocks else integer_format

    @property
    def of_a_row(self) -> float:
        return math.sqrt(max((row for _, row in self._blocks.values()), default=0.0))

    @property
    def of_a_column(self) -> float:
        return math.sqrt(sum(columns.max() for columns, _ in self._blocks.values()))

    def floor(self, typical: float) -> float:
        return self.of_a_column + self.of_a_row

    def least_value(self, typical: float, largest_column: float) -> float:
        """The spectral norm is about that of the longest column plus that of the longest row."""
        harm = limits.THIN_NOISE if self.has_rounded_a_basis else 1
        return limits.INTEGER_NOISE_MARGIN * (self.of_a_column + harm * self.of_a_row)

    def as_multiplied(self, basis: Array) -> Array:
        return integers.on_thin_grid(basis, self.format)

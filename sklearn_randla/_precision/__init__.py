"""One class for each arithmetic that a search can run in."""

from .base import Precision, PrecisionOptions, Trial
from .floats import Float, Float32
from .halves import Half
from .integers import Integer

# The formats to try before the data's own dtype, cheapest first. Add a new one here.
NARROW_FORMATS: list[type[Precision]] = [Integer, Half, Float32]

__all__ = ["NARROW_FORMATS", "Float", "Float32", "Precision", "PrecisionOptions", "Trial"]

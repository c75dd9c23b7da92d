"""What a method may ask of its input, answered once for each kind of input."""

from .base import LocalMatrix, Matrix
from .dense import DenseMatrix
from .low_precision import LowPrecisionMatrix
from .statistics import ColumnStatistics
from .workload import Workload

__all__ = [
    "ColumnStatistics",
    "DenseMatrix",
    "LocalMatrix",
    "LowPrecisionMatrix",
    "Matrix",
    "Workload",
]

"""All that a plan may know of the data and the machine."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._backends import HOST, Backend
from .._backends.operand import FLOAT64
from .base import LocalMatrix, Matrix
from .dense import DenseMatrix
from .linear_operator import OperatorMatrix

_KINDS = {DenseMatrix: "dense", OperatorMatrix: "operator", LocalMatrix: "sparse"}


@dataclass(frozen=True)
class Workload:
    shape: tuple[int, int]
    dtype: np.dtype = FLOAT64
    kind: str = "dense"  # or "sparse", "operator" or "blocks"
    density: float = 1.0
    has_sparse_blocks: bool = False
    backend: Backend = HOST
    rank: int = 1  # the one that was asked for, or that a tolerance is expected to need
    n_oversamples: int = 10
    columns_are_alike: bool = True
    value_range: float = 1.0  # a bound on the last value asked for over the first
    has_small_integers: bool = False  # which multiply exactly and faster
    fast_formats: tuple[str, ...] = ()  # that beat float32 on this machine, best first

    @classmethod
    def of(cls, matrix: Matrix, **known: Any) -> Self:
        kind = next((name for base, name in _KINDS.items() if isinstance(matrix, base)), "blocks")
        density = matrix.stored_entries / (matrix.shape[0] * matrix.shape[1])
        has_sparse_blocks = kind == "blocks" and matrix.is_sparse
        return cls(
            matrix.shape, matrix.dtype, kind, density, has_sparse_blocks, matrix.backend, **known
        )

    @property
    def is_sparse(self) -> bool:
        return self.kind == "sparse" or self.has_sparse_blocks

    @property
    def entries(self) -> float:
        return self.density * self.shape[0] * self.shape[1]

    @property
    def is_wide(self) -> bool:
        """Whether its transpose is there to work on, and is tall."""
        return self.kind != "blocks" and self.shape[0] < self.shape[1]

    @property
    def is_very_wide(self) -> bool:
        """Whether an iteration gains by running on the transpose, whose basis is short."""
        return self.is_wide and self.shape[1] > 2 * self.shape[0]

    @property
    def side(self) -> int:
        """The side of the Gram matrix that can be formed."""
        return self.shape[0 if self.is_wide else 1]

    @property
    def width(self) -> int:
        """The number of vectors in a basis."""
        return min(self.rank + self.n_oversamples, *self.shape)

    @property
    def is_trifle(self) -> bool:
        """Whether a Gram matrix and its eigenpairs take too little work for a plan to matter."""
        return max(self.shape) * self.side**2 + 6 * self.side**3 <= 3e8

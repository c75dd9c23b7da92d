import re
from numbers import Real
from typing import Any

import numpy as np

from .._backends import HOST
from .._matrices import LocalMatrix, Matrix
from .._matrices.sliced import streamed_to
from .._methods.goal import Goal
from .._methods.quic_svd import TreeOptions, absorb, quic_svd, with_stream_margin
from .._methods.summary import Summary
from .base import COUNT
from .compat import Interval, StrOptions
from .docstrings import documented
from .problem import Request, explicit
from .streaming import StreamingSvdTransformer
from .svd_base import Solution


@documented
class QuicSVD(StreamingSvdTransformer):
    """An SVD to a guaranteed error, from cosine trees over partitions of the rows.

    For data whose rank is unknown, for files larger than memory and, through
    `partial_fit`, for streams. With neither `n_components` nor `tol` it keeps
    ``min(100, *X.shape)`` components.

    Parameters
    ----------
    $n_components
    $center
    $whiten
    delta : float, default=1e-6
        The chance that the Monte Carlo bound stops a tree too early. That costs time,
        never accuracy, since the result is checked against the true error.
    partition_size : int or "auto", default="auto"
        The rows of one tree. A partition that the basis already represents is skipped.
    device : str or None, default=None
        "cuda" or "cuda:N" sends dense host data through that GPU a partition at a time,
        so that it may be larger than the GPU's memory; the results are NumPy arrays.
        None computes where the data is.
    $random_state

    Attributes
    ----------
    $svd_attributes
    $attributes

    See Also
    --------
    TallSkinnySVD : An exact `partial_fit`, for data with few columns.
    sklearn_randla.linalg.quic_svd : The same as a function.

    Notes
    -----
    After `partial_fit`, `relative_error_` and `error_curve_` are upper bounds, and the
    singular values are lower bounds.

    References
    ----------
    B. Foster, S. Mahadevan and R. Wang, "A GPU-based approximate SVD algorithm".

    Examples
    --------
    >>> from sklearn_randla import QuicSVD
    >>> from sklearn_randla.datasets import make_low_rank
    >>> X = make_low_rank(2000, 300, 17, random_state=0)
    >>> QuicSVD(tol=1e-6, random_state=0).fit(X).n_components_
    17
    """

    _parameter_constraints = {
        **StreamingSvdTransformer._parameter_constraints,
        "delta": [Interval(Real, 0, 1, closed="neither")],
        "partition_size": [COUNT, StrOptions({"auto"})],
        "device": [str, None],
    }

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        whiten: bool = False,
        delta: float = 1e-6,
        partition_size: int | str = "auto",
        device: str | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.center = center
        self.whiten = whiten
        self.delta = delta
        self.partition_size = partition_size
        self.device = device
        self.random_state = random_state

    def _on_device(self, stored: Matrix) -> Matrix:
        if self.device in (None, "cpu") and (self.device is None or stored.backend is HOST):
            return stored
        match = re.fullmatch(r"cuda(?::(\d+))?", str(self.device))
        if not match:
            raise ValueError(
                f"device={self.device!r} must be None, 'cuda', 'cuda:N' or, for host data, 'cpu'."
            )
        if stored.backend is not HOST or stored.is_sparse:
            raise TypeError(
                "device is for dense data on the host. Leave it at None, and pass a CuPy "
                "array or a cupyx.scipy.sparse matrix to compute on a GPU."
            )
        from .._backends.cuda import CudaBackend

        return streamed_to(stored, CudaBackend.for_streaming(int(match[1]) if match[1] else None))

    @property
    def _tree_options(self) -> TreeOptions:
        return TreeOptions(self.delta, explicit(self.partition_size))

    def _solve(self, stored: Matrix, request: Request) -> Solution:
        stored = self._on_device(stored)
        with stored.backend.scope():
            problem = self._problem(stored, request)
            found, rows, lost = quic_svd(
                problem.matrix, problem.goal, self._tree_options, problem.rng
            )
        return Solution(problem, found, Summary(problem.statistics, rows, self.center, lost))

    def _absorb(
        self, earlier: Summary | None, batch: Matrix, goal: Goal, rng: np.random.Generator
    ) -> Summary:
        batch = self._on_device(batch)
        with batch.backend.scope():
            for part in [batch] if isinstance(batch, LocalMatrix) else batch.partitions(None):
                earlier = absorb(earlier, part, goal, self._tree_options, rng)
        assert earlier is not None
        return earlier

    def _stream_goal(self, goal: Goal) -> Goal:
        return with_stream_margin(goal)

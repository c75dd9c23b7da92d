from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._backends import HOST
from .._backends.operand import FLOAT64
from .._matrices import LocalMatrix, Matrix
from .._matrices.sliced import local_blocks
from .._methods.goal import Goal
from .._methods.summary import Summary
from .._methods.tall_skinny import checked_gram_result, decompose_summary, summarise, wide_svd
from .compat import StrOptions
from .docstrings import documented
from .inputs import Kind
from .problem import Problem, Request, make_rng, require_memory
from .streaming import StreamingSvdTransformer
from .svd_base import Solution


@documented
class TallSkinnySVD(StreamingSvdTransformer):
    """The exact SVD or PCA of data with few columns, in one pass over the rows.

    It takes dense and sparse data, files on disk, Dask arrays, Spark DataFrames and,
    through an exact `partial_fit`, streams. Time grows with the square of the number of
    columns, and the model keeps a triangle of that side. With neither `n_components` nor
    `tol` it keeps the numerical rank.

    Parameters
    ----------
    $n_components
    $center
    $whiten
    solver : {"tsqr", "gram"}, default="tsqr"
        "tsqr" is accurate to rounding. "gram" is about twice as fast and keeps half the
        digits: its numerical rank ends near the square root of the working precision,
        small values cost a second pass, and "tsqr" takes over if `n_components` or `tol`
        asks for more than it can see.
    n_jobs : int or None, default=None
        Blocks of rows in memory or on disk to work on at once, in threads. The kernels
        are threaded in any case, so this helps most where reading is slow. Dask and
        Spark do their own scheduling.
    $random_state

    Attributes
    ----------
    $svd_attributes
    $attributes

    See Also
    --------
    RandomizedSVD : For data with many columns.
    sklearn_randla.linalg.tall_skinny_svd : The same as a function.

    References
    ----------
    H. Li, Y. Kluger and M. Tygert, "Randomized algorithms for distributed computation
    of principal component analysis and singular value decomposition".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla import TallSkinnySVD
    >>> pca = TallSkinnySVD(2, center=True)
    >>> for batch in np.array_split(load_digits().data, 10):
    ...     pca = pca.partial_fit(batch)
    >>> pca.explained_variance_ratio_.round(3)
    array([0.149, 0.136])
    """

    _parameter_constraints = {
        **StreamingSvdTransformer._parameter_constraints,
        "solver": [StrOptions({"tsqr", "gram"})],
        "n_jobs": [Integral, None],
    }
    _accepts = frozenset({Kind.FILE, Kind.DISTRIBUTED})
    _defaults_to_numerical_rank = True

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        whiten: bool = False,
        solver: str = "tsqr",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.center = center
        self.whiten = whiten
        self.solver = solver
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _summarise(self, stored: Matrix, solver: str, lossless: bool = False) -> Summary:
        m, n = stored.shape
        require_memory(
            2 * n * (min(m, n) if m > 0 else n),
            FLOAT64,
            f"The triangular factor for shape {stored.shape}",
        )
        if (
            isinstance(stored, LocalMatrix)
            and stored.backend is HOST
            and effective_n_jobs(self.n_jobs) > 1
        ):
            stored = local_blocks(stored, self.n_jobs)
        return summarise(stored, solver, lossless)

    def _solve(self, stored: Matrix, request: Request) -> Solution:
        m, n = stored.shape
        if stored.is_sparse and m < n:  # its triangle would be the whole matrix, dense
            require_memory(2 * m * m, FLOAT64, f"The triangular factor for shape {stored.shape}")
            problem = self._problem(stored, request)
            return Solution(
                problem, wide_svd(problem.local, problem.goal, self.solver, problem.rng)
            )
        solution = self._solve_by(self.solver, stored, request)
        if self.solver == "tsqr":
            return solution
        problem = solution.problem
        found = checked_gram_result(problem.matrix, solution.found, problem.goal, problem.rng)
        return (
            Solution(problem, found, solution.summary)
            if found
            else self._solve_by("tsqr", stored, request)
        )

    def _solve_by(self, solver: str, stored: Matrix, request: Request) -> Solution:
        summary, rng = self._summarise(stored, solver), make_rng(self.random_state)
        problem = Problem.of(stored, summary.statistics, self.center, request, rng)
        found = decompose_summary(
            summary.about(self.center), problem.goal, stored.dtype, stored.backend, rng
        )
        return Solution(problem, found, summary)

    def _absorb(
        self, earlier: Summary | None, batch: Matrix, goal: Goal, rng: np.random.Generator
    ) -> Summary:
        # A stream cannot be read again, so it must not lose digits.
        summary = self._summarise(batch, self.solver, lossless=True)
        return summary if earlier is None else earlier.merged_with(summary)

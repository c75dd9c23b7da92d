from typing import Any

from .._backends.operand import FLOAT64
from .._matrices import LocalMatrix, Matrix
from .._matrices.linear_operator import OperatorMatrix
from .._methods.randomized_svd import Options, RandomizedSvd
from .base import COUNT_OR_ZERO
from .compat import StrOptions
from .docstrings import documented
from .inputs import Kind
from .problem import Problem, Request, explicit, make_rng, require_memory
from .svd_base import Solution, SvdTransformer

ITERATION_CONSTRAINTS = {
    "n_iter": [COUNT_OR_ZERO, StrOptions({"auto"})],
    "n_oversamples": [COUNT_OR_ZERO],
}


@documented
class RandomizedSVD(SvdTransformer):
    """Truncated SVD or PCA by randomized iteration, to a rank or to a tolerance.

    A stand-in for ``TruncatedSVD`` and, with ``center=True``, for ``PCA``. It takes dense
    and sparse data, files on disk, Dask arrays and Spark DataFrames. With neither
    `n_components` nor `tol` it keeps ``min(100, *X.shape)`` components.

    Parameters
    ----------
    $n_components
    $center
    $whiten
    solver : {"auto", "subspace", "krylov", "gram"}, default="auto"
        "subspace" is power iteration, which resolves the smallest singular values.
        "krylov" needs fewer passes but more memory. "gram" takes the eigenvectors of the
        Gram matrix of the short side in one pass, and does not iterate. Both hand over
        to "subspace" if squaring would hide what was asked for. "auto" takes the
        cheapest, and never "gram" if `n_iter` is a number.
    $n_iter
    $random_state

    Attributes
    ----------
    $svd_attributes
    solver_ : str
        The solver that found the result.
    $attributes

    See Also
    --------
    TallSkinnySVD : Exact, in one pass, for data with few columns.
    sklearn_randla.linalg.randomized_svd : The same as a function.

    References
    ----------
    H. Li, Y. Kluger and M. Tygert, "Randomized algorithms for distributed computation
    of principal component analysis and singular value decomposition".

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla import RandomizedSVD
    >>> pca = RandomizedSVD(tol=0.3, center=True, random_state=0).fit(load_digits().data)
    >>> pca.n_components_, round(pca.relative_error_, 3)
    (22, 0.298)
    """

    _parameter_constraints = {
        **SvdTransformer._parameter_constraints,
        **ITERATION_CONSTRAINTS,
        "solver": [StrOptions({"auto", "subspace", "krylov", "gram"})],
    }
    _accepts = frozenset({Kind.FILE, Kind.DISTRIBUTED})
    _orthogonalizer = "tsqr"  # the function's option

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        whiten: bool = False,
        solver: str = "auto",
        n_iter: int | str = "auto",
        n_oversamples: int = 10,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.center = center
        self.whiten = whiten
        self.solver = solver
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.random_state = random_state

    def _solve(self, stored: Matrix, request: Request) -> Solution:
        if self.solver == "gram":
            side = min(stored.shape) if isinstance(stored, LocalMatrix) else stored.shape[1]
            require_memory(side**2, FLOAT64, f"A Gram matrix of side {side}")
        if isinstance(stored, OperatorMatrix) and request.goal(stored.shape).tol is None:
            rng = make_rng(self.random_state)
            problem = Problem.of(
                stored, stored.estimated_statistics(rng), self.center, request, rng
            )
        else:
            problem = self._problem(stored, request)
        options = Options(
            self.solver, explicit(self.n_iter), self.n_oversamples, self._orthogonalizer
        )
        svd = RandomizedSvd(problem.matrix, problem.goal, options, problem.rng)
        found = svd.run()
        self.solver_ = svd.solver
        return Solution(problem, found)

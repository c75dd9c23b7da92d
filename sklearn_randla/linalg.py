"""The methods as functions that return factors. Each runs its estimator's code."""

from dataclasses import replace
from typing import Any

from ._backends import Operand
from ._estimators.compat import StrOptions
from ._estimators.docstrings import documented
from ._estimators.inputs import Kind
from ._estimators.mixed_precision import MixedPrecisionLowRank
from ._estimators.pivoted_qr import RandomizedPivotedQR
from ._estimators.problem import require_memory, warn_if_missed
from ._estimators.quic_svd import QuicSVD
from ._estimators.randomized_svd import RandomizedSVD
from ._estimators.rbrp import RBRPInterpolativeDecomposition
from ._estimators.tall_skinny import TallSkinnySVD
from ._methods import cur as _cur
from ._methods import hqrrp as _hqrrp

__all__ = [
    "cur",
    "interpolative",
    "mixed_precision_svd",
    "pivoted_qr",
    "quic_svd",
    "randomized_svd",
    "tall_skinny_svd",
]


@documented
def pivoted_qr(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    mode: str = "economic",
    center: bool = False,
    block_size: int | str = "auto",
    n_oversamples: int = 10,
    random_state: Any = None,
) -> tuple[Any, ...]:
    """Compute ``A[:, P] = Q @ R``, as ``scipy.linalg.qr(A, pivoting=True)`` does.

    Without `rank` and `tol` the factorization is complete, and k is ``min(m, n)``. R's
    diagonal falls in magnitude within each block, and nearly so from block to block.

    Parameters
    ----------
    $rank
    mode : {"economic", "full", "r", "raw"}, default="economic"
        What to return, as in SciPy.
    $center
    block_size : int or "auto", default="auto"
        See :class:`~sklearn_randla.RandomizedPivotedQR`.
    n_oversamples : int, default=10
        Likewise.
    $random_state

    Returns
    -------
    Q : array or tuple
        Of shape (m, k), or (m, m) for "full". For "raw", the reflectors and tau in
        LAPACK's layout; if cut short, only the k columns that ``ormqr`` takes. Left out
        for "r".
    R : array
        Of shape (k, n); of shape (m, n) for "full", and for "r" unless cut short.
    P : array of shape (n,)
        The order of the columns.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_randla.linalg import pivoted_qr
    >>> A = np.random.default_rng(0).random((9, 6))
    >>> Q, R, P = pivoted_qr(A, random_state=0)
    >>> np.allclose(A[:, P], Q @ R)
    True
    """
    model = RandomizedPivotedQR(
        rank,
        tol=tol,
        center=center,
        block_size=block_size,
        n_oversamples=n_oversamples,
        random_state=random_state,
    )
    modes = [StrOptions({"economic", "full", "r", "raw"})]
    with model._as_function("pivoted_qr", A, mode=(mode, modes)) as (source, request):
        m, n = source.matrix.shape
        dtype = source.matrix.dtype
        complete = rank is None and tol is None
        entries = m * m * (mode == "full") + m * n * (complete or mode == "full")
        require_memory(entries, dtype, f"The factors for shape {(m, n)} and mode={mode!r}")
        problem = model._problem(source.matrix, request)
        matrix, goal = problem.local, replace(problem.goal, numerical=False)
        backend = matrix.backend
        qr = _hqrrp.pivoted_qr(matrix, goal, model._options, problem.rng, with_q=mode != "r")
        warn_if_missed(goal, qr.tail, matrix.energy, qr.rank, dtype)
        if mode in ("full", "raw"):
            qr = qr.with_reflectors()
        R, P = qr.upper, backend.indices(qr.order)
        if matrix.scale != 1:
            R = backend.dense(Operand(R, scale=1 / matrix.scale), dtype)
        if mode == "raw":
            packed = qr.packed_with(R, n if complete else qr.rank)
            return (packed, qr.tau), R, P
        if m > qr.rank and (mode == "full" or (mode == "r" and complete)):
            R = backend.xp.concat([R, backend.zeros((m - qr.rank, n), dtype)])
        return (R, P) if mode == "r" else (qr.explicit_q(m if mode == "full" else qr.rank), R, P)


@documented
def interpolative(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    axis: str = "features",
    center: bool = False,
    block_size: int | str = "auto",
    n_oversamples: int = 0,
    pivoting: str = "random",
    filter_tol: float | str = "auto",
    random_state: Any = None,
) -> tuple[Any, Any]:
    """Compute ``A ~ A[:, indices] @ W``, or ``A ~ W @ A[indices]`` for samples.

    Parameters
    ----------
    $rank
    $axis
    $center
    block_size, n_oversamples, pivoting, filter_tol
        See :class:`~sklearn_randla.RBRPInterpolativeDecomposition`.
    $random_state

    Returns
    -------
    indices : array of shape (k,)
        The chosen columns or rows, in the order chosen.
    W : array of shape (k, n), or (m, k) for samples
        The least-squares weights.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_randla import datasets, linalg
    >>> A = datasets.make_low_rank(50, 40, 3, random_state=0)
    >>> indices, W = linalg.interpolative(A, tol=1e-10, random_state=0)
    >>> len(indices), np.allclose(A, A[:, indices] @ W)
    (3, True)
    """
    model = RBRPInterpolativeDecomposition(
        rank,
        tol=tol,
        axis=axis,
        center=center,
        block_size=block_size,
        n_oversamples=n_oversamples,
        pivoting=pivoting,
        filter_tol=filter_tol,
        random_state=random_state,
    )
    with model._as_function("interpolative", A) as (source, request):
        found = model._select(model._problem(source.matrix, request))
        weights = found.weights()
        return found.backend.indices(found.indices), weights.T if axis == "features" else weights


@documented
def cur(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    block_size: int | str = "auto",
    n_oversamples: int = 0,
    pivoting: str = "random",
    filter_tol: float | str = "auto",
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute ``A ~ A[:, columns] @ U @ A[rows]``.

    U is as ill-conditioned as the columns and rows are, so multiplying the factors out
    cannot give an error much under the square root of the dtype's precision unless they
    are well-conditioned. `tol` is checked on the product.

    Parameters
    ----------
    $rank
    $center
    block_size, n_oversamples, pivoting, filter_tol
        See :class:`~sklearn_randla.RBRPInterpolativeDecomposition`.
    $random_state

    Returns
    -------
    columns : array of shape (k,)
        The chosen columns.
    U : array of shape (k, r)
        The least-squares middle factor. With `tol`, r may differ from k.
    rows : array of shape (r,)
        The chosen rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_randla import datasets, linalg
    >>> A = datasets.make_low_rank(50, 40, 3, random_state=0)
    >>> columns, U, rows = linalg.cur(A, 3, random_state=0)
    >>> np.allclose(A, A[:, columns] @ U @ A[rows])
    True
    """
    model = RBRPInterpolativeDecomposition(
        rank,
        tol=tol,
        center=center,
        block_size=block_size,
        n_oversamples=n_oversamples,
        pivoting=pivoting,
        filter_tol=filter_tol,
        random_state=random_state,
    )
    with model._as_function("cur", A) as (source, request):
        problem = model._problem(source.matrix, request)
        matrix, backend = problem.local, problem.matrix.backend
        columns, middle, rows, tail = _cur.cur(matrix, problem.goal, model._options, problem.rng)
        if tail is not None:
            warn_if_missed(problem.goal, tail, matrix.energy, len(columns), matrix.dtype)
        middle = backend.dense(Operand(middle, scale=matrix.scale), matrix.dtype)
        return backend.indices(columns), middle, backend.indices(rows)


@documented
def randomized_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    solver: str = "auto",
    n_iter: int | str = "auto",
    n_oversamples: int = 10,
    orthogonalizer: str = "tsqr",
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute a truncated SVD by randomized iteration.

    A may also be a ``LinearOperator``. With `tol`, finding its norm then takes one
    product for each entry of the shorter side.

    Parameters
    ----------
    $rank
    $center
    solver : {"auto", "subspace", "krylov", "gram"}, default="auto"
        See :class:`~sklearn_randla.RandomizedSVD`.
    $n_iter
    orthogonalizer : {"tsqr", "gram"}, default="tsqr"
        How subspace iteration orthonormalises across blocks of rows: the paper's
        Algorithm 7 or 8. "gram" only sums, but keeps half the digits; it makes
        ``solver="auto"`` mean "subspace".
    $random_state

    Returns
    -------
    $svd_returns

    Examples
    --------
    >>> from sklearn_randla import datasets, linalg
    >>> A = datasets.make_spectrum(60, 40, [3, 2, 1], random_state=0)
    >>> linalg.randomized_svd(A, 2, random_state=0)[1].round(6)
    array([3., 2.])
    """
    model = RandomizedSVD(
        rank,
        tol=tol,
        center=center,
        solver=solver,
        n_iter=n_iter,
        n_oversamples=n_oversamples,
        random_state=random_state,
    )
    model._orthogonalizer = orthogonalizer
    choice = orthogonalizer, [StrOptions({"tsqr", "gram"})]
    with model._as_function(
        "randomized_svd", A, frozenset({Kind.OPERATOR}), orthogonalizer=choice
    ) as call:
        return model._factors(*call)


@documented
def mixed_precision_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    precision: str = "auto",
    refinement: str | None = "split",
    n_iter: int | str = "auto",
    n_oversamples: int = 10,
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute a truncated SVD with 16-bit products.

    Parameters
    ----------
    $rank
    $center
    precision, refinement
        See :class:`~sklearn_randla.MixedPrecisionLowRank`.
    $n_iter
    $random_state

    Returns
    -------
    $svd_returns

    Examples
    --------
    >>> from sklearn_randla import datasets, linalg
    >>> A = datasets.make_spectrum(60, 40, [3, 2, 1], random_state=0)
    >>> linalg.mixed_precision_svd(A, 2, precision="bfloat16", random_state=0)[1].round(3)
    array([3., 2.])
    """
    model = MixedPrecisionLowRank(
        rank,
        tol=tol,
        center=center,
        precision=precision,
        refinement=refinement,
        n_iter=n_iter,
        n_oversamples=n_oversamples,
        random_state=random_state,
    )
    with model._as_function("mixed_precision_svd", A) as call:
        return model._factors(*call)


@documented
def quic_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    delta: float = 1e-6,
    partition_size: int | str = "auto",
    device: str | None = None,
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute an SVD to a guaranteed error, from cosine trees.

    Parameters
    ----------
    $rank
    $center
    delta, partition_size, device
        See :class:`~sklearn_randla.QuicSVD`.
    $random_state

    Returns
    -------
    $svd_returns

    Examples
    --------
    >>> from sklearn_randla import datasets, linalg
    >>> A = datasets.make_spectrum(60, 40, [3, 2, 1], random_state=0)
    >>> linalg.quic_svd(A, tol=1e-8, random_state=0)[1].round(6)
    array([3., 2., 1.])
    """
    model = QuicSVD(
        rank,
        tol=tol,
        center=center,
        delta=delta,
        partition_size=partition_size,
        device=device,
        random_state=random_state,
    )
    with model._as_function("quic_svd", A) as call:
        return model._factors(*call)


@documented
def tall_skinny_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    solver: str = "tsqr",
    orthonormalize: str = "twice",
    n_jobs: int | None = None,
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute the SVD of a matrix with few columns, by default to its numerical rank.

    Parameters
    ----------
    $rank
    $center
    solver : {"tsqr", "gram"}, default="tsqr"
        See :class:`~sklearn_randla.TallSkinnySVD`.
    orthonormalize : {"twice", "once"}, default="twice"
        "once" spares a pass, and leaves U orthonormal only to the rounding error times
        ``s[0] / s[-1]``, or times its square for "gram".
    n_jobs : int or None, default=None
        See :class:`~sklearn_randla.TallSkinnySVD`.
    $random_state

    Returns
    -------
    $svd_returns

    Examples
    --------
    >>> from sklearn_randla import datasets, linalg
    >>> A = datasets.make_spectrum(600, 40, [3, 2, 1], random_state=0)
    >>> linalg.tall_skinny_svd(A)[1].round(6)
    array([3., 2., 1.])
    """
    model = TallSkinnySVD(
        rank, tol=tol, center=center, solver=solver, n_jobs=n_jobs, random_state=random_state
    )
    choice = orthonormalize, [StrOptions({"twice", "once"})]
    with model._as_function("tall_skinny_svd", A, orthonormalize=choice) as call:
        return model._factors(*call, twice=orthonormalize == "twice")

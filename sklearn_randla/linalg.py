"""The methods as functions that return factors. Each runs the same code as its estimator."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ._backends import Backend, Operand
from ._docstrings import documented
from ._drivers import selection
from ._drivers.problem import Request, require_memory
from ._drivers.selection import SelectionOptions
from ._drivers.svd import SvdOptions, svd
from ._inputs.constraints import constraints_of
from ._inputs.parameters import (
    RULES,
    TALL_SKINNY_RULES,
    check_parameters,
    deferred_rng,
    explicit,
    on_device,
    warn_if_inexact,
    warn_if_missed,
)
from ._inputs.reading import Input, Kind, Reader, read_input
from ._matrices import Matrix
from ._results import Constraints

__all__ = [
    "cur",
    "interpolative",
    "mixed_precision_svd",
    "pivoted_qr",
    "quic_svd",
    "randomized_svd",
    "tall_skinny_svd",
]


@contextmanager
def _call(
    name: str,
    arguments: dict[str, Any],
    *accepted: Kind,
    rules: Mapping[str, list[Any]] = RULES,
    defaults_to_numerical_rank: bool = False,
) -> Iterator[tuple[Input, Request]]:
    """Check a function's arguments, and compute where its matrix is."""
    check_parameters(arguments, rules, name)
    source = read_input(arguments["A"], Reader(name, frozenset(accepted), arguments.get("n_jobs")))
    rank, tol, center, scale = (arguments[key] for key in ("rank", "tol", "center", "scale"))
    request = Request(
        rank,
        tol,
        center,
        scale,
        deferred_rng(arguments["random_state"]),
        defaults_to_numerical_rank,
        "rank",
        reports_error=False,
    )
    request.check_early(source.matrix)
    with source.scope():
        yield source, request


def _constraints(source: Input, include: Any, exclude: Any, axis: str) -> Constraints:
    return constraints_of(include, exclude, axis, source.matrix.shape, source.names)


def _svd_factors(
    stored: Matrix,
    request: Request,
    options: SvdOptions,
    backend: Backend | None = None,
    twice: bool = True,
) -> tuple[Any, Any, Any]:
    """U, s and Vt, on `backend` if that is not the one that computes."""
    solution, backend = svd(stored, request, options), backend or stored.backend
    result, goal = solution.svd, solution.goal
    warn_if_inexact(result)
    warn_if_missed(goal, result.residual, result.total, result.rank)
    V = result.vectors if stored.backend == backend else stored.backend.to_host(result.vectors)
    with np.errstate(over="ignore"):
        values = backend.asarray(result.values / solution.columns.scale, goal.dtype)
    return solution.left_vectors(twice), values, backend.dense(V.T, goal.dtype)


@documented
def pivoted_qr(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    mode: str = "economic",
    center: bool = False,
    scale: bool = False,
    include: Any = None,
    exclude: Any = None,
    block_size: int | str = "auto",
    n_oversamples: int = 10,
    random_state: Any = None,
) -> tuple[Any, ...]:
    """Compute ``A[:, P] = Q @ R``, as ``scipy.linalg.qr(A, pivoting=True)`` does.

    Without `rank` and `tol` the factorization is complete, and k is ``min(m, n)``. R's
    diagonal falls in magnitude within each block, and can rise between blocks. With
    `exclude`, it ends once the other columns are used up.

    Parameters
    ----------
    $rank
    mode : {"economic", "full", "r", "raw"}, default="economic"
        "economic" and "full" give Q with k or m columns, "r" gives no Q, and "raw" gives its
        Householder reflectors, as in SciPy.
    $center
    $include
    $sketch_blocks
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
    with _call("pivoted_qr", locals(), defaults_to_numerical_rank=True) as (source, request):
        stored, constraints = source.matrix, _constraints(source, include, exclude, "features")
        (m, n), dtype, backend = stored.shape, stored.dtype, stored.backend
        goal = replace(request.goal((m, n), dtype), numerical=False)
        options = SelectionOptions("sketch", explicit(block_size), n_oversamples, None, constraints)
        goal = options.constrained(goal, request, (m, n))
        complete = rank is None and tol is None and not goal.has_exclusions
        entries = m * m * (mode == "full") + m * n * (complete or mode == "full")
        require_memory(entries, dtype, f"The factors for shape {(m, n)} and mode={mode!r}")
        qr, matrix = selection.factorize(stored, request, goal, options, mode)
        warn_if_missed(goal, qr.residual, matrix.squared_norm, qr.rank)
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
    scale: bool = False,
    include: Any = None,
    exclude: Any = None,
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
    $include
    $candidate_blocks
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
    lazy = (Kind.FILE, Kind.DISTRIBUTED) if axis == "features" else ()
    with _call("interpolative", locals(), *lazy) as (source, request):
        stored, constraints = source.matrix, _constraints(source, include, exclude, axis)
        options = SelectionOptions(
            pivoting, explicit(block_size), n_oversamples, explicit(filter_tol), constraints, axis
        )
        problem = selection.pose(stored, request, options)
        chosen, W = selection.interpolate(problem, options)
        warn_if_missed(problem.goal, chosen.residual, chosen.total, chosen.rank)
        return stored.backend.indices(chosen.indices), W.T if axis == "features" else W


@documented
def cur(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    scale: bool = False,
    include: Any = None,
    exclude: Any = None,
    block_size: int | str = "auto",
    n_oversamples: int = 0,
    pivoting: str = "random",
    filter_tol: float | str = "auto",
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute ``A ~ A[:, columns] @ U @ A[rows]``.

    U is as ill-conditioned as the columns and rows are, so multiplying the factors out
    cannot give an error much under the square root of the dtype's precision unless they
    are well-conditioned. `tol` is checked on the product. `include` and `exclude` are about the
    columns.

    Parameters
    ----------
    $rank
    $center
    $include
    $candidate_blocks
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
    with _call("cur", locals()) as (source, request):
        stored, constraints = source.matrix, _constraints(source, include, exclude, "features")
        options = SelectionOptions(
            pivoting, explicit(block_size), n_oversamples, explicit(filter_tol), constraints
        )
        problem = selection.pose(stored, request, options)
        matrix, backend = problem.matrix, stored.backend
        columns, middle, rows, residual = selection.cur(problem, options)
        if residual is not None:
            warn_if_missed(problem.goal, residual, matrix.squared_norm, len(columns))
        middle = backend.dense(Operand(middle, scale=matrix.scale), matrix.dtype)
        return backend.indices(columns), middle, backend.indices(rows)


@documented
def randomized_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    scale: bool = False,
    solver: str = "auto",
    n_iter: int | str = "auto",
    n_oversamples: int = 10,
    orthogonalizer: str = "tsqr",
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute a truncated SVD by randomized iteration.

    A may also be a file's array, a Dask or Spark collection, for which U is lazy, or a
    ``LinearOperator``. With `tol` or `scale`, finding an operator's norms takes one product for
    each entry of the shorter side.

    Parameters
    ----------
    $rank
    $center
    $solver
    $n_iter
    orthogonalizer : {"tsqr", "gram"}, default="tsqr"
        How a power step, and so the first Krylov step, orthonormalises across blocks of
        rows: Li, Kluger and Tygert's Algorithm 7 or 8. "gram" only sums, but keeps half the
        digits; it makes ``solver="auto"`` mean "subspace".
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
    with _call("randomized_svd", locals(), *Kind) as (source, request):
        options = SvdOptions(
            solver=solver,
            n_iter=explicit(n_iter),
            n_oversamples=n_oversamples,
            orthogonalizer=orthogonalizer,
        )
        return _svd_factors(source.matrix, request, options)


@documented
def mixed_precision_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    scale: bool = False,
    precision: str = "auto",
    refinement: str | None = "split",
    n_iter: int | str = "auto",
    n_oversamples: int = 10,
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute a truncated SVD with 8- or 16-bit products. A may also be a file's array.

    Parameters
    ----------
    $rank
    $center
    $precision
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
    with _call("mixed_precision_svd", locals(), Kind.FILE) as (source, request):
        options = SvdOptions(
            precision=precision,
            refinement=refinement,
            n_iter=explicit(n_iter),
            n_oversamples=n_oversamples,
        )
        return _svd_factors(source.matrix, request, options)


@documented
def quic_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    scale: bool = False,
    delta: float = 1e-6,
    partition_size: int | str = "auto",
    n_iter: int | str = "auto",
    device: str | None = None,
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute an SVD to a guaranteed error, from cosine trees. A may also be a file's array.

    Parameters
    ----------
    $rank
    $center
    $trees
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
    with _call("quic_svd", locals(), Kind.FILE) as (source, request):
        options = SvdOptions(
            solver="tree",
            n_iter=explicit(n_iter),
            delta=delta,
            partition_size=explicit(partition_size),
        )
        placed = on_device(source.matrix, device)
        with placed.backend.scope():
            return _svd_factors(placed, request, options, source.matrix.backend)


@documented
def tall_skinny_svd(
    A: Any,
    rank: float | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    scale: bool = False,
    solver: str = "tsqr",
    orthonormalize: str = "twice",
    n_jobs: int | None = None,
    random_state: Any = None,
) -> tuple[Any, Any, Any]:
    """Compute the SVD of a matrix with few columns, by default to its numerical rank.

    A may also be a file's array, or a Dask or Spark collection, for which U is lazy.

    Parameters
    ----------
    $rank
    $center
    $triangle_solver
    orthonormalize : {"twice", "once"}, default="twice"
        "once" spares a pass, and leaves U orthonormal only to the rounding error times
        ``s[0] / s[-1]``.
    $n_jobs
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
    with _call(
        "tall_skinny_svd",
        locals(),
        Kind.FILE,
        Kind.DISTRIBUTED,
        rules=TALL_SKINNY_RULES,
        defaults_to_numerical_rank=True,
    ) as (source, request):
        options = SvdOptions(solver=solver, in_one_pass=True, n_jobs=n_jobs)
        return _svd_factors(source.matrix, request, options, twice=orthonormalize == "twice")

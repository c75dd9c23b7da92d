import copy
from collections.abc import Callable
from typing import Any

from .._backends import HOST, Array
from .._docstrings import documented
from .._drivers.problem import Request
from .._drivers.svd import SvdOptions, absorb
from .._inputs.parameters import TALL_SKINNY_RULES
from .._inputs.reading import Input, Kind
from .._matrices import DenseMatrix
from .._matrices.host import host_matrix
from .._matrices.sparse import SparseMatrix
from .._routines.summary import Summary
from .streaming import StreamingSvdTransformer


@documented
class TallSkinnySVD(StreamingSvdTransformer):
    """The exact SVD or PCA of data with few columns, in one pass over the rows.

    It takes dense and sparse data, files on disk, Dask arrays, Spark DataFrames and,
    through an exact `partial_fit`, streams. Time grows with the square of the number of
    columns. With neither `n_components` nor `tol` it keeps the numerical rank.

    For `partial_fit`, the model keeps a triangle whose side is the number of columns, or all
    rows if they are fewer. :meth:`drop_summary` drops that before a model is deployed.

    Parameters
    ----------
    $n_components
    $center
    $whiten
    $triangle_solver
    $n_jobs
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
    of principal component analysis and singular value decomposition", 2018, arXiv:1612.08709.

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

    _parameter_constraints = StreamingSvdTransformer._parameter_constraints | {
        name: TALL_SKINNY_RULES[name] for name in ("solver", "n_jobs")
    }
    _accepts = frozenset({Kind.FILE, Kind.DISTRIBUTED})
    _defaults_to_numerical_rank = True

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        scale: bool = False,
        whiten: bool = False,
        solver: str = "tsqr",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.center = center
        self.scale = scale
        self.whiten = whiten
        self.solver = solver
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def _options(self) -> SvdOptions:
        return SvdOptions(solver=self.solver, in_one_pass=True, n_jobs=self.n_jobs)

    def _fit(self, source: Input, request: Request) -> Callable[[], Array | None]:
        shortcut, stored = super()._fit(source, request), source.matrix
        if isinstance(stored, SparseMatrix) and self._host["summary"] is None:
            self._host["rows"] = stored.to_state()  # smaller than any summary of them
        elif isinstance(stored, DenseMatrix) and stored.backend is HOST:
            array = stored.operand.array
            if len(array) <= array.shape[1] and array.itemsize < 8:  # a summary is in float64
                rows = {"array": array.copy(), "weights": copy.copy(stored.weights)}
                self._host.update(summary=None, rows=rows)
        return shortcut

    def _fitted_summary(self) -> Summary:
        if (state := self._host.get("rows")) is None:
            return super()._fitted_summary()
        is_dense = "array" in state
        rows = host_matrix(*state.values()) if is_dense else SparseMatrix.from_state(state)
        request, n = self._request(), self.n_features_in_
        return absorb(None, rows, request.goal((n, n), rows.dtype, True), request, self._options)

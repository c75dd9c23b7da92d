from typing import Any

from .._docstrings import documented
from .._drivers.svd import SvdOptions
from .._inputs.parameters import explicit, rules_for
from .._inputs.reading import Kind
from .svd_base import SvdTransformer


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
    $solver
    $n_iter
    $random_state

    Attributes
    ----------
    $svd_attributes
    $attributes

    See Also
    --------
    TallSkinnySVD : Exact, in one pass, for data with few columns.
    sklearn_randla.linalg.randomized_svd : The same as a function.

    References
    ----------
    H. Li, Y. Kluger and M. Tygert, "Randomized algorithms for distributed computation
    of principal component analysis and singular value decomposition", 2018, arXiv:1612.08709.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla import RandomizedSVD
    >>> pca = RandomizedSVD(tol=0.3, center=True, random_state=0).fit(load_digits().data)
    >>> pca.n_components_, round(pca.relative_error_, 3)
    (22, 0.298)
    """

    _parameter_constraints = SvdTransformer._parameter_constraints | rules_for(
        "solver", "n_iter", "n_oversamples"
    )
    _accepts = frozenset({Kind.FILE, Kind.DISTRIBUTED})

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        scale: bool = False,
        whiten: bool = False,
        solver: str = "auto",
        n_iter: int | str = "auto",
        n_oversamples: int = 10,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.center = center
        self.scale = scale
        self.whiten = whiten
        self.solver = solver
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.random_state = random_state

    @property
    def _options(self) -> SvdOptions:
        n_iter = explicit(self.n_iter)
        return SvdOptions(solver=self.solver, n_iter=n_iter, n_oversamples=self.n_oversamples)

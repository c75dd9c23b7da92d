from typing import Any

from .._backends import Backend
from .._docstrings import documented
from .._drivers.svd import Solution, SvdOptions
from .._inputs.parameters import explicit, rules_for
from .svd_base import SvdTransformer


@documented
class MixedPrecisionLowRank(SvdTransformer):
    """Randomized SVD or PCA on 8- or 16-bit products, refined to float32 accuracy.

    The search multiplies small integers on any CPU with AVX2, or 16-bit floats on AMX and a
    GPU's tensor cores; a refinement then restores the digits that rounding took. With neither
    `n_components` nor `tol` it keeps ``min(100, *X.shape)`` components.

    Parameters
    ----------
    $n_components
    $center
    $whiten
    $precision
    $n_iter
    $random_state

    Attributes
    ----------
    $svd_attributes
    precision_ : str
        The widest format in which the basis was searched for: one of `precision`, or
        "float64" if the data needed that. An integer format holds small whole numbers exactly.
    $attributes

    See Also
    --------
    RandomizedSVD : The same method in float32 or float64.
    sklearn_randla.linalg.mixed_precision_svd : The same as a function.

    References
    ----------
    M. Baboulin, S. Donfack, O. Kaya, T. Mary and M. Robeyns, "Mixed precision randomized
    low-rank approximation with GPU tensor cores", 2024, HAL hal-04520893.

    Examples
    --------
    >>> from sklearn_randla import MixedPrecisionLowRank
    >>> from sklearn_randla.datasets import make_low_rank
    >>> X = make_low_rank(500, 300, 20, dtype="float32", random_state=0)
    >>> model = MixedPrecisionLowRank(20, precision="bfloat16", random_state=0).fit(X)
    >>> model.precision_, model.relative_error_ < 1e-5
    ('bfloat16', True)
    """

    _parameter_constraints = SvdTransformer._parameter_constraints | rules_for(
        "precision", "refinement", "n_iter", "n_oversamples"
    )

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        scale: bool = False,
        whiten: bool = False,
        precision: str = "auto",
        refinement: str | None = "split",
        n_iter: int | str = "auto",
        n_oversamples: int = 10,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.center = center
        self.scale = scale
        self.whiten = whiten
        self.precision = precision
        self.refinement = refinement
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.random_state = random_state

    @property
    def _options(self) -> SvdOptions:
        return SvdOptions(
            precision=self.precision,
            refinement=self.refinement,
            n_iter=explicit(self.n_iter),
            n_oversamples=self.n_oversamples,
        )

    def _publish_svd(self, backend: Backend, solution: Solution) -> None:
        super()._publish_svd(backend, solution)
        self.precision_ = solution.svd.precision

from typing import Any

from .._docstrings import documented
from .._drivers.svd import SvdOptions
from .._inputs.parameters import explicit, on_device, rules_for
from .._matrices import Matrix
from .streaming import StreamingSvdTransformer


@documented
class QuicSVD(StreamingSvdTransformer):
    """An SVD to a guaranteed error, from cosine trees over partitions of the rows.

    For data whose rank is unknown, for files larger than memory and, through
    `partial_fit`, for streams. With neither `n_components` nor `tol` it keeps
    ``min(100, *X.shape)`` components.

    For `partial_fit`, the model keeps a summary of the rows, which can be many times as large
    as the components. :meth:`drop_summary` drops that before a model is deployed.

    Parameters
    ----------
    $n_components
    $center
    $whiten
    $trees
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
    B. Foster, S. Mahadevan and R. Wang, "A GPU-based approximate SVD algorithm", 2011,
    doi:10.1007/978-3-642-31464-3_58.

    Examples
    --------
    >>> from sklearn_randla import QuicSVD
    >>> from sklearn_randla.datasets import make_low_rank
    >>> X = make_low_rank(2000, 300, 17, random_state=0)
    >>> QuicSVD(tol=1e-6, random_state=0).fit(X).n_components_
    17
    """

    _parameter_constraints = StreamingSvdTransformer._parameter_constraints | rules_for(
        "delta", "partition_size", "n_iter", "device"
    )

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        center: bool = False,
        scale: bool = False,
        whiten: bool = False,
        delta: float = 1e-6,
        partition_size: int | str = "auto",
        n_iter: int | str = "auto",
        device: str | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.center = center
        self.scale = scale
        self.whiten = whiten
        self.delta = delta
        self.partition_size = partition_size
        self.n_iter = n_iter
        self.device = device
        self.random_state = random_state

    @property
    def _options(self) -> SvdOptions:
        return SvdOptions(
            solver="tree",
            n_iter=explicit(self.n_iter),
            delta=self.delta,
            partition_size=explicit(self.partition_size),
            keeps_summary=True,
        )

    def _placed(self, stored: Matrix) -> Matrix:
        return on_device(stored, self.device)

    def _migrate(self, version: int) -> None:
        super()._migrate(version)
        if version < 4:
            self.n_iter = "auto"

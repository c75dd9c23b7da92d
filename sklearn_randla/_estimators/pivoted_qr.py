from typing import Any

from .._docstrings import documented
from .._drivers.selection import SelectionOptions
from .._inputs.parameters import explicit
from .selector_base import Selector


@documented
class RandomizedPivotedQR(Selector):
    """Choose columns or rows by pivoted QR, with the pivots found on a random sketch.

    The choice is about as good as that of SciPy's pivoted QR. With neither
    `n_components` nor `tol` it keeps the numerical rank.

    Parameters
    ----------
    $n_components
    $axis
    $center
    $include
    $sketch_blocks
    $random_state

    Attributes
    ----------
    $selector_attributes
    $attributes

    See Also
    --------
    RBRPInterpolativeDecomposition : Usually a smaller error when choosing among many rows.
    sklearn_randla.linalg.pivoted_qr : The factorization itself.

    References
    ----------
    P.-G. Martinsson, G. Quintana-Orti, N. Heavner and R. van de Geijn, "Householder QR
    factorization with randomization for column pivoting (HQRRP)", 2017, arXiv:1512.02671.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla import RandomizedPivotedQR
    >>> X = load_digits().data
    >>> RandomizedPivotedQR(20, random_state=0).fit_transform(X).shape
    (1797, 20)
    >>> RandomizedPivotedQR(random_state=0).fit(X).n_components_  # three pixels are blank
    61
    """

    _defaults_to_numerical_rank = True

    def __init__(
        self,
        n_components: float | None = None,
        *,
        tol: float | None = None,
        axis: str = "features",
        center: bool = False,
        scale: bool = False,
        include: Any = None,
        exclude: Any = None,
        block_size: int | str = "auto",
        n_oversamples: int = 10,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.axis = axis
        self.center = center
        self.scale = scale
        self.include = include
        self.exclude = exclude
        self.block_size = block_size
        self.n_oversamples = n_oversamples
        self.random_state = random_state

    @property
    def _options(self) -> SelectionOptions:
        return SelectionOptions("sketch", explicit(self.block_size), self.n_oversamples)

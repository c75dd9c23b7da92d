from typing import Any

from .._docstrings import documented
from .._drivers.selection import SelectionOptions
from .._inputs.parameters import explicit, rules_for
from .selector_base import Selector


@documented
class RBRPInterpolativeDecomposition(Selector):
    """Choose columns or rows by robust blockwise random pivoting, with exact weights.

    Candidates are drawn in proportion to what the chosen ones leave unexplained, which
    favours outliers less than greedy pivoting does. With neither `n_components` nor `tol` it
    chooses ``min(100, *X.shape)``.

    Parameters
    ----------
    $n_components
    $axis
    $center
    $include
    $candidate_blocks
    $random_state

    Attributes
    ----------
    $selector_attributes
    $attributes

    See Also
    --------
    RBRPSampler : Keeps the chosen rows of X and y, as a step in a pipeline.
    sklearn_randla.linalg.interpolative : The same as a function.

    References
    ----------
    Y. Dong, C. Chen, P.-G. Martinsson and K. Pearce, "Robust blockwise random pivoting:
    fast and accurate adaptive interpolative decomposition", 2024, arXiv:2309.16002.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla import RBRPInterpolativeDecomposition
    >>> model = RBRPInterpolativeDecomposition(tol=0.3, axis="samples", random_state=0)
    >>> model.fit(load_digits().data).relative_error_ <= 0.3
    True
    """

    _parameter_constraints = Selector._parameter_constraints | rules_for("pivoting", "filter_tol")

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
        n_oversamples: int = 0,
        pivoting: str = "random",
        filter_tol: float | str = "auto",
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
        self.pivoting = pivoting
        self.filter_tol = filter_tol
        self.random_state = random_state

    @property
    def _options(self) -> SelectionOptions:
        return SelectionOptions(
            self.pivoting, explicit(self.block_size), self.n_oversamples, explicit(self.filter_tol)
        )

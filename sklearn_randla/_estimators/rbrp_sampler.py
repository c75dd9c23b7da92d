from typing import Any

import numpy as np

from .._backends import HostArray
from .._docstrings import documented
from .._drivers.sampling import Population, Stratum, spanning_rows
from .._inputs.parameters import rules_for
from .._inputs.targets import Targets
from .sampler_base import Sampler


@documented
class RBRPSampler(Sampler):
    """Keep rows that span a data set, as a step of imbalanced-learn's Pipeline.

    Use it for coverage: to find unusual rows, or to have every direction of the data labelled
    or inspected. To train a model on fewer rows, use `PrototypeSampler`: this one has more
    outliers than a random sample, and often trains a worse model.

    Rows are chosen by robust blockwise random pivoting. Once they span the data, further
    rounds run on the rows that are left and, if there are many, each on a random part of those.
    No row is kept twice over while its class has a distinct one left.

    Parameters
    ----------
    $n_samples
    stratify : bool, default=True
        Choose within each class, keeping the proportions and every class. Skipped if y is
        absent, has several columns, or holds quantities: fractions, or whole numbers with over
        20 values that look like counts. Text and categorical y are always classes.
    n_oversamples : int, default=0
        Further candidates in each round, of which those that remove the most error stay.
    $random_state

    Attributes
    ----------
    $sampler_attributes

    See Also
    --------
    PrototypeSampler : Rows that represent the distribution, to train on.
    RBRPInterpolativeDecomposition : Also gives weights and the error.

    References
    ----------
    Y. Dong, C. Chen, P.-G. Martinsson and K. Pearce, "Robust blockwise random pivoting:
    fast and accurate adaptive interpolative decomposition", 2024, arXiv:2309.16002.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla import RBRPSampler
    >>> X, y = RBRPSampler(50, random_state=0).fit_resample(*load_digits(return_X_y=True))
    >>> X.shape, len(set(y))
    ((50, 64), 10)
    """

    _parameter_constraints = Sampler._parameter_constraints | rules_for("n_oversamples")

    def __init__(
        self,
        n_samples: float = 0.1,
        *,
        stratify: bool = True,
        n_oversamples: int = 0,
        random_state: Any = None,
    ) -> None:
        self.n_samples = n_samples
        self.stratify = stratify
        self.n_oversamples = n_oversamples
        self.random_state = random_state

    def _sample(
        self, data: Population, groups: list[Stratum], targets: Targets, rng: np.random.Generator
    ) -> list[HostArray]:
        return spanning_rows(data, groups, self.n_oversamples, rng)

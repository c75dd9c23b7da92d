from typing import Any

import numpy as np

from .._backends import HostArray
from .._docstrings import documented
from .._drivers.sampling import Population, Stratum, prototypes
from .._inputs.targets import Targets
from .sampler_base import Sampler


@documented
class PrototypeSampler(Sampler):
    """Keep rows that represent a data set's distribution, to train a model on fewer.

    It is a step of imbalanced-learn's Pipeline. Each class is cut into cells of similar rows, and
    kernel herding chooses in each the rows whose distribution is closest to the cell's. The time
    grows about linearly with the rows. Distances are Euclidean, so scale the columns as you would
    for the model.

    Parameters
    ----------
    $n_samples
    stratify : bool, default=True
        Let y guide the choice. Classes keep their proportions, and each keeps a row. Quantities,
        which are fractions, several columns, or whole numbers with over 20 values that look like
        counts, are represented jointly with X. Text and categorical y are always classes. False
        ignores y.
    $random_state

    Attributes
    ----------
    $sampler_attributes

    See Also
    --------
    RBRPSampler : Rows that span the data, unusual ones first.

    References
    ----------
    Y. Chen, M. Welling and A. Smola, "Super-samples from kernel herding", UAI 2010,
    arXiv:1203.3472.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.svm import SVC
    >>> from sklearn_randla import PrototypeSampler
    >>> X, y = load_digits(return_X_y=True)
    >>> few, labels = PrototypeSampler(0.05, random_state=0).fit_resample(X, y)
    >>> few.shape, SVC().fit(few, labels).score(X, y) > 0.92
    ((90, 64), True)
    """

    def __init__(
        self, n_samples: float = 0.1, *, stratify: bool = True, random_state: Any = None
    ) -> None:
        self.n_samples = n_samples
        self.stratify = stratify
        self.random_state = random_state

    def _sample(
        self, data: Population, groups: list[Stratum], targets: Targets, rng: np.random.Generator
    ) -> list[HostArray]:
        return prototypes(data, groups, targets.classes, targets.quantities, rng)

"""What the two samplers share."""

from abc import ABCMeta, abstractmethod
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import validate_data

from .._backends import HostArray, backend_of
from .._compat import Interval, RealNotInt
from .._drivers.sampling import Population, Stratum, strata
from .._inputs.parameters import COUNT, make_rng, rules_for
from .._inputs.reading import Reader, read_input
from .._inputs.targets import Targets, checked_targets, is_on_device, read_targets
from .._matrices import LocalMatrix
from .estimator import Estimator


def _take(data: Any, rows: HostArray) -> Any:
    if hasattr(data, "tocsr"):
        csr = data.tocsr()
        return csr[backend_of(csr.data).indices(rows)].asformat(data.format)
    if is_on_device(data):
        backend = backend_of(data)
        return backend.xp.take(data, backend.indices(rows), axis=0)
    if type(data).__name__ == "RecordBatch":  # Arrow's, which scikit-learn takes for one column
        return data.take(rows)
    taken = _safe_indexing(data, rows)
    return tuple(taken) if isinstance(data, tuple) else taken


class Sampler(Estimator, metaclass=ABCMeta):
    _parameter_constraints = {
        "n_samples": [COUNT, Interval(RealNotInt, 0, 1, closed="right")],
        "stratify": ["boolean"],
        **rules_for("random_state"),
    }

    n_samples: float
    stratify: bool
    random_state: Any

    @abstractmethod
    def _sample(
        self, data: Population, groups: list[Stratum], targets: Targets, rng: np.random.Generator
    ) -> list[HostArray]:
        """The rows to keep from each group."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the rows, and set `sample_indices_`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The data.
        y : array-like of shape (n_rows,) or None, default=None
            The targets.

        Returns
        -------
        self : object
            The fitted sampler.
        """
        return self._run_fit(lambda X: self._choose(X, y), X, y)

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """Choose the rows, and return them.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The data.
        y : array-like of shape (n_rows,) or None, default=None
            The targets.

        Returns
        -------
        X_resampled : {array-like, sparse matrix} of shape (n_kept, n_features)
            The chosen rows, in X's own type of container.
        y_resampled : array-like of shape (n_kept,) or None
            Their targets, in y's own type of container.
        """
        indices = self.fit(X, y).sample_indices_
        rows = backend_of(indices).to_host(indices)
        return _take(X, rows), None if y is None else _take(y, rows)

    def _count(self, rows: int, classes: int) -> int:
        if not isinstance(self.n_samples, Integral):
            return max(round(self.n_samples * rows), classes)
        if self.n_samples > rows:
            raise ValueError(f"n_samples={self.n_samples} must be at most the {rows} rows of X.")
        if self.n_samples < classes:
            raise ValueError(
                f"n_samples={self.n_samples} cannot keep all {classes} classes of y. Ask for "
                "more rows, or set stratify=False."
            )
        return int(self.n_samples)

    def _choose(self, X: Any, y: Any) -> None:
        source = read_input(X, Reader(type(self).__name__))
        validate_data(self, source.header, skip_check_array=True)
        stored, rng = source.matrix, make_rng(self.random_state)
        rows = stored.shape[0]
        y = None if y is None else checked_targets(y, rows)
        assert isinstance(stored, LocalMatrix)
        with source.scope():
            data = Population.of(stored)
            targets = read_targets(y, data.centred) if self.stratify else Targets()
            classes = np.zeros(rows, np.int64) if targets.classes is None else targets.classes
            groups = strata(classes, self._count(rows, int(classes.max()) + 1))
            chosen = self._sample(data, groups, targets, rng)
            self.sample_indices_ = stored.backend.indices(np.concatenate(chosen))

"""What the four SVD transformers share."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from .._backends import Array, Backend, backend_of
from .._inputs.parameters import rules_for, warn_if_inexact
from .._inputs.reading import Input, Kind
from .._matrices import Matrix
from .._planning.problem import Request
from .._planning.solutions import SvdSolution, SvdSource, projection_at_hand, published_svd
from .._routines.models import Projection
from .base import LowRankTransformer


class SvdTransformer(LowRankTransformer):
    _parameter_constraints = LowRankTransformer._parameter_constraints | rules_for("whiten")
    _accepts = frozenset({Kind.FILE})

    whiten: bool

    @abstractmethod
    def _source(self, stored: Matrix, request: Request) -> SvdSource: ...

    def _placed(self, stored: Matrix) -> Matrix:
        """The matrix on the device that computes."""
        return stored

    def _fit(self, source: Input, request: Request) -> Callable[[], Array | None]:
        stored = self._placed(source.matrix)
        with stored.backend.scope():
            svd_source = self._source(stored, request)
            solution = published_svd(svd_source, stored.backend, self.whiten)
            self._publish_svd(source.matrix.backend, svd_source, solution)

        def shortcut() -> Array | None:
            assert svd_source.problem is not None
            reduced = projection_at_hand(svd_source.problem, solution.svd)
            return None if reduced is None else self._model().whitened(reduced)

        return shortcut

    def _publish_svd(self, backend: Backend, source: SvdSource, solution: SvdSolution) -> None:
        svd, variances, columns, dtype = (
            solution.svd,
            solution.variances,
            source.columns,
            source.goal.dtype,
        )
        vectors, working = svd.vectors, backend_of(svd.vectors)
        if working != backend:  # the data was streamed through another device
            vectors = working.to_host(vectors)
        warn_if_inexact(svd)
        self._publish(backend, source.goal, svd, vectors.T, columns.mean)
        with np.errstate(over="ignore"):  # the square of a large float may not be one
            self.singular_values_ = backend.asarray(svd.values / columns.scale, dtype)
            self.explained_variance_ = backend.asarray(variances.deviations**2, dtype)
        self.explained_variance_ratio_ = backend.asarray(variances.shares, dtype)
        self.n_samples_seen_: int | None = int(columns.statistics.count)
        self._host["spreads"] = variances.spreads
        self._host["summary"] = solution.summary and solution.summary.to_state()

    def _model(self) -> Projection:
        return Projection(
            self._mean(), self.components_, self._host["spreads"] if self.whiten else None
        )

    def _migrate(self, version: int) -> None:
        if version < 2 and "_host" in vars(self):  # only a summary has kept the count
            summary = self._host["summary"]
            self.n_samples_seen_ = summary and int(summary["statistics"]["count"])

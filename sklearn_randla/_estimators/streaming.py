"""partial_fit, for the transformers that keep a summary of the rows seen."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._backends import HOST, Array, Backend, backend_of
from .._docstrings import documented
from .._drivers.problem import Request
from .._drivers.svd import absorb, svd_of_stream
from .._inputs.parameters import make_rng
from .._inputs.reading import Input
from .._matrices.weights import require_weight
from .._routines.summary import Summary
from .deferred import DeferredResults
from .svd_base import SvdTransformer, whole_if_it_is

# What a decomposition of the summary sets.
_RESULTS = frozenset(
    {
        "components_",
        "error_curve_",
        "explained_variance_",
        "explained_variance_ratio_",
        "mean_",
        "n_components_",
        "relative_error_",
        "scale_",
        "singular_values_",
        "solver_",
        "_host",
    }
)


class StreamingSvdTransformer(DeferredResults, SvdTransformer):
    """The SVD of the summary can cost far more than absorbing a batch. Unless it has a
    tolerance to warn about, it waits in `_pending` until a result is first asked for."""

    _results = _RESULTS

    @documented
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Update the model with more rows, down to one at a time.

        The fitted attributes then describe all rows seen since the last call of `fit`,
        including those given to it. While there are fewer rows than `n_components`, the
        last singular values are zero.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The next rows.
        y : None
            Ignored.
        $sample_weight

        Returns
        -------
        self : object
            The updated estimator.
        """
        return self._run_fit(lambda X: self._partial_fit(X, sample_weight), X, y)

    def drop_summary(self) -> Self:
        """Forget what only `partial_fit` needs, so that a pickle is about as large as the public
        attributes. All other methods work as before.

        Returns
        -------
        self : object
            The estimator.
        """
        check_is_fitted(self)
        kept = {name: value for name, value in self._host.items() if name != "rows"}
        self._host = kept | {"summary": None}
        return self

    def _fitted_summary(self) -> Summary:
        if self._host["summary"] is None:
            raise ValueError(
                "This model has no summary of its rows for partial_fit to go on from: "
                "drop_summary was called, or an early release fitted it on wide sparse data. "
                "Fit it again."
            )
        return Summary.from_state(self._host["summary"])

    def _earlier(self, source: Input) -> tuple[Summary | None, np.dtype]:
        """The summary to go on from, if the batch fits it, and the dtype of the results."""
        pending, dtype = self.__dict__.get("_pending"), source.matrix.dtype
        started = pending is not None or "components_" in self.__dict__
        if not started:
            self._remember_columns(source)
            return None, dtype
        self._check_columns(source)
        backend = HOST if pending else backend_of(self.components_)
        self._check_device("partial_fit", backend, source)
        fitted = pending["dtype"] if pending else backend.working_dtype(self.components_)
        summary = Summary.from_state(pending["summary"]) if pending else self._fitted_summary()
        summary.check_can_be(self.center)
        return summary.standardizing(self.scale), np.promote_types(dtype, fitted)

    def _partial_fit(self, X: Any, weights: Any) -> None:
        if isinstance(weights, str) or "_weight_column" not in vars(self):
            self._weight_column = weights if isinstance(weights, str) else None
        source = self._read(X, weights)
        request = self._request()
        earlier, dtype = self._earlier(source)
        backend, n = source.matrix.backend, source.matrix.shape[1]
        with source.scope():
            batch, goal = self._placed(source.matrix), request.goal((n, n), dtype, True)
            with batch.backend.scope():
                summary = absorb(earlier, batch, goal, request, self._options)
            require_weight(summary.statistics)
            self._forget_results()
            self.n_samples_seen_ = whole_if_it_is(summary.statistics.count)
            self._pending = {
                "summary": summary.to_state(),
                "request": request,
                "dtype": dtype,
                "seed": int(request.rng.integers(1 << 32)),
            }
            if goal.tol is not None or backend is not HOST:
                self._decompose_pending(self._pending, backend)

    def _forget_results(self) -> None:
        for name in (*_RESULTS, "_pending"):
            self.__dict__.pop(name, None)

    def _fit(self, source: Input, request: Request) -> Callable[[], Array | None]:
        self._forget_results()
        return super()._fit(source, request)

    def _decompose_pending(self, pending: dict[str, Any], backend: Backend) -> None:
        summary = Summary.from_state(pending["summary"])
        request = replace(pending["request"], rng=make_rng(pending["seed"]))
        self._publish_svd(backend, svd_of_stream(summary, request, pending["dtype"], backend))
        self.__dict__.pop("_pending", None)

    def _catch_up(self) -> None:
        if pending := self.__dict__.get("_pending"):
            # On a copy, so that other threads see all results or none.
            twin = object.__new__(type(self))
            twin._decompose_pending(pending, HOST)
            self.__dict__.update(vars(twin) | self.__dict__)  # the user may have assigned some
            self.__dict__.pop("_pending", None)

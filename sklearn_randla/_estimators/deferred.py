"""Fitted attributes that are computed when one of them is first read."""

from typing import Any, ClassVar

from sklearn.base import BaseEstimator


class DeferredResults(BaseEstimator):
    _results: ClassVar[frozenset[str]]  # what `_catch_up` sets

    def _catch_up(self) -> None:
        """Compute the results, if they are waiting."""
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        if name in self._results:
            self._catch_up()
        return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return super().__getstate__()

"""What every estimator of ours shares."""

from collections.abc import Callable
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._compat import CallbackSupportMixin, run_with_callbacks
from .._inputs.parameters import (
    check_parameters,
)

# Raise this when the fitted state changes, and migrate older ones in `_migrate`.
FORMAT_VERSION = 4


class Estimator(CallbackSupportMixin, BaseEstimator):
    """Fits that leave no trace when they fail, and pickles that know their format."""

    _parameter_constraints: dict[str, Any]

    def _run_fit(self, fit: Callable[[Any], object], X: Any, y: Any) -> Self:
        check_parameters(vars(self), self._parameter_constraints, type(self).__name__)
        before = dict(self.__dict__)
        try:
            run_with_callbacks(self, fit, X, y)
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format_version")) > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade sklearn_randla."
            )
        super().__setstate__(state)
        self._migrate(version)

    def _migrate(self, version: int) -> None:
        """Bring a state of that format up to date."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.array_api_support = True
        return tags

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._backends import backend_of
from .base import LowRankTransformer


class ErrorCurveDisplay:
    """A plot of the error against the number of components.

    Make it with :meth:`from_estimator`. It needs matplotlib, the ``plot`` extra.

    Parameters
    ----------
    error_curves : list of ndarray
        For each curve, the errors with 1, 2, ... components.
    names : list of str
        The curves' labels.
    tols : list of float, default=()
        Tolerances to mark.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        The curves.
    tol_lines_ : list of matplotlib Line2D
        The marks of the tolerances.
    ax_ : matplotlib Axes
        The axes with the curves.
    figure_ : matplotlib Figure
        The figure with the axes.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_randla import ErrorCurveDisplay, RandomizedPivotedQR, RandomizedSVD
    >>> X = load_digits().data
    >>> models = [RandomizedSVD(tol=0.1).fit(X), RandomizedPivotedQR(tol=0.1).fit(X)]
    >>> len(ErrorCurveDisplay.from_estimator(models).lines_)
    2
    """

    def __init__(
        self, *, error_curves: Sequence[Any], names: Sequence[str], tols: Sequence[float] = ()
    ) -> None:
        self.error_curves = error_curves
        self.names = names
        self.tols = tols

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        name: str | Sequence[str] | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Plot the `error_curve_` of fitted transformers, and mark their tolerances.

        Parameters
        ----------
        estimator : estimator, list of estimators or dict of them by name
            Fitted transformers, or pipelines that hold one.
        name : str or list of str, default=None
            The labels; by default the names of the classes.
        ax : matplotlib Axes, default=None
            The axes to draw on; by default new ones.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : ErrorCurveDisplay
            The display, already drawn.
        """
        if isinstance(estimator, Mapping):
            name, estimator = name or list(estimator), list(estimator.values())
        models = [
            _transformer_in(e)
            for e in (estimator if isinstance(estimator, list | tuple) else [estimator])
        ]
        names = (
            [name] if isinstance(name, str) else name or [type(model).__name__ for model in models]
        )
        if len(names) != len(models):
            raise ValueError(f"Got {len(names)} names for {len(models)} estimators.")
        curves = [backend_of(model.error_curve_).to_host(model.error_curve_) for model in models]
        tols = {model._request().goal((model.n_features_in_,) * 2, True).tol for model in models}
        return cls(error_curves=curves, names=names, tols=sorted(tol for tol in tols if tol)).plot(
            ax, **kwargs
        )

    def plot(self, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The axes to draw on; by default new ones.
        **kwargs : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : ErrorCurveDisplay
            This display.
        """
        try:
            from matplotlib import pyplot, ticker
        except ImportError as error:
            raise ImportError(
                "ErrorCurveDisplay needs matplotlib: install it, or the 'plot' extra."
            ) from error
        ax = pyplot.subplots()[1] if ax is None else ax
        self.lines_ = []
        for curve, name in zip(self.error_curves, self.names, strict=True):
            style = {"label": name, "marker": "o" if len(curve) == 1 else None, **kwargs}
            self.lines_ += ax.plot(np.arange(1, len(curve) + 1), curve, **style)
        marked = {line.get_label() for line in ax.lines}
        self.tol_lines_ = []
        for tol in self.tols:
            label = f"tol = {tol:.3g}"
            self.tol_lines_.append(
                ax.axhline(
                    tol, color="gray", linestyle="--", label=None if label in marked else label
                )
            )
        errors = np.concatenate([line.get_ydata() for line in ax.lines])
        if errors.max() > 30 * errors[errors > 0].min(initial=np.inf):
            ax.set_yscale("log", nonpositive="mask")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set(xlabel="Number of components", ylabel="Relative error")
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _transformer_in(estimator: Any) -> Any:
    steps = (
        [step for _, step in estimator.steps] if isinstance(estimator, Pipeline) else [estimator]
    )
    found = [step for step in steps if isinstance(step, LowRankTransformer)]
    if not found:
        raise TypeError(
            f"{type(estimator).__name__} is no transformer of sklearn_randla and holds none."
        )
    check_is_fitted(found[-1])
    return found[-1]

"""The predicted residual sum of squares (PRESS) of a PCA or an SVD."""

from collections.abc import Iterator
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._accuracy.prediction import prediction_error
from .._backends import backend_of
from .._estimators.svd_base import SvdTransformer
from .._inputs.reading import Kind, Reader, read_input
from ._candidates import steps_of


def _fitted_steps(estimator: Any) -> Iterator[Any]:
    for _, step in steps_of(estimator):
        if isinstance(step, FrozenEstimator):
            yield from _fitted_steps(step.estimator)
        elif hasattr(step, "best_estimator_"):
            yield from _fitted_steps(step.best_estimator_)
        else:
            yield step


def press_score(estimator: Any, X: Any, y: Any = None) -> float:
    """Return minus the relative error of predicting each entry of X from the rest of its row.

    Use it as the `scoring` of a search, to choose a rank without labels. A component that fits only
    noise rebuilds held-out rows a little better, but predicts their entries worse. So this score
    peaks at the rank that the data supports. Sparse data stays sparse.

    Parameters
    ----------
    estimator : estimator
        A fitted PCA or SVD, ours or scikit-learn's, or a pipeline or search that ends in one.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Held-out rows.
    y : None
        Ignored.

    Returns
    -------
    score : float
        0 is perfect, -1 is no better than the training means, and less is worse. The error is
        relative to the norm of X less those means, in the units that the last step works in. So
        scale columns of unlike sizes first, or the largest decides alone.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_randla import RandomizedSVD, datasets
    >>> from sklearn_randla.model_selection import GridSearchCV, press_score
    >>> X = datasets.make_low_rank(300, 30, 4, random_state=0)
    >>> X += np.random.default_rng(0).standard_normal(X.shape)
    >>> grid = {"n_components": range(1, 12)}
    >>> GridSearchCV(RandomizedSVD(center=True), grid, scoring=press_score).fit(X).best_params_
    {'n_components': 4}
    """
    *earlier, last = _fitted_steps(estimator)
    check_is_fitted(last)
    if not (hasattr(last, "components_") and hasattr(last, "singular_values_")):
        raise TypeError(
            f"press_score needs a PCA or an SVD, alone or at the end of a pipeline, and not a "
            f"{type(last).__name__}."
        )
    for step in earlier:
        if not hasattr(step, "fit_resample"):  # a sampler acts on the training rows only
            X = step.transform(X)
    if isinstance(last, SvdTransformer):
        source, model = last._read_for("score", X), last._model()
        mean, factors = model.mean, model.factors
    else:
        source = read_input(X, Reader("press_score", frozenset({Kind.FILE, Kind.DISTRIBUTED})))
        validate_data(last, source.header, skip_check_array=True, reset=False)
        mean, factors = getattr(last, "mean_", None), None
        mean = None if mean is None else backend_of(mean).to_host(mean).astype(float)
    components = backend_of(last.components_).to_host(last.components_)
    with source.scope():
        return 0.0 - prediction_error(source.matrix, components, mean, factors)

"""`press_score` is the error of leaving each entry out, and peaks at the planted rank."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn import decomposition as theirs
from sklearn import model_selection
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_randla as rl
from sklearn_randla.decomposition import PCA, TruncatedSVD
from sklearn_randla.model_selection import GridSearchCV, press_score


def planted(rank, noise, seed=0, rows=600):
    rng, columns = np.random.default_rng(seed), len(noise)
    signal = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    return signal + noise * rng.standard_normal((rows, columns)) + 3


def by_definition(components, A):
    errors = np.empty_like(A)
    for j in range(A.shape[1]):
        scores = np.linalg.lstsq(np.delete(components, j, 1).T, np.delete(A, j, 1).T)[0]
        errors[:, j] = A[:, j] - components[:, j] @ scores
    return -np.linalg.norm(errors) / np.linalg.norm(A)


@pytest.mark.parametrize(
    "model",
    [
        rl.RandomizedSVD(3),
        rl.QuicSVD(3, center=True, whiten=True),
        rl.TallSkinnySVD(3, center=True, scale=True),
        rl.MixedPrecisionLowRank(3, scale=True),
        PCA(3, whiten=True),
        TruncatedSVD(3),
        theirs.PCA(3),
        theirs.TruncatedSVD(3),
    ],
    ids=repr,
)
@pytest.mark.parametrize("form", [np.asarray, np.float32, pd.DataFrame, scipy.sparse.csr_array])
def test_it_is_the_error_of_leaving_each_entry_out(model, form):
    X = planted(3, np.linspace(0.1, 2, 12), rows=80)
    X[X < 3] = 0
    model.fit(form(X[:50]))
    mean, scale = (getattr(model, name, None) for name in ("mean_", "scale_"))
    A = X[50:] - (mean if mean is not None and getattr(model, "center", True) else 0)
    expected = by_definition(model.components_, A if scale is None else A / scale)
    assert press_score(model, form(X[50:])) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("rank", [2, 5, 10])
@pytest.mark.parametrize("noise", [np.ones(50), np.linspace(0.2, 2, 50)], ids=["even", "uneven"])
def test_it_peaks_at_the_planted_rank(rank, noise):
    X, grid = planted(rank, noise, seed=rank), {"pca__n_components": range(1, 16)}
    for search, model in [
        (GridSearchCV, make_pipeline(PCA())),
        (model_selection.GridSearchCV, make_pipeline(StandardScaler(), theirs.PCA())),
    ]:
        found = search(model, grid, scoring=press_score, cv=3).fit(X)
        assert found.best_params_ == {"pca__n_components": rank}


def test_a_column_that_is_a_component_by_itself_is_predicted_by_its_mean():
    X = planted(2, np.ones(6))
    assert press_score(PCA().fit(X), X) == pytest.approx(-1)
    assert press_score(PCA(1).fit(X), np.tile(X.mean(axis=0), (3, 1))) <= 0


def test_it_looks_into_wrappers_and_takes_rank_zero():
    X = planted(2, np.arange(1, 9))
    model = rl.RandomizedSVD(2, center=True, scale=True).fit(X)
    search = GridSearchCV(model, {}, scoring=press_score).fit(X)
    for wrapped in (FrozenEstimator(model), search):
        assert press_score(wrapped, X) == pytest.approx(press_score(model, X))
    assert press_score(PCA(0).fit(X), X) == -1


def test_sparse_data_stays_sparse():
    X = scipy.sparse.random(4000, 5000, 1e-3, format="csr", random_state=np.random.default_rng(0))
    model = rl.RandomizedSVD(5, center=True, n_iter=1).fit(X)
    tracemalloc.start()
    score = press_score(model, X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * np.prod(X.shape) / 20 and score < 0


def test_bad_input_is_named():
    X = pd.DataFrame(planted(2, np.ones(6))).add_prefix("x")
    with pytest.raises(TypeError, match="not a RandomizedPivotedQR"):
        press_score(rl.RandomizedPivotedQR(2).fit(X), X)
    with pytest.raises(NotFittedError):
        press_score(PCA(2), X)
    for model in (PCA(2), rl.RandomizedSVD(2)):
        with pytest.raises(ValueError, match="feature names"):
            press_score(model.fit(X), X.iloc[:, ::-1])
        with pytest.raises(ValueError, match="NaN"):
            press_score(model, X.where(X > 0))

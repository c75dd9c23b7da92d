"""The searches give scikit-learn's results, key by key, with fewer fits."""

import copy
import inspect
import pickle
import time
import warnings
import weakref
from collections import Counter
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from imblearn.pipeline import Pipeline as SamplingPipeline
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection as theirs
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_digits
from sklearn.decomposition import KernelPCA
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.feature_selection import SelectKBest, chi2
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.metrics import make_scorer, r2_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler
from sklearn.svm import SVC

import sklearn_randla
import sklearn_randla as rl
from sklearn_randla import model_selection as ours
from sklearn_randla.decomposition import PCA, TruncatedSVD

from .tables import SELECTORS, SVDS

X, Y = (it[:240] for it in load_digits(return_X_y=True))
FRAME = pd.DataFrame(X, index=np.arange(240)[::-1]).add_prefix("pixel")
WEIGHTS = 1.0 + np.arange(240) % 5
TEXT = [" ".join(f"word{j}" for j in np.flatnonzero(row > 8)) for row in X]
RANKS, ALPHAS = {"reduce__n_components": [3, 12, 7]}, {"last__alpha": [1, 1e4]}


def pipeline(reduce=None, first=None, last=None, kind=Pipeline, **options):
    steps = {"first": first, "reduce": reduce, "last": last}
    usual = {"first": StandardScaler(), "reduce": PCA(svd_solver="full"), "last": Ridge()}
    return kind(
        [(name, usual[name] if it is None else it) for name, it in steps.items()], **options
    )


def compare(estimator, grid, X=X, y=Y, *, metadata=None, search="GridSearchCV", **options):
    """Both searches, of which ours is returned."""
    searches, messages = [], []
    for module in (theirs, ours):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            made = getattr(module, search)(estimator, grid, **{"cv": 3} | options)
            searches.append(made.fit(copy.deepcopy(X), y, **(metadata or {})))
        messages.append({(it.category, str(it.message).strip()[:40]) for it in caught})
    expected, found = searches
    assert messages[0] == messages[1]
    assert vars(found).keys() == vars(expected).keys()
    assert list(found.cv_results_) == list(expected.cv_results_)
    for key, value in expected.cv_results_.items():
        if key.startswith("param"):
            assert repr(found.cv_results_[key]) == repr(value)
        elif key.endswith("_time"):
            assert (found.cv_results_[key] >= 0).all()
        elif not key.startswith("rank"):  # a tie can be broken by rounding
            assert_allclose(found.cv_results_[key], value, atol=1e-8, err_msg=key)
    if hasattr(expected, "best_estimator_"):
        assert_allclose(found.predict(copy.deepcopy(X)), expected.predict(copy.deepcopy(X)))
    return found


@pytest.fixture
def fits(monkeypatch):
    """How often each kind of step was fitted."""
    counts = Counter()

    def count(kind, method):
        original = getattr(kind, method)

        def counted(self, *arguments, **metadata):
            counts[kind] += 1
            return original(self, *arguments, **metadata)

        monkeypatch.setattr(kind, method, counted)

    count(StandardScaler, "partial_fit")
    count(TfidfVectorizer, "fit_transform")
    count(Ridge, "fit")
    for kind in (PCA, TruncatedSVD):
        count(kind, "_fit_ourselves")
    for kind in (rl.RandomizedSVD, rl.RandomizedPivotedQR):
        count(kind, "_fit")
    return counts


class Doubling(TransformerMixin, BaseEstimator):
    def __init__(self, unused=0):
        self.unused = unused

    def fit(self, X, y=None):
        self.is_fitted_ = True
        return self

    def transform(self, X):
        X *= 2
        return X


class Leaky(Doubling):
    """Like a target encoder, it treats its training rows in another way."""

    def fit_transform(self, X, y):
        return self.fit(X).transform(X + y[:, None])


def curious_score(model, X, y):
    copied = pickle.loads(pickle.dumps(model))
    assert model["reduce"].n_components == len(model["reduce"].components_)
    return copied.score(X, y) + model.score(X[:10], y[:10]) - abs(model["last"].coef_).sum()


def without_a_column(model, X, y):
    before = model.score(X, y)
    X[:, 20] = 0
    model[:-1].transform(X)[...] = 0
    return before - model.score(X, y) + model.fit(X, y).score(X, y)


class Clipping(Doubling):
    def fit(self, X, y):
        np.clip(y, 2, 6, out=y)
        return super().fit(X)


class Lazy(Doubling):
    def transform(self, X):
        return (line.upper() for line in X)


class Forgetful(Doubling):
    def transform(self, X):
        return X**self.unused

    def __getstate__(self):
        return {**vars(self), "unused": None}


class Plain:
    def fit(self, X, y):
        return self

    def transform(self, X):
        return X


class Overwriting(Ridge):
    """It stands for a step of scikit-learn's whose default is copy="warn"."""

    __module__ = "sklearn.stand_in"

    def __init__(self, alpha=1, copy="warn"):
        super().__init__(alpha, copy_X=False)
        self.copy = copy


class PoweredTargets(Pipeline):
    def __init__(self, steps, power=1):
        super().__init__(steps)
        self.power = power

    def fit(self, X, y):
        return super().fit(X, y**self.power)


CASES = {
    "overwriting scorer": (
        pipeline(),
        RANKS | ALPHAS,
        {"scoring": without_a_column, "return_train_score": True},
    ),
    "changes y": (pipeline(first=Clipping()), RANKS, {"y": Y.copy(), "refit": False}),
    "generator": (pipeline(TfidfVectorizer(), Lazy()), ALPHAS, {"X": TEXT}),
    "short state": (pipeline(first=Forgetful()), RANKS | {"first__unused": [1, 2]}, {}),
    "no parameters": (pipeline(first=Plain()), RANKS, {}),
    "warns of copies": (pipeline(MinMaxScaler(), last=Overwriting()), ALPHAS, {"scoring": "r2"}),
    "subclass": (pipeline(first=Leaky(), kind=PoweredTargets), {"power": [1, 2]}, {}),
    "seeded selector": (pipeline(rl.RandomizedPivotedQR(random_state=6)), RANKS, {}),
    "ranks": (pipeline(), RANKS | ALPHAS, {}),
    "shares": (pipeline(), {"reduce__n_components": [0.5, 0.9, 4, None, "mle", 0.7]}, {}),
    "list of grids": (pipeline(), [RANKS, ALPHAS, {"first__with_std": [False]} | RANKS, {}], {}),
    "steps": (
        pipeline(),
        [
            {"first": [MinMaxScaler(), "passthrough", None], "reduce": [PCA(whiten=True)]} | RANKS,
            {"reduce": ["passthrough"], "first": [MinMaxScaler()]} | ALPHAS,
        ],
        {},
    ),
    "nested": (
        pipeline(Pipeline([("a", MinMaxScaler()), ("b", PCA(svd_solver="full"))])),
        {"reduce__b__n_components": [3, 8], "reduce__a__clip": [False, True]},
        {},
    ),
    "nested last": (
        pipeline(MinMaxScaler(), last=pipeline()),
        {"last__reduce__n_components": [2, 9]},
        {},
    ),
    "two ranks": (
        pipeline(first=PCA(svd_solver="full")),
        RANKS | {"first__n_components": [15, 20]},
        {},
    ),
    "scorers": (pipeline(), RANKS, {"scoring": ["r2", "neg_max_error"], "refit": "r2"}),
    "curious scorer": (pipeline(), RANKS, {"scoring": curious_score}),
    "callable refit": (pipeline(), RANKS, {"refit": lambda results: 2}),
    "no refit": (pipeline(), RANKS, {"refit": False}),
    "train score": (pipeline(), RANKS | ALPHAS, {"return_train_score": True}),
    "same rows": (pipeline(), RANKS, {"cv": [(np.arange(240), np.arange(240))]}),
    "same rows, in place": (pipeline(first=Doubling()), RANKS, {"cv": [(np.arange(99),) * 2]}),
    "too large": (pipeline(), {"reduce__n_components": [3, 500, 5, -1]}, {"error_score": -9}),
    "first fails": (pipeline(), RANKS | {"first__with_mean": ["no", True]}, {}),
    "last fails": (pipeline(), RANKS | {"last__alpha": [-1, 1]}, {}),
    "groups": (pipeline(), RANKS, {"cv": theirs.GroupKFold(3), "metadata": {"groups": WEIGHTS}}),
    "weights": (
        pipeline(rl.RandomizedSVD(solver="exact")),
        RANKS,
        {"metadata": {f"{it}__sample_weight": WEIGHTS for it in ("first", "reduce", "last")}},
    ),
    "tolerances": (pipeline(rl.TallSkinnySVD(center=True)), {"reduce__tol": [0.5, 0.2, 0.8]}, {}),
    "kernel": (
        pipeline(first=KernelPCA(20, kernel="precomputed", eigen_solver="dense")),
        RANKS,
        {"X": X @ X.T},
    ),
    "no pipeline": (SVC(kernel="precomputed"), {"C": [1e-4, 1]}, {"X": X @ X.T}),
    "frames": (pipeline().set_output(transform="pandas"), RANKS, {"X": FRAME, "y": pd.Series(Y)}),
    "polars output": (pipeline().set_output(transform="polars"), RANKS, {"X": FRAME}),
    "columns": (
        pipeline(first=make_column_transformer((MinMaxScaler(), list(FRAME)[10:50]))),
        RANKS,
        {"X": FRAME},
    ),
    "lists": (pipeline(), RANKS, {"X": X.tolist(), "y": Y.tolist()}),
    "sparse": (
        pipeline(TruncatedSVD(algorithm="arpack", random_state=0), SelectKBest(chi2, k=40)),
        RANKS,
        {"X": scipy.sparse.coo_matrix(X)},
    ),
    "text": (pipeline(rl.RandomizedSVD(solver="exact"), TfidfVectorizer()), RANKS, {"X": TEXT}),
    "cross-fitted": (
        pipeline(first=Leaky()),
        RANKS,
        {"return_train_score": True},
    ),
    "lambdas": (
        pipeline(),
        {"first": [FunctionTransformer(lambda X, p=p: X**p) for p in (1, 2)]} | RANKS,
        {},
    ),
    "in place": (
        pipeline(Doubling(), Doubling(), Ridge(copy_X=False)),
        ALPHAS | {"reduce__unused": [0, 1]},
        {},
    ),
    "no copies": (pipeline(PCA(copy=False), StandardScaler(copy=False)), RANKS | ALPHAS, {}),
    "frozen": (pipeline(first=FrozenEstimator(MinMaxScaler().fit(X))), RANKS, {}),
    "sampler": (
        pipeline(first=RandomUnderSampler(random_state=0), kind=SamplingPipeline),
        RANKS,
        {"return_train_score": True},
    ),
    "classifier": (pipeline(last=RidgeClassifier()), RANKS, {}),
    "workers": (
        pipeline(),
        RANKS | ALPHAS,
        {"n_jobs": 2, "cv": theirs.ShuffleSplit(1, random_state=0)},
    ),
    "drawn": (
        pipeline(),
        {"reduce__n_components": scipy.stats.randint(2, 30), "last__alpha": scipy.stats.expon()},
        {"search": "RandomizedSearchCV", "n_iter": 5, "random_state": 0},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_results_are_scikit_learns(case):
    estimator, grid, options = CASES[case]
    compare(estimator, grid, **options)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    st.lists(
        st.fixed_dictionaries(
            {},
            optional={
                name: st.lists(st.sampled_from(values), min_size=1, max_size=2)
                for name, values in {
                    "first": [Doubling(), MinMaxScaler(), "passthrough"],
                    "reduce__n_components": [1, 5, 20, 0.6, 100],
                    "reduce__whiten": [False, True],
                    "last__alpha": [1, 100],
                }.items()
            },
        ),
        max_size=3,
    )
)
def test_any_list_of_grids(grids):
    compare(pipeline(PCA(10, svd_solver="full")), [{}, *grids], cv=2, refit=False)


def test_metadata_is_routed():
    with sklearn.config_context(enable_metadata_routing=True):
        scalers = [StandardScaler().set_fit_request(sample_weight=it) for it in (True, False)]
        last = Ridge().set_fit_request(sample_weight=True)
        scorer = make_scorer(r2_score).set_score_request(sample_weight=True)
        reduce = rl.RandomizedSVD(solver="exact").set_fit_request(sample_weight=True)
        model = pipeline(reduce, scalers[0], last)
        grid = RANKS | {"first": scalers}
        found = compare(model, grid, scoring=scorer, metadata={"sample_weight": WEIGHTS})
    assert len(set(found.cv_results_["mean_test_score"])) == 6


def test_a_cache_is_used_only_by_the_refit(tmp_path, fits):
    search = ours.GridSearchCV(pipeline(memory=str(tmp_path)), RANKS, cv=3).fit(X, Y)
    assert fits[PCA] == 4 and search.best_estimator_.memory == str(tmp_path)


@pytest.mark.parametrize(
    ("reduce", "first", "data"),
    [
        (PCA(), StandardScaler(), X),
        (TruncatedSVD(), TfidfVectorizer(), TEXT),
        (rl.RandomizedSVD(), StandardScaler(), FRAME),
        (rl.RandomizedPivotedQR(), StandardScaler(), X),
    ],
)
def test_each_shared_step_is_fitted_once_per_split(fits, reduce, first, data):
    ours.GridSearchCV(pipeline(reduce, first), RANKS | ALPHAS, cv=3).fit(data, Y)
    assert fits == {type(first): 3 + 1, type(reduce): 3 + 1, Ridge: 18 + 1}


@pytest.mark.parametrize(("solver", "count"), [("exact", 3), ("subspace", 6)])
def test_oversampling_is_shared_only_where_it_changes_nothing(fits, solver, count):
    reduce = rl.RandomizedSVD(5, solver=solver, random_state=0)
    model = pipeline(reduce if solver == "exact" else reduce.set_params(n_iter=0))
    grid = {"reduce__n_oversamples": [1, 20]}
    ours.GridSearchCV(model, grid, cv=3, refit=False).fit(X, Y)
    assert fits[rl.RandomizedSVD] == count
    compare(model, grid)


def test_a_users_steps_and_scorer_share_the_fits(fits):
    search = ours.GridSearchCV(pipeline(first=Doubling()), RANKS, cv=3, scoring=curious_score)
    search.fit(FRAME.copy(), pd.Series(Y))
    assert fits[PCA] == 3 + 1


@pytest.mark.parametrize("name", SVDS | SELECTORS)
def test_a_shared_fit_has_the_error_of_an_own_one(name):
    model, grid = (SVDS | SELECTORS)[name](), {"n_components": [2, 5, 10, 20, 40]}
    options = {"cv": 3, "return_train_score": True, "refit": False}
    with pytest.warns(UserWarning, match="press_score"):
        found = ours.GridSearchCV(model, grid, **options).fit(X).cv_results_
    expected = theirs.GridSearchCV(model, grid, **options).fit(X).cv_results_
    ratios = found["mean_train_score"] / expected["mean_train_score"]
    assert ratios.max() <= 1.001


@pytest.mark.parametrize("name", SELECTORS)
def test_a_seeded_selector_is_fitted_once_for_all_ranks(name):
    model = SELECTORS[name]().set_params(random_state=0)
    search = ours.GridSearchCV(model, {"n_components": [2, 5, 10]}, cv=3, refit=False)
    with (
        mock.patch.object(type(model), "_fit", autospec=True, side_effect=type(model)._fit) as fit,
        pytest.warns(UserWarning, match="press_score"),
    ):
        search.fit(X)
    ranks = sorted(call.args[0].n_components for call in fit.call_args_list)
    assert ranks == sorted(([2, 5, 10] if name == "rbrp-oversampled" else [10]) * 3)


@pytest.mark.parametrize(
    ("name", "shape", "decay", "ranks"),
    [
        ("RandomizedPivotedQR", (1500, 100), 0.6, (8, 30)),
        ("RBRPInterpolativeDecomposition", (3000, 800), 0.9, (40, 150)),
    ],
)
def test_a_seed_gives_the_same_first_pivots_on_any_route(name, shape, decay, ranks):
    rng, n = np.random.default_rng(0), shape[1]
    data = (rng.standard_normal(shape) * decay ** np.arange(n)) @ rng.standard_normal((n, n))
    few, many = (getattr(sklearn_randla, name)(it, random_state=1).fit(data) for it in ranks)
    assert many.indices_[: ranks[0]].tolist() == few.indices_.tolist()


class Slow(Doubling):
    outputs = []

    def fit_transform(self, X, y=None):
        assert not any(output() is not None for output in self.outputs)
        time.sleep(0.2)
        self.outputs.append(weakref.ref(doubled := 2 * X))
        self.is_fitted_ = True
        return doubled


def test_shared_time_is_divided_and_no_output_outlives_its_split():
    grid = {"last__alpha": [1, 2, 3, 4]}
    search = ours.GridSearchCV(pipeline("passthrough", Slow()), grid, cv=2, refit=False)
    times = search.fit(X, Y).cv_results_["mean_fit_time"]
    assert len(Slow.outputs) == 2
    assert times.min() >= 0.05 and times.max() < times.min() + 0.15


def test_errors_and_reports_are_scikit_learns(capsys):
    seen = []
    for module in (theirs, ours):
        module.GridSearchCV(pipeline(), RANKS, cv=2, verbose=3).fit(X, Y)
        lines = [it.partition(" total time")[0] for it in capsys.readouterr().out.splitlines()]
        seen.append(sorted(lines))
        for grid, options, message in [
            ({"reduce__n_components": [3, 500]}, {"error_score": "raise"}, "n_components=500"),
            ({"reduce__n_components": [400, 500]}, {}, "All the 10 fits failed"),
            ({"reduce__rank": [1, 2]}, {}, "Invalid parameter 'rank'"),
        ]:
            with pytest.raises(ValueError, match=message):
                module.GridSearchCV(pipeline(), grid, **options).fit(X, Y)
    assert seen[0] == seen[1] and len(seen[0]) == 7


def first_candidate(results):
    return 0


@pytest.mark.parametrize("name", ["GridSearchCV", "RandomizedSearchCV"])
def test_the_best_estimator_is_an_ordinary_fit(name):
    assert len({str(inspect.signature(getattr(module, name))) for module in (ours, theirs)}) == 1
    options = {"n_iter": 3} if name == "RandomizedSearchCV" else {}
    model = pipeline(rl.RandomizedSVD(solver="subspace", n_iter=0, random_state=0))
    search = clone(getattr(ours, name)(model, RANKS, refit=first_candidate, **options)).fit(X, Y)
    pickled = pickle.dumps(search)
    assert b"model_selection._" not in pickled.replace(b"sklearn.model_selection._", b"")
    own = clone(model).set_params(**search.best_params_).fit(X, Y)
    assert_array_equal(pickle.loads(pickled).predict(X), own.predict(X))

"""include and exclude, and choosing columns from data that is not in memory."""

import dask.array
import dask.dataframe
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import sklearn_randla as rl

from .tables import SELECTORS
from .truth import assert_sound, decaying, host, orthonormality, relative, with_spectrum

DATA = decaying(60, 30, 1e-2)
OF_FEATURES = ["qr", "rbrp", "rbrp-greedy", "rbrp-oversampled"]


@pytest.fixture(params=list(SELECTORS))
def selector(request):
    return SELECTORS[request.param]


def least_error(X, model, count=None):
    A = X if model.axis == "features" else X.T
    C = A[:, host(model.indices_)[:count]]
    return relative(A - C @ np.linalg.lstsq(C, A, rcond=1e-10)[0], A)


def test_included_come_first_and_excluded_never(selector, to_backend):
    barred = [it for it in selector(8).fit(DATA).indices_ if it not in (29, 3)]
    model = selector(8, include=[29, 3], exclude=barred).fit(to_backend(DATA))
    indices = host(model.indices_).tolist()
    assert indices[:2] == [29, 3] and not set(indices) & set(barred)
    assert assert_sound(model, to_backend(DATA)) == pytest.approx(least_error(DATA, model))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@given(st.data())
def test_the_error_is_that_of_least_squares_whatever_depends_on_what(selector, data):
    X = with_spectrum(14, 14, np.geomspace(1, 0.1, data.draw(st.integers(2, 14))))
    X[1], X[2] = 2 * X[0], 0
    X[:, 1], X[:, 2] = 2 * X[:, 0], 0
    order = data.draw(st.permutations(range(6))) + list(range(6, 14))
    include, exclude = order[: data.draw(st.integers(0, 5))], order[data.draw(st.integers(6, 14)) :]
    goal = data.draw(st.sampled_from([{"n_components": 6}, {"tol": 0.3}, {}]))
    given = data.draw(st.sampled_from([np.asarray, scipy.sparse.csr_array]))(X)
    model = selector(include=include, exclude=exclude, **goal).fit(given)
    assert model.indices_[: len(include)].tolist() == include
    assert not set(model.indices_) & set(exclude)
    assert_sound(model, X)
    curve = [least_error(X, model, count + 1) for count in range(model.n_components_)]
    assert_allclose(model.error_curve_, curve, atol=1e-7)


def test_a_tolerance_keeps_all_that_is_included(selector):
    assert selector(tol=0.99, include=range(5)).fit(DATA).indices_.tolist() == [0, 1, 2, 3, 4]


def test_a_tolerance_out_of_reach_is_warned_of(selector):
    side = DATA.shape[selector().axis == "features"]
    with pytest.warns(ConvergenceWarning, match="exclude leaves nothing"):
        model = selector(tol=0.01, exclude=range(4, side)).fit(DATA)
    assert sorted(model.indices_) == [0, 1, 2, 3]
    assert model.relative_error_ == pytest.approx(least_error(DATA, model))


@pytest.mark.parametrize("axis", ["features", "samples"])
def test_the_numerical_rank_of_what_is_allowed_with_unlike_columns(axis):
    X = with_spectrum(40, 12, np.ones(6))
    X[:20, :6] = X[20:, 6:] = 0  # two blocks of rank 6
    X[:, 0] *= 1e15
    exclude = range(6, 12) if axis == "features" else range(20)
    assert rl.RandomizedPivotedQR(axis=axis, exclude=exclude).fit(X).n_components_ == 6


def test_names_masks_and_negative_positions():
    frame = pd.DataFrame(DATA).add_prefix("c")
    by_position = rl.RandomizedPivotedQR(5, include=[29, 2], exclude=range(3, 20), random_state=0)
    mask = np.isin(np.arange(30), range(3, 20))
    other = rl.RandomizedPivotedQR(5, include=[-1, "c2"], exclude=mask, random_state=0)
    assert_array_equal(other.fit(frame).indices_, by_position.fit(DATA).indices_)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"include": [1, 2], "exclude": [2]}, r"both hold \[2\]"),
        ({"include": [1, 1]}, "more than once"),
        ({"include": range(4)}, "more than n_components=3"),
        ({"exclude": range(28)}, "the 2 features that exclude leaves"),
        ({"exclude": range(30)}, "none to choose"),
        ({"include": [30]}, "X has 30 features"),
        ({"include": ["a"]}, "have no names"),
        ({"include": [0.5]}, "positions or feature names"),
        ({"exclude": [True]}, "mask of length 1"),
        ({"include": "a"}, "array-like"),
    ],
)
def test_contradictions_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        rl.RBRPInterpolativeDecomposition(3, **options).fit(DATA)


@pytest.mark.parametrize("mode", ["economic", "full"])
def test_functions(mode):
    A = DATA.copy()
    A[:, 4] = A[:, 9]
    Q, R, P = rl.linalg.pivoted_qr(A, mode=mode, include=[9, 4, 0], random_state=0)
    assert P[:3].tolist() == [9, 4, 0] and orthonormality(Q) < 1e-14
    assert_allclose(Q @ R, A[:, P], atol=1e-14)
    assert set(rl.linalg.pivoted_qr(A, 5, exclude=range(5, 30))[2][:5]) == set(range(5))
    for function in (rl.linalg.interpolative, rl.linalg.cur):
        indices = function(A, 5, include=[20], exclude=range(15), random_state=0)[0]
        assert indices[0] == 20 and indices.min() >= 15


@pytest.mark.parametrize("name", ["qr", "rbrp", "rbrp-greedy"])
@pytest.mark.parametrize("rare", [False, True])
def test_a_choice_on_sums_of_the_rows_is_as_good(name, rare, monkeypatch):
    X = decaying(10_000, 150, 1e-9)
    if rare:  # as many rows as sums could hold, so that some of them meet
        X[30:] = 0
        monkeypatch.setattr("sklearn_randla._drivers.selection.routes._SUMS_PER_PIVOT", 1)
    model = SELECTORS[name](30, include=[7]).fit(X)
    plain = SELECTORS[name](30, include=[7], block_size=8).fit(X)
    assert assert_sound(model, X) <= 1.3 * plain.relative_error_ + 1e-12 and model.indices_[0] == 7


@pytest.mark.parametrize("name", OF_FEATURES)
@pytest.mark.parametrize(
    "options", [{"n_components": 8}, {"tol": 0.2, "center": True, "scale": True}]
)
def test_columns_from_dask_in_one_pass(name, options):
    X, visits = decaying(400, 30) + 0.01, []
    lazy = dask.array.from_array(X, (90, -1)).map_blocks(
        lambda it: visits.append(1) or it, meta=X[:0]
    )
    model = SELECTORS[name](include=[5], **options)
    Z = model.fit_transform(lazy)
    assert len(visits) == 5
    reference = SELECTORS[name](include=[5], **options).fit(X)
    assert_array_equal(model.indices_, reference.indices_)
    assert_allclose(model.components_, reference.components_, atol=1e-9)
    assert_allclose(model.error_curve_, reference.error_curve_)
    assert_array_equal(Z.compute(), X[:, model.get_support()])
    assert_allclose(model.inverse_transform(Z).compute(), reference.inverse_transform(Z.compute()))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_numerical_rank_of_a_file(tmp_path, dtype):
    X = with_spectrum(300, 20, np.ones(7)).astype(dtype)
    with h5py.File(tmp_path / "X.h5", "w") as file:
        file["X"] = X
        model = rl.RandomizedPivotedQR().fit(file["X"])
        assert_array_equal(model.transform(file["X"]), X[:, model.get_support()])
        indices, W = rl.linalg.interpolative(file["X"], 9)
    assert model.n_components_ == 7 and model.components_.dtype == dtype
    assert_allclose(X[:, indices] @ W, X, atol=1e-5)


def test_a_dask_frame_gives_its_own_columns():
    frame = pd.DataFrame(DATA).add_prefix("c").assign(count=np.arange(60))
    lazy = dask.dataframe.from_pandas(frame, npartitions=3)
    model = rl.RandomizedPivotedQR(3, include=["count"])
    pd.testing.assert_frame_equal(
        model.fit_transform(lazy).compute(), frame.loc[:, model.get_support()]
    )

"""`solver_` names the algorithm that produced the result, also where it took over."""

import pickle

import pytest
import scipy.sparse

import sklearn_randla as rl
from sklearn_randla import datasets
from sklearn_randla._results import Selection

from .test_every_component import with_a_timestamp
from .test_pickles import FOLDER
from .truth import decaying

PLAIN, DEPENDENT = decaying(300, 40, 0.1), decaying(300, 40, 1e-12)
LOW_RANK = datasets.make_low_rank(700, 600, 32, dtype="float32", random_state=0)
UNLIKE = with_a_timestamp("float64", 1e9, (300, 120))
WIDE = scipy.sparse.csr_array(PLAIN.T)


@pytest.mark.parametrize(
    ("model", "X", "name"),
    [
        (rl.RandomizedSVD(5), PLAIN, "gram"),
        (rl.RandomizedSVD(5, solver="krylov"), PLAIN, "krylov"),
        (rl.RandomizedSVD(35, solver="krylov"), PLAIN, "subspace"),
        (rl.RandomizedSVD(5, solver="exact"), PLAIN, "exact"),
        (rl.RandomizedSVD(32, n_iter=0), LOW_RANK, "sketch"),
        (rl.RandomizedSVD(5), UNLIKE, "graded"),
        (rl.RandomizedSVD(5, solver="exact"), UNLIKE[:60], "graded"),
        (rl.MixedPrecisionLowRank(32, n_iter=0), LOW_RANK, "sketch"),
        (rl.MixedPrecisionLowRank(32, n_iter=0, precision="float16"), LOW_RANK, "subspace"),
        (rl.QuicSVD(tol=1e-3), LOW_RANK, "tree"),
        (rl.QuicSVD(5, n_iter=0), PLAIN, "tree"),
        (rl.QuicSVD(5, n_iter=1), PLAIN, "subspace"),
        (rl.QuicSVD(5), PLAIN, "gram"),
        (rl.TallSkinnySVD(5), PLAIN, "tsqr"),
        (rl.TallSkinnySVD(5, solver="gram"), PLAIN, "gram"),
        (rl.TallSkinnySVD(5, solver="gram"), DEPENDENT, "tsqr"),
        (rl.TallSkinnySVD(5), WIDE, "tsqr"),
        (rl.TallSkinnySVD(5, solver="gram"), WIDE, "gram"),
        (rl.RandomizedPivotedQR(5), PLAIN, "hqrrp"),
        (rl.RandomizedPivotedQR(5, axis="samples", include=[1]), PLAIN, "hqrrp"),
        (rl.RBRPInterpolativeDecomposition(5), PLAIN, "rbrp"),
        (rl.RBRPInterpolativeDecomposition(5, n_oversamples=35), PLAIN, "greedy"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_the_name_is_that_of_what_ran(model, X, name):
    assert model.set_params(random_state=0).fit(X).solver_ == name


@pytest.mark.parametrize(
    ("model", "X"),
    [(rl.RandomizedSVD(5, solver="gram"), PLAIN), (rl.TallSkinnySVD(5, solver="gram"), WIDE)],
)
def test_an_exact_result_is_not_widened_for_a_tolerance_out_of_reach(model, X):
    with pytest.warns(UserWarning, match="tol=0.01"):
        assert model.set_params(tol=0.01).fit(X).solver_ == "gram"


def test_drawn_pivots_are_named_where_they_replace_unusable_weights(monkeypatch):
    monkeypatch.setattr(
        Selection, "rounding_of_weights", lambda it, dtype: it.total * (it.solver == "hqrrp")
    )
    assert rl.RandomizedPivotedQR(30, random_state=0).fit(PLAIN).solver_ == "rbrp"


def test_a_stream_names_what_has_absorbed_its_rows():
    model = rl.TallSkinnySVD(5, solver="gram")
    assert model.partial_fit(PLAIN).partial_fit(PLAIN).solver_ == "gram"
    assert model.partial_fit(DEPENDENT).partial_fit(PLAIN).solver_ == "tsqr"
    assert rl.QuicSVD(5).fit(PLAIN).partial_fit(PLAIN).solver_ == "stream"


def test_an_older_pickle_does_not_claim_to_know():
    model = pickle.loads(pickle.loads((FOLDER / "format3_quic_svd.pkl").read_bytes())["model"])
    assert model.solver_ is None and model.get_params()["n_iter"] == "auto"

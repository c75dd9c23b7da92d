import os
import pickle
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_randla as rl

from .tables import SVDS, TRANSFORMERS
from .truth import decaying, orthonormality, svd_error

DATA = decaying(600, 50, 1e-6) + 0.5
DISTRIBUTED = pytest.mark.parametrize(
    "name", ["rsvd", "rsvd-subspace", "rsvd-krylov", "tsqr", "tall-gram"]
)


def _unknown_sizes(X):
    lazy = da.from_array(np.r_[np.full((150, 50), -9.0), X], chunks=(100, 20))
    return lazy[lazy[:, 0] != -9]


CHUNKINGS = {
    "one": lambda X: da.from_array(X, chunks=-1),
    "uneven and empty": lambda X: da.from_array(X, chunks=((0, 1, 299, 0, 7, 293), (50,))),
    "both axes": lambda X: da.from_array(X, chunks=(170, 11)),
    "unknown sizes": _unknown_sizes,
    "sparse": lambda X: da.from_array(X, chunks=(170, -1)).map_blocks(scipy.sparse.csr_matrix),
}


@DISTRIBUTED
@pytest.mark.parametrize("chunking", CHUNKINGS)
def test_chunking_changes_the_result_by_rounding_only(name, chunking):
    X = CHUNKINGS[chunking](DATA)
    reference = SVDS[name](5, center=True, whiten=True).fit(DATA)
    model = SVDS[name](5, center=True, whiten=True).fit(X)
    assert type(model.components_) is np.ndarray
    assert_allclose(model.components_, reference.components_, atol=1e-9)
    Z = model.transform(X)
    assert isinstance(Z, da.Array)
    assert_allclose(
        model.inverse_transform(Z).compute(), reference.inverse_transform(reference.transform(DATA))
    )
    assert model.score(X) == pytest.approx(reference.score(DATA))


@pytest.mark.parametrize("function", [rl.linalg.tall_skinny_svd, rl.linalg.randomized_svd])
@pytest.mark.parametrize("chunking", CHUNKINGS)
def test_u_is_lazy_and_orthonormal(function, chunking):
    U, s, Vt = function(CHUNKINGS[chunking](DATA), tol=1e-7, random_state=0)
    assert isinstance(U, da.Array)
    assert orthonormality(U) < 1e-13 and svd_error(DATA, U, s, Vt) <= 1e-7


def test_fit_makes_one_pass_and_transform_none():
    visits = []
    X = da.from_array(DATA, chunks=(100, -1)).map_blocks(
        lambda block: visits.append(1) or block, meta=DATA[:0]
    )
    rl.TallSkinnySVD(5, center=True).fit_transform(X)
    assert len(visits) == 6


@DISTRIBUTED
def test_bad_distributed_input(name):
    spoiled, model = DATA.copy(), SVDS[name](2).fit(DATA)
    spoiled[-1, 3] = np.inf
    with pytest.raises(ValueError, match="infinity in column 3"):
        SVDS[name](2).fit(da.from_array(spoiled, chunks=100))
    with pytest.raises(ValueError, match="infinity in column 3"):
        model.transform(da.from_array(spoiled, chunks=100)).compute()
    with pytest.raises(ValueError, match="0 sample"):
        SVDS[name](2).fit(_unknown_sizes(DATA[:0]))
    with pytest.raises(ValueError, match="at most min"):
        SVDS[name](20).fit(_unknown_sizes(DATA[:10]))
    with pytest.raises(TypeError, match="gather"):
        model.set_output(transform="pandas").transform(da.from_array(DATA))


@pytest.mark.parametrize("name", ["mixed", "quic", "qr", "rbrp"])
def test_other_estimators_name_those_that_take_dask(name):
    with pytest.raises(TypeError, match="RandomizedSVD or TallSkinnySVD"):
        TRANSFORMERS[name](2).fit(da.from_array(DATA))


def test_a_fit_on_worker_processes_survives_the_loss_of_one(tmp_path):
    marker, driver = tmp_path / "killed", os.getpid()

    def kill_own_worker_once(block, block_id):
        if block_id[0] == 4 and os.getpid() != driver and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    X = da.from_array(DATA, chunks=(100, -1))
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        # Else the survivor keeps trying to reach the dead worker for half a minute.
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **local) as cluster,
        Client(cluster),
    ):
        for name in ("tsqr", "rsvd-subspace"):
            marker.unlink(missing_ok=True)
            calm = SVDS[name](5, center=True).fit(X)
            shaken = SVDS[name](5, center=True).fit(
                X.map_blocks(kill_own_worker_once, meta=DATA[:0])
            )
            assert marker.exists()
            assert_array_equal(shaken.components_, calm.components_)
        assert orthonormality(rl.linalg.tall_skinny_svd(X)[0]) < 1e-13
    assert b"dask" not in pickle.dumps(shaken)

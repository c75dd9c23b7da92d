import os
import pickle
import signal
from itertools import pairwise

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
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


@pytest.mark.parametrize("name", ["rsvd", "tsqr"])
@pytest.mark.parametrize("chunking", CHUNKINGS)
@pytest.mark.parametrize("lazy", [False, True])
def test_weights_and_scaling(name, chunking, lazy):
    weights = np.random.default_rng(0).integers(3, size=600) * (np.arange(600) > 180)
    given = da.from_array(weights, 77) if lazy else weights
    model, X = SVDS[name](5, center=True, scale=True), CHUNKINGS[chunking](DATA)
    Z = model.fit_transform(X, sample_weight=given)
    reference = SVDS[name](5, center=True, scale=True).fit(DATA.repeat(weights, axis=0))
    assert_allclose(Z.compute(), reference.transform(DATA), atol=1e-7)
    assert model.score(X, sample_weight=given) == pytest.approx(-reference.relative_error_)


@pytest.mark.parametrize("form", ["frame", "objects", "column", "series"])
def test_data_frames(form):
    frame = pd.DataFrame(DATA[:, :3], columns=list("abc")).assign(flag=DATA[:, 4] > 0.5)
    weights = np.arange(600) % 3
    X, given = dd.from_pandas(frame, npartitions=4), weights
    if form == "objects":
        X = X.to_dask_array(lengths=True)
    elif form != "frame":
        weighted = dd.from_pandas(frame.assign(w=weights), npartitions=4)
        X, given = (weighted, "w") if form == "column" else (X, weighted["w"])
    model = rl.TallSkinnySVD(2, center=True).fit(X, sample_weight=given)
    expected = rl.TallSkinnySVD(2, center=True).fit_transform(frame, sample_weight=weights)
    assert_allclose(model.transform(X).compute(), expected, atol=1e-12)
    assert form == "objects" or list(model.feature_names_in_) == list(frame.columns)


@pytest.mark.parametrize("form", ["name", "series", "cut anew"])
def test_weights_follow_their_rows_through_a_shuffle(form):
    weights = np.arange(600) % 2
    frame = pd.DataFrame(DATA[:, :3] * (100 - 99 * weights[:, None]), columns=list("abc"))
    lazy = dd.from_pandas(frame.assign(w=weights, key=np.arange(600) // 3 % 8), npartitions=4)
    lazy = lazy.shuffle("key").drop(columns="key")
    X, given = (lazy, "w") if form == "name" else (lazy[list("abc")], lazy["w"])
    given = given.repartition(npartitions=2) if form == "cut anew" else given
    model = rl.TallSkinnySVD(2).fit(X, sample_weight=given)
    assert_allclose(model.singular_values_, np.linalg.svd(DATA[1::2, :3])[1][:2])


FRAME, COUNTS = pd.DataFrame(DATA[:60, :3], columns=list("abc")), np.arange(60) ** 2 % 7
BACKWARDS = pd.Series(COUNTS, index=np.arange(60)[::-1])


def _cut(table, *ends):
    return dd.from_map(
        lambda at: table.iloc[slice(*at)], list(pairwise([0, *ends])), meta=table[:0]
    )


WEIGHTS = {
    "pandas": lambda X: BACKWARDS,
    "other index": lambda X: dd.from_pandas(BACKWARDS, npartitions=3, sort=False),
    "other heights": lambda X: _cut(BACKWARDS.astype("Int64"), 5, 5, 60),
    "other count": lambda X: _cut(BACKWARDS, 7, 60),
    "array of other heights": lambda X: _cut(BACKWARDS, 5, 50, 60).to_dask_array(),
    "made from X": lambda X: X["a"].map_partitions(
        lambda part: pd.Series(COUNTS[part.index], part.index[::-1]), meta=("w", int)
    ),
}


@pytest.mark.parametrize("form", WEIGHTS)
@pytest.mark.parametrize("as_array", [False, True])
def test_weights_go_by_position(form, as_array):
    X = dd.from_pandas(FRAME, npartitions=3)
    model = rl.TallSkinnySVD(2, center=True)
    model.fit(X.to_dask_array() if as_array else X, sample_weight=WEIGHTS[form](X))
    assert_allclose(model.mean_, np.average(FRAME, 0, COUNTS))


def test_too_few_lazy_weights_are_refused():
    X = dd.from_pandas(FRAME, npartitions=3)
    for weights in (_cut(BACKWARDS, 20, 40, 59), X["a"][X["b"] > 0.5]):
        with pytest.raises(ValueError, match="sample_weight"):
            rl.TallSkinnySVD(2).fit(X, sample_weight=weights)


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        (FRAME[list("cba")], r"order \['c', 'b', 'a'\]"),
        (FRAME[list("ab")], r"lacks \['c'\]"),
        (FRAME.assign(d=1.0), r"also has \['d'\]"),
    ],
)
def test_partitions_with_other_columns_are_refused(odd, cause):
    X = dd.from_map(lambda i: [FRAME, odd][i], [0, 1], meta=FRAME[:0], enforce_metadata=False)
    svd, selector = rl.TallSkinnySVD(2).fit(FRAME), rl.RandomizedPivotedQR(2).fit(FRAME)
    for call in (
        lambda: svd.partial_fit(X),
        lambda: svd.score(X, sample_weight=np.ones(120)),
        lambda: svd.transform(X).compute(),
        lambda: selector.transform(X).compute(),
        lambda: rl.TallSkinnySVD(1).fit(X, sample_weight="a"),
        lambda: rl.linalg.randomized_svd(X, 2),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


def test_a_bad_column_of_a_data_frame_is_named():
    frame = pd.DataFrame({"a": [1.0, 2, 3], "b": [1, 2, np.nan], "c": list("xyz")})
    for columns, cause in [(["a", "b"], "NaN in column 'b'"), (["a", "c"], "'c' is not numeric")]:
        with pytest.raises(ValueError, match=cause):
            rl.RandomizedSVD(1).fit(dd.from_pandas(frame[columns], npartitions=2))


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


@pytest.mark.parametrize("name", ["mixed", "quic", "qr-samples", "rbrp-samples"])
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


@pytest.mark.parametrize("call", ["transform", "inverse_transform", "U"])
def test_the_factors_are_in_one_task(call):
    X = da.random.default_rng(0).random((600, 200), chunks=(10, -1))
    if call == "U":
        lazy = rl.linalg.tall_skinny_svd(X, 100)[0]
    else:
        model = rl.TallSkinnySVD(100).fit(X.compute())
        lazy = getattr(model, call)(X if call == "transform" else X[:, :100])
    sizes = [len(cloudpickle.dumps(task)) for task in dask.optimize(lazy)[0].dask.values()]
    assert sum(size > 8 * 200 * 100 for size in sizes) == 1

import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_randla as rl

from .tables import SELECTORS
from .truth import assert_sound, decaying, orthonormality, peak_memory, svd_error, with_spectrum

DATA = 1000 * decaying(500, 40) + 50


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("sklearn_randla._matrices.sliced.BLOCK_ENTRIES", 2500)


class WatchedDataset(h5py.Dataset):
    rows_read, fails_after = 0, np.inf

    def __getitem__(self, key):
        block = super().__getitem__(key)
        self.rows_read += len(block)
        if self.rows_read > self.fails_after:
            raise OSError("the disk is gone")
        return block


@pytest.fixture
def store(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:

        def write(X, kind="h5py"):
            name = f"X{len(file)}{len(list(tmp_path.iterdir()))}"
            if kind == "h5py":
                return WatchedDataset(file.create_dataset(name, data=X).id)
            if kind == "zarr":
                return zarr.create_array(tmp_path / name, data=X, chunks=(90, 16))
            X.tofile(tmp_path / name)
            return np.memmap(tmp_path / name, X.dtype, "r", shape=X.shape)

        yield write


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [
        ("memmap", ">f8"),
        ("memmap", "uint8"),
        ("h5py", "float64"),
        ("h5py", ">f4"),
        ("zarr", "int16"),
    ],
)
@pytest.mark.parametrize("goal", [{"n_components": 6}, {"tol": 0.05}])
def test_files_give_the_result_of_memory(make_svd, store, kind, dtype, goal):
    X = DATA.clip(0, 255).astype(dtype)
    on_disk = store(X, kind)
    model = make_svd(center=True, **goal).fit(on_disk)
    reference = make_svd(center=True, **goal).fit(X)
    assert assert_sound(model, X) == pytest.approx(reference.relative_error_, rel=1e-3)
    assert model.components_.dtype == reference.components_.dtype
    assert_allclose(model.transform(on_disk), model.transform(X), atol=1e-3)
    assert model.score(on_disk) == pytest.approx(model.score(X), rel=1e-5)


@pytest.mark.parametrize(
    "function", [rl.linalg.randomized_svd, rl.linalg.quic_svd, rl.linalg.tall_skinny_svd]
)
@pytest.mark.parametrize("shape", [(500, 40), (30, 900)])
def test_functions_on_files_complete_u_beyond_the_rank(store, function, shape):
    X = with_spectrum(*shape, np.geomspace(1, 1e-13, 20))
    U, s, Vt = function(store(X), 30, random_state=0)
    assert svd_error(X, U, s, Vt) < 1e-13 and orthonormality(U) < 1e-13


@pytest.mark.parametrize("refinement", [None, "split", "residual"])
def test_sixteen_bit_products_on_a_file(store, refinement):
    X = with_spectrum(500, 60, np.ones(8)).astype("float32")
    factors = rl.linalg.mixed_precision_svd(
        store(X), 8, precision="float16", refinement=refinement, n_iter=1, random_state=0
    )
    assert svd_error(X, *factors) < (1e-5 if refinement else 1e-2)


@pytest.mark.parametrize(
    ("model", "passes"),
    [
        (rl.TallSkinnySVD(5, center=True), 1),
        (rl.TallSkinnySVD(5, n_jobs=2), 1),
        (rl.RandomizedSVD(5, center=True), 2),
        (rl.RandomizedSVD(5, n_iter=3), 6),
        (rl.MixedPrecisionLowRank(5, n_iter=3, precision="bfloat16"), 6),
        (rl.QuicSVD(tol=0.3, center=True, random_state=0), 3 + 62 / 500),  # and one block
    ],
)
def test_passes_over_the_file(store, model, passes):
    X = store(DATA - 50)
    model.fit(X)
    assert X.rows_read == round(passes * len(DATA))
    model.transform(X)
    assert X.rows_read == round((passes + 1) * len(DATA))


@pytest.mark.parametrize("estimator", [rl.QuicSVD, rl.TallSkinnySVD])
def test_partial_fit_reads_a_file_once(store, estimator):
    X = store(DATA)
    assert assert_sound(estimator(tol=0.1, center=True).partial_fit(X), DATA) <= 0.1
    assert X.rows_read == len(DATA)


@pytest.mark.parametrize("view", ["astype", "fields"])
def test_a_view_is_read_a_block_at_a_time(store, view):
    X = np.tile(DATA, (40, 1))
    stored = store(X if view == "astype" else X.view([("value", float)]))
    dataset, model = h5py.Dataset(stored.id), rl.TallSkinnySVD(2, center=True)
    viewed = dataset.astype("f4") if view == "astype" else dataset.fields("value")
    assert peak_memory(lambda: model.fit(viewed)) < 0.2 * X.nbytes
    assert model.mean_.dtype == viewed.dtype
    assert_allclose(model.mean_, DATA.mean(0), rtol=1e-6)
    dataset.attrs["_FillValue"] = DATA[-1, 4]
    with pytest.raises(ValueError, match="masked values in column"):
        model.fit(viewed)


def test_a_failure_midway_leaves_the_earlier_model_whole(make_svd, store):
    model = make_svd(3).fit(DATA[:, :9])
    before = model.transform(DATA[:, :9])
    failing, spoiled = store(DATA), DATA.copy()
    failing.fails_after, spoiled[-1, 7] = 300, np.nan
    with pytest.raises(OSError, match="disk is gone"):
        model.fit(failing)
    with pytest.raises(ValueError, match="NaN in column 7"):
        model.fit(store(spoiled))
    assert_array_equal(model.transform(DATA[:, :9]), before)


def test_memory_does_not_grow_with_the_rows(make_svd, store):
    def peak(repeats):
        X = store(np.tile(DATA, (repeats, 1)), "memmap")
        return peak_memory(lambda: make_svd(3, center=True).fit(X))

    assert peak(20) - peak(2) < 0.1 * 18 * DATA.nbytes


@pytest.mark.parametrize("name", ["qr-samples", "rbrp-samples"])
def test_selectors_of_samples_refuse_files_but_read_a_map_in_place(store, name):
    for kind in ("h5py", "zarr"):
        with pytest.raises(TypeError, match="Use RandomizedSVD"):
            SELECTORS[name](3).fit(store(DATA, kind))
    assert_array_equal(
        SELECTORS[name](3).fit(store(DATA, "memmap")).indices_,
        SELECTORS[name](3).fit(DATA).indices_,
    )

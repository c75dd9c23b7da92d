"""AnnData's backed sparse matrices, netCDF variables and xarray."""

import warnings
from functools import partial

import anndata
import dask.array
import h5netcdf
import h5netcdf.legacyapi
import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray
import zarr
from numpy.testing import assert_allclose

import sklearn_randla as rl

from .test_scaling import table
from .test_weights import WEIGHTS, assert_same_model
from .truth import peak_memory

DATA = table()


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("sklearn_randla._matrices.sliced.BLOCK_ENTRIES", 3000)


@pytest.fixture
def backed(tmp_path):
    with h5py.File(tmp_path / "cells.h5", "w") as file:

        def write(X, store="h5py"):
            group = file if store == "h5py" else zarr.open_group(tmp_path / "cells.zarr")
            anndata.io.write_elem(group, name := f"X{len(group)}", X)
            return anndata.io.sparse_dataset(group[name])

        yield write


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("store", "form"), [("h5py", "csr"), ("h5py", "csc"), ("zarr", "csr")])
def test_backed_sparse_matrices(make_svd, backed, store, form):
    X = backed(scipy.sparse.csr_matrix(DATA).asformat(form), store)
    model = make_svd(14, center=True, scale=True)
    Z = model.fit_transform(X, sample_weight=WEIGHTS)
    reference = make_svd(14, center=True, scale=True).fit(DATA.repeat(WEIGHTS, axis=0))
    assert_same_model(model, reference, DATA)
    assert_allclose(Z, reference.transform(DATA), atol=1e-6)


@pytest.mark.parametrize("options", [{"tol": 0.3}, {"n_components": 5, "solver": "exact"}])
def test_a_backed_matrix_with_empty_blocks_and_a_huge_column(backed, options):
    X = scipy.sparse.random(900, 40, 0.2, random_state=0).toarray() / np.arange(1, 41)
    X[:, 3] *= 1e9
    X[200:600] = 0
    make = partial(rl.RandomizedSVD, center=True, scale="tol" in options, **options)
    model = make().fit(backed(scipy.sparse.csr_matrix(X)))
    assert_allclose(model.singular_values_, make().fit(X).singular_values_, rtol=1e-6)


def test_columns_of_a_backed_matrix_stay_sparse(backed):
    model = rl.RandomizedPivotedQR(4)
    chosen = model.fit_transform(backed(scipy.sparse.csr_matrix(DATA)))
    assert_allclose(chosen.toarray(), DATA[:, model.get_support()])


def test_a_backed_matrix_is_neither_loaded_nor_made_dense(backed, monkeypatch):
    monkeypatch.setattr("sklearn_randla._matrices.sliced.BLOCK_ENTRIES", 100_000)
    X = scipy.sparse.random(30000, 200, 0.2, "csr", random_state=0)
    on_disk, model = backed(X), rl.RandomizedSVD(3, center=True, scale=True)
    assert peak_memory(lambda: model.fit(on_disk)) < 0.5 * X.data.nbytes
    assert model.score(X) == pytest.approx(-model.relative_error_)


READERS = {
    "netCDF4": lambda path: netCDF4.Dataset(path),
    "h5netcdf": lambda path: h5netcdf.File(path, "r"),
    "h5netcdf legacy": lambda path: h5netcdf.legacyapi.Dataset(path, "r"),
    "scipy": lambda path: scipy.io.netcdf_file(path, mmap=False, maskandscale=True),
    "scipy as stored": lambda path: scipy.io.netcdf_file(path, mmap=False),
    "xarray": lambda path: xarray.open_dataset(path, engine="netcdf4"),
}
AS_NETCDF4 = ["netCDF4", "h5netcdf", "h5netcdf legacy"]
RAW = [*AS_NETCDF4, "scipy", "scipy as stored"]


def write_field(path, values, reader, dtype="f8", fill=-999, **attributes):
    with netCDF4.Dataset(
        path, "w", format="NETCDF3_CLASSIC" if "scipy" in reader else "NETCDF4"
    ) as file:
        for name, length in zip("tx", values.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("field", dtype, ("t", "x"), fill_value=fill)
        variable.setncatts(attributes)
        variable[:] = values
    return READERS[reader](path)


def field_of(file):
    return file["field"] if isinstance(file, xarray.Dataset) else file.variables["field"]


@pytest.mark.parametrize("reader", READERS)
def test_netcdf_variables(tmp_path, reader):
    with write_field(tmp_path / "field.nc", DATA, reader) as file:
        model = rl.TallSkinnySVD(5, center=True, n_jobs=2).fit(field_of(file))
        if reader == "xarray":
            assert not field_of(file).variable._in_memory
    assert_same_model(model, rl.TallSkinnySVD(5, center=True).fit(DATA), DATA)


def test_scipy_decides_what_is_masked_once_it_masks(tmp_path):
    values = np.round(DATA)
    values[-1, 7] = netCDF4.default_fillvals["i4"]
    with write_field(tmp_path / "field.nc", values, "scipy", "i4", None) as file:
        assert_allclose(rl.TallSkinnySVD(2, center=True).fit(field_of(file)).mean_, values.mean(0))


@pytest.mark.parametrize(
    ("reader", "fill"),
    [*((it, -999) for it in READERS), *((it, None) for it in RAW if it != "scipy")],
)
def test_a_masked_cell_is_no_data(tmp_path, reader, fill):
    values = np.ma.array(DATA)
    values[-1, 7] = np.ma.masked
    with (
        write_field(tmp_path / "field.nc", values, reader, "f4", fill) as file,
        pytest.raises(ValueError, match=r"(masked values|NaN) in column 7"),
    ):
        rl.RandomizedSVD(2).fit(field_of(file))


@pytest.mark.parametrize("reader", AS_NETCDF4)
def test_a_packed_variable_is_unpacked(tmp_path, reader):
    values = np.round(DATA / np.abs(DATA).max() * 900) / 4
    with write_field(
        tmp_path / "a.nc", values, reader, "i2", scale_factor=np.float32(0.25)
    ) as file:
        model = rl.TallSkinnySVD(2).fit(field_of(file))
    assert model.components_.dtype == np.float32
    assert_allclose(model.singular_values_, np.linalg.svd(values)[1][:2], 1e-5)


@pytest.mark.parametrize("reader", AS_NETCDF4)
def test_a_signed_variable_may_stand_for_an_unsigned_one(tmp_path, reader):
    values = np.round(DATA / np.abs(DATA).max() * 9000) + 40000
    with write_field(
        tmp_path / "a.nc", values.astype("u2"), reader, "i2", _Unsigned="true"
    ) as file:
        assert_allclose(rl.TallSkinnySVD(2, center=True).fit(field_of(file)).mean_, values.mean(0))


STORED = np.random.default_rng(0).integers(-900, 900, (400, 10)).astype("i2")
PACKING = {"scale_factor": 0.01, "add_offset": 280.0}


def write_stored(path, stored=STORED, form="NETCDF4_CLASSIC", **attributes):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("t", None), file.createDimension("x", stored.shape[1])
        variable = file.createVariable("field", stored.dtype, ("t", "x"))
        variable[:] = stored
        variable.setncatts(attributes)
    return str(path)


def means_of(variable):
    return rl.TallSkinnySVD(2, center=True).fit(variable).mean_


@pytest.mark.filterwarnings("ignore:WARNING. valid_")
@pytest.mark.parametrize("reader", AS_NETCDF4)
@pytest.mark.parametrize(
    ("attributes", "has_gaps"),
    [
        ({"valid_range": [185.16, 331.16]}, False),
        ({"valid_min": 185.16}, False),
        ({"valid_range": np.int16(5)}, False),
        ({"valid_range": np.int16([0, 1, 2])}, False),
        ({"valid_range": np.int16([0, 1, 2]), "valid_max": np.int16(800)}, True),
        ({"valid_range": np.int16([-800, 900])}, True),
        ({"missing_value": np.int16([1000, STORED[-1, 0]])}, True),
        ({"_Unsigned": "true", "valid_range": np.int16([0, -1])}, False),
        ({"attrs": 1, "chunks": "abc", "maskandscale": 0, "group": 1, "to_memory": 1}, False),
    ],
)
def test_a_variable_means_what_netcdf4_reads(tmp_path, reader, attributes, has_gaps):
    path = write_stored(tmp_path / "a.nc", **PACKING, **attributes)
    with netCDF4.Dataset(path) as file:
        expected = field_of(file)[:]
    assert np.ma.is_masked(expected) == has_gaps
    with READERS[reader](path) as file:
        if has_gaps:
            with pytest.raises(ValueError, match="masked values"):
                means_of(field_of(file))
        else:
            assert_allclose(means_of(field_of(file)), expected.mean(0))


@pytest.mark.parametrize(
    ("reader", "attributes", "unheeded"),
    [
        ("scipy", PACKING, None),
        ("scipy", {"_Unsigned": "true"}, "_Unsigned"),
        ("scipy as stored", {"scale_factor": 1.0, "valid_min": np.int16(0)}, None),
        ("scipy as stored", PACKING, "scale_factor and add_offset.*maskandscale=True"),
    ],
)
def test_scipy_decides_what_its_variable_holds(tmp_path, reader, attributes, unheeded):
    stored = np.r_[STORED, np.full((1, 10), -32767, "i2")]
    with READERS[reader](
        write_stored(tmp_path / "a.nc", stored, "NETCDF3_CLASSIC", **attributes)
    ) as file:
        with pytest.warns(match=unheeded) if unheeded else warnings.catch_warnings(action="error"):
            means = means_of(field_of(file))
        assert_allclose(means, field_of(file)[:].mean(0))


def test_each_of_several_files_has_its_own_packing(tmp_path):
    spoiled = STORED.copy()
    spoiled[-1, 3] = -32767
    first = write_stored(tmp_path / "a.nc", **PACKING)
    with netCDF4.MFDataset([first, write_stored(tmp_path / "b.nc", scale_factor=2.0)]) as file:
        assert_allclose(means_of(file["field"]), (STORED.mean(0) * 2.01 + 280) / 2)
    with (
        netCDF4.MFDataset([first, write_stored(tmp_path / "c.nc", spoiled)]) as file,
        pytest.raises(ValueError, match="masked values in column 3"),
    ):
        means_of(file["field"])


def test_an_attribute_is_not_taken_for_a_method(tmp_path):
    path = write_stored(tmp_path / "a.nc", chunking="contiguous", valid_range=np.int16(5))
    with READERS["xarray"](path) as file:
        assert_allclose(means_of(file["field"]), STORED.mean(0))


@pytest.mark.parametrize("reader", AS_NETCDF4)
def test_weights_in_a_file_are_decoded(tmp_path, reader):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("t", len(DATA))
        file.createVariable("packed", "i2", "t").add_offset = 3.0
        file["packed"][:] = WEIGHTS
        file.createVariable("unwritten", "f4", "t")[:-1] = 1
    model = rl.TallSkinnySVD(2, center=True)
    with READERS[reader](tmp_path / "a.nc") as file:
        model.fit(DATA, sample_weight=file["packed"])
        with pytest.raises(ValueError, match="sample_weight has masked"):
            model.fit(DATA, sample_weight=file["unwritten"])
    assert_allclose(model.mean_, np.average(DATA, 0, WEIGHTS))


def test_xarray_over_dask_stays_lazy():
    X = xarray.DataArray(dask.array.from_array(DATA, (40, 24)))
    assert isinstance(rl.TallSkinnySVD(2).fit_transform(X), dask.array.Array)
    with pytest.raises(TypeError, match="RandomizedSVD or TallSkinnySVD"):
        rl.QuicSVD(2).fit(X)


def test_lazy_xarray_weights():
    X, weights = xarray.DataArray(DATA).chunk(dim_0=50), xarray.DataArray(WEIGHTS).chunk(33)
    model = rl.TallSkinnySVD(5).fit(X, sample_weight=weights)
    assert_same_model(model, rl.TallSkinnySVD(5).fit(DATA.repeat(WEIGHTS, axis=0)), DATA)
    with pytest.raises(ValueError, match=r"sample_weight must be an array.*not a Dataset"):
        model.fit(X, sample_weight=weights.to_dataset(name="weight"))

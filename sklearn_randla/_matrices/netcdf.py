"""The rows of a file as its own library reads them, with the cells that hold no data masked.

netCDF4 and xarray decode a slice themselves, and so does SciPy when it is asked to. h5netcdf has
no way to, so its variables alone are decoded here, by the rules of netCDF4.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._backends import HostArray

RowReader = Callable[[slice], HostArray]
Attributes = Mapping[str, Any]

# What a cell that was never written holds, unless the variable names another value.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def library_of(array: Any) -> str:
    """Also of a user's subclass. Its attributes cannot tell, since a file's own may be among
    them."""
    libraries = (kind.__module__.partition(".")[0] for kind in type(array).__mro__)
    return next((it for it in libraries if it in ("netCDF4", "h5netcdf", "scipy", "xarray")), "")


def unviewed(array: Any) -> Any:
    """The dataset behind a view of h5py's, which has neither its attributes nor its chunks."""
    return getattr(array, "_dset", array) if type(array).__module__.startswith("h5py") else array


def _numbers(attributes: Attributes, name: str) -> HostArray:
    values = np.ravel(attributes.get(name, ()))
    return values if values.dtype.kind in "iuf" else np.empty(0)


def _storable(attributes: Attributes, name: str, dtype: np.dtype) -> HostArray:
    """None of them, unless the dtype holds them all: a limit such as 271.15 on packed integers is
    in other units."""
    given = _numbers(attributes, name)
    with np.errstate(invalid="ignore", over="ignore"):
        stored = given.astype(dtype)
    return stored if np.array_equal(given, stored, equal_nan=True) else stored[:0]


def _is_declared_missing(stored: HostArray, attributes: Attributes) -> HostArray:
    missing = np.zeros(stored.shape, bool)
    for name in ("_FillValue", "missing_value"):
        for mark in _numbers(attributes, name):
            with np.errstate(over="ignore"):  # 1e20 may be declared in double and stored in single
                missing |= stored == (stored.dtype.type(mark) if stored.dtype.kind == "f" else mark)
    return missing


def _is_unwritten(stored: HostArray, attributes: Attributes) -> HostArray | bool:
    default = None if "_FillValue" in attributes else _DEFAULT_FILLS.get(stored.dtype.str[1:])
    return default is not None and stored == stored.dtype.type(default)


def _is_unsigned(attributes: Attributes) -> bool:
    flag = attributes.get("_Unsigned")
    return isinstance(flag, str | bytes) and flag in ("true", "True", b"true", b"True")


def _masked(values: HostArray, missing: HostArray) -> HostArray:
    return np.ma.array(values, mask=missing) if missing.any() else values


def _decoded(stored: HostArray, attributes: Attributes) -> HostArray:
    own = meant = stored.dtype
    if own.kind == "i" and _is_unsigned(attributes):
        meant = np.dtype(own.str.replace("i", "u"))
    values = stored.view(meant)
    missing = _is_declared_missing(stored, attributes) | _is_unwritten(stored, attributes)
    both, low, high = (
        _storable(attributes, name, own).view(meant)
        for name in ("valid_range", "valid_min", "valid_max")
    )
    if len(both) == 2:
        low, high = both[:1], both[1:]
    if len(low) == 1:
        missing |= values < low
    if len(high) == 1:
        missing |= values > high
    if len(factor := _numbers(attributes, "scale_factor")):
        values = values * factor[0]
    if len(offset := _numbers(attributes, "add_offset")):
        values = values + offset[0]
    return _masked(values, missing)


def _scipy_rows(variable: Any, rows: slice) -> HostArray:
    stored, attributes = variable.data[rows], vars(variable)
    missing = _is_declared_missing(stored, attributes)
    # Once SciPy masks, it decides. Short data may use its whole range in any case.
    if not variable.maskandscale and stored.itemsize > 2:
        missing |= _is_unwritten(stored, attributes)
    return _masked(variable[rows], missing)


def unheeded_attributes(array: Any) -> list[str]:
    """Those that change what the stored numbers mean, and that SciPy's slices do not apply."""
    if library_of(array) != "scipy":
        return []
    packing = () if array.maskandscale else (("scale_factor", 1), ("add_offset", 0))
    names = [name for name, neutral in packing if (_numbers(vars(array), name) != neutral).any()]
    return names + ["_Unsigned"] * _is_unsigned(vars(array))


def row_reader(array: Any) -> RowReader:
    library = library_of(array)
    if library == "netCDF4":  # which masks too, or has been told not to
        return lambda rows: array[rows]
    if library == "scipy":
        return lambda rows: _scipy_rows(array, rows)
    attributes = getattr(unviewed(array), "attrs", {})

    def read(rows: slice) -> HostArray:
        block = np.asanyarray(array[rows])
        if block.dtype.kind not in "iuf":
            return block
        if library == "h5netcdf":
            return _decoded(block, attributes)
        # Other formats borrow netCDF's names for missing values.
        return _masked(block, _is_declared_missing(block, attributes))

    return read

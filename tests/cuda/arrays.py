"""Dense and sparse arrays that refuse, as CuPy's do, to mix with host arrays."""

import functools
from types import SimpleNamespace

import numpy as np
import scipy.sparse

# What the tests can set and observe.
state = SimpleNamespace()


def reset():
    vars(state).update(
        device=0,
        capability="80",
        downloads=0,
        gemm_calls=[],
        pointer_mode=1,
        launches=[],
        most_sparse_terms=1e9,
    )


class Device:
    def __init__(self, device=None):
        self.id = state.device if device is None else device

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __enter__(self):
        self._outer, state.device = state.device, self.id

    def __exit__(self, *exception):
        state.device = self._outer

    @property
    def compute_capability(self):
        return state.capability


def unwrap(value):
    if isinstance(value, ndarray):
        assert value.device.id == state.device, "the array is not on the current device"
        return value.view(np.ndarray)
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return [*map(unwrap, value)] if isinstance(value, list) else tuple(map(unwrap, value))
    return value


def wrap(value):
    if isinstance(value, np.ndarray | np.generic):
        return np.asarray(value).view(ndarray)
    return tuple(map(wrap, value)) if isinstance(value, tuple) else value


def _flushed(value):
    """CuPy's own kernels read a subnormal float32 as zero."""
    if isinstance(value, np.ndarray) and value.dtype == np.float32:
        subnormal = (np.abs(value) < np.finfo(np.float32).tiny) & (value != 0)
        return np.where(subnormal, np.float32(0), value) if subnormal.any() else value
    return value


def on_device(function):
    @functools.wraps(function)
    def call(*args, device=None, **options):
        assert device is None or device.id == state.device
        args, options = unwrap(args), {key: unwrap(value) for key, value in options.items()}
        name = getattr(function, "__name__", "")
        only_moves = name == "ascontiguousarray" or (name == "astype" and args[0].dtype == args[1])
        with np.errstate(all="ignore"):
            return wrap(function(*(args if only_moves else map(_flushed, args)), **options))

    return call


class ndarray(np.ndarray):
    def __array_finalize__(self, parent):
        self._device = getattr(parent, "_device", state.device)

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return on_device(getattr(ufunc, method))(*inputs, **options)

    def __array_function__(self, function, types, args, options):
        return on_device(function)(*args, **options)

    def __setitem__(self, key, value):
        unwrap(self)[unwrap(key)] = unwrap(value)

    @property
    def device(self):
        return Device(self._device)

    @property
    def data(self):
        return SimpleNamespace(ptr=self.ctypes.data)

    def get(self):
        state.downloads += 1
        return self.view(np.ndarray).copy(order="K")


def asarray(a, dtype=None, device=None, copy=None):
    assert device is None or device.id == state.device
    if isinstance(a, ndarray):
        return wrap(np.asarray(unwrap(a), dtype, copy=copy))
    return wrap(np.array(a, dtype))


def _sparse_result(value):
    return Sparse(value) if scipy.sparse.issparse(value) else wrap(value)


class Sparse:
    """cupyx.scipy.sparse.csr_matrix and csc_matrix."""

    def __init__(self, arg1, shape=None):
        # As an array from CuPy 14.2 on, it keeps indices of 64 bits.
        self._host = (
            arg1 if scipy.sparse.issparse(arg1) else scipy.sparse.csr_array(unwrap(arg1), shape)
        )

    def __getattr__(self, name):
        if name in ("shape", "dtype", "format", "nnz", "has_canonical_format"):
            return getattr(self._host, name)
        if name in ("data", "indices", "indptr", "T"):
            return _sparse_result(getattr(self._host, name))
        if name in ("tocsr", "astype", "copy", "sum_duplicates", "toarray", "asformat"):
            return lambda *args, **options: _sparse_result(
                getattr(self._host, name)(*args, **options)
            )
        raise AttributeError(name)

    def get(self):
        return self._host.copy()

    def __getitem__(self, key):
        return Sparse(self._host[unwrap(key)])

    def __sub__(self, other):
        return Sparse(self._host - other._host)

    def __matmul__(self, other):
        # cuSPARSE fails on many terms, and on more it does not say so.
        if isinstance(other, Sparse):
            counts = np.diff(self._host.tocsc().indptr).astype(float)
            terms = counts @ np.diff(other._host.tocsr().indptr)
            if terms > 3 * state.most_sparse_terms:
                return Sparse(scipy.sparse.csr_array((self.shape[0], other.shape[1])))
            assert terms <= state.most_sparse_terms, "CUSPARSE_STATUS_INSUFFICIENT_RESOURCES"
        return _sparse_result(
            self._host @ (other._host if isinstance(other, Sparse) else unwrap(other))
        )


reset()

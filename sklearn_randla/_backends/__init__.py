"""The primitives that the methods are built from, once for each kind of device."""

import sys
from typing import Any

import array_api_compat
import numpy as np

from . import machine
from .array_api import Backend
from .cpu import CpuBackend
from .host import HostBackend
from .operand import Array, HostArray, Operand

__all__ = ["HOST", "Array", "Backend", "HostArray", "Operand", "backend_of", "is_cupy"]

HOST: HostBackend = CpuBackend() if machine.has_kernels() else HostBackend()


def is_cupy(X: Any) -> bool:
    """Whether X is a CuPy array, dense or sparse. Imports nothing."""
    cupy, sparse = sys.modules.get("cupy"), sys.modules.get("cupyx.scipy.sparse")
    return (cupy is not None and isinstance(X, cupy.ndarray)) or (
        sparse is not None and sparse.issparse(X)
    )


def backend_of(array: Array) -> Backend:
    """The backend that computes where a dense array lives."""
    if type(array) is np.ndarray:
        return HOST
    if is_cupy(array):
        from .cuda import checked_backend

        return checked_backend(array.device.id)
    if array_api_compat.is_numpy_array(array):
        return HOST
    return Backend(array_api_compat.array_namespace(array), array_api_compat.device(array))

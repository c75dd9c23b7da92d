"""The BLAS that NumPy and SciPy have loaded: its products for the kernels, and its threads."""

import ctypes
import os
import re
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

from scipy.linalg import cython_blas
from threadpoolctl import ThreadpoolController

from .extension import native

# The arguments that the kernels pass: c is a char, i a 32-bit integer and x a float.
_SIGNATURES = {
    "sgemm": "cciiixxixixxi",
    "dgemm": "cciiixxixixxi",
    "ssyrk": "cciixxixxi",
    "dsyrk": "cciixxixxi",
}


def _arguments(capsule: object) -> str:
    """Cython names a capsule by its C signature."""
    types = re.findall(r"(\w+) \*", repr(capsule))
    return "".join({"char": "c", "int": "i"}.get(name, "x") for name in types)


@cache
def products() -> Any:
    """SciPy's routines as the kernels take them; None if their integers have another width."""
    capsules = [cython_blas.__pyx_capi__[name] for name in _SIGNATURES]
    if list(map(_arguments, capsules)) != list(_SIGNATURES.values()):
        return None
    return native.Blas.from_capsules(*capsules)


def _count_functions(library: Any) -> list[int] | None:
    """The addresses of OpenBLAS's getter and setter, if it has one count for the process.
    threadpoolctl lets only one thread change that count, and would make it ours."""
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
            names = [f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set")]
            if all(hasattr(library.dynlib, name) for name in names):
                functions = (getattr(library.dynlib, name) for name in names)
                return [ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions]
    return None


def _can_use_threads(library: Any) -> bool:
    return getattr(library, "threading_layer", None) not in ("disabled", "sequential")


@cache
def other_libraries() -> list[Any]:
    """Hands what it can to the extension, and returns the rest, such as MKL."""
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    # Some packages bundle a build without threads, which says nothing of the user's wishes.
    libraries = [it for it in libraries if _can_use_threads(it)] or libraries
    if native is None:
        return [library for library in libraries if library.num_threads]
    native.adopt_blas([pair for pair in map(_count_functions, libraries) if pair])
    return [
        library for library in libraries if not _count_functions(library) and library.num_threads
    ]


def thread_limit() -> int | None:
    """The user's limit, whatever the extension has set; None if BLAS does not tell."""
    others, limit = other_libraries(), native and native.blas_thread_limit()
    for library in others:
        limit = min(limit or library.num_threads, library.num_threads)
    return limit or None


def call(threads: int, routine: Callable[..., Any], *arguments: Any) -> Any:
    """Call a routine of the extension with `other_libraries` on at most that many threads."""
    others = [(library, library.num_threads) for library in other_libraries()]
    try:
        for library, count in others:
            library.set_num_threads(min(count, threads))
        return routine(*arguments)
    finally:
        for library, count in others:
            library.set_num_threads(count)


if native and hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=native.forget_blas_limits)

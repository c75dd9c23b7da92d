"""What to include in a bug report or beside a timing."""

import platform
from importlib.metadata import PackageNotFoundError, version

from threadpoolctl import threadpool_info

from ._backends import HOST, machine

_PACKAGES = (
    "sklearn-randla", "scikit-learn", "numpy", "scipy", "array-api-compat", "joblib",
    "narwhals", "threadpoolctl", "cupy-cuda12x", "dask", "pyspark", "matplotlib", "skl2onnx",
)  # fmt: skip


def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def show_versions() -> None:
    """Print the instruction set and threads in use, and the versions of dependencies.

    Examples
    --------
    >>> from sklearn_randla import show_versions
    >>> show_versions()  # doctest: +ELLIPSIS
    instruction set: ...
    """
    blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    without_kernels = f"none (the reference backend), because {machine.why_no_kernels()}"
    facts = {
        "instruction set": machine.instruction_set() if HOST.has_kernels else without_kernels,
        "available sets": ", ".join(machine.instruction_sets()),
        "fast formats": ", ".join(HOST.fast_formats) or "none",
        "threads": machine.thread_count(),
        "BLAS": ", ".join(f"{pool['internal_api']} {pool['version']}" for pool in blas),
        "platform": platform.platform(),
        "python": platform.python_version(),
        **{package: _installed(package) for package in _PACKAGES},
    }
    for name, value in facts.items():
        print(f"{name}: {value}")

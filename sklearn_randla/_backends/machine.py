"""What this process may use: instruction set, threads and memory."""

import os
import resource
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads the BLAS whose thread limit is followed)
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

ISA_VARIABLE = "SKLEARN_RANDLA_ISA"
_ISA_ORDER = ("generic", "avx2", "avx512", "amx")


def best_instruction_set(available: list[str]) -> str:
    cap = os.environ.get(ISA_VARIABLE) or _ISA_ORDER[-1]
    if cap not in _ISA_ORDER:
        raise ValueError(f"{ISA_VARIABLE}={cap!r} is not one of {', '.join(_ISA_ORDER)}.")
    return available[: _ISA_ORDER.index(cap) + 1][-1]


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def thread_count() -> int:
    """As many as BLAS may use, so that threadpoolctl's and joblib's limits hold."""
    counts = [library.num_threads for library in _blas_libraries()]
    if counts and all(counts):
        return min(counts)
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() else cpu_count()


def memory_limit() -> int:
    """The least of the machine's memory, the container's and the process's limits."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        limits.append(resource.getrlimit(kind)[0])
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)

"""What this process may use: instruction set, threads and memory."""

import math
import os
import sys
import warnings
from contextlib import suppress
from functools import cache

from . import blas, cgroups, self_check
from .extension import IS_COMPILED, ISA_VARIABLE, native

_ISA_ORDER = ("generic", "avx2", "avxvnni", "avx512", "amx")


@cache
def _is_right(name: str) -> bool:
    comparisons = self_check.of_cpu(native, native.Engine(name, 1, None))
    if kernel := self_check.first_mismatch(comparisons):
        warnings.warn(
            f"sklearn_randla's {name} kernels give a wrong {kernel} on this CPU, so slower ones "
            "take their place. Please report this, with the output of show_versions().",
            stacklevel=1,
        )
    return kernel is None


def has_kernels() -> bool:
    return native is not None and _is_right("generic")


def why_no_kernels() -> str:
    if not IS_COMPILED:
        return (
            "it was installed without a C++ compiler; with GCC or Clang at hand, install it again "
            "with pip's --force-reinstall --no-deps --no-cache-dir"
        )
    return f"{ISA_VARIABLE} says so" if native is None else "its kernels are wrong on this CPU"


@cache
def _sets_up_to(cap: str) -> list[str]:
    if cap == "reference" and has_kernels():
        raise ValueError(f"{ISA_VARIABLE}=reference must be set before sklearn_randla is imported.")
    if cap not in ("reference", *_ISA_ORDER):
        raise ValueError(f"{ISA_VARIABLE}={cap!r} is not reference, {', '.join(_ISA_ORDER)}.")
    if not has_kernels():
        return ["reference"]
    allowed = _ISA_ORDER[: _ISA_ORDER.index(cap) + 1]
    names = [name for name in native.instruction_sets(with_amx=cap == "amx") if name in allowed]
    while not _is_right(names[-1]):
        names.pop()
    return names


def instruction_sets() -> list[str]:
    """Those that this CPU can run and the cap allows, from the plainest to the fastest. The last
    is the one in use, and has passed its check."""
    return _sets_up_to(os.environ.get(ISA_VARIABLE) or _ISA_ORDER[-1])


def instruction_set() -> str:
    return instruction_sets()[-1]


@cache
def _cpu_quota() -> float:
    return cgroups.cpu_quota() or math.inf


def usable_cpus() -> int:
    """By the affinity mask and the container's quota, which BLAS does not look at."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cpus or 1, _cpu_quota()))


def thread_count() -> int:
    """As many as BLAS may use, so that threadpoolctl's and joblib's limits hold."""
    if not (limit := blas.thread_limit()):
        setting = os.environ.get("OMP_NUM_THREADS", "")
        limit = int(setting) if setting.isdigit() else 0
    return limit if limit == 1 else min(limit or sys.maxsize, usable_cpus())


def memory_limit() -> float:
    """The least of the machine's memory, the container's and the process's limits. Windows has
    none of these calls, and refuses an allocation that it cannot back."""
    limits = [math.inf, cgroups.memory_limit() or 0]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        from resource import RLIMIT_AS, RLIMIT_DATA, getrlimit

        limits += [getrlimit(kind)[0] for kind in (RLIMIT_AS, RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)

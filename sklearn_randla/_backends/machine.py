"""What this process may use: instruction set, threads and memory."""

import math
import os
import resource
import sys
from functools import cache

from . import blas, cgroups
from .extension import native

ISA_VARIABLE = "SKLEARN_RANDLA_ISA"
_ISA_ORDER = ("generic", "avx2", "avxvnni", "avx512", "amx")


@cache
def _sets_up_to(cap: str) -> list[str]:
    if cap not in _ISA_ORDER:
        raise ValueError(f"{ISA_VARIABLE}={cap!r} is not one of {', '.join(_ISA_ORDER)}.")
    allowed = _ISA_ORDER[: _ISA_ORDER.index(cap) + 1]
    return [name for name in native.instruction_sets(with_amx=cap == "amx") if name in allowed]


def instruction_sets() -> list[str]:
    """Those that this CPU can run and the cap allows, from the plainest to the fastest."""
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


def memory_limit() -> int:
    """The least of the machine's memory, the container's and the process's limits."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), cgroups.memory_limit() or 0]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)

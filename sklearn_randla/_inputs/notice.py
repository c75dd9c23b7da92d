"""Telling the user, once, that the compiled kernels are missing."""

import warnings
from functools import cache

from .._backends import HOST, machine
from .parameters import callers_level

_LARGE_INPUT = 1_000_000  # entries, from which a fit without the kernels is slow enough to notice


@cache
def _warn_once() -> None:
    warnings.warn(
        f"sklearn_randla runs on its reference backend, because {machine.why_no_kernels()}. The "
        "results are as accurate, but its compiled kernels are several times as fast.",
        stacklevel=callers_level(),
    )


def mention_missing_kernels(entries: int) -> None:
    if not HOST.has_kernels and entries >= _LARGE_INPUT:
        _warn_once()

"""How many threads the package may use."""

from __future__ import annotations

import os
import sys

_CORES = os.cpu_count() or 1


def thread_count() -> int:
    """This process's share of the cores, unless one of the usual settings says otherwise."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else _CORES
    ranks = _setting("MPI_LOCALNRANKS") or _setting("OMPI_COMM_WORLD_LOCAL_SIZE") or 1
    share = min(cores, _CORES // ranks)
    count = _setting("NUMBA_NUM_THREADS") or _setting("OMP_NUM_THREADS") or share
    # Asking Numba would start its pool, which does not survive a fork; set_num_threads has done so.
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        count = min(count, sys.modules["numba"].get_num_threads())
    return max(1, count)


def _setting(name: str) -> int:
    first = os.environ.get(name, "").split(",")[0]
    return int(first) if first.isdecimal() else 0

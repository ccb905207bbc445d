"""Recognising pylops-mpi's objects without importing it, and checking distributed data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.blocks import Array


def mpi_classes(obj: object) -> list[str]:
    """The classes of pylops-mpi of which the object is an instance, its own first."""
    return [c.__name__ for c in type(obj).__mro__ if c.__module__.startswith("pylops_mpi.")]


def checked_shard(name: str, data: Any, check: Callable[[Array], Array]) -> Array:
    """This rank's part of a distributed array. A fault in any rank's part is raised on all."""
    if hasattr(data, "distarrays"):
        return np.stack([checked_shard(name, part, check) for part in data.distarrays])
    if data.axis != 0:
        raise ValueError(f"{name} is cut along axis {data.axis}: pass {name}.redistribute(axis=0)")
    shard, error = None, None
    try:
        shard = check(data.local_array)
    except (TypeError, ValueError) as fault:
        error = type(fault)(f"{fault}, on rank {data.rank}")
    for error_of_any_rank in filter(None, data.base_comm.allgather(error)):
        raise error_of_any_rank
    return shard

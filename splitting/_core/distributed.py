"""Recognising pylops-mpi's objects without importing it, and checking distributed data."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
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
    with shared_errors(data.base_comm):
        return check(data.local_array)


@contextlib.contextmanager
def shared_errors(comm: Any) -> Iterator[None]:
    """Raise any rank's error on all ranks. The code inside must not communicate."""
    error = None
    try:
        yield
    except Exception as fault:
        error = fault
    kind = next((k for k in (TypeError, ValueError) if isinstance(error, k)), None)
    own = None if error is None else (kind or RuntimeError, str(error) if kind else repr(error))
    for rank, report in enumerate(comm.allgather(own)):
        if report:
            raise report[0](f"{report[1]}, on rank {rank}") from error

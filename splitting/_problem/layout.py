"""Where a problem's vectors live: in this process, unless `mpi` spreads them over ranks."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from splitting._core.blocks import Vector
from splitting.engine._reductions import Sums
from splitting.operators import LinearOperator


class Layout:
    """One process holds everything."""

    rank = 0
    ranks = 1

    def sums(self, local: Sums) -> tuple[Sums, Sums]:
        """Sums over the whole of the primal space and of the dual space."""
        return local, local

    def largest(self, values: Sequence[float]) -> list[float]:
        """Each value's maximum over the ranks, for decisions that they must all take alike."""
        return list(values)

    def local(self, vector: Any, *, dual: bool = False) -> Vector:
        """This process's part of a user's vector."""
        return vector

    def exported(self, vector: Vector, *, dual: bool = False) -> Any:
        """The inverse of `local`."""
        return vector

    def within(self, K: LinearOperator) -> LinearOperator | None:
        """K without the rows that read another rank's entries; None if that is not known."""
        return K

    def guard(self) -> contextlib.AbstractContextManager[None]:
        """A context in which an error cannot leave other ranks waiting."""
        return contextlib.nullcontext()

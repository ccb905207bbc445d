"""What a problem's iterative proxes carry from one call to the next."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from splitting._core.pieces import pieces_in
from splitting._problem.problem import Problem
from splitting.functions import ProxFunction


class WarmStarts:
    """The `prox_memory` of each function in a problem, in a fixed order."""

    def __init__(self, problem: Problem) -> None:
        pieces = pieces_in(problem.G, problem.F, problem.E)
        self.functions = [piece for piece in pieces if isinstance(piece, ProxFunction)]

    def read(self) -> list[Any]:
        return [f.prox_memory for f in self.functions]

    def write(self, memories: Sequence[Any]) -> None:
        for f, memory in zip(self.functions, memories, strict=True):
            if memory is not f.prox_memory:
                f.prox_memory = memory

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """A context for proxes that are not steps, which must leave no trace in later iterates."""
        before = self.read()
        try:
            yield
        finally:
            self.write(before)

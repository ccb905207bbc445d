"""f∘A for an operator of pylops-mpi, before it is known how x is cut."""

from __future__ import annotations

from typing import Any

from splitting._core.blocks import Vector
from splitting.functions._base import ProxFunction, StepLength


class AcrossRanks(ProxFunction):
    """A term that only `split` can use, since x must be cut alike for all the terms of a sum."""

    is_tested = True
    has_prox = False

    def __init__(self, outer: ProxFunction, operator: Any) -> None:
        self.outer, self.operator = outer, operator

    def __call__(self, x: Vector) -> float:
        raise TypeError(f"{self!r} is spread over the ranks: use split(f).objective(x)")

    def prox(self, x: Vector, step: StepLength) -> Vector:
        raise NotImplementedError(f"{self!r} has no prox: let solve split it")

    def __repr__(self) -> str:
        return f"({self.outer!r} @ pylops_mpi.{type(self.operator).__name__})"

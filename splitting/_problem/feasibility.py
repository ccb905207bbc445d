"""A problem's constraints alone."""

from __future__ import annotations

import math

from splitting._core.blocks import Array, Vector
from splitting._problem.problem import Problem
from splitting.functions import ProxFunction, SeparableSum, Zero
from splitting.functions._base import Bounds, StepLength
from splitting.functions._domain import nearest


def constraints_of(problem: Problem) -> Problem:
    """The problem of finding any point in the domains of G and F."""
    assert problem.F is not None
    return Problem(_domain(problem.G), _domain(problem.F), problem.K)


def _domain(f: ProxFunction) -> ProxFunction:
    if parts := f._by_block():
        return SeparableSum(map(_domain, parts))
    return Zero() if f.is_finite else _Domain(f)


class _Domain(ProxFunction):
    is_indicator = True

    def __init__(self, inner: ProxFunction) -> None:
        self.inner, self.shape, self.coupled_axes = inner, inner.shape, inner.coupled_axes

    def __call__(self, x: Vector) -> float:
        return math.inf if self.inner(x) == math.inf else 0.0

    def prox(self, x: Vector, step: StepLength) -> Vector:
        return nearest(self.inner, x)

    def domain_bounds(self, x: Array) -> Bounds | None:
        return self.inner.domain_bounds(x)

    def infimum(self, x: Vector) -> float:
        return 0.0

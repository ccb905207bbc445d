"""A problem's finest terms h(Ax): how to list them, and how to replace some."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from array_api_compat import array_namespace

from splitting import Blocks, LinearOperator, Problem, ProxFunction
from splitting.functions import SeparableSum
from splitting.operators import Identity


class Composition(NamedTuple):
    """x ↦ h(Ax), with z = Ax at the point where the problem was taken apart."""

    h: ProxFunction
    A: LinearOperator
    z: Any

    def equals(self, other: Composition) -> bool:
        """Whether the two agree at one point, as a term that holds the weight does not."""
        if self.z.shape != other.z.shape:
            return False
        point = generic_point(self.z)
        is_near = norm(self.z - other.z) <= 1e-4 * norm(self.z)
        return is_near and self.h(point) == other.h(point)


class _Block(LinearOperator):
    """Picks one block of vectors like z."""

    def __init__(self, z: Blocks, index: int) -> None:
        super().__init__(z.shape, z[index].shape)
        self.z, self.index = z, index

    def apply(self, x: Any) -> Any:
        return x[self.index]

    def adjoint(self, y: Any) -> Any:
        return Blocks(y if i == self.index else 0 * block for i, block in enumerate(self.z))


def terms_of(problem: Problem, x: Any) -> list[Composition]:
    terms: list[Composition] = []
    rewritten(problem, x, terms.append)
    return terms


def rewritten(
    problem: Problem, x: Any, change: Callable[[Composition], ProxFunction | None]
) -> Problem:
    """The problem with `change(term)`, unless that is None, in the place of each term's h."""

    def visit(f: ProxFunction, A: LinearOperator, z: Any) -> ProxFunction:
        f = f if f.shape else f.for_shape(tuple(z.shape))
        if isinstance(f, SeparableSum) and f.is_tested:  # a subclass may be another function
            parts = tuple(visit(g, _Block(z, i) @ A, z[i]) for i, g in enumerate(f.parts))
            return f if parts == f.parts else SeparableSum(parts)
        old = list(f.summands())
        if old == [(f, None)]:
            return change(Composition(f, A, z)) or f
        new = [(visit(h, B @ A, B @ z) if B else visit(h, A, z), B) for h, B in old]
        if new == old:
            return f
        first, *others = (h @ B if B else h for h, B in new)
        return sum(others, first)

    I, F, K, E = Identity(x.shape), problem.F, problem.K, problem.E
    return Problem(
        visit(problem.G, I, x), F and visit(F, K or I, K @ x if K else x), K, E and visit(E, I, x)
    )


def generic_point(like: Any) -> Any:
    """A positive vector that is neither constant nor smooth, which few terms ignore or forbid."""
    if isinstance(like, Blocks):
        return Blocks(map(generic_point, like))
    xp = array_namespace(like)
    places = xp.arange(math.prod(like.shape), device=like.device) % 101
    return xp.reshape(1 + xp.astype(places**2 % 101, like.dtype) / 101, like.shape)


def norm(z: Any) -> float:
    if isinstance(z, Blocks):
        return math.hypot(*map(norm, z))
    return float(array_namespace(z).linalg.vector_norm(z))

"""A point (x, y), in one precision and another."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

from splitting._core.arrays import (
    compact_zeros,
    epsilon,
    is_compact_zero,
    is_complex,
    like,
    namespace,
    widen,
)
from splitting._core.blocks import Array, Vector, assemble, blockwise, leaves
from splitting._measures.entries import largest
from splitting._problem import Problem
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Sums, whole
from splitting.functions import ProxFunction
from splitting.functions._domain import nearest

Point: TypeAlias = tuple[Vector, Vector | None]


def mapped(function: Callable[[Array], Array], point: Point) -> Point:
    x, y = point
    return blockwise(function, x), None if y is None else blockwise(function, y)


def cast(point: Point, template: Vector) -> Point:
    """The point in a template's precision. It is copied only if that differs."""
    first = leaves(template)[0]

    def leaf(a: Array) -> Array:
        is_compact = is_compact_zero(a) and not is_complex(a)
        return compact_zeros(a.shape, first) if is_compact else like(a, first)

    return mapped(leaf, point)


def as_returned(problem: Problem, point: Point, data: Vector, sums: Sums = Sums()) -> Point:  # noqa: B008
    """The point in the precision of the data."""
    return (
        in_double(problem, point, sums) if epsilon(data) < epsilon(point[0]) else cast(point, data)
    )


def in_double(problem: Problem, point: Point, sums: Sums) -> Point:
    """A single-precision point in double, and in the domains that it met to its last digits."""
    x, y = mapped(lambda a: widen(1.0 * a if is_compact_zero(a) else a), point)
    primal, dual = problem._layout.sums(sums)
    G, F = problem.G, problem.F
    if not G.is_finite and primal.value(G, whole(x)) == math.inf > primal.value(G, whole(point[0])):
        x = nearest(G, x)
    if F is None or y is None or not F.is_convex:
        return x, y
    parts = leaf_functions(F, tuple(y.shape))
    if parts is None:
        return x, _in_the_dual_domain(F, y, dual, epsilon(point[0]))
    rows = zip(parts, leaves(y), strict=True)
    moved = (_in_the_dual_domain(f, leaf, dual, epsilon(point[0])) for f, leaf in rows)
    return x, assemble(tuple(y.shape), moved)


def _in_the_dual_domain(f: ProxFunction, y: Vector, sums: Sums, precision: float) -> Vector:
    if f.is_homogeneous and f.is_absolute:  # dom f* is then a ball, and needs no projection
        y *= 1 - 4 * precision
        return y
    is_outside = not f.strong_convexity and sums.value(f.conjugate, whole(y)) == math.inf
    return nearest(f.conjugate, y) if is_outside else y


def without_vanishing_entries(problem: Problem, x: Vector, earlier: Vector) -> Vector:
    """x with 0 for each entry that travel and rounding cannot tell from 0, within G's domain."""

    def leaf(a: Array, before: Array) -> Array:
        doubt = 3 * abs(a - like(before, a)) + 100 * epsilon(a) * largest(abs(a))
        return namespace(a).where(abs(a) > doubt, a, 0.0)

    x = blockwise(leaf, x, earlier)
    return x if problem.G.is_finite else nearest(problem.G, x)

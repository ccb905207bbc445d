"""Arithmetic on `Bounds`: an interval for each entry, or None if it is not known."""

from __future__ import annotations

import math
from typing import Any

from splitting._core.arrays import dtype_like, is_array, is_complex, namespace
from splitting._core.blocks import Array
from splitting.functions._base import Bounds
from splitting.functions._catalogue.shared.entries import at_least, at_most

UNBOUNDED: Bounds = (-math.inf, math.inf)


def symmetric(radius: Any) -> Bounds:
    return -radius, radius


def single(point: Any) -> Bounds | None:
    """The interval that holds one point. A complex point lies in none."""
    return None if is_complex(point) else (point, point)


def unbounded_where(condition: Any, otherwise: Bounds | None, x: Array) -> Bounds | None:
    """The whole line where the condition holds, else the other bounds, for arrays like x."""
    if not is_array(condition):
        return UNBOUNDED if condition else otherwise
    if otherwise is None:
        return None
    xp, (lower, upper) = namespace(condition), otherwise
    infinity = xp.full_like(condition, math.inf, dtype=dtype_like(x))
    return xp.where(condition, -infinity, lower), xp.where(condition, infinity, upper)


def times(bounds: Bounds | None, factor: Any) -> Bounds | None:
    """The intervals times a real factor that is nowhere 0."""
    if bounds is None:
        return None
    first, second = (factor * end for end in bounds)
    return _least(first, second), _greatest(first, second)


def plus(first: Bounds | None, second: Bounds | None) -> Bounds | None:
    """The sums of a point of each."""
    if is_unbounded(first) or is_unbounded(second):
        return UNBOUNDED
    return first and second and (first[0] + second[0], first[1] + second[1])


def intersection(first: Bounds | None, second: Bounds | None) -> Bounds | None:
    return first and second and (_greatest(first[0], second[0]), _least(first[1], second[1]))


def is_unbounded(bounds: Bounds | None) -> bool:
    """Whether both ends are infinite numbers. No array is read."""
    return bounds is not None and not any(map(is_array, bounds)) and bounds == UNBOUNDED


def _least(a: Any, b: Any) -> Any:
    return at_most(a, b) if is_array(a) else at_most(b, a) if is_array(b) else min(a, b)


def _greatest(a: Any, b: Any) -> Any:
    return at_least(a, b) if is_array(a) else at_least(b, a) if is_array(b) else max(a, b)

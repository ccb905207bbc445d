"""Arithmetic on the entries of vectors, for measures that must not depend on any entry's unit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.arrays import namespace, number, widen
from splitting._core.blocks import Array, Vector, blockwise, leaves, size

LONG_STEP = 1e30
"""A step with which a prox goes all the way to a minimiser."""


def wide(x: Vector) -> Vector:
    """x in double precision, if it is NumPy's. Other libraries' pieces may insist on a dtype."""
    return blockwise(lambda a: widen(a) if isinstance(a, np.ndarray) else a, x)


def moduli(x: Vector) -> Vector:
    return blockwise(abs, x)


def larger(a: Vector, b: Vector) -> Vector:
    return blockwise(lambda p, q: namespace(p).maximum(p, q), a, b)


def smaller(a: Array, b: Array) -> Array:
    return namespace(a).minimum(a, b)


def quotient(a: Any, b: Array, otherwise: float = 0.0) -> Array:
    """a/b where b > 0, and the given number elsewhere."""
    xp, positive = namespace(b), b > 0
    return xp.where(positive, a / xp.where(positive, b, 1.0), otherwise)


def largest(x: Vector) -> float:
    tops = [number(namespace(a).max(a)) for a in leaves(x)]
    return math.nan if any(map(math.isnan, tops)) else max(tops)


def count(x: Vector) -> int:
    return size(tuple(x.shape))

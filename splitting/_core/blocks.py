"""Vectors of a product space, and walks over their blocks."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

Array: TypeAlias = Any
"""An array of any library that follows the array API standard."""
Vector: TypeAlias = Any
"""An `Array`, or `Blocks` of vectors."""
Shape: TypeAlias = tuple[Any, ...]
"""An array's shape or, in a product space, a tuple of shapes."""


class Blocks(tuple[Any, ...]):
    """A vector of a product space: a tuple of arrays with the arithmetic of a vector.

    >>> import numpy as np
    >>> u = Blocks([np.ones(2), np.zeros(1)])
    >>> 2 * u - u
    Blocks([array([1., 1.]), array([0.])])
    """

    __slots__ = ()
    __array_ufunc__ = None  # NumPy scalars then defer to the methods below

    @property
    def shape(self) -> Shape:
        """The shapes of the blocks."""
        return tuple(tuple(block.shape) for block in self)

    def _with(self, other: Any, operation: Callable[[Any, Any], Any]) -> Blocks:
        if not isinstance(other, Blocks):
            return Blocks(operation(block, other) for block in self)
        if len(other) != len(self):
            raise ValueError(f"cannot combine {len(self)} blocks with {len(other)} blocks")
        return Blocks(map(operation, self, other))

    def __add__(self, other: Any) -> Blocks:
        return self._with(other, operator.add)

    def __sub__(self, other: Any) -> Blocks:
        return self._with(other, operator.sub)

    def __mul__(self, other: Any) -> Blocks:
        return self._with(other, operator.mul)

    def __rmul__(self, other: Any) -> Blocks:
        return self._with(other, operator.mul)

    def __truediv__(self, other: Any) -> Blocks:
        return self._with(other, operator.truediv)

    def __neg__(self) -> Blocks:
        return Blocks(-block for block in self)

    def __repr__(self) -> str:
        return f"Blocks({list(self)!r})"


def is_product(shape: Shape) -> bool:
    return len(shape) > 0 and isinstance(shape[0], tuple)


def leaves(x: Vector) -> list[Array]:
    """The arrays of a vector, in order."""
    return [leaf for block in x for leaf in leaves(block)] if isinstance(x, Blocks) else [x]


def leaf_shapes(shape: Shape) -> list[tuple[int, ...]]:
    return [leaf for part in shape for leaf in leaf_shapes(part)] if is_product(shape) else [shape]


def size(shape: Shape) -> int:
    return sum(math.prod(leaf) for leaf in leaf_shapes(shape))


def assemble(shape: Shape, arrays: Iterable[Any]) -> Vector:
    """The inverse of `leaves`."""

    def take(part: Shape, rest: Iterator[Any]) -> Vector:
        return Blocks([take(p, rest) for p in part]) if is_product(part) else next(rest)

    return take(shape, iter(arrays))


def blockwise(function: Callable[..., Any], x: Vector, *others: Vector) -> Vector:
    """Apply a function of arrays to matching leaves."""
    if isinstance(x, Blocks):
        return Blocks(blockwise(function, *blocks) for blocks in zip(x, *others, strict=True))
    return function(x, *others)

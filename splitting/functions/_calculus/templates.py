"""Arrays at which the calculus calls a function, and the values that it keeps from a call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from splitting._core.arrays import as_float, is_complex, number, widen, zeros
from splitting._core.blocks import Array, Blocks, Shape, Vector, leaves
from splitting._core.caching import Memo, is_traced
from splitting._core.pieces import all_tested, arrays_in
from splitting.functions._base import ProxFunction
from splitting.functions._catalogue.shared.entries import everywhere

T = TypeVar("T")

VANISHING_STEP = 2.0**-156
"""A step at which a prox is the projection onto the domain, in double precision."""


class PerShape(Memo):
    """A `Memo` of values that follow from some pieces, and depend on the argument's shape too."""

    def __init__(self, *pieces: Any) -> None:
        super().__init__(arrays_in(*pieces))

    def value(self, x: Vector, make: Callable[[Vector], T]) -> T:
        """make(x), which is kept for the first shape that it is asked for."""
        leaf = x if type(x) is np.ndarray else leaves(x)[0]
        shape, value = self.get(leaf, lambda _: (x.shape, make(x)))
        return value if shape == x.shape else make(x)


def template(*pieces: Any) -> Array:
    """A number in the library and on the device of the pieces, in double precision."""
    arrays = arrays_in(*pieces)
    if not arrays:
        return np.zeros(())
    return widen(zeros((), as_float(arrays[0][(slice(1),) * arrays[0].ndim])))


def origin_like(x: Vector, *functions: ProxFunction) -> Vector:
    """Real zeros at which to call functions; one entry, if they treat all entries alike."""
    is_uniform = all(f.shape is None and f.coupled_axes == () for f in functions)
    is_uniform = is_uniform and all_tested(*functions) and not arrays_in(*functions)
    return zeros((1,) if is_uniform else tuple(x.shape), x)


def origin_for(shape: Shape | None, *functions: ProxFunction) -> Vector:
    """Real zeros of this shape or, if it is not known, of a shape that the functions take."""
    return zeros(shape or _likely_shape(*functions) or (1,), template(*functions))


def _likely_shape(*functions: ProxFunction) -> Shape | None:
    stated = (f.shape for f in functions if f.shape is not None)
    held = (tuple(array.shape) for array in arrays_in(*functions) if array.ndim)
    return next(stated, None) or next(held, None)


def compact(value: Any) -> Any:
    """An array of equal entries as one Python number, unless it carries a derivative."""
    if isinstance(value, Blocks | float | complex) or is_traced(value):
        return value
    first = value[(0,) * value.ndim]
    if not everywhere(value == first):
        return value
    return complex(first) if is_complex(value) else number(first)

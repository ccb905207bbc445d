"""What the operators of the catalogue share: checks of their arguments, and caches."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from splitting._core.arrays import (
    PLAIN_DTYPES,
    dtype_like,
    from_numpy,
    is_complex,
    like,
    namespace,
)
from splitting._core.blocks import Array, Shape, Vector, is_product
from splitting._core.validation import checked_shape, checked_vector
from splitting.operators._base import LinearOperator

if TYPE_CHECKING:
    pass


class Builtin(LinearOperator):
    """An operator of ours. Its `gram_structure()` is a `Gram` for K*K, or None."""

    is_tested = True

    def _input(self, x: Any) -> Vector:
        if type(x) is np.ndarray and x.shape == self.in_shape and x.dtype in PLAIN_DTYPES:
            return x
        return self._checked("the argument of", x, self.in_shape)

    def _output(self, y: Any) -> Vector:
        if type(y) is np.ndarray and y.shape == self.out_shape and y.dtype in PLAIN_DTYPES:
            return y
        return self._checked("the argument of the adjoint of", y, self.out_shape)

    def _checked(self, role: str, x: Any, shape: Shape) -> Vector:
        try:
            return checked_vector("it", x, shape)
        except ValueError:  # the name is spelt out only now, as that takes longer than the check
            pass
        return checked_vector(f"{role} {self!r}", x, shape)


def table_like(table: Any, x: Array) -> Any:
    """`like`, but a NumPy table also moves to x's library and device."""
    if isinstance(table, np.ndarray) and namespace(x) is not np:
        return from_numpy(np.ascontiguousarray(table), x)
    return like(table, x)


def as_complex(x: Array) -> Array:
    return x if is_complex(x) else namespace(x).astype(x, dtype_like(x, complex_=True))


def conjugated(x: Array) -> Array:
    return namespace(x).conj(x) if is_complex(x) else x


def along(axis: int, part: slice) -> tuple[Any, ...]:
    """The index that takes a part of one axis."""
    return (*[slice(None)] * axis, part, ...)


def array_shape(shape: Any) -> tuple[int, ...]:
    """The shape of one array with at least one axis."""
    checked = checked_shape("shape", shape)
    if not checked or is_product(checked):
        raise ValueError(f"shape must be that of one array with at least one axis, got {checked}")
    return checked


def checked_axes(axes: int | Sequence[int] | None, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Distinct non-negative axes of an array; all of them for None."""
    ndim = len(shape)
    if axes is None:
        return tuple(range(ndim))
    try:
        given = [operator.index(axis) for axis in np.atleast_1d(np.asarray(axes, dtype=object))]
    except TypeError:
        raise TypeError(f"axes must be integers, got {axes!r}") from None
    distinct = tuple(dict.fromkeys(axis % ndim for axis in given if -ndim <= axis < ndim))
    if not given or len(distinct) < len(given):
        raise ValueError(f"axes must be distinct axes of the shape {shape}, got {axes!r}")
    return distinct

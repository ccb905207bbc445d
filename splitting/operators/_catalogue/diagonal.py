"""Multiplication by an array, entry by entry."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, is_complex, like, namespace, number, widen
from splitting._core.blocks import Array, Vector, size
from splitting._core.caching import Memo
from splitting.operators._axes import array_shape
from splitting.operators._casts import conjugated, table_like
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram
from splitting.operators._matrices import one_entry_a_row
from splitting.operators._stencil import Stencil, Tap


class Diagonal(CheckedOperator):
    """x ↦ d·x, entry by entry. The output's shape is the broadcast of those of d and x.

    Args:
        d: A real or complex array.
        shape: The shape of x; that of d by default. If x has more axes, d acts on each of its
            slices. If d has more, as coil sensitivities do, each slice of d acts on x, and the
            adjoint sums over them.

    >>> Diagonal([2, -3]) @ [1, 1]
    array([ 2., -3.])
    >>> Diagonal([[1, 2], [3, 4]], shape=2).H @ [[1, 1], [1, 1]]
    array([4., 6.])
    """

    def __init__(self, d: Any, shape: int | Sequence[int] | None = None) -> None:
        self.d = self._take("d", d, live=True)
        if not getattr(self.d, "ndim", 0):
            raise ValueError(f"d must be an array, got {d!r}: write d * Identity(shape)")
        own = tuple(self.d.shape)
        shape = own if shape is None else array_shape(shape)
        try:
            out_shape = np.broadcast_shapes(own, shape)
        except ValueError:
            raise ValueError(f"d has shape {own}, which does not broadcast with {shape}") from None
        super().__init__(shape, out_shape)
        padded = (1,) * (len(out_shape) - len(shape)) + shape
        self._added_axes = tuple(a for a, n in enumerate(padded) if n != out_shape[a])
        self._casts = Memo(self.d)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return self._casts.get(x, self._cast)[0] * x

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return self._summed(self._casts.get(y, self._cast)[1] * y)

    def _cast(self, x: Array) -> tuple[Array, Array]:
        d = like(self.d, x)
        return d, conjugated(d)

    def _summed(self, y: Array) -> Array:
        """The adjoint of broadcasting from the input's shape to the output's."""
        if self.in_shape == self.out_shape:
            return y
        xp = namespace(y)
        return xp.reshape(
            xp.sum(y, axis=self._added_axes) if self._added_axes else y, self.in_shape
        )

    def _squares(self) -> Array:
        """|d|², in the output's shape."""
        return namespace(self.d).broadcast_to(abs(widen(as_float(self.d))) ** 2, self.out_shape)

    def _norm(self, template: Vector | None) -> float:
        if self._added_axes:
            return math.sqrt(Gram(self._summed(self._squares())).highest)
        return number(namespace(self.d).max(abs(widen(as_float(self.d)))))

    def stencil(self) -> Stencil | None:
        if namespace(self.d) is not np or is_complex(self.d) or self.in_shape != self.out_shape:
            return None
        return Stencil(self.in_shape, (Tap(np.broadcast_to(as_float(self.d), self.in_shape)),))

    def as_matrix(self) -> Any:
        if namespace(self.d) is not np:
            return None
        entries = np.arange(size(self.in_shape)).reshape(self.in_shape)
        values, columns = (a.flatten() for a in np.broadcast_arrays(as_float(self.d), entries))
        return one_entry_a_row(values, columns, size(self.in_shape))

    def gram_structure(self) -> Gram:
        return Gram(self._summed(self._squares()))

    def cogram_structure(self) -> Gram | None:
        return None if self._added_axes else Gram(self._squares())

    def weighted_gram_structure(self, weights: Array) -> Gram:
        squares = self._squares()
        return Gram(self._summed(table_like(weights, squares) * squares))

"""The base of operators that check the shape and dtype of their argument."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.arrays import PLAIN_DTYPES
from splitting._core.blocks import Blocks, Shape, Vector, is_product
from splitting._core.validation import checked_vector
from splitting.operators._base import LinearOperator


class CheckedOperator(LinearOperator):
    """`_input` and `_output` make an argument a floating-point vector, or refuse its shape."""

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
        if _is_plain(x, shape):
            return x
        try:
            return checked_vector("it", x, shape)
        except ValueError:  # repeat it with the full name, whose repr takes longer than the check
            pass
        return checked_vector(f"{role} {self!r}", x, shape)


def _is_plain(x: Any, shape: Shape) -> bool:
    """Whether x is already made of NumPy floats, in this shape."""
    if type(x) is Blocks:
        return is_product(shape) and len(x) == len(shape) and all(map(_is_plain, x, shape))
    return type(x) is np.ndarray and x.shape == shape and x.dtype in PLAIN_DTYPES

"""Our operators as operators of PyLops. Importing this module imports PyLops."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops

from splitting._core.arrays import as_float, inner, is_complex, norm, random_like, zeros
from splitting._core.blocks import Array, Shape, Vector, is_product, size
from splitting._core.flat import flatten, unflatten
from splitting._core.pieces import arrays_in
from splitting.operators._base import LinearOperator


def to_pylops(K: LinearOperator) -> Any:
    """K as a `pylops.LinearOperator`. The blocks of a product space are laid end to end.

    >>> from splitting.operators import Gradient
    >>> D = to_pylops(Gradient((3, 4)))
    >>> D.shape, D.dimsd
    ((24, 12), (2, 3, 4))
    """
    return ExportedOperator(K)


class ExportedOperator(pylops.LinearOperator):  # type: ignore[misc]
    def __init__(self, original: LinearOperator) -> None:
        self.original = original
        dtype, clinear = _field(original)
        dims, dimsd = _dims(original.in_shape), _dims(original.out_shape)
        # With one side flat, `@` cannot tell which shape is wanted, and their solvers want it flat.
        flat = True if (len(dims) == 1) != (len(dimsd) == 1) else None
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd, clinear=clinear, forceflat=flat)

    def _matvec(self, x: Array) -> Array:
        return _on_flat(self.original.apply, x, self.original.in_shape)

    def _rmatvec(self, y: Array) -> Array:
        return _on_flat(self.original.adjoint, y, self.original.out_shape)


def _dims(shape: Shape) -> Shape:
    return (size(shape),) if is_product(shape) or not shape else shape


def _on_flat(method: Callable[[Vector], Vector], x: Array, shape: Shape) -> Array:
    result = flatten(method(unflatten(as_float(x), shape)))
    # The solvers of PyLops write into what an operator returns.
    return result.copy() if np.may_share_memory(result, x) else result


def _field(K: LinearOperator) -> tuple[Any, bool]:
    """The dtype that holds all that K and K* return, and whether K is linear over ℂ."""
    data = [a.dtype for a in arrays_in(K) if isinstance(a, np.ndarray) and a.dtype.kind in "fc"]
    template = np.zeros((), np.result_type(*data) if data else float)
    y = random_like(K.apply(zeros(K.in_shape, template)), np.random.default_rng(0))
    x = K.adjoint(y)
    dtype = np.result_type(flatten(x), flatten(y))
    if is_complex(x) != is_complex(y):
        return dtype, False
    if not is_complex(y):
        return dtype, True
    try:
        rotated = K.adjoint(1j * y)
    except (TypeError, ValueError):  # a block of y has to be real
        return dtype, False
    return dtype, inner(rotated, 1j * x) >= (1 - 1e-4) * max(norm(x), norm(rotated)) ** 2

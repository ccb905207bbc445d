"""Operators that hold no data: identity, zero, reshaping, real part, and a pair of callables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, like, namespace, zeros
from splitting._core.blocks import (
    Array,
    Shape,
    Vector,
    blockwise,
    is_product,
    leaf_shapes,
    leaves,
    size,
)
from splitting._core.validation import checked_number, checked_shape
from splitting.operators._algebra import Adjoint, Entries
from splitting.operators._base import LinearOperator
from splitting.operators._casts import as_complex, require_real
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram
from splitting.operators._matrices import one_entry_a_row
from splitting.operators._stencil import Stencil, Tap

_MATRIX_UP_TO_PIXELS = 1 << 16  # on a larger image, the identity offers a stencil but no matrix


class Identity(CheckedOperator):
    """x ↦ x, on arrays or on a product space. It returns its argument, not a copy.

    Args:
        shape: The shape of x, or a tuple of shapes.

    >>> Identity(2) @ [1, 2]
    array([1., 2.])
    """

    def __init__(self, shape: int | Sequence[Any]) -> None:
        shape = checked_shape("shape", shape)
        super().__init__(shape, shape)

    def apply(self, x: Vector) -> Vector:
        return self._input(x)

    def adjoint(self, y: Vector) -> Vector:
        return self._output(y)

    def stencil(self) -> Stencil | None:
        if not self.in_shape or is_product(self.in_shape):
            return None
        return Stencil(self.in_shape, (Tap(1.0),))

    def _norm(self, template: Vector | None) -> float:
        return 1.0

    def as_matrix(self) -> Any:
        shapes = leaf_shapes(self.in_shape)
        if any(len(shape) > 1 and size(shape) > _MATRIX_UP_TO_PIXELS for shape in shapes):
            return None
        return _identity_matrix(size(self.in_shape))

    def block_entries(self) -> Entries:
        if not is_product(self.in_shape):
            return {(0, 0): self}
        return {(i, i): Identity(shape) for i, shape in enumerate(leaf_shapes(self.in_shape))}

    def gram_structure(self) -> Gram:
        return Gram(1.0)

    cogram_structure = gram_structure

    def weighted_gram_structure(self, weights: Array) -> Gram | None:
        return None if is_product(self.in_shape) else Gram(weights)


def _identity_matrix(n: int) -> Any:
    return one_entry_a_row(np.ones(n), np.arange(n), n)


class ZeroOperator(CheckedOperator):
    """x ↦ 0.

    Args:
        in_shape: The shape of x.
        out_shape: The shape of the result; that of x by default.

    >>> ZeroOperator(2, 3) @ [1, 2]
    array([0., 0., 0.])
    """

    def __init__(
        self, in_shape: int | Sequence[Any], out_shape: int | Sequence[Any] | None = None
    ) -> None:
        super().__init__(in_shape, in_shape if out_shape is None else out_shape)

    def apply(self, x: Vector) -> Vector:
        return _zeros(self.out_shape, self._input(x))

    def adjoint(self, y: Vector) -> Vector:
        return _zeros(self.in_shape, self._output(y))

    def _norm(self, template: Vector | None) -> float:
        return 0.0

    def block_entries(self) -> Entries:
        return {}

    def gram_structure(self) -> Gram:
        return Gram(0.0)

    cogram_structure = gram_structure

    def weighted_gram_structure(self, weights: Array) -> Gram:
        return Gram(0.0)

    def as_matrix(self) -> Any:
        import scipy.sparse

        return scipy.sparse.csr_array((size(self.out_shape), size(self.in_shape)))


def _zeros(shape: Shape, template: Vector) -> Vector:
    result = zeros(shape, template)
    return blockwise(as_complex, result) if is_complex(template) else result


class Reshape(CheckedOperator):
    """x ↦ x with its entries, in C order, in another shape. It joins flat operators to shaped ones.

    Args:
        in_shape: The shape of x.
        out_shape: A shape with as many entries.

    >>> Reshape((2, 2), 4) @ [[1, 2], [3, 4]]
    array([1., 2., 3., 4.])
    """

    def __init__(self, in_shape: int | Sequence[int], out_shape: int | Sequence[int]) -> None:
        super().__init__(in_shape, out_shape)
        shapes = self.in_shape, self.out_shape
        if any(map(is_product, shapes)) or size(self.in_shape) != size(self.out_shape):
            raise ValueError(
                "in_shape and out_shape must each be the shape of one array, with as many entries "
                f"as the other, got {self.in_shape} and {self.out_shape}"
            )

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return namespace(x).reshape(x, self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return namespace(y).reshape(y, self.in_shape)

    @property
    def H(self) -> LinearOperator:
        return Reshape(self.out_shape, self.in_shape)

    def as_matrix(self) -> Any:
        return _identity_matrix(size(self.in_shape))

    def _norm(self, template: Vector | None) -> float:
        return 1.0

    def gram_structure(self) -> Gram:
        return Gram(1.0)

    def cogram_structure(self) -> Gram:
        return Gram(1.0)

    def weighted_gram_structure(self, weights: Array) -> Gram:
        return Gram(namespace(weights).reshape(weights, self.in_shape))


class RealPart(CheckedOperator):
    """x ↦ Re x. Its adjoint embeds a real array, so `A @ RealPart(shape).H` is A on a real unknown.

    It is linear over the reals alone, and so has no matrix.

    Args:
        shape: The shape of x.

    >>> RealPart(2) @ [1 + 2j, 3j]
    array([1., 0.])
    """

    def __init__(self, shape: int | Sequence[Any]) -> None:
        super().__init__(shape, shape)

    def apply(self, x: Vector) -> Vector:
        return blockwise(_real_part, self._input(x))

    def adjoint(self, y: Vector) -> Vector:
        return blockwise(lambda leaf: require_real(leaf, "a real unknown"), self._output(y))

    @property
    def H(self) -> LinearOperator:
        return _RealEmbedding(self)

    def _norm(self, template: Vector | None) -> float:
        return 1.0

    def cogram_structure(self) -> Gram:
        return Gram(1.0)


def _real_part(x: Array) -> Array:
    # The product is a contiguous copy, where the real part itself is a strided view.
    return 1.0 * namespace(x).real(x) if is_complex(x) else x


class _RealEmbedding(Adjoint):
    _embeds_reals = True

    def weighted_gram_structure(self, weights: Array) -> Gram:
        return Gram(weights)


class FromCallables(CheckedOperator):
    """The operator of two callables, which must not write into their argument.

    Args:
        apply: x ↦ Kx.
        adjoint: y ↦ K*y.
        in_shape: The shape of x.
        out_shape: The shape of y.
        norm: An upper bound on ‖K‖, which saves the estimate.

    >>> K = FromCallables(lambda x: x.cumsum(), lambda y: y[::-1].cumsum()[::-1], 3, 3)
    >>> K @ [1, 1, 1], K.H @ [1, 1, 1]
    (array([1., 2., 3.]), array([3., 2., 1.]))
    """

    is_tested = False

    def __init__(
        self,
        apply: Callable[[Vector], Vector],
        adjoint: Callable[[Vector], Vector],
        in_shape: int | Sequence[Any],
        out_shape: int | Sequence[Any],
        *,
        norm: float | None = None,
    ) -> None:
        super().__init__(in_shape, out_shape)
        for name, function in (("apply", apply), ("adjoint", adjoint)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}")
        self._forward, self._backward = apply, adjoint
        self._stated_norm = None if norm is None else checked_number("norm", norm)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return self._result("the result of", self._forward(x), self.out_shape, x)

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return self._result("the result of the adjoint of", self._backward(y), self.in_shape, y)

    def _result(self, role: str, result: Any, shape: Shape, argument: Vector) -> Vector:
        first = leaves(argument)[0]
        return blockwise(lambda leaf: like(leaf, first), self._checked(role, result, shape))

    def _norm(self, template: Vector | None) -> float:
        return super()._norm(template) if self._stated_norm is None else self._stated_norm

"""The identity, zero and diagonal operators, and the operator of a pair of callables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, is_complex, like, namespace, number, widen, zeros
from splitting._core.blocks import Array, Shape, Vector, blockwise, is_product, leaf_shapes, leaves
from splitting._core.caching import Memo
from splitting._core.validation import checked_data, checked_number, checked_shape
from splitting.operators._algebra import Entries
from splitting.operators._builtin import Builtin, as_complex, conjugated, table_like
from splitting.operators._gram import Gram
from splitting.operators._stencil import Stencil, Tap


class Identity(Builtin):
    """x ↦ x, on arrays or on a product space. It returns its argument, not a copy.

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

    def block_entries(self) -> Entries:
        if not is_product(self.in_shape):
            return {(0, 0): self}
        return {(i, i): Identity(shape) for i, shape in enumerate(leaf_shapes(self.in_shape))}

    def gram_structure(self) -> Gram:
        return Gram(1.0)

    cogram_structure = gram_structure

    def weighted_gram_structure(self, weights: Array) -> Gram:
        return Gram(weights)


class ZeroOperator(Builtin):
    """x ↦ 0. The output has the input's shape unless another is given.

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


def _zeros(shape: Shape, template: Vector) -> Vector:
    result = zeros(shape, template)
    return blockwise(as_complex, result) if is_complex(template) else result


class Diagonal(Builtin):
    """x ↦ d·x, entry by entry, for a real or complex array d of x's shape. Its norm is max|d|.

    >>> Diagonal([2, -3]) @ [1, 1]
    array([ 2., -3.])
    """

    _derived = ("_casts",)

    def __init__(self, d: Any) -> None:
        self.d = checked_data("d", d)
        if not getattr(self.d, "ndim", 0):
            raise ValueError(f"d must be an array, got {d!r}: write d * Identity(shape)")
        super().__init__(tuple(self.d.shape), tuple(self.d.shape))
        self._casts = Memo(self.d)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return self._casts.get(x, self._cast)[0] * x

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return self._casts.get(y, self._cast)[1] * y

    def _cast(self, x: Array) -> tuple[Array, Array]:
        d = like(self.d, x)
        return d, conjugated(d)

    def _moduli(self) -> Array:
        return abs(widen(as_float(self.d)))

    def _norm(self, template: Vector | None) -> float:
        return number(namespace(self.d).max(self._moduli()))

    def as_matrix(self) -> Any:
        if namespace(self.d) is not np:
            return None
        import scipy.sparse

        return scipy.sparse.diags_array(as_float(self.d).ravel(), format="csr")

    def gram_structure(self) -> Gram:
        return Gram(self._moduli() ** 2)

    cogram_structure = gram_structure

    def weighted_gram_structure(self, weights: Array) -> Gram:
        moduli = self._moduli()
        return Gram(table_like(weights, moduli) * moduli**2)


class FromCallables(Builtin):
    """The operator of two callables, x ↦ Kx and y ↦ K*y, which must not write into their argument.

    `norm`, an upper bound on ‖K‖, saves the estimate.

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

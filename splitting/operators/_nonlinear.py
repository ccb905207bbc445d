"""The abstract non-linear operator, and the chain rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from splitting._core.arrays import is_array, is_complex, like, zeros_like
from splitting._core.blocks import Blocks, Shape, Vector, blockwise, leaves
from splitting._core.pieces import Piece
from splitting._core.validation import checked_shape, checked_vector
from splitting.operators._base import LinearOperator
from splitting.operators._block import BlockOperator
from splitting.operators._catalogue.elementary import Identity, RealPart


class NonlinearOperator(Piece, ABC):
    """A differentiable map N between arrays, or between `Blocks` of arrays.

    A subclass calls `super().__init__(in_shape, out_shape)` and writes `apply` and `derivative`. It
    gets `N @ x`, and `N @ M` and `M @ N` for any operator M, linear or not. For a convex function
    f, `f @ N` is a term of a sum that `solve` takes to a stationary point.

    >>> import numpy as np
    >>> from splitting.operators import Diagonal
    >>> class Square(NonlinearOperator):
    ...     def apply(self, x):
    ...         return x**2
    ...     def derivative(self, x):
    ...         return Diagonal(2 * x)
    >>> N = Square(1, 1) @ Diagonal([3.0])
    >>> N @ [2.0], N.derivative(np.array([2.0])) @ [1.0]
    (array([36.]), array([36.]))
    """

    def __init__(self, in_shape: int | Sequence[Any], out_shape: int | Sequence[Any]) -> None:
        self.in_shape: Shape = checked_shape("in_shape", in_shape)
        self.out_shape: Shape = checked_shape("out_shape", out_shape)

    @abstractmethod
    def apply(self, x: Vector) -> Vector:
        """N(x), in x's precision. It must not write into x."""

    @abstractmethod
    def derivative(self, x: Vector) -> LinearOperator:
        """The J for which N(x + h) = N(x) + Jh + o(h). On complex arrays it may be real-linear."""

    def __matmul__(self, other: Any) -> Any:
        if is_array(other) or isinstance(other, list | tuple):
            if getattr(other, "ndim", 0) == 2 and tuple(other.shape[:1]) == self.in_shape:
                raise ValueError(
                    f"{self!r} @ array applies the operator, which takes shape {self.in_shape}: "
                    "to compose it with a matrix A, write N @ Matrix(A)"
                )
            return value_at(self, checked_vector(f"the argument of {self!r}", other, self.in_shape))
        return _Chain(self, _any_operator(other))

    def __rmatmul__(self, other: Any) -> NonlinearOperator:
        return _Chain(_any_operator(other), self)

    @cached_property
    def shape(self) -> Shape:
        # PyLops takes whatever stands on its right for an array, and asks for this first.
        raise AttributeError(
            f"{self!r} has in_shape and out_shape, but no shape. To put an operator P of PyLops on "
            "its left, write as_operator(P) @ N"
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.in_shape} → {self.out_shape})"


Operator = LinearOperator | NonlinearOperator


def value_at(N: Operator, x: Vector) -> Vector:
    """N(x), checked against its declared shape and cast to x's precision."""
    value = checked_vector(f"the value of {N!r}", N.apply(x), N.out_shape)
    return blockwise(lambda leaf: like(leaf, leaves(x)[0]), value)


def derivative_at(N: Operator, x: Vector) -> LinearOperator:
    """N′(x), checked against N's shapes, and acting on vectors that are real where x is."""
    J = N if isinstance(N, LinearOperator) else _as_derivative(N, N.derivative(x))
    back = J.adjoint(J.apply(zeros_like(x)))
    if all(is_complex(a) <= is_complex(b) for a, b in zip(leaves(back), leaves(x), strict=True)):
        return J
    restricted: LinearOperator = J @ _embedding(x)
    return restricted


def _as_derivative(N: NonlinearOperator, J: Any) -> LinearOperator:
    from splitting.operators._pylops.conversion import as_operator

    try:
        if isinstance(J, LinearOperator) and (J.in_shape, J.out_shape) == (N.in_shape, N.out_shape):
            return J
        return as_operator(J, in_shape=N.in_shape, out_shape=N.out_shape)
    except (TypeError, ValueError) as error:
        raise type(error)(f"the derivative of {N!r}: {error}") from None


def _embedding(x: Vector) -> LinearOperator:
    """The identity, with an adjoint that takes the real part where x is real."""
    if not isinstance(x, Blocks):
        return Identity(tuple(x.shape)) if is_complex(x) else RealPart(tuple(x.shape)).H
    # Beside a complex block, a real one may be probed with complex entries, which must not count.
    parts = [E @ E.H for E in map(_embedding, x)]
    return BlockOperator(
        [[E if i == j else None for j in range(len(x))] for i, E in enumerate(parts)]
    )


def _any_operator(candidate: Any) -> Operator:
    from splitting.operators._pylops.conversion import as_operator

    return candidate if isinstance(candidate, NonlinearOperator) else as_operator(candidate)


class _Chain(NonlinearOperator):
    def __init__(self, outer: Operator, inner: Operator) -> None:
        if outer.in_shape != inner.out_shape:
            raise ValueError(
                f"cannot compose {outer!r} with {inner!r}: the left takes shape {outer.in_shape}, "
                f"but the right gives {inner.out_shape}"
            )
        super().__init__(inner.in_shape, outer.out_shape)
        self.outer, self.inner = outer, inner

    def apply(self, x: Vector) -> Vector:
        return value_at(self.outer, value_at(self.inner, self._input(x)))

    def derivative(self, x: Vector) -> LinearOperator:
        x = self._input(x)
        outer = derivative_at(self.outer, value_at(self.inner, x))
        product: LinearOperator = outer @ derivative_at(self.inner, x)
        return product

    def _input(self, x: Any) -> Vector:
        return checked_vector(f"the argument of {self!r}", x, self.in_shape)

    def __repr__(self) -> str:
        return f"({self.outer!r} @ {self.inner!r})"

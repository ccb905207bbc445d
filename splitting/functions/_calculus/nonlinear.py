"""Sums that hold a function of a non-linear operator."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from splitting._core.arrays import is_array
from splitting._core.blocks import Vector
from splitting._core.pieces import Piece
from splitting._core.validation import checked_vector
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.forms import is_zero
from splitting.functions._catalogue.quadratics.polynomials import Zero
from splitting.operators import NonlinearOperator, as_operator
from splitting.operators._nonlinear import value_at


class NonlinearSum(Piece):
    """Σ fᵢ(Nᵢ(x)) + g(x). It is no `ProxFunction`, so no rule for convex functions can take it."""

    is_convex = False

    def __init__(
        self, terms: Iterable[tuple[ProxFunction, NonlinearOperator]], rest: ProxFunction
    ) -> None:
        self.terms, self.rest = tuple(terms), rest
        (f, N), self.shape = self.terms[0], self.terms[0][1].in_shape
        others = [(f"({h!r} @ {M!r})", M.in_shape) for h, M in self.terms[1:]]
        for name, shape in [*others, (repr(rest), rest.shape)]:
            if shape not in (None, self.shape):
                raise ValueError(
                    f"the term ({f!r} @ {N!r}) takes shape {self.shape}, "
                    f"but the term {name} takes shape {shape}"
                )

    def __call__(self, x: Vector) -> float:
        x = checked_vector("the argument", x, self.shape)
        return sum(f(value_at(N, x)) for f, N in self.terms) + self.rest.for_shape(self.shape)(x)

    def __add__(self, other: Any) -> NonlinearSum:
        if isinstance(other, NonlinearSum):
            return NonlinearSum([*self.terms, *other.terms], self.rest) + other.rest
        if is_zero(self.rest) and isinstance(other, ProxFunction):
            return NonlinearSum(self.terms, other)
        return NonlinearSum(self.terms, self.rest + other)

    def __mul__(self, factor: Any) -> NonlinearSum:
        return NonlinearSum([(f * factor, N) for f, N in self.terms], self.rest * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> NonlinearSum:
        return self * (1 / divisor)

    def __matmul__(self, operator: Any) -> NonlinearSum:
        if is_array(operator) or isinstance(operator, list | tuple):
            operator = as_operator(operator)
        inside = NonlinearSum([(f, N @ operator) for f, N in self.terms], Zero())
        return inside if is_zero(self.rest) else inside + self.rest @ operator

    def __repr__(self) -> str:
        texts = [f"({f!r} @ {N!r})" for f, N in self.terms]
        texts += [] if is_zero(self.rest) else [repr(self.rest)]
        return f"({' + '.join(texts)})" if texts[1:] else texts[0]

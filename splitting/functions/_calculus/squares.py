"""A square of Ax, by a gradient that needs only A*A."""

from __future__ import annotations

from splitting._core.arrays import is_complex, zeros, zeros_like
from splitting._core.blocks import Vector, leaves
from splitting._core.caching import Memo, cached
from splitting._core.pieces import all_tested
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.templates import template
from splitting.operators._base import LinearOperator, norm_bound


class SquareByGram(ProxFunction):
    """h(Ax), for an h whose quadratic form is a number. It serves one run, and watches no data."""

    is_tested = True

    def __init__(self, h: ProxFunction, A: LinearOperator) -> None:
        self.h, self.A, self.shape = h, A, A.in_shape
        self._slopes = Memo()

    @cached
    def smoothness(self) -> float:
        return self.h.smoothness * norm_bound(self.A, zeros(self.A.in_shape, template(self))) ** 2

    def __call__(self, x: Vector) -> float:
        return self.h(self.A.apply(x))

    def gradient(self, x: Vector) -> Vector:
        at_zero = self._slopes.get(leaves(x)[0], lambda _: gradient_at_zero(self.h, self.A, x))
        curvature, image = self.h.quadratic_form(), self.A.apply_gram(x)
        return at_zero + (image if curvature == 1 else image * curvature)


def gradient_at_zero(h: ProxFunction, A: LinearOperator, x: Vector) -> Vector:
    """That of h∘A, for arrays like x. A is applied only where the field of A·0 may matter."""
    is_plain = all_tested(h, A) and not is_complex(x)
    origin = zeros(A.out_shape, x) if is_plain else A.apply(zeros_like(x))
    return 1.0 * A.adjoint(h.gradient(origin))  # a foreign operator may return its own buffer

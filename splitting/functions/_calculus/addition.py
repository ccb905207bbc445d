"""The rules for f + g: the terms that keep a prox, and sums of smooth functions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from splitting._core.arrays import inner, namespace, widen
from splitting._core.blocks import Shape, Vector, blockwise, is_product, size
from splitting._core.caching import trait
from splitting._core.validation import checked_data, common_shape
from splitting.functions._base import ProxFunction, StepLength, Summand, checked
from splitting.functions._calculus.forms import added
from splitting.functions._calculus.forwarding import (
    Forwarding,
    agreed_shape,
    cast_for,
    is_finite,
    is_whole,
)
from splitting.functions._calculus.kernels import RaisedKernel, RegularisedKernel, TiltedKernel
from splitting.functions._calculus.transforms import Scaled
from splitting.functions._catalogue.entrywise import (
    describe,
    is_number,
    nonzero,
    real_kernel,
    spread,
)
from splitting.functions._catalogue.norms import L1
from splitting.functions._catalogue.polynomials import SquaredL2
from splitting.functions._domain import search_scale, value_at_difference
from splitting.functions._kernel import Kernel


def unscaled(f: ProxFunction) -> tuple[Any, Any]:
    """The c and g for which f = c·g."""
    return (f.factor, f.inner) if isinstance(f, Scaled) else (1.0, f)


class Raised(Forwarding, keep_facts=True):
    """f + a for a number a. Its conjugate is f* − a.

    A kernel gives each group its share of a, so there is one only once the shape is known.
    """

    def __init__(self, inner: ProxFunction, constant: float) -> None:
        super().__init__(inner)
        self.constant = constant

    def __call__(self, x: Vector) -> float:
        return self.inner(x) + self.constant

    def conjugate_value(self, y: Vector) -> float:
        return self.inner.conjugate_value(y) - self.constant

    def infimum(self, x: Vector) -> float:
        return self.inner.infimum(x) + self.constant

    def kernel(self) -> Kernel | None:
        kernel, shape = self.inner.kernel(), self.shape
        if kernel is None or shape is None or is_product(shape):
            return None
        groups = size(shape) // math.prod(shape[axis] for axis in kernel.axes)
        return Kernel(RaisedKernel(kernel.scalar, self.constant / groups), kernel.axes)

    def summands(self) -> Sequence[Summand]:
        if is_whole(summands := self.inner.summands()):
            return [(self, None)]
        (h, A), *rest = summands
        return [(h + self.constant, A), *rest]

    def for_shape(self, shape: Shape) -> ProxFunction:
        twin = Raised(self.inner.for_shape(shape), self.constant)
        twin.shape = shape
        return twin

    def __repr__(self) -> str:
        return f"({self.inner!r} + {self.constant:g})"


class Sum(Forwarding, keep_facts=True):
    """f + g for a differentiable g. In general it has a gradient, if f does, and no prox."""

    def __init__(self, inner: ProxFunction, term: ProxFunction) -> None:
        super().__init__(inner)
        self.term = term
        self.shape = agreed_shape(inner, repr(term), term.shape)

    @trait
    def coupled_axes(self) -> tuple[int, ...] | None:
        first, second = self.inner.coupled_axes, self.term.coupled_axes
        return None if first is None or second is None else tuple(dict.fromkeys(first + second))

    @trait
    def is_convex(self) -> bool:
        return self.inner.is_convex and self.term.is_convex

    def quadratic_form(self) -> Any:
        return added(self.inner.quadratic_form(), self.term.quadratic_form())

    def summands(self) -> Sequence[Summand]:
        return [*self.inner.summands(), *self.term.summands()]

    @trait
    def strong_convexity(self) -> float:
        return self.inner.strong_convexity + self.term.strong_convexity

    @trait
    def smoothness(self) -> float:
        return self.inner.smoothness + self.term.smoothness

    @checked
    def __call__(self, x: Vector) -> float:
        return self.inner(x) + self.term(x)

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.inner.gradient(x) + self.term.gradient(x)

    @trait
    def is_finite(self) -> bool:
        return is_finite(self.inner) and is_finite(self.term)

    def domain_scale(self, x: Vector) -> float:
        return min(self.inner.domain_scale(x), self.term.domain_scale(x))

    def infimum(self, x: Vector) -> float:
        apart = self.inner.infimum(x) + self.term.infimum(x)
        return max(apart, ProxFunction.infimum(self, x))

    def __repr__(self) -> str:
        return f"({self.inner!r} + {self.term!r})"


class SmoothSum(Sum, keep_facts=True):
    """f + g where nothing is known beyond the two gradients."""

    @trait
    def has_prox(self) -> bool:
        return False

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return False

    def conjugate_scale(self, y: Vector) -> float:
        return 1.0

    prox, conjugate_prox = ProxFunction.prox, ProxFunction.conjugate_prox
    conjugate_value = ProxFunction.conjugate_value
    conjugate_gradient = ProxFunction.conjugate_gradient
    kernel = ProxFunction.kernel


class Tilted(Sum, keep_facts=True):
    """f + Re⟨c, ·⟩, where the term is a multiple of `Linear`. Its conjugate is f*(y − c)."""

    def _slope(self, x: Vector) -> Any:
        factor, linear = unscaled(self.term)
        slope = cast_for(linear.c, x)
        return slope if is_number(factor, 1) else slope * cast_for(factor, x)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self.inner.prox(x - step * self._slope(x), step)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        return value_at_difference(self.inner.conjugate, y, self._slope(y))

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        slope = self._slope(y)
        return self.inner.conjugate_prox(y - slope, step) + slope

    def kernel(self) -> Kernel | None:
        kernel, (factor, linear) = self.inner.kernel(), unscaled(self.term)
        if kernel is None or kernel.axes:
            return None
        return real_kernel(TiltedKernel(kernel.scalar, linear.c, factor))

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y - self._slope(y))

    def conjugate_scale(self, y: Vector) -> float:
        return search_scale(self.conjugate, y)


class Regularised(Sum, keep_facts=True):
    """f + q, where q = ½ Σ w |· − c|² is a multiple of `SquaredL2`.

    The weight w is one number unless f is elementwise. The conjugate is min f*(u) + q*(· − u).
    """

    def _center_and_weight(self, x: Vector) -> tuple[Any, Any]:
        factor, square = unscaled(self.term)
        return cast_for(square.center, x), cast_for(square.weight, x) * cast_for(factor, x)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        _, weight = self._center_and_weight(x)
        return self.inner.prox(self.term.prox(x, step), step / (step * weight + 1))

    @checked
    def conjugate_value(self, y: Vector) -> float:
        if self.term.strong_convexity > 0 and self.has_exact_prox:
            y = blockwise(widen, y)
            point = self.conjugate_gradient(y)
            value = self(point)
            return inner(y, point) - value if value < math.inf else math.inf
        # Any u bounds the minimum from above, so an inexact prox cannot understate a gap.
        center, weight = self._center_and_weight(y)
        if self.term.strong_convexity > 0:
            u = self.inner.conjugate_prox(y + weight * center, weight)
        else:
            weight = spread(weight, abs(y))
            best = self.inner.conjugate_prox(y + weight * center, nonzero(weight))
            u = namespace(y).where(weight == 0, y, best)
        return self.inner.conjugate_value(u) + self.term.conjugate_value(y - u)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        center, weight = self._center_and_weight(y)
        share = self.inner.conjugate_prox(y + weight * center, step + weight)
        return self.term.conjugate_prox(y, step) + share * (step / (step + weight))

    def kernel(self) -> Kernel | None:
        kernel, (factor, square) = self.inner.kernel(), unscaled(self.term)
        if kernel is None or (kernel.axes and not is_number(square.center, 0)):
            return None
        scalar = RegularisedKernel(kernel.scalar, square.center, square.weight, factor)
        return real_kernel(scalar, kernel.axes)

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self.has_prox and self.term.strong_convexity > 0

    def conjugate_gradient(self, y: Vector) -> Vector:
        _, weight = self._center_and_weight(y)
        return self.inner.prox(self.term.conjugate_gradient(y), 1 / weight)

    def conjugate_scale(self, y: Vector) -> float:
        if self.term.strong_convexity > 0:
            return 1.0
        return search_scale(self.conjugate, y)


class ElasticNet(Regularised):
    """Σ l1·|x| + ½·l2·|x|², with weights l1, l2 ≥ 0. It has γ = min l2.

    The conjugate is Σ max(|y| − l1, 0)²/(2·l2).

    >>> ElasticNet(l1=1.0, l2=1.0).prox([3.0, 0.5], 1.0)
    array([1., 0.])
    """

    inner: L1
    term: SquaredL2

    def __init__(self, l1: Any = 1.0, l2: Any = 1.0) -> None:
        l1, l2 = checked_data("l1", l1, nonnegative=True), checked_data("l2", l2, nonnegative=True)
        common_shape(l1=l1, l2=l2)
        super().__init__(L1(weight=l1), SquaredL2(weight=l2))

    def __repr__(self) -> str:
        return describe(self, l1=(self.inner.weight, None), l2=(self.term.weight, None))

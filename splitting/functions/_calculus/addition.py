"""Adding a constant, a linear term or a weighted square, each of which keeps a prox."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from splitting._core.arrays import inner, namespace, widen, zeros_like
from splitting._core.blocks import Array, Shape, Vector, blockwise, is_product, size
from splitting._core.caching import cached, trait
from splitting.functions._base import Bounds, ProxFunction, StepLength, Summand
from splitting.functions._bounds import plus, single, unbounded_where
from splitting.functions._calculus.forms import Parabola, parabola
from splitting.functions._calculus.forwarding import Forwarding, is_whole, step_times
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._calculus.sums import Joint
from splitting.functions._calculus.templates import VANISHING_STEP, PerShape, origin_for
from splitting.functions._catalogue.shared.base import real_kernel
from splitting.functions._catalogue.shared.entries import is_number, nonzero, smallest, spread
from splitting.functions._checked import checked
from splitting.functions._domain import search_scale, value_at_difference
from splitting.functions._kernel import ONE, Kernel


class RaisedKernel(NamedTuple):
    """A kernel plus its share of a constant."""

    inner: Any
    share: Any

    def prox(self, v: float, step: float) -> Any:
        return self.inner.prox(v, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return self.inner.conjugate_prox(v, step)

    def value(self, v: float, slack: float) -> Any:
        return self.inner.value(v, slack) + self.share

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.inner.conjugate_value(v, slack) - self.share

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v)


class Raised(Forwarding, keep_facts=True):
    """f + a for a number a. Its conjugate is f* − a.

    A kernel gives each group its share of a, so there is one only once the shape is known.
    """

    is_indicator = is_homogeneous = False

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
        return _raised(kernel, self.constant, shape)

    def summands(self) -> Sequence[Summand]:
        if is_whole(summands := self.inner.summands()):
            return [(self, None)]
        (h, A), *rest = summands
        return [(h + self.constant, A), *rest]

    def for_shape(self, shape: Shape) -> ProxFunction:
        if is_product(shape) and self.shape is None and self.coupled_axes == ():
            # The function is a sum over the blocks, of which only one may take the constant.
            first, *others = shape
            parts = self.for_shape(first), *map(self.inner.for_shape, others)
            return SeparableSum(parts)
        twin = Raised(self.inner.for_shape(shape), self.constant)
        twin.shape = shape
        return twin

    def __repr__(self) -> str:
        return f"({self.inner!r} + {self.constant:g})"


def _raised(kernel: Kernel, constant: float, shape: Shape) -> Kernel:
    groups = size(shape) // math.prod(shape[axis] for axis in kernel.axes)
    return Kernel(RaisedKernel(kernel.scalar, constant / groups), kernel.axes)


class _PlusQuadratic(Joint):
    """f + q, where q has a diagonal quadratic form. The rest of q is read from its gradient."""

    def __init__(self, inner: ProxFunction, term: ProxFunction) -> None:
        super().__init__(inner, term)
        self._parabolas = PerShape(term)

    def _parabola(self, x: Vector) -> Parabola:
        return self._parabolas.value(x, self._find_parabola)

    def _find_parabola(self, x: Vector) -> Parabola:
        return parabola(self.term, x)

    @trait
    def coupled_axes(self) -> tuple[int, ...] | None:
        return self.inner.coupled_axes

    @trait
    def is_finite(self) -> bool:
        return self.inner.is_finite

    def domain_bounds(self, x: Array) -> Bounds | None:
        return self.inner.domain_bounds(x)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        q = self._parabola(y)
        slopes = unbounded_where(q.weight > 0, single(q.slope), y)
        return plus(self.inner.conjugate_bounds(y), slopes)

    def kernel(self) -> Kernel | None:
        return self._kernel

    @cached
    def _kernel(self) -> Kernel | None:
        kernel = self.inner.kernel()
        if kernel is None or is_product(self.shape or ()):
            return None
        origin = origin_for(self.shape, self.term)
        q = self._parabola(origin)
        if kernel.axes and not (is_number(q.center, 0) and is_number(q.slope, 0)):
            return None  # a kernel of groups must be even
        kernel = real_kernel(self._scalar(kernel.scalar, q), kernel.axes)
        level = self.term(origin + q.center)
        if kernel is None or level == 0:
            return kernel
        return None if self.shape is None else _raised(kernel, level, self.shape)

    @abstractmethod
    def _scalar(self, inner: Any, q: Parabola) -> Any:
        """The scalar code of f + q, without q's constant."""


class TiltedKernel(NamedTuple):
    inner: Any
    slope: Any

    def prox(self, v: float, step: float) -> Any:
        return self.inner.prox(v - step * self.slope, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return self.slope + self.inner.conjugate_prox(v - self.slope, step)

    def value(self, v: float, slack: float) -> Any:
        return self.inner.value(v, slack) + self.slope * v

    def conjugate_value(self, v: float, slack: float) -> Any:
        offset = v - self.slope
        value = self.inner.conjugate_value(offset, slack)
        if value < math.inf:
            return value
        # The subtraction may have rounded the point out of the domain.
        point = self.inner.conjugate_prox(offset, VANISHING_STEP)
        is_near = abs(point - offset) <= slack * (abs(v) / 8 + abs(offset))
        return self.inner.conjugate_value(point, slack) if is_near else value

    def conjugate_scale(self, v: float) -> Any:
        if v == 0 or self.inner.conjugate_value(v - self.slope, 0.0) < math.inf:
            return 1.0
        scale = self.conjugate_prox(v, VANISHING_STEP) / v
        return scale if 0 <= scale < 1 else 1.0


class Tilted(_PlusQuadratic):
    """f + Re⟨s, ·⟩ + a. Its conjugate is f*(y − s) − a."""

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self.inner.prox(x - step_times(step, self._parabola(x).slope), step)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        value = value_at_difference(self.inner.conjugate, y, self._parabola(y).slope)
        return value - self.term(zeros_like(y))

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        slope = self._parabola(y).slope
        return self.inner.conjugate_prox(y - slope, step) + slope

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self.inner.conjugate.has_gradient

    @checked
    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y - self._parabola(y).slope)

    def _scalar(self, inner: Any, q: Parabola) -> Any:
        return TiltedKernel(inner, q.slope)


class RegularisedKernel(NamedTuple):
    inner: Any
    center: Any
    weight: Any

    def prox(self, v: float, step: float) -> Any:
        weight = step * self.weight
        damping = ONE / (ONE + weight)
        return self.inner.prox((v + weight * self.center) * damping, step * damping)

    def conjugate_prox(self, v: float, step: float) -> Any:
        weight = self.weight
        share = self.inner.conjugate_prox(v + weight * self.center, step + weight)
        return (weight * (v - step * self.center) + step * share) * (ONE / (step + weight))

    def value(self, v: float, slack: float) -> Any:
        return self.inner.value(v, slack) + 0.5 * self.weight * (v - self.center) ** 2

    def conjugate_value(self, v: float, slack: float) -> Any:
        if self.weight == 0:
            return self.inner.conjugate_value(v, slack)
        inverse = 1.0 / self.weight
        point = self.inner.prox(self.center + v * inverse, inverse)
        value = self.value(point, slack)
        return v * point - value if value < math.inf else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 1.0 if self.weight > 0 else self.inner.conjugate_scale(v)


class Regularised(_PlusQuadratic):
    """f + q, where q = ½ Σ w |· − c|² up to a constant, and up to a slope wherever w = 0.

    The weight w is one number unless f is elementwise. The conjugate is min f*(u) + q*(· − u).
    """

    @cached
    def _is_definite(self) -> bool:
        return smallest(self.term.quadratic_form() * 1.0) > 0

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        q = self._parabola(x)
        damping = step * q.weight + 1
        moved = x if is_number(q.rhs, 0) else x + step_times(step, q.rhs)
        return self.inner.prox(moved / damping, step / damping)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        if self._is_definite and self.inner.has_exact_prox:
            y = blockwise(widen, y)
            point = self._maximiser(y)
            value = self.inner(point) + self.term(point)  # a subclass may have replaced self's
            return inner(y, point) - value if value < math.inf else math.inf
        # Any u bounds the minimum from above, so an inexact prox cannot understate a gap.
        q = self._parabola(y)
        if self._is_definite:
            weight, u = q.weight, self.inner.conjugate_prox(y + q.rhs, q.weight)
            point = (y - u) / weight + q.center
        else:
            xp, weight = namespace(y), spread(q.weight, abs(y))
            best = self.inner.conjugate_prox(y + q.rhs, nonzero(weight))
            u = xp.where(weight == 0, y + q.rhs, best)
            point = xp.where(weight == 0, 0.0, (y - u) / nonzero(weight)) + q.center
        return self.inner.conjugate_value(u) + inner(y - u, point) - self.term(point)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        q = self._parabola(y)
        share = self.inner.conjugate_prox(y + q.rhs, step + q.weight)
        own = (y * q.weight - step_times(step, q.rhs)) / (step + q.weight)
        return own + share * (step / (step + q.weight))

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self.has_prox and self._is_definite

    @checked
    def conjugate_gradient(self, y: Vector) -> Vector:
        return self._maximiser(y) if self._is_definite else super().conjugate_gradient(y)

    def _maximiser(self, y: Vector) -> Vector:
        """The point at which ⟨y, ·⟩ − f − q is greatest, if q is definite."""
        q = self._parabola(y)
        return self.inner.prox(y / q.weight + q.center, 1 / q.weight)

    def conjugate_scale(self, y: Vector) -> float:
        return 1.0 if self._is_definite else search_scale(self.conjugate, y)

    def _scalar(self, inner: Any, q: Parabola) -> Any:
        scalar = RegularisedKernel(inner, q.center, q.weight)
        return scalar if is_number(q.slope, 0) else TiltedKernel(scalar, q.slope)

"""The rule for f(x − c)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from splitting._core.arrays import inner, zeros, zeros_like
from splitting._core.blocks import Array, Blocks, Vector
from splitting._core.caching import cached
from splitting.functions._base import Bounds, ProxFunction, StepLength, Summand
from splitting.functions._bounds import plus, single
from splitting.functions._calculus.forwarding import (
    Forwarding,
    agreed_shape,
    cast_for,
    is_whole,
    step_times,
)
from splitting.functions._calculus.scaling import parenthesised
from splitting.functions._calculus.templates import VANISHING_STEP, template
from splitting.functions._catalogue.shared.base import real_kernel
from splitting.functions._catalogue.shared.entries import vanishes
from splitting.functions._catalogue.shared.printing import brief
from splitting.functions._checked import checked
from splitting.functions._domain import search_scale, value_at_difference
from splitting.functions._kernel import Kernel
from splitting.operators import LinearOperator


class ShiftedKernel(NamedTuple):
    inner: Any
    center: Any

    def prox(self, v: float, step: float) -> Any:
        return self.center + self.inner.prox(v - self.center, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return self.inner.conjugate_prox(v - step * self.center, step)

    def value(self, v: float, slack: float) -> Any:
        offset = v - self.center
        value = self.inner.value(offset, slack)
        if value < math.inf:
            return value
        # The subtraction may have rounded the point out of the domain.
        point = self.inner.prox(offset, VANISHING_STEP)
        is_near = abs(point - offset) <= slack * (abs(v) / 8 + abs(offset))
        return self.inner.value(point, slack) if is_near else value

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.inner.conjugate_value(v, slack) + self.center * v

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v)


class Shifted(Forwarding, keep_facts=True):
    """f(x − c). Its conjugate is f*(y) + Re⟨c, y⟩."""

    def __init__(self, inner: ProxFunction, center: Any) -> None:
        super().__init__(inner)
        self.center = self._taken(center)
        if isinstance(self.center, Blocks) or getattr(self.center, "ndim", 0) > 0:
            self.shape = agreed_shape(inner, "center", tuple(self.center.shape))

    def _taken(self, center: Any) -> Any:
        if not isinstance(center, Blocks):
            return self._take("center", center, live=True)
        blocks = Blocks(map(self._taken, center))
        if not all(hasattr(block, "shape") for block in blocks):
            raise TypeError("each block of center must be an array")
        return blocks

    @cached
    def is_homogeneous(self) -> bool:
        return self.inner.is_homogeneous and vanishes(self.center)

    @cached
    def is_absolute(self) -> bool:
        return self.inner.is_absolute and vanishes(self.center)

    @checked
    def __call__(self, x: Vector) -> float:
        return value_at_difference(self.inner, x, cast_for(self.center, x))

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        center = cast_for(self.center, x)
        return self.inner.prox(x - center, step) + center

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.inner.gradient(x - cast_for(self.center, x))

    @checked
    def conjugate_value(self, y: Vector) -> float:
        return self.inner.conjugate_value(y) + inner(zeros_like(y) + cast_for(self.center, y), y)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        return self.inner.conjugate_prox(y - step_times(step, cast_for(self.center, y)), step)

    def kernel(self) -> Kernel | None:
        kernel = self.inner.kernel()
        if kernel is None or kernel.axes or isinstance(self.center, Blocks):
            return None
        return real_kernel(ShiftedKernel(kernel.scalar, self.center))

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y) + cast_for(self.center, y)

    def domain_scale(self, x: Vector) -> float:
        return search_scale(self, x)

    def domain_bounds(self, x: Array) -> Bounds | None:
        if isinstance(self.center, Blocks):
            return ProxFunction.domain_bounds(self, x)
        return plus(self.inner.domain_bounds(x), single(cast_for(self.center, x)))

    def summands(self) -> Sequence[Summand]:
        if is_whole(summands := self.inner.summands()):
            return [(self, None)]
        return [
            (h.shifted(self.center) if A is None else _ShiftedByImage(h, A, self), A)
            for h, A in summands
        ]

    def __repr__(self) -> str:
        return f"{parenthesised(self.inner)}.shifted({brief(self.center)})"


class _ShiftedByImage(Shifted):
    """h(z − Ac), which follows A and c if they are changed in place."""

    def __init__(self, inner: ProxFunction, A: LinearOperator, source: Shifted) -> None:
        Forwarding.__init__(self, inner)
        self.shape, self._operator, self._source = A.out_shape, A, source

    @cached
    def center(self) -> Vector:
        origin = zeros(self._operator.in_shape, template(self._source))
        return self._operator.apply(origin + cast_for(self._source.center, origin))

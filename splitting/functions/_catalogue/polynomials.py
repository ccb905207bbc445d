"""Polynomials of degree at most two that separate over the entries."""

from __future__ import annotations

import math
from typing import Any

from splitting._core.arrays import as_float, like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.validation import checked_data, common_shape
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._catalogue.entrywise import (
    describe,
    everywhere,
    indicator,
    is_number,
    largest,
    minus,
    nonzero,
    on_arrays,
    pairing,
    real_kernel,
    smallest,
    spread,
    squared,
)
from splitting.functions._catalogue.kernels import LinearKernel, SquareKernel
from splitting.functions._domain import cone_scale, search_scale
from splitting.functions._kernel import Kernel


class Linear(ProxFunction):
    """Re⟨c, x⟩. Its conjugate is the indicator of {c}.

    >>> Linear([1.0, -2.0]).prox([0.0, 0.0], 0.5)
    array([-0.5,  1. ])
    """

    is_tested = True

    smoothness = 0.0
    coupled_axes = ()

    def __init__(self, c: Any) -> None:
        self.c = checked_data("c", c)
        self.shape = common_shape(c=self.c)

    @on_arrays
    def __call__(self, x: Array) -> float:
        return pairing(self.c, x)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return x - step * like(self.c, x)

    @on_arrays
    def gradient(self, x: Array) -> Array:
        return 0.0 * x + like(self.c, x)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        c = like(self.c, y)
        return indicator(abs(y - c) <= slack(y) * abs(c))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return 0.0 * y + like(self.c, y)

    def kernel(self) -> Kernel | None:
        return real_kernel(LinearKernel(self.c))

    def quadratic_form(self) -> Any:
        return 0.0

    def conjugate_scale(self, y: Array) -> float:
        if is_number(self.c, 0):
            return cone_scale(self.conjugate_value(y))
        return search_scale(self.conjugate, y)

    def __repr__(self) -> str:
        return describe(self, c=(self.c, None))


class Zero(Linear):
    """The function 0. Its conjugate is the indicator of {0}.

    >>> Zero().prox([1.0, 2.0], 3.0)
    array([1., 2.])
    """

    def __init__(self) -> None:
        super().__init__(0.0)

    def __repr__(self) -> str:
        return describe(self)


class SquaredL2(ProxFunction):
    """½ Σ w |x − c|², with a center c and weights w ≥ 0. It has γ = min w and L = max w.

    The conjugate is Re⟨c, y⟩ + Σ |y|²/(2w), where y must vanish wherever w does.

    >>> SquaredL2(center=[2.0, 2.0], weight=[1.0, 0.0]).prox([0.0, 0.0], 1.0)
    array([1., 0.])
    """

    is_tested = True

    coupled_axes = ()

    def __init__(self, center: Any = 0.0, weight: Any = 1.0) -> None:
        self.center = checked_data("center", center)
        self.weight = checked_data("weight", weight, nonnegative=True)
        self.shape = common_shape(center=self.center, weight=self.weight)
        self.strong_convexity, self.smoothness = smallest(self.weight), largest(self.weight)

    @on_arrays
    def __call__(self, x: Array) -> float:
        x = widen(x)
        return total(like(self.weight, x) * squared(minus(x, self.center))) / 2

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        pull = step * like(self.weight, x)
        return minus(x, self.center, -pull) / (1 + pull)

    @on_arrays
    def gradient(self, x: Array) -> Array:
        return like(self.weight, x) * minus(x, self.center)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        if self.conjugate_scale(y) == 0:
            return math.inf
        y = widen(y)
        squares, weight = squared(y), like(self.weight, y)
        if self.strong_convexity == 0:
            weight = nonzero(spread(weight, squares))
        return pairing(self.center, y) + total(squares / weight) / 2

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        weight = like(self.weight, y)
        return minus(y, self.center, step) * (weight / (weight + step))

    def kernel(self) -> Kernel | None:
        return real_kernel(SquareKernel(self.center, self.weight))

    def quadratic_form(self) -> Any:
        return self.weight if isinstance(self.weight, float) else as_float(self.weight)

    @on_arrays
    def conjugate_gradient(self, y: Array) -> Array:
        if self.strong_convexity == 0:
            return super().conjugate_gradient(y)
        return y / like(self.weight, y) + like(self.center, y)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        if self.strong_convexity > 0:
            return 1.0
        return float(everywhere(namespace(y).logical_or(spread(self.weight, y) != 0, y == 0)))

    def infimum(self, x: Array) -> float:
        return 0.0

    def __repr__(self) -> str:
        return describe(self, center=(self.center, 0), weight=(self.weight, 1))

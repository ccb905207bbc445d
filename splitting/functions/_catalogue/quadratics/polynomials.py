"""Polynomials of degree at most two that separate over the entries."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import as_float, is_complex, like, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.caching import cached, trait
from splitting._core.validation import common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._bounds import UNBOUNDED, single, unbounded_where
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays, real_kernel
from splitting.functions._catalogue.shared.entries import (
    indicator,
    is_number,
    largest,
    minus,
    nonzero,
    pairing,
    smallest,
    spread,
    squared,
    vanishes,
)
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._domain import cone_scale
from splitting.functions._kernel import ONE, ZERO, Kernel


class Linear(CatalogueFunction):
    """Re⟨c, x⟩. Its conjugate is the indicator of {c}.

    Args:
        c: The slope, a number or an array of x's shape.

    >>> Linear([1.0, -2.0]).prox([0.0, 0.0], 0.5)
    array([-0.5,  1. ])
    """

    smoothness = 0.0
    is_homogeneous = True
    _group_axes = ()

    def __init__(self, c: Any) -> None:
        self.c = self._take("c", c, live=True)
        self.shape = common_shape(c=self.c)

    @cached
    def is_indicator(self) -> bool:
        return vanishes(self.c)

    @cached
    def is_absolute(self) -> bool:
        return vanishes(self.c)

    @on_arrays
    def __call__(self, x: Array) -> float:
        return pairing(self.c, x)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return LinearKernel(like(self.c, x)).prox(x, step)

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

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return single(like(self.c, y))

    def kernel(self) -> Kernel | None:
        if is_number(self.c, 0):  # any other real slope meets only the real part
            return Kernel(LinearKernel(0.0), on_complex="parts")
        return real_kernel(LinearKernel(self.c))

    def quadratic_form(self) -> Any:
        return 0.0

    def conjugate_scale(self, y: Array) -> float:
        if is_number(self.c, 0):
            return cone_scale(self.conjugate_value(y))
        return super().conjugate_scale(y)

    def __repr__(self) -> str:
        return describe(self, c=(self.c, None))


class LinearKernel(NamedTuple):
    slope: Any

    def prox(self, v: float, step: float) -> Any:
        return v - step * self.slope

    def conjugate_prox(self, v: float, step: float) -> Any:
        return ZERO * v + self.slope

    def value(self, v: float, slack: float) -> Any:
        return self.slope * v

    def conjugate_value(self, v: float, slack: float) -> Any:
        return 0.0 if abs(v - self.slope) <= slack * abs(self.slope) else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return self.slope / v if abs(v) > abs(self.slope) and v * self.slope >= 0 else 1.0


class Zero(Linear):
    """The function 0. Its conjugate is the indicator of {0}.

    >>> Zero().prox([1.0, 2.0], 3.0)
    array([1., 2.])
    """

    def __init__(self) -> None:
        super().__init__(0.0)

    def __repr__(self) -> str:
        return describe(self)


class SquaredL2(CatalogueFunction):
    """½ Σ w |x − c|², with a center c and weights w ≥ 0. It has γ = min w and L = max w.

    The conjugate is Re⟨c, y⟩ + Σ |y|²/(2w), where y must vanish wherever w does.

    Args:
        center: c, a number or an array of x's shape.
        weight: w, a number, an array or a boolean mask.

    >>> SquaredL2(center=[2.0, 2.0], weight=[1.0, 0.0]).prox([0.0, 0.0], 1.0)
    array([1., 0.])
    """

    _group_axes = ()

    def __init__(self, center: Any = 0.0, weight: Any = 1.0) -> None:
        self.center = self._take("center", center, live=True)
        self.weight = self._take("weight", weight, live=True, nonnegative=True)
        self.shape = common_shape(center=self.center, weight=self.weight)
        _ = self._weight_range  # read now, since JAX allows no reading once it traces a prox

    @cached
    def _weight_range(self) -> tuple[float, float]:
        return smallest(self.weight), largest(self.weight)

    @trait
    def strong_convexity(self) -> float:
        return self._weight_range[0]

    @trait
    def smoothness(self) -> float:
        return self._weight_range[1]

    @cached
    def is_absolute(self) -> bool:
        return vanishes(self.center)

    @on_arrays
    def __call__(self, x: Array) -> float:
        x = widen(x)
        return total(like(self.weight, x) * squared(minus(x, self.center))) / 2

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        weight = step * like(self.weight, x)
        return minus(x, self.center, -weight) / (1 + weight)

    @on_arrays
    def gradient(self, x: Array) -> Array:
        return like(self.weight, x) * minus(x, self.center)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        y = widen(y)
        return pairing(self.center, y) + weighted_square(y, like(self.weight, y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        weight = like(self.weight, y)
        return minus(y, self.center, step) * (weight / (weight + step))

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        if self._weight_range[0] > 0:
            return UNBOUNDED
        return unbounded_where(like(self.weight, y) > 0, (0.0, 0.0), y)

    def kernel(self) -> Kernel | None:
        # A real centre other than 0 would be taken for that of the imaginary part too.
        by_parts = is_complex(self.center) or is_number(self.center, 0)
        return Kernel(SquareKernel(self.center, self.weight), (), "parts" if by_parts else None)

    def quadratic_form(self) -> Any:
        return self.weight if isinstance(self.weight, float) else as_float(self.weight)

    @on_arrays
    def conjugate_gradient(self, y: Array) -> Array:
        if self._weight_range[0] == 0:
            return super().conjugate_gradient(y)
        return y / like(self.weight, y) + like(self.center, y)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        if self._weight_range[0] > 0:
            return 1.0
        return cone_scale(weighted_square(widen(y), like(self.weight, widen(y))))

    def __repr__(self) -> str:
        return describe(self, center=(self.center, 0), weight=(self.weight, 1))


class SquareKernel(NamedTuple):
    center: Any
    weight: Any

    def prox(self, v: float, step: float) -> Any:
        return (v + step * self.weight * self.center) * (ONE / (ONE + step * self.weight))

    def conjugate_prox(self, v: float, step: float) -> Any:
        return (v - step * self.center) * (self.weight / (self.weight + step))

    def value(self, v: float, slack: float) -> Any:
        return 0.5 * self.weight * (v - self.center) ** 2

    def conjugate_value(self, v: float, slack: float) -> Any:
        if self.weight > 0:
            return v * (self.center + v * (0.5 / self.weight))
        return 0.0 if v == 0 else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 1.0 if self.weight > 0 or v == 0 else 0.0


def weighted_square(y: Array, weight: Any) -> float:
    """Σ |y|²/(2w), the conjugate of ½ Σ w|x|². It is infinite unless y vanishes wherever w does."""
    squares = squared(y)
    if smallest(weight) > 0:
        return total(squares / weight) / 2
    weight = spread(weight, squares)
    return indicator((weight > 0) | (y == 0)) + total(squares / nonzero(weight)) / 2

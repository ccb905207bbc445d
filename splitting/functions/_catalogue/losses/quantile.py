"""The quantile loss."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.caching import cached
from splitting._core.validation import common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import (
    at_least,
    at_most,
    clip,
    indicator,
    largest,
    minus,
    pairing,
    smallest,
    vanishes,
)
from splitting.functions._catalogue.shared.groups import ball_scale
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._kernel import ONE, Kernel


class Quantile(CatalogueFunction):
    """Σ q·(c − x)₊ + (1 − q)·(x − c)₊, the pinball loss: it fits x to the q-quantile of c.

    The conjugate is ⟨c, y⟩ on the box −q ≤ y ≤ 1 − q.

    Args:
        level: q in [0, 1], a number or an array of x's shape. At ½ the loss is ½ Σ |x − c|.
        center: The observations c, a real number or an array of x's shape.

    >>> Quantile(0.75, center=[2.0, 2.0])([0.0, 3.0])
    1.75
    """

    is_finite = True
    _group_axes = ()
    _real_only = True

    def __init__(self, level: Any, center: Any = 0.0) -> None:
        self.level = self._take("level", level, live=True, nonnegative=True)
        self.center = self._take("center", center, live=True, real=True)
        self.shape = common_shape(level=self.level, center=self.center)
        self._check_data()

    def _check_data(self) -> None:
        if (top := largest(self.level)) > 1:
            raise ValueError(f"level must lie between 0 and 1, but has the value {top:g}")

    @cached
    def is_homogeneous(self) -> bool:
        return vanishes(self.center)

    @cached
    def is_absolute(self) -> bool:
        return vanishes(self.center) and vanishes(self.level - 0.5)

    @on_arrays
    def __call__(self, x: Array) -> float:
        x = widen(x)
        excess, level = minus(x, self.center), like(self.level, x)
        return total(at_least(-level * excess, (1 - level) * excess))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        level = like(self.level, x)
        return at_least(at_most(x + step * level, like(self.center, x)), x - step * (1 - level))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return among_slopes(y, like(self.level, y)) + pairing(self.center, widen(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        level = like(self.level, y)
        return clip(minus(y, self.center, step), -level, 1 - level)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return slope_scale(y, like(self.level, y))

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        level = like(self.level, y)
        return -level, 1 - level

    def kernel(self) -> Kernel | None:
        return Kernel(QuantileKernel(self.level, self.center))

    def __repr__(self) -> str:
        return describe(self, level=(self.level, None), center=(self.center, 0))


class QuantileKernel(NamedTuple):
    level: Any
    center: Any

    def prox(self, v: float, step: float) -> Any:
        return max(min(v + step * self.level, self.center), v - step * (ONE - self.level))

    def conjugate_prox(self, v: float, step: float) -> Any:
        return min(max(v - step * self.center, -self.level), ONE - self.level)

    def value(self, v: float, slack: float) -> Any:
        return (v - self.center) * (1 - self.level if v > self.center else -self.level)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.center * v if -slack <= v + self.level <= 1 + slack else math.inf

    def conjugate_scale(self, v: float) -> Any:
        bound = 1 - self.level if v > 0 else self.level
        return bound / abs(v) if abs(v) > bound else 1.0


def among_slopes(y: Array, level: Any) -> float:
    """The indicator of −level ≤ y ≤ 1 − level, up to rounding."""
    position = y + level
    return indicator(smallest(position) >= -slack(y) and largest(position) <= 1 + slack(y))


def slope_scale(y: Array, level: Any) -> float:
    """The largest s ≤ 1 that puts sy among the slopes. Entries of rounding size count as zero."""
    y = namespace(y).where(abs(y) <= slack(y), 0.0, y)
    return min(ball_scale(y, 1 - level), ball_scale(-y, level))

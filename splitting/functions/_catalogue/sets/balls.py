"""Indicators of balls: a bound on each entry, on each group, or on the whole array."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import like, total, widen
from splitting._core.blocks import Array
from splitting._core.validation import common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._bounds import UNBOUNDED, symmetric
from splitting.functions._catalogue.shared.arguments import checked_axes, require_number
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays, real_kernel
from splitting.functions._catalogue.shared.groups import (
    ball_scale,
    in_ball,
    length,
    project,
    shrink,
)
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._kernel import Kernel


class _Ball(CatalogueFunction):
    """The indicator of ‖x_g‖ ≤ radius for all groups g that extend along `_group_axes`."""

    is_indicator = is_absolute = True

    def __init__(self, radius: Any = 1.0) -> None:
        self.radius = self._take("radius", radius, live=True, nonnegative=True)
        if self._group_axes != ():
            require_number("radius", self.radius)
        self.shape = common_shape(radius=self.radius)

    @on_arrays
    def __call__(self, x: Array) -> float:
        return in_ball(length(x, self._group_axes), like(self.radius, x))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return project(x, like(self.radius, x), self._group_axes)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        y = widen(y)
        return total(like(self.radius, y) * length(y, self._group_axes))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return shrink(y, step * like(self.radius, y), self._group_axes)

    def kernel(self) -> Kernel | None:
        return real_kernel(BallKernel(self.radius), self._group_axes)

    @on_arrays
    def domain_scale(self, x: Array) -> float:
        return ball_scale(length(x, self._group_axes), like(self.radius, x))

    def conjugate_scale(self, y: Array) -> float:
        return 1.0

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, None))


class BallKernel(NamedTuple):
    radius: Any

    def prox(self, v: float, step: float) -> Any:
        return min(max(v, -self.radius), self.radius)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return v - min(max(v, -step * self.radius), step * self.radius)

    def value(self, v: float, slack: float) -> Any:
        return 0.0 if abs(v) <= self.radius * (1 + slack) else math.inf

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.radius * abs(v)

    def conjugate_scale(self, v: float) -> Any:
        return 1.0


class L2Ball(_Ball):
    """The indicator of ‖x‖ ≤ radius. Its conjugate is radius·‖y‖.

    Args:
        radius: A number ≥ 0.

    >>> L2Ball(1.0).prox([3.0, 4.0], 1.0)
    array([0.6, 0.8])
    """


class MaxBall(_Ball):
    """The indicator of |x| ≤ radius in every entry. Its conjugate is Σ radius·|y|.

    Args:
        radius: A number ≥ 0, or an array of them in x's shape.

    >>> MaxBall(1.0).prox([3.0, -0.5], 1.0)
    array([ 1. , -0.5])
    """

    _group_axes = ()

    def domain_bounds(self, x: Array) -> Bounds | None:
        return symmetric(like(self.radius, x))

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return UNBOUNDED


class GroupBall(_Ball):
    """The indicator of ‖x_g‖ ≤ radius for all groups along `axis`: a ball of the L2,∞ norm.

    Its conjugate is radius·`L21(axis)`.

    Args:
        radius: A number ≥ 0.
        axis: The axis of a group, or a tuple of axes.

    >>> GroupBall(1.0, axis=1).prox([[3.0, 4.0], [0.0, 0.5]], 1.0)
    array([[0.6, 0.8],
           [0. , 0.5]])
    """

    def __init__(self, radius: Any = 1.0, axis: int | tuple[int, ...] = 0) -> None:
        self._group_axes = checked_axes(axis)
        super().__init__(radius)

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, None), axis=(self._group_axes, None))

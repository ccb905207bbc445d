"""Sums of the moduli of entries, or of the lengths of groups along axes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import is_complex, like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.caching import cached
from splitting._core.validation import common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._bounds import UNBOUNDED, single, symmetric, unbounded_where
from splitting.functions._catalogue.shared.arguments import checked_axes
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays, real_kernel
from splitting.functions._catalogue.shared.entries import (
    at_least,
    at_most,
    indicator,
    is_number,
    largest,
    minus,
    pairing,
    scaled_bound,
    spread,
    vanishes,
)
from splitting.functions._catalogue.shared.groups import (
    Axes,
    ball_scale,
    in_ball,
    length,
    per_group,
    project,
    shrink,
)
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._kernel import Kernel


class L1(CatalogueFunction):
    """Σ w |x − c|. Complex entries keep their phase.

    The conjugate is Re⟨c, y⟩ on the set |y| ≤ w.

    Args:
        center: c, a number or an array of x's shape.
        weight: w ≥ 0, a number, an array or a boolean mask. Where it is infinite, x must equal c.

    >>> L1().prox([3.0, -0.5], 1.0)
    array([2., 0.])
    """

    _group_axes = ()

    def __init__(self, center: Any = 0.0, weight: Any = 1.0) -> None:
        self.center = self._take("center", center, live=True)
        self.weight = self._take("weight", weight, live=True, nonnegative=True, finite=False)
        self.shape = common_shape(center=self.center, weight=self.weight)

    @cached
    def is_finite(self) -> bool:
        return largest(self.weight) < math.inf

    @cached
    def is_homogeneous(self) -> bool:
        return vanishes(self.center)

    @cached
    def is_absolute(self) -> bool:
        return vanishes(self.center)

    @on_arrays
    def __call__(self, x: Array) -> float:
        xp, wide = namespace(x), widen(x)
        distance = abs(minus(wide, self.center))
        if largest(self.weight) < math.inf:
            return total(like(self.weight, wide) * distance)
        weight = spread(self.weight, distance)
        fixed, at_center = xp.isinf(weight), distance <= slack(x) * abs(like(self.center, wide))
        return indicator(at_center | ~fixed) + total(xp.where(fixed, 0.0, weight) * distance)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return _shrink_towards(self.center, x, scaled_bound(like(self.weight, x), step), ())

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return in_ball(abs(y), like(self.weight, y)) + pairing(self.center, widen(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return project(minus(y, self.center, step), like(self.weight, y))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(abs(y), like(self.weight, y))

    def domain_bounds(self, x: Array) -> Bounds | None:
        if largest(self.weight) < math.inf:
            return UNBOUNDED
        return unbounded_where(like(self.weight, x) < math.inf, single(like(self.center, x)), x)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return symmetric(like(self.weight, y))

    def kernel(self) -> Kernel | None:
        scalar = AbsoluteKernel(self.center, self.weight)
        return Kernel(scalar, (), "modulus") if is_number(self.center, 0) else real_kernel(scalar)

    def __repr__(self) -> str:
        return describe(self, center=(self.center, 0), weight=(self.weight, 1))


class AbsoluteKernel(NamedTuple):
    center: Any
    weight: Any

    def prox(self, v: float, step: float) -> Any:
        reach = step * self.weight
        return max(min(v + reach, self.center), v - reach)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return min(max(v - step * self.center, -self.weight), self.weight)

    def value(self, v: float, slack: float) -> Any:
        distance = abs(v - self.center)
        at_center = self.weight == math.inf and distance <= slack * abs(self.center)
        return 0.0 if at_center else self.weight * distance

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.center * v if abs(v) <= self.weight * (1 + slack) else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return self.weight / abs(v) if abs(v) > self.weight else 1.0


def _shrink_towards(center: Any, x: Array, amount: Any, axes: Axes) -> Array:
    if is_number(center, 0):
        return shrink(x, amount, axes)
    center = like(center, x)
    if axes == () and not (is_complex(x) or is_complex(center)):
        # Without x − center, a distant center costs x no digits.
        return at_least(at_most(x + amount, center), x - amount)
    return center + shrink(x - center, amount, axes)


class L2(CatalogueFunction):
    """The Euclidean norm ‖x − c‖ of the whole array. Its conjugate is Re⟨c, y⟩ on ‖y‖ ≤ 1.

    Args:
        center: c, a number or an array of x's shape.

    >>> L2().prox([3.0, 4.0], 2.5)
    array([1.5, 2. ])
    """

    is_finite = True
    _origin: Any = 0.0

    def __init__(self, center: Any = 0.0) -> None:
        self._origin = self._take("center", center, live=True)
        if shape := common_shape(center=self._origin):
            self.shape = shape

    @cached
    def is_homogeneous(self) -> bool:
        return vanishes(self._origin)

    @cached
    def is_absolute(self) -> bool:
        return vanishes(self._origin)

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(length(minus(widen(x), self._origin), None))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return _shrink_towards(self._origin, x, step, None)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return in_ball(length(y, None), 1.0) + pairing(self._origin, widen(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return project(minus(y, self._origin, step), 1.0, None)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(length(y, None), 1.0)

    def __repr__(self) -> str:
        return describe(self, center=(self._origin, 0))


class L21(CatalogueFunction):
    """Σ w_g ‖x_g‖ over the groups g that extend along some axes.

    Of a gradient, this is the isotropic total variation. The conjugate is the indicator of
    ‖y_g‖ ≤ w_g.

    Args:
        axis: The axis of a group, or a tuple of axes.
        weight: w ≥ 0, a number or one for each group: an array of x's shape without those axes.

    >>> L21(axis=0)([[3.0, 0.0], [4.0, 1.0]])
    6.0
    >>> L21(axis=0, weight=[2.0, 0.0])([[3.0, 0.0], [4.0, 1.0]])
    10.0
    """

    is_finite = is_homogeneous = is_absolute = True

    def __init__(self, axis: int | tuple[int, ...] = 0, weight: Any = 1.0) -> None:
        self._group_axes = checked_axes(axis)
        self._group_weights = self._take("weight", weight, live=True, nonnegative=True)

    def _weights_at(self, x: Array) -> Any:
        return per_group(self._group_weights, x, self._group_axes)

    @on_arrays
    def __call__(self, x: Array) -> float:
        x = widen(x)
        return total(self._weights_at(x) * length(x, self._group_axes))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return shrink(x, step * self._weights_at(x), self._group_axes)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return in_ball(length(y, self._group_axes), self._weights_at(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return project(y, self._weights_at(y), self._group_axes)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(length(y, self._group_axes), self._weights_at(y))

    def kernel(self) -> Kernel | None:
        return real_kernel(AbsoluteKernel(0.0, self._group_weights), self._group_axes)

    def __repr__(self) -> str:
        return describe(self, axis=(self._group_axes, None), weight=(self._group_weights, 1))

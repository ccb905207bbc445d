"""Huber's function of the moduli of entries, or of the lengths of groups."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import like, total, widen
from splitting._core.blocks import Array
from splitting._core.caching import cached, trait
from splitting._core.validation import common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._catalogue.quadratics.polynomials import weighted_square
from splitting.functions._catalogue.shared.arguments import (
    checked_axes,
    require_number,
    require_positive,
)
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays, real_kernel
from splitting.functions._catalogue.shared.entries import at_most, largest, smallest
from splitting.functions._catalogue.shared.groups import (
    ball_scale,
    in_ball,
    length,
    per_group,
    project,
)
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._kernel import Kernel


class _Huber(CatalogueFunction):
    """Σ w_g h(‖x_g‖) for Huber's h, over the groups g that extend along `_group_axes`."""

    is_absolute = True
    _group_weights: Any = 1.0

    def __init__(self, delta: Any = 1.0) -> None:
        self.delta = self._take("delta", delta, live=True, nonnegative=True)
        if self._group_axes:
            require_number("delta", self.delta)
        self.shape = common_shape(delta=self.delta)
        self._check_data()
        _ = self._curvature  # read now, since JAX allows no reading once it traces a prox

    def _check_data(self) -> None:
        require_positive("delta", self.delta)

    @cached
    def _curvature(self) -> float:
        self._check_data()
        return largest(self._group_weights) / smallest(self.delta)

    @trait
    def smoothness(self) -> float:
        return self._curvature

    def _weights_at(self, x: Array) -> Any:
        return per_group(self._group_weights, x, self._group_axes)

    @on_arrays
    def __call__(self, x: Array) -> float:
        x = widen(x)
        size, delta = length(x, self._group_axes), like(self.delta, x)
        core = at_most(size, delta)
        return total(self._weights_at(x) * ((size - core) + core * core / (2 * delta)))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        delta = like(self.delta, x)
        reach = delta + step * self._weights_at(x)
        core = project(x, reach, self._group_axes)
        return (x - core) + core * (delta / reach)

    @on_arrays
    def gradient(self, x: Array) -> Array:
        weight = self._weights_at(x)
        return project(x * (weight / like(self.delta, x)), weight, self._group_axes)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        wide = widen(y)
        curvature = self._weights_at(wide) / like(self.delta, wide)
        bound = in_ball(length(y, self._group_axes), self._weights_at(y))
        return bound + weighted_square(wide, curvature)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        weight = self._weights_at(y)
        damping = weight / (weight + step * like(self.delta, y))
        return project(y * damping, weight, self._group_axes)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(length(y, self._group_axes), self._weights_at(y))

    def kernel(self) -> Kernel | None:
        return real_kernel(HuberKernel(self.delta, self._group_weights), self._group_axes)


class HuberKernel(NamedTuple):
    delta: Any
    weight: Any

    def prox(self, v: float, step: float) -> Any:
        reach = self.delta + step * self.weight
        core = min(max(v, -reach), reach)
        return (v - core) + core * (self.delta / reach)

    def conjugate_prox(self, v: float, step: float) -> Any:
        damping = self.weight / (self.weight + step * self.delta)
        return min(max(v * damping, -self.weight), self.weight)

    def value(self, v: float, slack: float) -> Any:
        core = min(abs(v), self.delta)
        return self.weight * ((abs(v) - core) + core * core * (0.5 / self.delta))

    def conjugate_value(self, v: float, slack: float) -> Any:
        if abs(v) > self.weight * (1 + slack):
            return math.inf
        return v * v * (0.5 * self.delta / self.weight) if self.weight > 0 else 0.0

    def conjugate_scale(self, v: float) -> Any:
        return self.weight / abs(v) if abs(v) > self.weight else 1.0


class Huber(_Huber):
    """Σ h(|x|), where h(t) = t²/(2δ) up to δ > 0 and t − δ/2 beyond. It is 1/δ-smooth.

    The conjugate is ½ Σ δ|y|² on the set |y| ≤ 1.

    Args:
        delta: δ, a number or an array of x's shape.

    >>> Huber(1.0).prox([0.5, 1.5, 3.0], 1.0)
    array([0.25, 0.75, 2.  ])
    """

    _group_axes = ()

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return -1.0, 1.0

    def __repr__(self) -> str:
        return describe(self, delta=(self.delta, None))


class GroupHuber(_Huber):
    """Σ w_g h(‖x_g‖) over the groups along some axes, with the h of `Huber`. It has L = max w/δ.

    The conjugate is Σ δ‖y_g‖²/(2w_g) on the set ‖y_g‖ ≤ w_g.

    Args:
        delta: δ > 0, a number.
        axis: The axis of a group, or a tuple of axes.
        weight: w ≥ 0, a number or one for each group: an array of x's shape without those axes.

    >>> GroupHuber(2.0)([3.0, 4.0])
    4.0
    """

    def __init__(
        self, delta: Any = 1.0, axis: int | tuple[int, ...] = 0, weight: Any = 1.0
    ) -> None:
        self._group_axes = checked_axes(axis)
        self._group_weights = self._take("weight", weight, live=True, nonnegative=True)
        super().__init__(delta)

    def __repr__(self) -> str:
        axes, weight = self._group_axes, self._group_weights
        return describe(self, delta=(self.delta, None), axis=(axes, None), weight=(weight, 1))

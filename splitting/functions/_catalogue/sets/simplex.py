"""Indicators of the simplex and of the L1 ball."""

from __future__ import annotations

import math
from typing import Any

from splitting._core.arrays import epsilon, like, namespace, number, slack, total, widen
from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.arguments import (
    checked_axes,
    require_axes,
    require_number,
)
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import at_most, indicator, largest, smallest
from splitting.functions._catalogue.shared.groups import Axes
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._catalogue.shared.thresholds import (
    in_l1_ball,
    l1_ball_scale,
    max_norm_prox,
    onto_l1_ball,
    onto_simplex,
    threshold,
)


class Simplex(CatalogueFunction):
    """The indicator of x ≥ 0 with Σ x_g = radius for each group g of a real array.

    The conjugate is radius·Σ max y_g.

    Args:
        radius: A number ≥ 0.
        axis: The axis along which the entries are summed, or a tuple of axes. By default, all.

    >>> Simplex().prox([1.0, 0.5, -1.0], 1.0)
    array([0.75, 0.25, 0.  ])
    >>> Simplex(axis=0).prox([[0.2, 2.0], [0.4, 0.0]], 1.0)
    array([[0.4, 1. ],
           [0.6, 0. ]])
    """

    is_indicator = True
    _real_only = True

    def __init__(self, radius: Any = 1.0, axis: int | tuple[int, ...] | None = None) -> None:
        self.radius = self._take("radius", radius, live=True, nonnegative=True)
        require_number("radius", self.radius)
        self._group_axes = None if axis is None else checked_axes(axis)

    def _axes_of(self, x: Array) -> Axes:
        require_axes(self._group_axes or (), x.shape)
        return self._group_axes

    @on_arrays
    def __call__(self, x: Array) -> float:
        axes, radius = self._axes_of(x), number(self.radius)
        # NumPy sums pairwise only along the last axis, and otherwise errs more on long groups.
        terms = math.prod(x.shape[a] for a in axes or ())
        rounding = slack(x) + math.sqrt(terms) * epsilon(widen(x))
        excess = largest(abs(namespace(x).sum(widen(x), axis=axes, keepdims=True) - radius))
        return indicator(max(excess, -smallest(x)) <= rounding * radius)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return onto_simplex(x, self.radius, self._axes_of(x))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        peaks = namespace(y).max(y, axis=self._axes_of(y), keepdims=True)
        return number(self.radius) * total(peaks)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return at_most(y, threshold(y, step * like(self.radius, y), self._axes_of(y)))

    def conjugate_scale(self, y: Array) -> float:
        return 1.0

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, 1), axis=(self._group_axes, None))


class L1Ball(CatalogueFunction):
    """The indicator of Σ |x| ≤ radius. Its conjugate is radius·max |y|.

    Args:
        radius: A number ≥ 0.

    >>> L1Ball(1.0).prox([0.8, -0.6, 0.1], 1.0)
    array([ 0.6, -0.4,  0. ])
    """

    is_indicator = is_absolute = True

    def __init__(self, radius: Any = 1.0) -> None:
        self.radius = self._take("radius", radius, live=True, nonnegative=True)
        require_number("radius", self.radius)

    @on_arrays
    def __call__(self, x: Array) -> float:
        return in_l1_ball(x, number(self.radius))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return onto_l1_ball(x, self.radius)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return number(self.radius) * largest(abs(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return max_norm_prox(y, step * like(self.radius, y))

    @on_arrays
    def domain_scale(self, x: Array) -> float:
        return l1_ball_scale(x, number(self.radius))

    def conjugate_scale(self, y: Array) -> float:
        return 1.0

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, None))

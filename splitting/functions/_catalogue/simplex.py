"""The simplex, the L1 ball and the max norm, whose proxes all find a threshold by sorting."""

from __future__ import annotations

import math
from typing import Any

from splitting._core.arrays import (
    device,
    epsilon,
    is_complex,
    like,
    namespace,
    number,
    slack,
    total,
    widen,
)
from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue._arguments import checked_axes, require_axes, require_number
from splitting.functions._catalogue._base import CatalogueFunction, on_arrays
from splitting.functions._catalogue._entries import (
    at_least,
    at_most,
    indicator,
    largest,
    narrow,
    nonzero,
    smallest,
)
from splitting.functions._catalogue._groups import Axes, collapsed, project
from splitting.functions._catalogue._printing import describe


def _threshold(x: Array, mass: Any, axes: Axes = None) -> Array:
    """Each group's θ with Σ max(x − θ, 0) = mass. It is the largest (x₍₁₎ + … + x₍ₖ₎ − mass)/k."""
    xp, every_axis = namespace(x), range(x.ndim)
    within = tuple(every_axis) if axes is None else tuple(a % x.ndim for a in axes)
    moved = xp.permute_dims(widen(x), (*(a for a in every_axis if a not in within), *within))
    rows = xp.reshape(moved, (-1, math.prod(x.shape[a] for a in within)))
    sums = xp.cumulative_sum(-xp.sort(-rows, axis=1), axis=1)
    counts = xp.arange(1, sums.shape[1] + 1, dtype=sums.dtype, device=device(x))
    thresholds = xp.max((sums - like(mass, sums)) / counts, axis=1)
    return narrow(xp.reshape(thresholds, collapsed(x, within)), x)


def _onto_simplex(x: Array, mass: Any, axes: Axes = None) -> Array:
    xp, wide = namespace(x), widen(x)
    # Measured from the top, the entries that survive are exact, however far away x is.
    wide, mass = wide - xp.max(wide, axis=axes, keepdims=True), like(mass, wide)
    point = at_least(wide - _threshold(wide, mass, axes), 0.0)
    return narrow(point * (mass / nonzero(xp.sum(point, axis=axes, keepdims=True))), x)


def _onto_l1_ball(x: Array, radius: Any) -> Array:
    xp, size = namespace(x), abs(x)
    phase = x / nonzero(size) if is_complex(x) else xp.sign(x)
    wide = widen(size)
    return xp.where(xp.sum(wide) <= like(radius, wide), x, phase * _onto_simplex(size, radius))


def _lower_the_peak(x: Array, mass: Any) -> Array:
    """The prox of mass·‖·‖∞."""
    return project(x, at_least(_threshold(abs(x), mass), 0.0))


def _in_l1_ball(x: Array, radius: float) -> float:
    return indicator(total(abs(x)) <= radius * (1 + slack(x)))


def _l1_ball_scale(x: Array, radius: float) -> float:
    mass = total(abs(x))
    return radius / mass if mass > radius else 1.0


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
        return _onto_simplex(x, self.radius, self._axes_of(x))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        peaks = namespace(y).max(y, axis=self._axes_of(y), keepdims=True)
        return number(self.radius) * total(peaks)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return at_most(y, _threshold(y, step * like(self.radius, y), self._axes_of(y)))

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
        return _in_l1_ball(x, number(self.radius))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return _onto_l1_ball(x, self.radius)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return number(self.radius) * largest(abs(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return _lower_the_peak(y, step * like(self.radius, y))

    @on_arrays
    def domain_scale(self, x: Array) -> float:
        return _l1_ball_scale(x, number(self.radius))

    def conjugate_scale(self, y: Array) -> float:
        return 1.0

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, None))


class MaxNorm(CatalogueFunction):
    """max |x|. Its conjugate is `L1Ball(1)`.

    >>> MaxNorm().prox([3.0, -2.5, 1.0], 1.5)
    array([ 2., -2.,  1.])
    """

    is_finite = is_homogeneous = is_absolute = True

    @on_arrays
    def __call__(self, x: Array) -> float:
        return largest(abs(x))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return _lower_the_peak(x, step)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return _in_l1_ball(y, 1.0)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return _onto_l1_ball(y, 1.0)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return _l1_ball_scale(y, 1.0)

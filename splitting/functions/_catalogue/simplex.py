"""The simplex, the L1 ball and the max norm, whose proxes all find one threshold by sorting."""

from __future__ import annotations

from typing import Any

from splitting._core.arrays import device, is_complex, like, namespace, number, slack, total, widen
from splitting._core.blocks import Array
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._catalogue.entrywise import (
    at_least,
    at_most,
    checked_size,
    describe,
    indicator,
    largest,
    narrow,
    nonzero,
    on_arrays,
    project,
    smallest,
)
from splitting.functions._domain import search_scale


def _threshold(x: Array, mass: Any) -> Array:
    """The θ with Σ max(x − θ, 0) = mass. It is the largest (x₍₁₎ + … + x₍ₖ₎ − mass)/k."""
    xp = namespace(x)
    sums = xp.cumulative_sum(-xp.sort(-xp.reshape(widen(x), (-1,))))
    counts = xp.arange(1, sums.shape[0] + 1, dtype=sums.dtype, device=device(x))
    return narrow(xp.max((sums - like(mass, sums)) / counts), x)


def _onto_simplex(x: Array, mass: Any) -> Array:
    xp, wide = namespace(x), widen(x)
    # Measured from the top, the entries that survive are exact, however far away x is.
    wide, mass = wide - xp.max(wide), like(mass, wide)
    point = at_least(wide - _threshold(wide, mass), 0.0)
    return narrow(point * (mass / nonzero(xp.sum(point))), x)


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


class Simplex(ProxFunction):
    """The indicator of x ≥ 0 with Σ x = radius, over the whole of a real array.

    The conjugate is radius·max y.

    >>> Simplex().prox([1.0, 0.5, -1.0], 1.0)
    array([0.75, 0.25, 0.  ])
    """

    is_tested = True

    _real_only = True

    def __init__(self, radius: Any = 1.0) -> None:
        self.radius = checked_size("radius", radius)

    @on_arrays
    def __call__(self, x: Array) -> float:
        radius = number(self.radius)
        return indicator(max(abs(total(x) - radius), -smallest(x)) <= slack(x) * radius)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return _onto_simplex(x, self.radius)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return number(self.radius) * largest(y)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return at_most(y, _threshold(y, step * like(self.radius, y)))

    def domain_scale(self, x: Array) -> float:
        return search_scale(self, x)

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, 1))


class L1Ball(ProxFunction):
    """The indicator of Σ |x| ≤ radius. Its conjugate is radius·max |y|.

    >>> L1Ball(1.0).prox([0.8, -0.6, 0.1], 1.0)
    array([ 0.6, -0.4,  0. ])
    """

    is_tested = True

    def __init__(self, radius: Any = 1.0) -> None:
        self.radius = checked_size("radius", radius)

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

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, None))


class MaxNorm(ProxFunction):
    """max |x|. Its conjugate is `L1Ball(1)`.

    >>> MaxNorm().prox([3.0, -2.5, 1.0], 1.5)
    array([ 2., -2.,  1.])
    """

    is_tested = True

    is_finite = True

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

    def __repr__(self) -> str:
        return describe(self)

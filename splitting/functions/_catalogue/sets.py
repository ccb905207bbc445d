"""Indicators of boxes, points, half-spaces and the second-order cone."""

from __future__ import annotations

import math
from typing import Any

from splitting._core.arrays import (
    as_float,
    epsilon,
    inner,
    is_complex,
    like,
    namespace,
    norm,
    number,
    slack,
    total,
    widen,
)
from splitting._core.blocks import Array
from splitting._core.validation import checked_data, common_shape
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._catalogue.entrywise import (
    at_least,
    at_most,
    checked_axes,
    clip,
    describe,
    indicator,
    is_number,
    largest,
    length,
    narrow,
    on_arrays,
    pairing,
    project,
    real_kernel,
    require_axes,
    smallest,
    spread,
    squared,
)
from splitting.functions._catalogue.kernels import BoxKernel
from splitting.functions._domain import cone_scale, search_scale
from splitting.functions._kernel import Kernel


class Box(ProxFunction):
    """The indicator of lower ≤ x ≤ upper, for real x. Either side may be infinite.

    The conjugate is Σ max(lower·y, upper·y).

    >>> Box(0.0, 1.0).prox([-1.0, 0.5, 2.0], 1.0)
    array([0. , 0.5, 1. ])
    """

    is_tested = True

    coupled_axes = ()
    _real_only = True

    def __init__(self, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        self.lower = checked_data("lower", lower, real=True, finite=False)
        self.upper = checked_data("upper", upper, real=True, finite=False)
        self.shape = common_shape(lower=self.lower, upper=self.upper)
        if largest(self.lower) == math.inf or smallest(self.upper) == -math.inf:
            raise ValueError("the box is empty: lower is +inf or upper is -inf")
        low, high = (b if isinstance(b, float) else as_float(b) for b in (self.lower, self.upper))
        if (excess := largest(low - high)) > 0:
            raise ValueError(f"the box is empty: lower exceeds upper by {excess:g}")
        self._bounded = smallest(low) > -math.inf and largest(high) < math.inf

    @on_arrays
    def __call__(self, x: Array) -> float:
        point = _clamp(x, like(self.lower, x), like(self.upper, x))
        return indicator(abs(x - point) <= slack(x) * abs(point))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return _clamp(x, like(self.lower, x), like(self.upper, x))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        xp, y = namespace(y), widen(y)
        corner = xp.where(y > 0, spread(self.upper, y), spread(self.lower, y))
        return total(xp.where(y == 0, 0.0, corner) * y)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return y - _clamp(y, *(_stretch(like(b, y), step) for b in (self.lower, self.upper)))

    def kernel(self) -> Kernel | None:
        return real_kernel(BoxKernel(self.lower, self.upper))

    def domain_scale(self, x: Array) -> float:
        return search_scale(self, x)

    def conjugate_scale(self, y: Array) -> float:
        return 1.0 if self._bounded else cone_scale(self.conjugate_value(y))

    def __repr__(self) -> str:
        return describe(self, lower=(self.lower, -math.inf), upper=(self.upper, math.inf))


def _clamp(x: Array, lower: Any, upper: Any) -> Array:
    if is_number(upper, math.inf):
        return at_least(x, lower)
    return at_most(x, upper) if is_number(lower, -math.inf) else clip(x, lower, upper)


def _stretch(bound: Any, step: StepLength) -> Any:
    """step·bound, without the product by ∞ that would make the derivative in the step NaN."""
    if isinstance(step, float):
        return step * bound
    if isinstance(bound, float):
        return bound if math.isinf(bound) else step * bound
    xp = namespace(bound)
    return xp.where(xp.isinf(bound), bound, step * xp.where(xp.isinf(bound), 0.0, bound))


class NonNegative(Box):
    """The indicator of x ≥ 0. Its conjugate is the indicator of y ≤ 0.

    >>> NonNegative().prox([-1.0, 2.0], 1.0)
    array([0., 2.])
    """

    def __init__(self) -> None:
        super().__init__(lower=0.0)

    def __repr__(self) -> str:
        return describe(self)


class Point(ProxFunction):
    """The indicator of {b}: as F, the constraint Kx = b. Its conjugate is Re⟨b, y⟩.

    >>> Point([1.0, 2.0]).prox([0.0, 0.0], 1.0)
    array([1., 2.])
    """

    is_tested = True

    coupled_axes = ()

    def __init__(self, b: Any = 0.0) -> None:
        self.b = checked_data("b", b)
        self.shape = common_shape(b=self.b)

    @on_arrays
    def __call__(self, x: Array) -> float:
        b = like(self.b, x)
        return indicator(abs(x - b) <= slack(x) * abs(b))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return 0.0 * x + like(self.b, x)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return pairing(self.b, widen(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return y - step * like(self.b, y)

    def kernel(self) -> Kernel | None:
        return real_kernel(BoxKernel(self.b, self.b))

    def domain_scale(self, x: Array) -> float:
        return search_scale(self, x)

    def __repr__(self) -> str:
        return describe(self, b=(self.b, None))


class HalfSpace(ProxFunction):
    """The indicator of Re⟨normal, x⟩ ≤ offset, for an array normal ≠ 0.

    The conjugate is λ·offset at y = λ·normal with λ ≥ 0, and infinite elsewhere.

    >>> HalfSpace([1.0, 1.0], 1.0).prox([2.0, 1.0], 1.0)
    array([1., 0.])
    """

    is_tested = True

    def __init__(self, normal: Any, offset: Any = 0.0) -> None:
        self.normal = checked_data("normal", normal)
        self.offset = checked_data("offset", offset, real=True)
        self.shape = common_shape(normal=self.normal)
        if self.shape is None:
            raise ValueError(f"normal must be an array, got the number {normal}")
        if getattr(self.offset, "ndim", 0):
            raise ValueError(f"offset must be a number, got shape {tuple(self.offset.shape)}")
        if norm(as_float(self.normal)) == 0:
            raise ValueError("normal must not be zero")

    def _overshoot(self, x: Array, step: StepLength) -> Array:
        """The multiple of the normal by which x lies beyond the plane at step·offset."""
        xp, normal = namespace(x), like(self.normal, x)
        wide = widen(normal)
        products = (xp.conj(wide) if is_complex(wide) else wide) * widen(x)
        height = xp.sum(xp.real(products) if is_complex(products) else products)
        excess = at_least(height - step * like(self.offset, wide), 0.0)
        return narrow(excess / xp.sum(squared(wide)), x) * normal

    @on_arrays
    def __call__(self, x: Array) -> float:
        normal = like(self.normal, x)
        rounding = slack(x) * inner(abs(normal), abs(x))
        return indicator(inner(normal, x) <= number(self.offset) + rounding)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        x = x - self._overshoot(x, 1.0)
        # From far away, the first pass errs by more than the result's own rounding.
        return x - (1 + 4 * epsilon(x)) * self._overshoot(x, 1.0)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        normal = like(self.normal, y)
        multiple = max(inner(normal, y), 0.0) / inner(normal, normal)
        on_ray = norm(y - multiple * normal) <= slack(y) * norm(y)
        return indicator(on_ray) + multiple * number(self.offset)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return 0.0 * y + self._overshoot(y, step)

    def domain_scale(self, x: Array) -> float:
        return search_scale(self, x)

    def conjugate_scale(self, y: Array) -> float:
        return cone_scale(self.conjugate_value(y))

    def __repr__(self) -> str:
        return describe(self, normal=(self.normal, None), offset=(self.offset, 0))


class SecondOrderCone(ProxFunction):
    """The indicator of ‖z‖ ≤ t for each real vector (t, z) that extends along `axis`.

    The cone is self-dual, so the conjugate is y ↦ f(−y).

    >>> SecondOrderCone().prox([0.0, 2.0, 0.0], 1.0)
    array([1., 1., 0.])
    """

    is_tested = True

    coupled_axes: tuple[int, ...]
    _real_only = True

    def __init__(self, axis: int = 0) -> None:
        self.coupled_axes = checked_axes(axis)
        if len(self.coupled_axes) > 1:
            raise ValueError(f"axis must be one axis, got {axis!r}")

    def _split(self, x: Array) -> tuple[Array, Array]:
        require_axes(self.coupled_axes, x)
        before = (slice(None),) * (self.coupled_axes[0] % x.ndim)
        return x[(*before, slice(0, 1), ...)], x[(*before, slice(1, None), ...)]

    @on_arrays
    def __call__(self, x: Array) -> float:
        t, z = self._split(x)
        return indicator(length(z, self.coupled_axes) <= t * (1 + slack(x)))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        t, z = self._split(x)
        t = at_least(at_least(t, (t + length(z, self.coupled_axes)) / 2), 0.0)
        return namespace(x).concat([t, project(z, t, self.coupled_axes)], axis=self.coupled_axes[0])

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return self(-y)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return -self.prox(-y, step)

    def domain_scale(self, x: Array) -> float:
        return cone_scale(self(x))

    def conjugate_scale(self, y: Array) -> float:
        return cone_scale(self.conjugate_value(y))

    def __repr__(self) -> str:
        return describe(self, axis=(self.coupled_axes, None))

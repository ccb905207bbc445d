"""Indicators of boxes and points."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import as_float, like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.caching import cached, is_traced
from splitting._core.validation import common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._bounds import UNBOUNDED, intersection, single, unbounded_where
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays, real_kernel
from splitting.functions._catalogue.shared.entries import (
    at_least,
    at_most,
    clip,
    indicator,
    is_number,
    largest,
    pairing,
    scaled_bound,
    smallest,
    spread,
    vanishes,
)
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._domain import cone_scale
from splitting.functions._kernel import Kernel


class Box(CatalogueFunction):
    """The indicator of lower ≤ x ≤ upper, for real x.

    The conjugate is Σ max(lower·y, upper·y).

    Args:
        lower: A number or an array of x's shape. None, like −∞, is no bound.
        upper: The same. None, like ∞, is no bound.

    >>> Box(0.0, 1.0).prox([-1.0, 0.5, 2.0], 1.0)
    array([0. , 0.5, 1. ])
    """

    is_indicator = True
    _group_axes = ()
    _real_only = True

    def __init__(self, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        lower, upper = _without_none(lower, -math.inf), _without_none(upper, math.inf)
        self.lower = self._take("lower", lower, live=True, real=True, finite=False)
        self.upper = self._take("upper", upper, live=True, real=True, finite=False)
        self.shape = common_shape(lower=self.lower, upper=self.upper)
        self._check_data()

    def _check_data(self) -> None:
        if largest(self.lower) == math.inf or smallest(self.upper) == -math.inf:
            raise ValueError("the box is empty: lower is +inf or upper is -inf")
        low, high = (b if isinstance(b, float) else as_float(b) for b in (self.lower, self.upper))
        if (excess := largest(low - high)) > 0:
            raise ValueError(f"the box is empty: lower exceeds upper by {excess:g}")

    @cached
    def _is_bounded(self) -> bool:
        return smallest(self.lower) > -math.inf and largest(self.upper) < math.inf

    @cached
    def is_homogeneous(self) -> bool:
        return all(vanishes(_finite_part(end)) for end in (self.lower, self.upper))

    @cached
    def is_absolute(self) -> bool:
        ends = self.lower, self.upper
        lower, upper = (end if isinstance(end, float) else as_float(end) for end in ends)
        return not is_traced(ends) and indicator(lower == -upper) == 0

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
        return y - _clamp(y, *(scaled_bound(like(b, y), step) for b in (self.lower, self.upper)))

    def domain_bounds(self, x: Array) -> Bounds | None:
        return like(self.lower, x), like(self.upper, x)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        lower, upper = like(self.lower, y), like(self.upper, y)
        falling = unbounded_where(lower > -math.inf, (0.0, math.inf), y)
        return intersection(falling, unbounded_where(upper < math.inf, (-math.inf, 0.0), y))

    def kernel(self) -> Kernel | None:
        return real_kernel(BoxKernel(self.lower, self.upper))

    def conjugate_scale(self, y: Array) -> float:
        return 1.0 if self._is_bounded else cone_scale(self.conjugate_value(y))

    def __repr__(self) -> str:
        return describe(self, lower=(self.lower, -math.inf), upper=(self.upper, math.inf))


class BoxKernel(NamedTuple):
    lower: Any
    upper: Any

    def prox(self, v: float, step: float) -> Any:
        return min(max(v, self.lower), self.upper)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return v - min(max(v, step * self.lower), step * self.upper)

    def value(self, v: float, slack: float) -> Any:
        point = min(max(v, self.lower), self.upper)
        return 0.0 if abs(v - point) <= slack * abs(point) else math.inf

    def conjugate_value(self, v: float, slack: float) -> Any:
        return 0.0 if v == 0 else v * (self.upper if v > 0 else self.lower)

    def conjugate_scale(self, v: float) -> Any:
        return 0.0 if self.conjugate_value(v, 0.0) == math.inf else 1.0


def _without_none(bound: Any, infinity: float) -> Any:
    """A bound with each None replaced, also inside a list."""
    if isinstance(bound, list | tuple):
        return [_without_none(entry, infinity) for entry in bound]
    return infinity if bound is None else bound


def _finite_part(bound: Any) -> Any:
    if isinstance(bound, float):
        return 0.0 if math.isinf(bound) else bound
    xp, bound = namespace(bound), as_float(bound)
    return xp.where(xp.isinf(bound), 0.0, bound)


def _clamp(x: Array, lower: Any, upper: Any) -> Array:
    if is_number(upper, math.inf):
        return at_least(x, lower)
    return at_most(x, upper) if is_number(lower, -math.inf) else clip(x, lower, upper)


class NonNegative(Box):
    """The indicator of x ≥ 0. Its conjugate is the indicator of y ≤ 0.

    >>> NonNegative().prox([-1.0, 2.0], 1.0)
    array([0., 2.])
    """

    def __init__(self) -> None:
        super().__init__(lower=0.0)

    def __repr__(self) -> str:
        return describe(self)


class Point(CatalogueFunction):
    """The indicator of {b}: as F, the constraint Kx = b. Its conjugate is Re⟨b, y⟩.

    Args:
        b: A number or an array of x's shape.

    >>> Point([1.0, 2.0]).prox([0.0, 0.0], 1.0)
    array([1., 2.])
    """

    is_indicator = True
    _group_axes = ()

    def __init__(self, b: Any = 0.0) -> None:
        self.b = self._take("b", b, live=True)
        self.shape = common_shape(b=self.b)

    @cached
    def is_homogeneous(self) -> bool:
        return vanishes(self.b)

    @cached
    def is_absolute(self) -> bool:
        return vanishes(self.b)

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

    def domain_bounds(self, x: Array) -> Bounds | None:
        return single(like(self.b, x))

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return UNBOUNDED

    def kernel(self) -> Kernel | None:
        return real_kernel(BoxKernel(self.b, self.b))

    def conjugate_scale(self, y: Array) -> float:
        return 1.0

    def __repr__(self) -> str:
        return describe(self, b=(self.b, None))

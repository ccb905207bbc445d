"""The indicator of a half-space."""

from __future__ import annotations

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
    widen,
)
from splitting._core.blocks import Array
from splitting._core.caching import cached
from splitting._core.validation import common_shape
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.arguments import require_number
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import (
    at_least,
    indicator,
    narrow,
    squared,
    vanishes,
)
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._domain import cone_scale


class HalfSpace(CatalogueFunction):
    """The indicator of Re⟨normal, x⟩ ≤ offset.

    The conjugate is λ·offset at y = λ·normal with λ ≥ 0, and infinite elsewhere.

    Args:
        normal: An array of x's shape that is not zero.
        offset: A real number.

    >>> HalfSpace([1.0, 1.0], 1.0).prox([2.0, 1.0], 1.0)
    array([1., 0.])
    """

    is_indicator = True

    def __init__(self, normal: Any, offset: Any = 0.0) -> None:
        self.normal = self._take("normal", normal, live=True)
        self.offset = self._take("offset", offset, live=True, real=True)
        self.shape = common_shape(normal=self.normal)
        if self.shape is None:
            raise ValueError(f"normal must be an array, got the number {normal}")
        require_number("offset", self.offset)
        self._check_data()

    def _check_data(self) -> None:
        if norm(as_float(self.normal)) == 0:
            raise ValueError("normal must not be zero")

    @cached
    def is_homogeneous(self) -> bool:
        return vanishes(self.offset)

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

    def conjugate_scale(self, y: Array) -> float:
        return cone_scale(self.conjugate_value(y))

    def __repr__(self) -> str:
        return describe(self, normal=(self.normal, None), offset=(self.offset, 0))

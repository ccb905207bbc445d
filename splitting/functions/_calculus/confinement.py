"""An elementwise function on a box, whose prox is the function's own, clipped."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import (
    inner,
    is_complex,
    like,
    namespace,
    slack,
    total,
    widen,
)
from splitting._core.blocks import Array, Blocks, blockwise
from splitting._core.caching import cached, trait
from splitting.functions._base import ProxFunction, StepLength, checked
from splitting.functions._calculus.probes import (
    PerShape,
    bounds,
    compact,
    far,
    is_box,
    is_elementwise,
    keeps_reals,
    origin_for,
    origin_like,
)
from splitting.functions._calculus.sums import ProbedJoint
from splitting.functions._catalogue._entries import clip, everywhere, spread
from splitting.functions._domain import nearest, search_scale
from splitting.functions._kernel import Kernel


class _Ends(NamedTuple):
    """The box's bounds, and a subgradient of the function at each. All may be infinite."""

    lower: Any
    upper: Any
    lower_slope: Any
    upper_slope: Any


class ConfinedKernel(NamedTuple):
    inner: Any
    lower: Any
    upper: Any
    lower_slope: Any
    upper_slope: Any

    def prox(self, v: float, step: float) -> Any:
        return min(max(self.inner.prox(v, step), self.lower), self.upper)

    def conjugate_prox(self, v: float, step: float) -> Any:
        free = self.inner.conjugate_prox(v, step)
        return min(max(free, v - step * self.upper), v - step * self.lower)

    def value(self, v: float, slack: float) -> Any:
        point = min(max(v, self.lower), self.upper)
        return self.inner.value(v, slack) if abs(v - point) <= slack * abs(point) else math.inf

    def conjugate_value(self, v: float, slack: float) -> Any:
        slope = min(max(v, self.lower_slope), self.upper_slope)
        rest = 0.0 if v == slope else (v - slope) * (self.upper if v > slope else self.lower)
        return self.inner.conjugate_value(slope, slack) + rest

    def conjugate_scale(self, v: float) -> Any:
        is_bounded = self.upper < math.inf if v > 0 else self.lower > -math.inf
        return 1.0 if is_bounded else self.inner.conjugate_scale(v)


class Confined(ProbedJoint):
    """f + the indicator of a box, for an elementwise f.

    The conjugate is f* between the slopes that f has at the two bounds, and linear beyond them.
    """

    def __init__(self, inner: ProxFunction, term: ProxFunction) -> None:
        super().__init__(inner, term)
        self._all_ends = PerShape(inner, term)

    def _require_a_point(self) -> None:
        if self.inner.is_finite:
            return
        origin = origin_for(self.shape, *self.terms)
        with np.errstate(all="ignore"):
            point = self.term.prox(nearest(self.inner, origin), 1.0)
            # The value is infinite at a pole too, though the domain comes arbitrarily close.
            if self.inner(point) < math.inf:
                return
            lower, upper = bounds(self.term, origin)
            first, last = bounds(self.inner, origin)
        margin = slack(origin) * abs(point)
        if not everywhere((first <= upper + margin) & (lower <= last + margin)):
            raise ValueError(
                f"the domain of {self!r} is empty: no point of {self.term!r} is in the domain of "
                f"{self.inner!r}"
            )

    @cached
    def _rule_holds(self) -> bool:
        if not (is_elementwise(self.inner) and is_box(self.term) and keeps_reals(self.inner)):
            return False
        self._require_a_point()
        return True

    @checked
    def prox(self, x: Array, step: StepLength) -> Array:
        self._require_rule(x)
        return self.term.prox(self.inner.prox(x, step), step)

    @checked
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        self._require_rule(y)
        # Moreau's identity, but only where a bound is met, since it loses digits for large y.
        free = self.inner.conjugate_prox(y, step)
        point = (y - free) / step
        clipped = self.term.prox(point, 1.0)
        where = namespace(y).where
        return blockwise(
            lambda a, b, u, v: where(a == b, u, v), clipped, point, free, y - clipped * step
        )

    @checked
    def conjugate_value(self, y: Array) -> float:
        if isinstance(y, Blocks):
            return sum(map(self.conjugate_value, y))
        self._require_rule(y)
        y = abs(y) if is_complex(y) else y
        xp, ends = namespace(y), self._ends(y)
        with np.errstate(over="ignore"):
            slope = clip(y, like(ends.lower_slope, y), like(ends.upper_slope, y))
        rest = widen(y) - widen(slope)
        corner = xp.where(rest > 0, spread(ends.upper, rest), spread(ends.lower, rest))
        return self.inner.conjugate_value(slope) + total(xp.where(rest == 0, 0.0, corner) * rest)

    @checked
    def conjugate_scale(self, y: Array) -> float:
        if isinstance(y, Blocks):
            return min(map(self.conjugate_scale, y))
        if self.inner.infimum(y) == -math.inf:  # then 0 may be outside the domain of f*
            return search_scale(self.conjugate, y)
        y = abs(y) if is_complex(y) else y
        xp, ends = namespace(y), self._ends(y)
        wide = widen(y)
        bound = xp.where(y > 0, spread(ends.upper, wide), spread(ends.lower, wide))
        return self.inner.conjugate_scale(xp.where(xp.isinf(bound), y, 0.0))

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self.inner.conjugate.has_gradient

    @checked
    def conjugate_gradient(self, y: Array) -> Array:
        self._require_rule(y)
        return self.term.prox(self.inner.conjugate_gradient(y), 1.0)

    def kernel(self) -> Kernel | None:
        kernel = self.inner.kernel()
        if kernel is None or kernel.axes:
            return None
        return Kernel(ConfinedKernel(kernel.scalar, *self._kernel_ends))

    @cached
    def _kernel_ends(self) -> _Ends:
        origin = origin_for(self.shape, *self.terms)
        self._require_rule(origin)
        return self._ends(origin)

    def _ends(self, x: Array) -> _Ends:
        return self._all_ends.value(x, self._measure)

    def _measure(self, x: Array) -> _Ends:
        origin = widen(origin_like(x, *self.terms))
        xp, inside = namespace(origin), self.term.prox(origin, 1.0)

        def slope_at(end: Array) -> Array:
            if everywhere(is_open := xp.isinf(end)):
                return end
            return xp.where(is_open, end, _slope(self.inner, xp.where(is_open, inside, end)))

        with np.errstate(all="ignore"):
            ends = bounds(self.term, origin)
            return _Ends(*map(compact, (*ends, *map(slope_at, ends))))


def _slope(f: ProxFunction, point: Array) -> Array:
    """A subgradient of f at the point: the limit of its conjugate's prox as the step grows.

    An error in it can only overstate the conjugate. The longest step is best, unless the prox comes
    from Moreau's identity; so shorter ones are tried until Fenchel and Young's equality holds.
    """
    step, reached = math.sqrt(far(point)), nearest(f, point)
    best, least, value = f.conjugate_prox(point * step, step), math.inf, f(reached)
    if not value < math.inf:
        return best
    while step > 1 / math.sqrt(far(point)) and least > 1e3 * slack(point):
        slope = f.conjugate_prox(point * step, step)
        try:
            terms = value, f.conjugate_value(slope), -inner(slope, reached)
        except NotImplementedError:
            break
        size = abs(value) + abs(terms[1]) + inner(abs(slope), abs(reached))
        if (error := abs(sum(terms)) / (size or 1.0)) < least:
            best, least = slope, error
        step /= 16
    return best

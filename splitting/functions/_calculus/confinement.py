"""An elementwise function on a box, whose prox is the function's own, clipped."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon, inner, is_complex, like, namespace, slack, total, widen
from splitting._core.blocks import Array, Blocks, blockwise
from splitting._core.caching import cached, trait
from splitting.functions._base import Bounds, ProxFunction, StepLength
from splitting.functions._calculus.dykstra import prox_of_sum
from splitting.functions._calculus.sums import ConditionalJoint, is_elementwise
from splitting.functions._calculus.templates import PerShape, compact, origin_for, origin_like
from splitting.functions._catalogue.shared.entries import clip, everywhere, spread
from splitting.functions._checked import checked
from splitting.functions._domain import nearest, search_scale
from splitting.functions._kernel import Kernel


class _Ends(NamedTuple):
    """The box's bounds, and a subgradient of the function at each. All may be infinite.

    Attributes:
        error: By how much, relatively, the slopes' errors may overstate the conjugate.
    """

    lower: Any
    upper: Any
    lower_slope: Any
    upper_slope: Any
    error: float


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


class Confined(ConditionalJoint):
    """f + the indicator of a box, for an elementwise f.

    The conjugate is f* between the slopes that f has at the two bounds, and linear beyond them.
    For complex entries the rule needs both terms to ignore the phases; otherwise the prox iterates.
    """

    def __init__(self, inner: ProxFunction, term: ProxFunction) -> None:
        super().__init__(inner, term)
        self._all_ends = PerShape(inner, term)

    def _require_a_point(self) -> None:
        if self.inner.is_finite:
            return
        origin = origin_for(self.shape, *self.terms)
        # Rounding could take one start onto a pole, at which the value is infinite too.
        if not (self._clips_into_domain(origin) or self._clips_into_domain(origin + 1)):
            raise ValueError(
                f"the domain of {self!r} is empty: no point of {self.term!r} is in the domain of "
                f"{self.inner!r}"
            )

    def _clips_into_domain(self, start: Array) -> bool:
        """Whether clipping a point of the domain keeps it there, as it does if the two meet."""
        with np.errstate(all="ignore"):
            point = self.term.prox(self.inner.prox(start, 1.0), 1.0)
            if self.inner(point) < math.inf:
                return True
            return everywhere(abs(nearest(self.inner, point) - point) <= slack(point) * abs(point))

    @cached
    def _rule_holds(self) -> bool:
        if not (is_elementwise(self.inner) and is_box(self.term) and _keeps_reals(self.inner)):
            return False
        self._require_a_point()
        return True

    @trait
    def holds_for_complex(self) -> bool:
        return self.is_absolute

    def _applies_to(self, x: Array) -> bool:
        self._require_rule()
        return not is_complex(x) or self.holds_for_complex

    def _require_closed_form(self, x: Array) -> None:
        if not self._applies_to(x):
            raise NotImplementedError(f"the conjugate of {self!r} is known on real arrays only")

    @checked
    def prox(self, x: Array, step: StepLength) -> Array:
        if not self._applies_to(x):
            return prox_of_sum(self.terms, x, step)
        return self.term.prox(self.inner.prox(x, step), step)

    @checked
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        if not self._applies_to(y):
            return super().conjugate_prox(y, step)
        # Moreau's identity, but only where a bound is met, since it loses digits for large y.
        free = self.inner.conjugate_prox(y, step)
        point = (y - free) / step
        clipped = self.term.prox(point, 1.0)
        is_free = blockwise(self._is_in_the_box, point, clipped)
        return blockwise(namespace(y).where, is_free, free, y - clipped * step)

    def _is_in_the_box(self, x: Array, clipped: Array) -> Array:
        """Compare with the bounds if they are known, since the prox of a shifted box rounds."""
        ends = None if is_complex(x) else self.term.domain_bounds(x)
        return x == clipped if ends is None else (x >= ends[0]) & (x <= ends[1])

    @checked
    def conjugate_value(self, y: Array) -> float:
        if isinstance(y, Blocks):
            return sum(map(self.conjugate_value, y))
        self._require_closed_form(y)
        y = abs(y) if is_complex(y) else y
        xp, ends = namespace(y), self._ends(y)
        if ends.error > math.sqrt(epsilon(y)):
            raise NotImplementedError(
                f"the conjugate of {self!r} needs the slopes of {self.inner!r} at the bounds, "
                "which its prox gives to too few digits: write its conjugate_prox"
            )
        with np.errstate(over="ignore"):
            slope = clip(y, like(ends.lower_slope, y), like(ends.upper_slope, y))
        rest = widen(y) - widen(slope)
        corner = xp.where(rest > 0, spread(ends.upper, rest), spread(ends.lower, rest))
        return self.inner.conjugate_value(slope) + total(xp.where(rest == 0, 0.0, corner) * rest)

    @checked
    def conjugate_scale(self, y: Array) -> float:
        if isinstance(y, Blocks):
            return min(map(self.conjugate_scale, y))
        # If f is not bounded below, 0 may be outside the domain of f*.
        if self.inner.infimum(y) == -math.inf or not self._applies_to(y):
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
        self._require_closed_form(y)
        return self.term.prox(self.inner.conjugate_gradient(y), 1.0)

    def kernel(self) -> Kernel | None:
        kernel = self.inner.kernel()
        if kernel is None or kernel.axes:
            return None
        return Kernel(ConfinedKernel(kernel.scalar, *self._kernel_ends[:4]))

    @cached
    def _kernel_ends(self) -> _Ends:
        origin = origin_for(self.shape, *self.terms)
        self._require_rule()
        return self._ends(origin)

    def _ends(self, x: Array) -> _Ends:
        return self._all_ends.value(x, self._find_ends)

    def _find_ends(self, x: Array) -> _Ends:
        origin = widen(origin_like(x, *self.terms))
        xp, f = namespace(origin), self.inner
        ends = [origin + end for end in self.term.domain_bounds(origin) or ()]
        inside = f.prox(self.term.prox(origin, 1.0), 1.0)

        def slope_at(end: Array, edge: Any, outward: float) -> tuple[Array, float]:
            """f's slope at a bound, and its error. At or beyond the edge of dom f it is ±∞."""
            is_never_met, infinite = outward * end >= outward * edge, origin + outward * math.inf
            if everywhere(is_never_met):
                return infinite, 0.0
            slope, error = _slope(f, xp.where(is_never_met, inside, end))
            return xp.where(is_never_met, infinite, slope), error

        with np.errstate(all="ignore"):
            edges = f.domain_bounds(origin) or _edges_met(f, *ends)
            slopes, errors = zip(*map(slope_at, ends, edges, (-1.0, 1.0)), strict=True)
            return _Ends._make([*map(compact, (*ends, *slopes)), max(errors)])


def is_box(f: ProxFunction) -> bool:
    """Whether f is the indicator of a known interval for each entry."""
    if f.is_finite or not (f.is_indicator and is_elementwise(f) and _keeps_reals(f)):
        return False
    return f.domain_bounds(origin_for(f.shape, f)) is not None


def _keeps_reals(f: ProxFunction) -> bool:
    """Whether the prox of a real array has a real dtype, as it has unless f's data are complex."""
    try:
        with np.errstate(all="ignore"):
            return not is_complex(f.prox(origin_for(f.shape, f), 1.0))
    except Exception:  # it may be written for another shape, or another array library
        return False


def _edges_met(f: ProxFunction, lower: Array, upper: Array) -> Bounds:
    """The edges of f's domain, where the projection onto it moves a bound; elsewhere infinite."""
    xp, edges = namespace(lower), []
    for end, outward in (lower, -1.0), (upper, 1.0):
        point = xp.where(xp.isinf(end), 0.0, end)
        edge = nearest(f, point)
        is_moved = outward * (point - edge) > math.sqrt(epsilon(point)) * (1 + abs(point))
        edges.append(xp.where(is_moved, edge, outward * math.inf))
    return edges[0], edges[1]


def _slope(f: ProxFunction, point: Array) -> tuple[Array, float]:
    """A subgradient of f at the point, and its relative error in Fenchel and Young's equality.

    It is the limit of the conjugate's prox as the step grows. The longest step is best, unless that
    prox comes from Moreau's identity; so shorter ones are tried until the equality holds.
    """
    exponent = math.frexp(float(namespace(point).finfo(point.dtype).max))[1] // 6
    step, reached = 2.0**exponent, f.prox(point, 2.0**-exponent)
    best, least, value = f.conjugate_prox(point * step, step), math.inf, f(reached)
    if not value < math.inf:
        return best, 0.0  # at a pole the equality cannot be tested
    while step > 2.0**-exponent and least > 1e3 * slack(point):
        slope = f.conjugate_prox(point * step, step)
        try:
            if f.conjugate_value(slope) == math.inf:  # rounding has left it outside
                ends = f.conjugate_bounds(point)
                slope = clip(slope, *ends) if ends else nearest(f.conjugate, slope)
            terms = value, f.conjugate_value(slope), -inner(slope, reached)
        except NotImplementedError:
            return best, 0.0
        size = abs(value) + abs(terms[1]) + inner(abs(slope), abs(reached))
        if (error := abs(sum(terms)) / (size or 1.0)) < least:
            best, least = slope, error
        step /= 16
    return best, least

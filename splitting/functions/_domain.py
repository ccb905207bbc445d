"""Reaching the domain of a function of which only the value and the prox are known."""

from __future__ import annotations

import math

import numpy as np

from splitting._core.arrays import epsilon, inner, namespace, norm, slack
from splitting._core.blocks import Array, Vector, blockwise
from splitting.functions._base import ProxFunction
from splitting.functions._catalogue.shared.entries import max_norm

_MOST_NEWTON_STEPS = 60
_ACCURACY = 1e-4
"""The relative error that a bisection leaves in a scale s, and in 1 − s."""


def nearest(f: ProxFunction, x: Vector) -> Vector:
    """The projection of x onto the domain, which is the prox's limit as the step vanishes."""
    return f.prox(x, epsilon(x) ** 3)


def value_near(f: ProxFunction, x: Vector, error: float) -> float:
    """f(x) for an x that was computed with an error of this norm, and so may just miss dom f."""
    value = f(x)
    if value != math.inf or not f.has_prox:
        return value
    point = nearest(f, x)
    return f(point) if norm(point - x) <= error + slack(x) * norm(x) else value


def value_at_difference(f: ProxFunction, x: Vector, center: Vector) -> float:
    """f(x − center), where x is known only to its last digit, however small the difference."""
    difference = x - center
    value = f(difference)
    if value != math.inf or not f.has_prox:
        return value
    point, size = nearest(f, difference), max_norm if f.coupled_axes == () else norm
    error = 2 * epsilon(x) * size(x) + slack(x) * size(difference)
    return f(point) if size(point - difference) <= error else value


def cone_scale(value: float) -> float:
    """`domain_scale` if the domain is a cone, from the value at the point: all or nothing."""
    return 1.0 if value < math.inf else 0.0


def search_scale(f: ProxFunction, x: Vector) -> float:
    """`domain_scale` for any domain.

    The prox leads to the boundary in a few calls. But it may have lost its digits to Moreau's
    identity, or overflow at the tiny step that makes it a projection. So the value decides what
    is inside, and a bisection on the value takes over where the two disagree.
    """
    try:
        if not f.is_convex or f(x) != math.inf:
            return 1.0
        with np.errstate(all="ignore"):
            scale, outside = _newton(f, x)
        if not scale and not _contains(f, x, 0.0):
            return 1.0
        beyond = scale + max(min(_ACCURACY * scale, (1 - scale) / 10), 4 * slack(x) * scale)
        beyond = beyond or epsilon(x) ** 2
        if beyond < outside and _contains(f, x, beyond):
            scale = _bisection(f, x, beyond, outside)
        # Leave a margin: the caller's product with the scale is rounded, and f may allow no slack.
        has_room = scale > 0 and _contains(f, x, scale * (1 - 2 * slack(x)))
        return scale * (1 - slack(x)) if has_room else scale
    except NotImplementedError:
        return 1.0


def _contains(f: ProxFunction, x: Vector, scale: float) -> bool:
    return f(x * scale) < math.inf


def _newton(f: ProxFunction, x: Vector) -> tuple[float, float]:
    """A scale inside the domain, or 0 if none was found, and the last one that lay outside.

    This is Newton's method on s ↦ dist(sx, dom f). The distance is convex, so from s = 1 the
    iterates fall to its largest root.
    """
    scale = outside = 1.0
    rounding = rate = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        outside, point = scale, x * scale
        normal = point - nearest(f, point)
        distance, slope = norm(normal), inner(normal, x)
        # Where the ray grazes the domain, rounding hides the normal's direction.
        moved = blockwise(_where_nonzero, normal, x)
        if not rate or abs(slope) > 2 * epsilon(x) * scale * inner(moved, moved):
            rate = slope / distance if distance else 0.0
        # With no normal at all, the point is outside by less than the prox can show.
        fall = distance / rate if rate else slack(x) * scale
        if not fall > -rounding or (rounding and not rate):
            break  # the scale may rise only by the last step's rounding error
        rounding = slack(x) * scale
        scale -= math.copysign(max(abs(fall), epsilon(x) * scale), fall)
        if not epsilon(x) ** 2 < scale < 1:
            break
        if _contains(f, x, scale):
            return scale, max(outside, scale)
    return 0.0, outside


def _where_nonzero(mask: Array, x: Array) -> Array:
    return namespace(x).where(mask != 0, x, 0.0)


def _bisection(f: ProxFunction, x: Vector, inside: float, outside: float) -> float:
    """The largest scale in the domain, between one inside and one outside.

    It halves the logarithm of the odds s/(outside − s), to resolve scales near either end.
    """
    low, high = math.log(inside / (outside - inside)), -math.log(epsilon(x))
    while high - low > _ACCURACY:
        middle = (low + high) / 2
        scale = outside / (1 + math.exp(-middle))
        if _contains(f, x, scale):
            low, inside = middle, scale
        else:
            high = middle
    return inside

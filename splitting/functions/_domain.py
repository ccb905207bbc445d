"""Reaching the domain of a function of which only the value and the prox are known."""

from __future__ import annotations

import math

from splitting._core.arrays import epsilon, inner, norm, slack
from splitting._core.blocks import Vector
from splitting.functions._base import ProxFunction
from splitting.functions._catalogue.entrywise import max_norm

_NEWTON_STEPS = 60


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
    """`domain_scale` for any domain, by Newton's method on s ↦ dist(sx, dom f).

    The distance is convex, so from s = 1 the iterates fall to its largest root.
    """
    scale, rounding, rate = 1.0, 0.0, 0.0
    try:
        for _ in range(_NEWTON_STEPS):
            point = x * scale
            if f(point) < math.inf:
                return scale
            normal = point - nearest(f, point)
            distance, slope = norm(normal), inner(normal, x)
            # Where the ray grazes the domain, rounding hides the normal's direction.
            if not rate or abs(slope) > 2 * epsilon(x) * norm(point) * norm(x):
                rate = slope / distance if distance else 0.0
            fall = distance / rate if rate else -math.inf
            if not fall > -rounding:  # only the last step's rounding error is ever taken back
                break
            rounding = slack(x) * scale
            scale -= math.copysign(max(abs(fall), epsilon(x) * scale), fall)
            if not epsilon(x) ** 2 < scale < 1:
                break
        return 0.0 if f(x * 0.0) < math.inf else 1.0
    except NotImplementedError:
        return 1.0

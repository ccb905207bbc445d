"""How large a problem's solution is likely to be, read off its pieces before any step is taken.

A prox moves a point by about t·slope while its step t is short, and by the distance to the
function's minimum once it is long. Distances tell the size of x, and slopes the size of y. Nothing
here has a unit of its own, so rescaling the problem rescales the estimates and changes no decision.
"""

from __future__ import annotations

import functools
import math
import statistics
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from splitting._core.arrays import (
    compact_zeros,
    epsilon,
    is_complex,
    namespace,
    number,
    random_like,
    zeros_like,
)
from splitting._core.blocks import Vector, leaves, size
from splitting._problem.domains import walls
from splitting._problem.problem import Problem
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Mix, Part, Sums, whole
from splitting.functions import ProxFunction, Zero
from splitting.operators import LinearOperator
from splitting.operators._base import norm_bound

_STRIDE = 1e3
_STRIDES = 8
_PAST_THE_KNEE = 10
_FAR = 1e4  # a bound so many times beyond the nearest one may stand for none


class Sizes(NamedTuple):
    """Typical norms of x and of y, of the force K*y + ∇E(x) and of Kx, and ‖K‖."""

    x: float
    y: float
    force: float
    image: float
    norm: float


class _Profile(NamedTuple):
    """A function seen from a point. 0 stands for a quantity that is absent or infinite."""

    distance: float = 0.0
    slope: float = 0.0
    step: float = 1.0
    """A step whose prox goes most of the distance."""


class Estimate(NamedTuple):
    """The sizes, and that of y leaf by leaf where F's own slope tells it (0 elsewhere)."""

    sizes: Sizes
    dual_leaves: list[float]


def estimate_sizes(
    problem: Problem, x: Vector, y: Vector | None, local: Sums, norm: float = 0.0
) -> Estimate:
    """x and y give the shapes and dtypes; their values matter only if the pieces have no scale.

    `norm` is a rough bound on ‖K‖, if one is at hand.
    """
    G, F, K, E = problem.G, problem.F, problem.K, problem.E
    # A prior that is not convex may be a denoiser, which is not to be tried with wild steps.
    G, F = G if G.is_convex else Zero(), F if F is None or F.is_convex else Zero()
    primal, dual = problem._layout.sums(local)
    origin, norm = _origin(x), norm or (_rough_norm(K, x) if K else 0.0) or 1.0

    # Points that a solution may resemble: the minimiser of each term, or a step toward it.
    points, slid = list[Vector](), list[Vector]()
    if (of_G := _profile(primal, G, whole(origin))).distance:
        slides = (
            not G.is_finite and not G.strong_convexity and primal.value(G, whole(origin)) < math.inf
        )
        (slid if slides else points).append(local.prox(G, whole(origin), of_G.step))
    if K and F and (of_F := _profile(dual, F, whole(_origin(y)))).distance:
        target = local.prox(F, whole(_origin(y)), of_F.step)
        back = K.adjoint(target)
        if length := primal.norm(whole(back)):
            points.append((dual.norm(whole(target)) / length) ** 2 * back)
    smooth_slope = primal.norm(whole(gradient := E.gradient(zeros_like(x)))) if E else 0.0
    if E and smooth_slope and (curvature := secant_curvature(E, zeros_like(x), primal)):
        points.append(gradient / -curvature)
    size_x = _mean(primal.norm(whole(point)) for point in points)
    # A point that slid to a wall says only that the solution is no farther.
    limit = _FAR * (size_x or _nearest_wall(problem, x, y, norm))
    if slid and primal.norm(whole(slid[0])) <= limit:
        points = slid + points
        size_x = _mean(primal.norm(whole(point)) for point in points)
    elif slid and not size_x:
        points, size_x = slid, limit / _FAR
    if not size_x and of_G.slope and K and F:
        # Nothing attracts x, yet G pushes it: then a constraint's size is a slope of F*.
        push = K.apply(origin - G.prox(zeros_like(x), 1.0))
        if length := dual.norm(whole(push)):
            typical_y = [Part(-of_G.slope / norm / length, push)]
            size_x = _slope(dual, F.conjugate, typical_y) / norm
            size_x = size_x if size_x <= limit else limit / _FAR
    size_x = size_x or primal.norm(whole(x))
    point = points[0] if points else x if primal.norm(whole(x)) else _noise(x)
    point = ((size_x or 1.0) / primal.norm(whole(point))) * point

    slopes = [_slope(primal, G, whole(point)) or of_G.slope, smooth_slope]
    dual_leaves: list[float] = []
    if K and F:
        image = K.apply(point)
        dual_leaves = _leaf_slopes(dual, F, image)
        slopes.append(norm * (math.hypot(*dual_leaves) or of_F.slope))
    force = _mean(slopes) or (norm * dual.norm(whole(y)) if K else 0.0) or size_x or 1.0
    size_x = size_x or 1.0
    return Estimate(
        Sizes(size_x, force / norm, force, norm * size_x, norm if K else 0.0), dual_leaves
    )


def _nearest_wall(problem: Problem, x: Vector, y: Vector | None, norm: float) -> float:
    """The norm of an x whose entries all reach the nearest bound that is not at the origin."""
    nearest = math.inf
    for f, like, unit in [(problem.G, x, 1.0), (problem.F, y, norm)]:
        if f is None or like is None or not f.is_convex:
            continue
        parts = leaf_functions(f, tuple(like.shape))
        for h, leaf in zip(parts, leaves(like), strict=True) if parts else ():
            for wall in () if h.is_finite else walls(h, leaf) or ():
                xp = namespace(wall)
                least = number(xp.min(xp.where(wall != 0, abs(wall), math.inf)))
                nearest = min(nearest, least * math.sqrt(size(tuple(leaf.shape))) / unit)
    return -problem._layout.largest([-nearest])[0]


def secant_curvature(E: ProxFunction, x: Vector, sums: Sums) -> float:
    """E's curvature along its gradient at x, as far as it takes that to change by a tenth."""
    gradient = E.gradient(x)
    slope = sums.norm(whole(gradient))
    if not slope:
        return 0.0

    def change(t: float) -> float:
        return sums.norm([Part(1.0, E.gradient(x - t * gradient)), Part(-1.0, gradient)]) / slope

    t = 1 / E.smoothness if 0 < E.smoothness < math.inf else 1.0
    with np.errstate(all="ignore"):
        for _ in range(16):
            share = change(t)
            if 0.08 < share < 0.12:
                break
            wanted = 0.1 / share if share else math.inf
            t *= min(wanted, _STRIDE) if wanted > 1 / _STRIDE else 1 / _STRIDE  # NaN shortens it
        else:
            return 0.0
    return share / t


def _rough_norm(K: LinearOperator, x: Vector) -> float:
    """A bound that needs no estimate for a stack of operators whose norms are known."""
    entries = K.block_entries()
    if entries is None:
        return norm_bound(K, x)
    return math.hypot(*(norm_bound(entry, leaves(x)[j]) for (_, j), entry in entries.items()))


def _leaf_slopes(sums: Sums, F: ProxFunction, image: Vector) -> list[float]:
    parts = leaf_functions(F, tuple(image.shape))
    if parts is None:
        return [_slope(sums, F, whole(image))]
    pairs = zip(parts, leaves(image), strict=True)
    return [_slope(sums, f, whole(leaf)) for f, leaf in pairs]


def _slope(sums: Sums, f: ProxFunction, point: Mix) -> float:
    return _profile(sums, f, point, far=False).slope


def _profile(sums: Sums, f: ProxFunction, point: Mix, *, far: bool = True) -> _Profile:
    noise = 100 * epsilon(point[0].vector) * sums.norm(point)
    still = [Part(0.0, point[0].vector)]

    @functools.cache
    def moved(power: float) -> float:
        """How far a prox with the step `_STRIDE**power` moves the point."""
        with np.errstate(all="ignore"):
            distance = math.sqrt(sum(sums.displacement(f, point, still, _STRIDE**power)))
        return distance if noise < distance < math.inf else 0.0

    visible = next((power for power in (0, _STRIDES // 2, _STRIDES) if moved(power)), None)
    if visible is None:
        return _Profile()
    # Shorten the step until the move is in proportion to it. Outside a set, it never is.
    for short in range(visible, -_STRIDES, -1):
        if moved(short - 1) * _STRIDE < 2 * moved(short):
            break
    else:
        return _plateau(moved, -_STRIDES, 0.0) if far else _Profile()
    slope = max(moved(power) / _STRIDE**power for power in (short - 1, short))
    for long in range(short + 1, _STRIDES + 1) if far else ():
        if 0 < moved(long) < slope * _STRIDE**long / _PAST_THE_KNEE:
            return _knee(moved, long, slope)
    return _Profile(slope=slope)


def _knee(moved: Callable[[float], float], power: float, slope: float) -> _Profile:
    """Shorten a long step to just past the first bend, which does not depend on the search's start.

    Far beyond the bend, an ill-posed term would report the distance to its amplified noise.
    """
    for _ in range(12):
        distance, before = moved(power), power
        power = math.log(_PAST_THE_KNEE * distance / slope, _STRIDE)
        if abs(power - before) < 1e-3 or not moved(power):
            break
    return _plateau(moved, before, slope)


def _plateau(moved: Callable[[float], float], power: float, slope: float) -> _Profile:
    """Lengthen the step until the move levels off: beside a logarithm's pole, it grows as √step."""
    while power < _STRIDES and moved(power + 1 / 3) > 2 * moved(power):
        power += 1 / 3
    distance, step = moved(power), _STRIDE**power
    return _Profile(distance, min(slope, _PAST_THE_KNEE * distance / step), step)


def _origin(x: Vector) -> Vector:
    return zeros_like(x) if is_complex(x) else compact_zeros(tuple(x.shape), x)


def _noise(x: Vector) -> Vector:
    return random_like(x, np.random.default_rng(0))


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if 0 < value < math.inf]
    return statistics.geometric_mean(known) if known else 0.0

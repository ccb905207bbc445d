"""A few numbers that tell a problem's data from other data, in this release and in later ones.

They are the pieces' answers at fixed points, so they do not depend on how a piece stores its data.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import from_numpy, inner, is_complex, namespace, norm, widest_epsilon
from splitting._core.blocks import Array, Vector, blockwise, leaves
from splitting._measures.entries import wide
from splitting._problem import Problem
from splitting.functions import ProxFunction

# Points and steps of many sizes, so that no bound, centre or weight is hidden by a larger one.
_TRIALS = [(1e-6, 1e-6), (1.0, 1e-4), (1.0, 1.0), (1.0, 1e4), (1e4, 1.0), (1e9, 1.0), (1e25, 1.0)]

Prints = dict[str, list[list[float]]]


def data_prints(problem: Problem, x: Vector, y: Vector | None) -> Prints:
    """For each piece, a list of (a result's product with a fixed vector, its possible error)."""
    x, y = _pattern(wide(x), 1), None if y is None else _pattern(wide(y), 2)
    prints = {"G": _of_prox(problem.G, x)}
    if problem.F and problem.K:
        prints |= {"F": _of_prox(problem.F, y), "K": [_summary(problem.K.apply, x, exact=True)]}
    if E := problem.E:
        points = (x * size for size in (1e-3, 1.0, 1e3))
        prints["E"] = [_summary(E.gradient, point, exact=True) for point in points]
    return prints


def first_difference(ours: Prints, theirs: Prints) -> str | None:
    """The name of a piece whose data differ."""
    for name in sorted(ours.keys() | theirs.keys()):
        if len(ours.get(name, [])) != len(theirs.get(name, [])):
            return name
        for (a, error_a), (b, error_b) in zip(ours[name], theirs[name], strict=True):
            if abs(a - b) > error_a + error_b:
                return name
    return None


def _of_prox(f: ProxFunction, x: Vector) -> list[list[float]]:
    if not f.is_convex:  # it may be a denoiser, which is costly and takes only its own step
        return []

    def prox(step: float) -> Callable[[Vector], Vector]:
        return lambda v: f.prox(v, step)

    trials = _TRIALS if f.has_exact_prox else [(1.0, 1.0)]
    return [
        _summary(prox(step), x * (sign * size), exact=f.has_exact_prox)
        for size, step in trials
        for sign in (1.0, -1.0)
    ]


def _summary(function: Callable[[Vector], Vector], point: Vector, *, exact: bool) -> list[float]:
    """Each entry is squashed first, so that a huge one does not drown the others."""
    try:
        with np.errstate(all="ignore"):
            size = norm(point) / math.sqrt(sum(np.prod(s.shape) for s in leaves(point)))
            result = function(1.0 * point)
            squashed = blockwise(lambda a: _squashed(a, size), result)
            product, length = inner(squashed, _pattern(squashed, 3)), norm(squashed)
    except (ArithmeticError, ValueError, RuntimeWarning):
        return [0.0, 1e300]
    accuracy = max(1e-10, 1e3 * widest_epsilon(point)) if exact else 1e-4
    return [product, accuracy * length] if math.isfinite(length) else [0.0, 1e300]


def _squashed(a: Array, size: float) -> Array:
    xp = namespace(a)
    return xp.asinh((xp.real(a) + 0.7 * xp.imag(a) if is_complex(a) else a) / min(size, 1.0))


def _pattern(like: Vector, seed: int) -> Vector:
    """Numbers of either sign between ½ and 1½, from a formula that no library's version changes."""

    def leaf(a: Array) -> Array:
        index = np.arange(1, math.prod(a.shape) + 1, dtype=np.uint64) + np.uint64(seed << 40)
        for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
            index = (index ^ (index >> np.uint64(31))) * np.uint64(multiplier)
        values: Any = (index >> np.uint64(40)).astype(float).reshape(a.shape) / 2**23 - 1
        values = values + np.copysign(0.5, values)
        return from_numpy(values * (0.6 + 0.8j) if is_complex(a) else values, a)

    return blockwise(leaf, like)

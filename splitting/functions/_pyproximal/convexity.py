"""Whether a function of PyProximal is convex, which none of them says."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.arrays import as_float, inner, norm
from splitting._core.blocks import Array
from splitting.functions._base import ProxFunction
from splitting.functions._pyproximal.lineage import functions_in, lineage, private_copy, writer
from splitting.functions._pyproximal.probe import MANY_ENTRIES, answer, quietly

_NOT_CONVEX = {
    *("ETP", "Geman", "L0", "L0Ball", "L10Ball", "Log", "Log1", "RelaxedMumfordShah", "SCAD"),
    *("QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator", "QuadraticEnvelopeRankL2"),
}


def is_convex(f: Any, *, assumed: bool) -> bool:
    """Whether f, which is called as it is, counts as convex.

    The user's assumption settles what is only suspected: a subclass with a prox of its own, a
    class that holds a non-convex one, and a `Nonlinear` that falls below a tangent.
    """
    if assumed:
        return not (writer(f, "prox") and _is_of_a_non_convex_class(f))
    return not any(_is_of_a_non_convex_class(g) or _fails_tangent_test(g) for g in functions_in(f))


def _is_of_a_non_convex_class(f: Any) -> bool:
    names = lineage(f)
    # A weighted nuclear norm is convex only if larger singular values weigh more.
    rises = "Nuclear" in names and np.any(np.diff(np.ravel(f.sigma).astype(float)) > 0)
    return bool(names & _NOT_CONVEX or rises)


def suits_singular_values(penalty: ProxFunction, length: int) -> bool:
    """Whether X ↦ penalty(σ(X)) is convex, judged by the prox of the penalty.

    It is if the penalty is convex, blind to the order of the σᵢ, and grows with each of them.
    """
    if not penalty.is_convex:
        return False
    generator = np.random.default_rng(0)
    error = 1e-9 if penalty.has_exact_prox else 1e-3
    for scale in 1e-6, 1e-3, 1.0, 1e3, 1e6:
        x = scale * generator.uniform(1, 2, length)
        for point in x, x * (np.arange(length) > 0):
            p, turned = penalty.prox(point, 1.0), penalty.prox(np.roll(point, 1), 1.0)
            faults = (abs(np.roll(p, 1) - turned), -p.real, p.real - point)
            if not all(np.all(fault <= error * scale) for fault in faults):
                return False
    return True


def _fails_tangent_test(f: Any) -> bool:
    """Whether a `Nonlinear` falls below one of its tangents, on lines through its start and 0."""
    if "Nonlinear" not in lineage(f) or getattr(f, "x0", None) is None:
        return False
    twin, start = private_copy(f), np.ravel(as_float(f.x0, "x0")).astype(np.result_type(f.x0, 1.0))
    random = np.random.default_rng(0).standard_normal(start.size)
    size = float(np.abs(start).max()) or 1.0
    if start.size > MANY_ENTRIES:
        lines = [[start + t * size * random for t in (-1, -0.1, 0, 0.1, 1)]]
    else:
        ways = (np.ones(start.size), random)
        reaches = [sign * size * t for t in (0.1, 0.3, 1, 3, 10) for sign in (-1, 1)]
        lines = [[start, *(start + t * way for t in reaches)] for way in ways]
        lines += [[t * way for t in (-1, -0.3, 0, 0.3, 1)] for way in (start, ways[0])]
    with quietly(f):
        return any(_falls_below_a_tangent(twin, line) for line in lines)


def _falls_below_a_tangent(f: Any, points: list[Array]) -> bool:
    answers = [(x, answer(f, x), np.array(answer(f.grad, x))) for x in points]
    known = [(x, v, g) for x, v, g in answers if v is not None and g.shape == x.shape]
    inside = [(x, float(np.real(v)), g) for x, v, g in known if np.isfinite(v + g.sum())]
    return any(
        at_x + inner(g, z - x) - at_z > 1e-4 * (abs(at_x) + abs(at_z) + norm(g) * norm(z - x))
        for x, at_x, g in inside
        for z, at_z, _ in inside
    )

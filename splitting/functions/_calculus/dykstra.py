"""The prox of a sum from those of its terms, by Dykstra's method with Nesterov's momentum."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

from splitting._core.arrays import epsilon, inner, like, norm, slack, widen, zeros_like
from splitting._core.blocks import Blocks, Vector, blockwise
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._domain import nearest

_MOST_STEPS = 20_000
_MOST_RESTARTS_WITHOUT_PROGRESS = 8
"""After so many, the residual that is left is taken for the error of the terms' own proxes."""
_MOST_PROJECTIONS = 200


def prox_of_sum(terms: Sequence[ProxFunction], v: Vector, step: StepLength) -> Vector:
    """The prox of f + g₁ + … + gₘ at v, for any convex terms. It warns if it stops short.

    Each gᵢ has a dual variable uᵢ, which tends to step times a subgradient. Then x = prox f(v − Σu)
    and zᵢ = prox gᵢ(x + m·uᵢ), with m times the step, agree only at the answer. Moving each uᵢ by
    (x − zᵢ)/m is a proximal gradient step on the dual problem; for two terms it is Dykstra's.
    """
    # In this order, a sum that fits one of the rules takes few steps.
    f, *others = sorted(terms, key=lambda h: (h.coupled_axes != (), h.is_finite))
    if not others:
        return f.prox(v, step)
    m, wide = len(others), blockwise(widen, v)
    wide_step = step if isinstance(step, float) else blockwise(_widened, step)
    target = max(slack(wide) / 4, epsilon(v) / 1000)
    accepted = epsilon(v) ** (2 / 3 if all(h.has_exact_prox for h in terms) else 1 / 2)

    u = ahead = Blocks([zeros_like(wide)] * m)
    least, best, age, restarts = math.inf, wide, 0, 0
    for _ in range(_MOST_STEPS):
        x = f.prox(wide - sum(ahead[1:], ahead[0]), wide_step)
        pairs = zip(others, ahead, strict=True)
        move = Blocks(x - g.prox(x + own * m, wide_step * m) for g, own in pairs) / m
        size = norm(wide) + norm(x) + norm(ahead)
        if not (residual := norm(move) / (size or 1.0)) >= least:
            least, best, restarts = residual, x, 0
        if not least > target or (
            least <= accepted and restarts >= _MOST_RESTARTS_WITHOUT_PROGRESS
        ):
            return _in_every_domain(terms, blockwise(like, best, v), accepted * size)
        change, u = ahead + move - u, ahead + move
        if inner(move, change) > 0:
            ahead, age = u + change * (age / (age + 3)), age + 1
        else:  # the momentum points uphill
            ahead, age, restarts = u, 0, restarts + 1

    warnings.warn(
        f"the prox of {' + '.join(map(repr, terms))} stopped after {_MOST_STEPS} steps of "
        f"Dykstra's method, at a relative residual of {least:.1e}. The terms' domains may barely "
        "meet, or not at all: let solve split the sum",
        RuntimeWarning,
        stacklevel=4,
    )
    return blockwise(like, best, v)


def _widened(step: StepLength) -> StepLength:
    return step if isinstance(step, float) else widen(step)


def _in_every_domain(terms: Sequence[ProxFunction], x: Vector, error: float) -> Vector:
    """x, or a point within its error at which every term is finite, if projections reach one."""
    constraints = [h for h in terms if not h.is_finite]
    point = x
    for _ in range(_MOST_PROJECTIONS):
        missed = next((h for h in constraints if h(point) == math.inf), None)
        if missed is None:
            return point if norm(point - x) <= error else x
        point = nearest(missed, point)
    # Projections converge slowly to the apex of a cone, so try the origin itself.
    origin = zeros_like(x)
    return origin if norm(x) <= error and all(h(origin) < math.inf for h in constraints) else x

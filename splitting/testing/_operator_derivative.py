"""The laws of a non-linear operator."""

from __future__ import annotations

import numpy as np

from splitting._core.arrays import all_finite, epsilon, norm
from splitting._core.blocks import Vector, blockwise
from splitting.operators._base import LinearOperator
from splitting.operators._nonlinear import NonlinearOperator, derivative_at
from splitting.testing._search import CheckedCalls, at_most, copied, require
from splitting.testing._strategies import sample

_DRAWS = 3
_SCALES = (1.0, 0.1, 1e-3)


def points_in_the_domain(N: NonlinearOperator, template: Vector, seed: int) -> list[Vector]:
    """A few points at which N is finite: positive ones, where those of both signs will not do."""
    for scale in _SCALES:
        for pattern in "normal", "positive":
            points = [sample(template, pattern, seed + k, scale) for k in range(_DRAWS)]
            with np.errstate(all="ignore"):
                if all(all_finite(N.apply(copied(x))) for x in points):
                    return points
    raise ValueError(f"{N!r} is not finite at the points that were drawn: give one as `at`")


def true_derivative(N: NonlinearOperator, x: Vector, h: Vector) -> LinearOperator:
    """N′(x), once central differences along h·|x| have borne it out."""
    calls, eps = CheckedCalls(), epsilon(x)
    value = calls.vector("apply", N.apply, N.out_shape, x)
    J: LinearOperator = calls.call("derivative", lambda v: derivative_at(N, v), x)
    h = blockwise(lambda a, b: a * np.where(b == 0, 1, abs(b)), h, x)  # in each entry's own units
    slope = calls.vector("the derivative", J.apply, N.out_shape, h)
    calls.vector("apply", N.apply, N.out_shape, x + eps**0.5 * h)

    # No one length suits every N. A true derivative fits at some length, and a false one at none.
    misses = []
    for t in 0.1 ** np.arange(1, -np.log10(eps) * 2 / 3):
        with np.errstate(all="ignore"):
            ahead, behind = (copied(N.apply(x + sense * float(t) * h)) for sense in (1, -1))
            error = norm((ahead - behind) / (2 * float(t)) - slope)
        noise = 4 * eps * (norm(value) + norm(slope)) / t
        if np.isfinite(error):
            misses.append((error + noise, error, noise))
    require(misses, "derivative", "apply is not finite on both sides of x")
    _, error, noise = min(misses)
    formula = "‖(N(x + th) − N(x − th))/2t − N′(x)h‖ → 0"
    at_most(error, 0.0, eps ** (1 / 3) * norm(slope) + noise, "derivative", formula)
    return J
